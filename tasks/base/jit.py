"""The decorator for compiled kernels: serial, free of the GIL, and cached on disk."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

from .fingerprint import fingerprint

P = ParamSpec("P")
R = TypeVar("R")

# The compiler may fuse a product with a sum, and no more: a pixel then has the same value in a
# loop's vectorised part and in its remainder, and so wherever it lies in a box.
_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
# All of fastmath except the promises that NaN and infinity never occur: NaN marks transparency.
_REORDERING = {"contract", "reassoc", "arcp", "nsz", "afn"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use. The compiler may reorder arithmetic, so that sums vectorise."""
    return _cached(function, _SETTINGS | {"fastmath": _REORDERING})


def pixel_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel for rendering, whose values must not depend on the box that is asked for."""
    return _cached(function, _SETTINGS)


def _cached(function: Callable[P, R], settings: dict[str, Any]) -> Callable[P, R]:
    """Where no cache folder is writable, compile on every run."""
    compiled = numba.njit(**settings)(function)
    with suppress(RuntimeError):
        compiled._cache = _KernelCache(function)
    return cast(Callable[P, R], compiled)


class _KernelCache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches only the kernel's own file, and pip leaves the cache behind."""
        return super()._index_key(signature, codegen), fingerprint(self._py_func, kernel)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without first loading the compiler, which would take 0.4 s of every run."""
        if not hasattr(self, "_load_overload"):
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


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
