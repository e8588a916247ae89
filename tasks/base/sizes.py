"""Amounts of memory and disk, as people write them."""

import re

from .errors import InputError

_PREFIXES = "kmgtp"


def parse_size(size: str | int) -> int:
    """Bytes in "4GB", "512 MiB" or "1.5g"."""
    if isinstance(size, int):
        return size
    match = re.fullmatch(rf"(\d+(?:\.\d+)?) *([{_PREFIXES}])(i?)b?", size.strip().lower())
    if not match:
        raise InputError(f"{size!r} is not an amount of memory such as 4GB or 512MiB")
    number, prefix, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** (_PREFIXES.index(prefix) + 1))


def format_size(size: float) -> str:
    for unit in ("MB", "GB"):
        if size < 1e9:
            return f"{size / 1e6:.3g} {unit}"
        size /= 1000
    return f"{size / 1e6:,.1f} TB"
