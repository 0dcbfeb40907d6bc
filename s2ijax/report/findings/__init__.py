"""What a scan writes for its reader."""
