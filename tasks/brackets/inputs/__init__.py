"""From files or arrays to frames that are ready to merge."""
