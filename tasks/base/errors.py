"""Failures that are reported in one line, without a traceback."""


class EvenlightError(Exception):
    """Work could not be finished: a full disk, a lost cluster, a solve that did not converge."""


class InputError(EvenlightError, ValueError):
    """A file or a setting is unusable. The message names it and the cause."""


class Unavailable(EvenlightError):
    """Storage or a service is away, and may come back. The input is not at fault."""


class GaveUp(Unavailable):
    """It has been waited for as long as the user allows, so nothing should wait for it again."""
