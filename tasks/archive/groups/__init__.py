"""Telling which files are frames of one bracket."""
