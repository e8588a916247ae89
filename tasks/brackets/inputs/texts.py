"""The small text files that go with a bracket."""

import os
from contextlib import suppress

from ...base.errors import InputError
from ...files.text import read_text


def read_short_text(path: str, most_bytes: int, kind: str) -> str:
    """The text, unless the file is so large that it must be something else than this `kind`."""
    with suppress(OSError):  # Reading will say what is wrong.
        if os.path.getsize(path) > most_bytes:
            raise InputError(f"{path}: too large for {kind} (over {most_bytes >> 20} MB)")
    return read_text(path)
