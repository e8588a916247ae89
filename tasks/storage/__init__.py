"""Paths and URLs, locks, and writing that is whole or absent."""
