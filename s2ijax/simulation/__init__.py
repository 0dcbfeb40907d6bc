"""The default simulated cohort, and the head model behind it."""
