"""Result files -> figures, tables and HTML."""
