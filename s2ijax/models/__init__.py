"""Flax modules: pure functions of parameters and arrays, with no config and no I/O."""
