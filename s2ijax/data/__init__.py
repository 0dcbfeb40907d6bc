"""Files or the simulator -> recordings -> trials. NumPy and MNE only: no JAX."""
