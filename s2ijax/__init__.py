"""Estimate intracranial EEG from the scalp, and find epileptiform discharges with it."""
