"""Failures that are reported in one line, without a traceback."""


class EvenlightError(Exception):
    """Work could not be finished: a full disk, a lost cluster, a solve that did not converge."""


class InputError(EvenlightError, ValueError):
    """A file or a setting is unusable. The message names it and the cause."""
