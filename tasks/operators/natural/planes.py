"""Moved to `tones.planes`."""

from ..tones.planes import Filters

__all__ = ["Filters"]
