"""Errors, settings, sizes, progress and compiled kernels: what everything else uses."""
