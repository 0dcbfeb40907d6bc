"""The main paper's method: a mapper for each subject, then a CNN."""
