"""The stages, as plain functions. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .base.errors import EvenlightError, InputError

if TYPE_CHECKING:
    from .api import enhance, expand, merge, psnr, read, solve_windowed, tmqi, tonemap, write

__all__ = [
    "EvenlightError",
    "InputError",
    "enhance",
    "expand",
    "merge",
    "psnr",
    "read",
    "solve_windowed",
    "tmqi",
    "tonemap",
    "write",
]


def __getattr__(name: str) -> Any:
    # On first use, so that the command line's help needs no NumPy.
    if name in __all__:
        return getattr(import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
