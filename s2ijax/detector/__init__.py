"""A trained detector, and its pass over a continuous recording."""
