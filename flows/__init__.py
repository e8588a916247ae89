"""Prefect flows that chain the stages. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .archive.run import archive as run_archive
    from .launch import develop

__all__ = ["develop", "run_archive"]

_PLACES = {"develop": (".launch", "develop"), "run_archive": (".archive.run", "archive")}


def __getattr__(name: str) -> Any:
    # On first use: importing Prefect takes seconds.
    if name not in _PLACES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, function = _PLACES[name]
    return getattr(import_module(module, __name__), function)


def __dir__() -> list[str]:
    return __all__
