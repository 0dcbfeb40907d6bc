"""Telling focal intracranial contacts from the others."""
