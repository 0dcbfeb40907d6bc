"""Reading a scan: the page, its scripts and its server."""
