"""What went wrong with a file, as one line that names it."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from ..base.errors import EvenlightError, InputError

_PASSING = {errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.EHOSTDOWN}


def cause(error: BaseException) -> str:
    """A library's complaint as one short line."""
    if isinstance(error, EOFError):
        return "the file is truncated"
    if isinstance(error, FileNotFoundError):
        return "no such file"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    lines = (getattr(error, "detail", None) or str(error)).strip().splitlines()
    text = "".join(c for c in lines[0] if c.isprintable())[:160] if lines else ""
    return text or type(error).__name__


class Unusable(Exception):
    """Raised by readers, which need not know their file's name. The message is the cause."""


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Report any failure as one line that names the file.

    Decoders meet damage with exceptions of every type, so none is singled out.
    """
    try:
        yield
    except (EvenlightError, MemoryError):
        raise
    except Exception as error:
        if type(error).__module__.startswith(("botocore", "aiohttp")):
            raise EvenlightError(f"{path}: {cause(error)}") from error
        plain = isinstance(error, Unusable | EOFError) or (
            isinstance(error, OSError) and (error.errno or type(error) is not OSError)
        )
        message = cause(error) if plain else f"damaged or unsupported image ({cause(error)})"
        raise InputError(f"{path}: {message}") from error


def is_transient(error: BaseException) -> bool:
    """Whether a failing disk or network, which may recover, is at the root of the error."""
    root = error
    while not isinstance(root, OSError) and (deeper := root.__cause__ or root.__context__):
        root = deeper
    return isinstance(root, ConnectionError | TimeoutError) or (
        isinstance(root, OSError) and root.errno in _PASSING
    )
