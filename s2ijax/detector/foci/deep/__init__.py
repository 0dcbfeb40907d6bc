"""The signal of a deep source: all of its discharges, and not only those that became events."""
