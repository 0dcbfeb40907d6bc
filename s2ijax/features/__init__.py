"""Signal -> features."""
