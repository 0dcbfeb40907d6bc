"""Simulated discharges, and what only looks like one, planted in real or simulated backgrounds.

This is what the finder learns from. It is kept apart from `data.simulation`, whose cohort methods
are compared on and which must not change. Signals are in µV, on the 19 electrodes of the 10-20
system, at 128 Hz.
"""
