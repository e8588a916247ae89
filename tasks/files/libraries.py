"""Living with the imaging libraries, and telling their faults from a file's."""

import atexit
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ..base.errors import EvenlightError
from ..storage.failures import Unusable, cause


@contextmanager
def vouched_for(library: str, trial: Callable[[], object]) -> Iterator[None]:
    """Blame a failure on the file only if the library passes `trial`, which reads a sound one.

    An old or broken library fails with the same exceptions as damage does. And libraries written
    in Python meet damage with TypeError, which elsewhere means a fault in a program.
    """
    try:
        yield
    except (EvenlightError, MemoryError, ImportError):
        raise
    except Exception as error:
        try:
            trial()
        except MemoryError:
            raise
        except Exception as fault:
            raise _at_fault(library, f"cannot read even a sound file ({cause(fault)})") from fault
        if isinstance(error, TypeError | AttributeError):
            raise Unusable(f"damaged or unsupported image ({cause(error)})") from error
        raise


def open_image_io() -> Any:
    """OpenImageIO, which is used for JPEG XL alone."""
    atexit.unregister(gc.freeze)  # Without a last collection, it prints its objects as leaks.
    import OpenImageIO

    if "jpegxl" not in OpenImageIO.get_string_attribute("format_list"):
        raise _at_fault("OpenImageIO", "was built without JPEG XL")
    return OpenImageIO


def _at_fault(library: str, fault: str) -> EvenlightError:
    advice = f"upgrade it: pip install --upgrade {library}"
    return EvenlightError(f"{library} {_version(library)} {fault}; {advice}")


def _version(library: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(library)
    except PackageNotFoundError:
        return "as installed"
