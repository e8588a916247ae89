"""Measurements of a scene that no setting changes."""
