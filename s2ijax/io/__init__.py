"""Files on disk: recordings, tables and sidecars, read and written as they are stored."""
