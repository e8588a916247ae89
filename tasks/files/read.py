"""Opening images. A file's content decides its format, never its name."""

import os
import re
from importlib import import_module

import numpy as np

from ..base.errors import InputError
from ..storage.failures import Unusable, reading
from ..storage.locations import is_folder, is_zarr, open_binary
from .source import ImageInfo, Opened, Source

RAW_SUFFIXES = frozenset(
    {".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc"}
    | {".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".raw", ".rw2", ".rwl"}
    | {".sr2", ".srf", ".srw"}
)
IMAGE_SUFFIXES = RAW_SUFFIXES | frozenset(
    {".exr", ".sxr", ".hdr", ".pic", ".rgbe", ".xyze", ".pfm", ".tif", ".tiff", ".ptif", ".btf"}
    | {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".heic", ".heif", ".hif"}
    | {".avif", ".zarr"}
)

# How each format starts, and the module in `readers` that opens it. The first match wins.
_SIGNATURES = (
    (rb"\xff\xd8\xff|\x89PNG\r\n\x1a\n|RIFF....WEBP", "photo"),
    (rb"\x76\x2f\x31\x01", "exr"),
    (rb"#\?(RADIANCE|RGBE)", "radiance"),
    (rb"P[Ff]\s+[\d#]", "pfm"),
    (rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|\0MRM|II....HEAPCCDR|....ftypcrx ", "raw"),
    (rb"II[*+]\0|MM\0[*+]", "tiff"),
    (rb"....ftyp(hei[cxms]|hev[cx]|avi[fs]|m[is]f1)", "heif"),
    (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "bmp"),
    (rb"(?:[^\0\n]+\n)*\r?\n[-+][XY] +\d+ +[-+][XY] +\d+", "radiance"),
)
_HEAD_BYTES = 1 << 16


def probe(path: str) -> ImageInfo:
    """What the header says. No pixels are read."""
    with reading(path):
        return _open(path).info


def open_image(path: str) -> Source:
    """(H, W, 3 or 4) float32: upright, linear Rec.709 and unclipped, with straight alpha."""
    opened = _verified(path)
    return Source(
        path,
        opened.info,
        opened.seekable,
        np.eye(3),
        np.dtype(np.float32),
        opened.stored,
        opened.decoding.linear,
        opened.chunk_rows,
        opened.quick,
    )


def open_codes(path: str) -> Source:
    """Upright RGB or RGBA in the file's own primaries: whole codes for photos, else linear."""
    opened = _verified(path)
    decoding, stored = opened.decoding, opened.stored
    dtype = decoding.codes(np.zeros((1, 1, stored.shape[2]), stored.dtype)).dtype
    return Source(
        path,
        opened.info,
        opened.seekable,
        decoding.to_rec709,
        dtype,
        stored,
        decoding.codes,
        opened.chunk_rows,
    )


def looks_like_image(path: str) -> bool:
    """Whether the file starts as an image does. It may still be damaged."""
    try:
        with reading(path):
            return _reader(path) is not None
    except InputError:
        return False


def _verified(path: str) -> Opened:
    with reading(path):
        opened = _open(path)
        if opened.verify:
            opened.verify()
        return opened.refine(opened) if opened.refine else opened


def _open(path: str) -> Opened:
    # Workers have their own working folders.
    location = path if "://" in path else os.path.abspath(path)
    reader = _reader(location)
    if reader is None:
        raise Unusable("not an image in a format that Evenlight reads")
    opened: Opened = import_module(f".readers.{reader}", __package__).open_file(location)
    return opened


def _reader(path: str) -> str | None:
    if re.match(r"(?!s3:)\w+://", path):
        raise Unusable("only files and s3:// URLs can be read")
    if is_folder(path):
        if is_zarr(path):
            return "ngff"
        raise Unusable("is a folder, not an image")
    with open_binary(path) as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise Unusable("the file is empty")
    for signature, reader in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return reader
    # Some early cameras wrote bare sensor data, which only LibRaw can recognise, by its length.
    return "raw" if os.path.splitext(path)[1].lower() in RAW_SUFFIXES else None
