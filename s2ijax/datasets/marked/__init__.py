"""Cohorts of scalp recordings whose discharges are marked, declared or both."""
