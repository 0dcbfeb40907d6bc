"""Scanning many recordings into one folder: finding, naming and sharing them out."""
