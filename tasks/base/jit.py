"""The decorator for compiled kernels: serial, free of the GIL, and cached on disk.

numba's cache watches only a kernel's own file, so kernels that call each other share one.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

P = ParamSpec("P")
R = TypeVar("R")

# All of fastmath except the promises that NaN and infinity never occur: NaN marks transparency.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use. Where no cache folder is writable, compile on every run."""
    compiled = numba.njit(**_SETTINGS)(function)
    with suppress(RuntimeError):
        compiled.enable_caching()
        if type(getattr(compiled, "_cache", None)) is FunctionCache and _CAN_LOAD_QUICKLY:
            compiled._cache.__class__ = _QuickCache
    return cast(Callable[P, R], compiled)


class _QuickCache(FunctionCache):
    """Loads machine code without first loading the compiler, which takes 0.4 s of every run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)  # type: ignore[no-untyped-call]


_CAN_LOAD_QUICKLY = all(
    hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")
)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """A small helper that only kernels call, merged into their loops so that they vectorise."""
    settings: dict[str, Any] = {**_SETTINGS, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Callable[P, R], numba.njit(**settings)(function))


class _CompileNotice(event.Listener):
    """Explains the pause, once."""

    def __init__(self) -> None:
        self._said = threading.Lock()

    def on_start(self, _: object) -> None:
        if self._said.acquire(blocking=False):
            logging.getLogger(__name__).info("compiling for this machine (first run only)")

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileNotice())
