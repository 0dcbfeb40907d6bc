"""A stored recording to a clean, filtered signal on known channels."""
