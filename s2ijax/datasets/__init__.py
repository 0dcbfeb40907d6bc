"""Recordings and their marks to a cohort of labelled trials."""
