"""Splits, metrics, statistics and event scoring."""
