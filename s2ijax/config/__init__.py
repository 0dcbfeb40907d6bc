"""Every default, once, with its meaning and its limits."""
