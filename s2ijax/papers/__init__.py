"""The related works, each in a package of its own. No shared module imports them."""
