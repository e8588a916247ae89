"""Text files that people type or export: any usual encoding, any line ends."""

import codecs
import logging
import os

from ..base.errors import InputError
from ..storage.locations import open_binary

log = logging.getLogger(__name__)

_MAX_BYTES = 64 << 20
_SHELL_PIPES = ("/dev/stdin", "/dev/fd/", "/proc/self/fd/")
_MARKS = (  # The little-endian UTF-32 mark begins with UTF-16's, so it is tried first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text with `\\n` line ends and no byte-order mark.

    Unmarked text that is not Unicode cannot name its code page. It is read as Windows-1252, with
    a warning.
    """
    name = os.fspath(path)
    try:
        # A shell's pipe has a writer. Any other might be waited on for ever, and is refused.
        with open(name, "rb") if name.startswith(_SHELL_PIPES) else open_binary(name) as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: {(error.strerror or 'cannot be read').lower()}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{name}: too large for a text file (over {_MAX_BYTES >> 20} MB)")

    encoding, declared = unicode_encoding(data), data.startswith(codecs.BOM_UTF8)
    guessed = False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if declared or encoding != "utf-8":
            raise InputError(f"{name}: not valid {encoding.upper()} text") from None
        text, guessed = data.decode("cp1252", "replace"), True
    if "\0" in text:
        raise InputError(f"{name}: not a text file")
    if guessed:
        log.warning("%s: read as Windows-1252; save it as UTF-8 if names come out wrong", name)
    # Joined files carry a mark at each joint, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def unicode_encoding(data: bytes) -> str:
    """By its mark, or else by its zeros: UTF-16 has one in each digit and punctuation mark."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
