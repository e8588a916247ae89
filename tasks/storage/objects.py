"""Use `store.py`."""

from .store import copy, names_under, read

__all__ = ["copy", "names_under", "read"]
