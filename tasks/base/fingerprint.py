"""A hash of all the source and constants that a compiled function is built from."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

_PACKAGE = __name__.removesuffix("base.fingerprint")


def fingerprint(*functions: Callable[..., Any]) -> str:
    """Follows the global names that the functions use, through every module of this package."""
    digest, seen = hashlib.sha256(), set[int]()
    for function in functions:
        for part in _parts(function, seen):
            digest.update(part)
    return digest.hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    value = inspect.unwrap(value) if callable(value) else value  # numba's kernels and intrinsics.
    if isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | str | bytes):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif callable(value) and _is_ours(value) and id(value) not in seen:
        seen.add(id(value))
        yield _source(value.__module__)
        if inspect.isfunction(value):
            for used in _used_by(value):
                yield from _parts(used, seen)


def _is_ours(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).startswith(_PACKAGE)


def _used_by(function: Any) -> list[Any]:
    """Its globals and closure, and what it may take from modules of ours, as `lanes.load`."""
    names = sorted(set(_names(function.__code__)))
    used = [function.__globals__.get(name) for name in names]
    ours = [m for m in used if inspect.ismodule(m) and m.__name__.startswith(_PACKAGE)]
    used += [vars(module).get(name) for module in ours for name in names]
    return used + [cell.cell_contents for cell in function.__closure__ or ()]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _source(module: str) -> bytes:
    with open(inspect.getfile(sys.modules[module]), "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
