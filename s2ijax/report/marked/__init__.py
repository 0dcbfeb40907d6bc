"""The reports on marked scalp recordings."""
