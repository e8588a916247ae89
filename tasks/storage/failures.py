"""What went wrong with a file, as one line that names it."""

import errno
import re
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NamedTuple

from ..base.errors import EvenlightError, InputError, Unavailable

_PASSING = {
    *(errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.ENFILE),
    *(errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH, errno.ENOTCONN),
}
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504, 507, 509, *range(520, 530)}
_PASSING_CODES = {
    *("SlowDown", "InternalError", "ServiceUnavailable", "RequestTimeout", "IncompleteBody"),
    *("OperationAborted", "ConditionalRequestConflict", "XAmzContentSHA256Mismatch"),
}
# Classes go by name, since S3's libraries are optional and slow to import.
_NETWORK_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "urllib3")
_BROKEN_CONNECTIONS = {
    *("ConnectionError", "HTTPClientError", "IncompleteReadError", "ResponseParserError"),
    *("ClientConnectionError", "ClientPayloadError", "IncompleteRead", "ProtocolError"),
}
_WRONG_CALL = re.compile(
    r"keyword argument|positional argument|incompatible (function|constructor) arguments"
)


def cause(error: BaseException) -> str:
    """A library's complaint as one short line."""
    if isinstance(error, EOFError):
        return "the file is truncated"
    if isinstance(error, FileNotFoundError):
        return "no such file"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    lines = (getattr(error, "detail", None) or str(error)).strip().splitlines()
    text = "".join(c for c in lines[0] if c.isprintable())[:160] if lines else ""
    return text or type(error).__name__


class Unusable(Exception):
    """Raised by readers, which need not know their file's name. The message is the cause."""


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Report any failure as one line that names the file.

    Decoders meet damage with exceptions of most types. A programming error is never called damage.
    """
    try:
        yield
    except (EvenlightError, MemoryError):
        raise
    except Exception as error:
        if is_transient(error):
            raise Unavailable(f"{path}: cannot be read just now: {cause(error)}") from error
        if from_network(error):
            raise EvenlightError(f"{path}: {cause(error)}") from error
        if _is_mismatch(error):
            raise EvenlightError(
                f"{path}: not read, through no fault of the file: {_fault(error)}; "
                "reinstall Evenlight, or upgrade its libraries"
            ) from error
        wordless = type(error) is ValueError and not error.args  # It says nothing of the file.
        if wordless or isinstance(error, TypeError | AttributeError | NameError):
            raise InputError(f"{path}: the reader could not handle it: {_fault(error)}") from error
        plain = isinstance(error, Unusable | EOFError) or (
            isinstance(error, OSError) and (error.errno or type(error) is not OSError)
        )
        message = cause(error) if plain else f"damaged or unsupported image ({cause(error)})"
        raise InputError(f"{path}: {message}") from error


def _is_mismatch(error: Exception) -> bool:
    """Whether code is missing, or was called in a way that no file's content can bring about."""
    if isinstance(error, ImportError):  # A file can ask imagecodecs for a codec that it lacks.
        return type(error).__name__ != "DelayedImportError"
    if isinstance(error, AttributeError):  # A file can put None or a number in an object's place.
        return error.name is not None and (
            isinstance(error.obj, ModuleType | type)
            or type(error.obj).__module__ not in ("builtins", "numpy")
        )
    if isinstance(error, TypeError):
        return bool(_WRONG_CALL.search(str(error)))
    return type(error) is NameError


def _fault(error: Exception) -> str:
    """The error, and the package that it came from."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    version = getattr(sys.modules.get(package), "__version__", "")
    return f"{type(error).__name__} in {f'{package} {version}'.strip()} ({cause(error)})"


def is_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


def from_network(error: BaseException) -> bool:
    """Whether one of S3's libraries raised it. Most of their errors are not `OSError`."""
    return type(error).__module__.startswith(_NETWORK_LIBRARIES)


def is_transient(error: BaseException) -> bool:
    """Whether a failing disk or network, which may recover, is at the root of the error."""
    if reply := s3_reply(error):
        return reply.status in _PASSING_STATUSES or reply.code in _PASSING_CODES
    for link in _chain(error):
        if from_network(link):
            kinds = {kind.__name__ for kind in type(link).__mro__}
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(link)
            return bool(kinds & _BROKEN_CONNECTIONS) and not untrusted
        if isinstance(link, Unavailable | ConnectionError | TimeoutError):
            return True
        if isinstance(link, OSError):
            return link.errno in _PASSING
    return False


def s3_cause(error: BaseException) -> str:
    """A passing fault in a few words. botocore's own would quote a whole URL."""
    if reply := s3_reply(error):
        status, code, _ = reply
        return f"the store answers {status}" + (f" {code}" if code.isalpha() else "")
    return "the store does not answer"


class Refusal(NamedTuple):
    status: int  # HTTP's.
    code: str  # S3's.
    skew: float  # Seconds by which this machine's clock is ahead of the store's.


def reply_time(reply: dict[str, Any]) -> float:
    """When S3 answered, by its own clock if it says."""
    from email.utils import parsedate_to_datetime

    try:
        return parsedate_to_datetime(reply["ResponseMetadata"]["HTTPHeaders"]["date"]).timestamp()
    except (KeyError, ValueError):
        return time.time()


def s3_reply(error: BaseException) -> Refusal | None:
    """What the store itself said. s3fs turns every code that it does not know into EIO."""
    for link in _chain(error):
        if from_network(link) and isinstance(reply := getattr(link, "response", None), dict):
            status = reply.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            code = str(reply.get("Error", {}).get("Code", ""))
            return Refusal(status, code, time.time() - reply_time(reply))
        if isinstance(link, Unavailable) or (isinstance(link, OSError) and not link.__cause__):
            break
    return None


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
