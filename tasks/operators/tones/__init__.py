"""Curves between light, tone and display level."""
