"""The one fit loop, with its member axis, devices and checkpoints."""
