"""Estimate intracranial EEG from the scalp, and find epileptiform discharges with it."""

import lazy_loader

# Each name is imported on first use, so that `--help` and `inspect` do not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
