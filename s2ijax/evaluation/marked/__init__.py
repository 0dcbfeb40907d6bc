"""Scoring detectors on marked scalp recordings, and judging whether tuning helped."""
