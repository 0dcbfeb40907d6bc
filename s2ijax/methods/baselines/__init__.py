"""The methods that the main paper's is compared with."""
