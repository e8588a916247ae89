"""Scores for finished pictures."""
