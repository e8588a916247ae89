"""Moved to `frames.py`."""

from .frames import Frame, Pair

__all__ = ["Frame", "Pair"]
