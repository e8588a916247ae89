"""Opening images. A file's content decides its format, never its name."""

import logging
import os
import re
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from ..base.errors import InputError
from ..storage.failures import Unusable, reading
from ..storage.locations import absolute, is_folder, is_remote, is_zarr, open_binary, opened_once
from .source import ImageInfo, Opened, Source, Whole
from .tags import iptc, xmp
from .tags.edits import is_stitched
from .tags.metadata import Metadata
from .tags.regions import turned_regions
from .tags.sidecar import read_sidecar, with_sidecar

log = logging.getLogger(__name__)

RAW_SUFFIXES = frozenset(
    {".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".iiq", ".kdc"}
    | {".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".raw", ".rw2", ".rwl"}
    | {".sr2", ".srf", ".srw"}
)
IMAGE_SUFFIXES = RAW_SUFFIXES | frozenset(
    {".exr", ".sxr", ".hdr", ".pic", ".rgbe", ".xyze", ".pfm", ".tif", ".tiff", ".ptif", ".btf"}
    | {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".webp", ".bmp", ".heic", ".heif", ".hif"}
    | {".avif", ".zarr", ".jxl", ".jp2", ".jpx", ".jpf", ".j2k", ".j2c", ".psd", ".psb"}
    | {".ppm", ".pgm", ".pbm", ".pnm"}
)

# How each format starts, and the module in `readers` that opens it. The first match wins.
_SIGNATURES = (
    (rb"\xff\xd8\xff|\x89PNG\r\n\x1a\n|RIFF....WEBP", "photo"),
    (rb"\x76\x2f\x31\x01", "exr"),
    (rb"#\?(RADIANCE|RGBE)", "radiance"),
    (rb"P[Ff]\s+[\d#]", "pfm"),
    (rb"P[1-6](\s|#[^\n]*\n)+\d+(\s|#[^\n]*\n)+\d", "pnm"),
    (rb"8BPS\0[\x01\x02]", "psd"),
    (rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n", "jxl"),
    (rb"\xff\x4f\xff\x51|\0\0\0\x0cjP  \r\n\x87\n", "jpeg2000"),
    (rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILM|\0MRM|II....HEAPCCDR|....ftypcrx ", "raw"),
    (rb"II[*+]\0|MM\0[*+]", "tiff"),
    (rb"....ftyp(hei[cxms]|hev[cx]|avi[fs]|m[is]f1)", "heif"),
    (rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "pillow"),
    (rb"(?:[^\0\n]+\n)*\r?\n[-+][XY] +\d+ +[-+][XY] +\d+", "radiance"),
)
_HEAD_BYTES = 1 << 16
_LATEST_DATE = 1 << 33  # Seconds. Not every system can state a later one.


def probe(path: str, layer: str | None = None, *, sidecar: bool = True) -> ImageInfo:
    """What the header says, and any sidecar unless `sidecar` is false. No pixels are read."""
    with reading(path):
        return open_header(path, layer, sidecar=sidecar).info


def open_image(path: str, layer: str | None = None, *, gain_map: bool = True) -> Source:
    """(H, W, 3 or 4) float32: upright, linear Rec.709 and unclipped, with straight alpha.

    A photo's gain map is applied, unless `gain_map` is false. `layer` names one of an EXR's.
    """
    opened = _verified(path, layer)
    source = Source(
        path,
        opened.info,
        opened.seekable,
        np.eye(3),
        np.dtype(np.float32),
        opened.stored,
        opened.decoding.linear,
        opened.chunk_rows,
        opened.quick,
        opened.gain_map,
    )
    return source.with_gain_map() if gain_map else source


def open_codes(path: str) -> Source:
    """Upright RGB or RGBA in the file's own primaries: whole codes for photos, else linear.

    A gain map is not applied.
    """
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


def _verified(path: str, layer: str | None = None) -> Opened:
    with reading(path):
        opened = open_header(path, layer)
        if opened.verify:
            opened.verify()
        for warning in opened.warnings:
            log.warning("%s: %s", path, warning)
        return opened.refine(opened) if opened.refine else opened


@opened_once()
def open_header(path: str, layer: str | None, *, sidecar: bool = True) -> Opened:
    # Workers have their own working folders.
    location = absolute(path)
    reader = _reader(location)
    if reader is None:
        raise Unusable("not an image in a format that Evenlight reads")
    open_file = import_module(f".readers.{reader}", __package__).open_file
    opened: Opened = open_file(location, layer) if reader == "exr" else open_file(location)
    warnings, info, metadata = list(opened.warnings), opened.info, opened.info.metadata
    if layer and reader != "exr":
        warnings.append("layer has no effect, since this is not an EXR")
    try:
        packet = read_sidecar(location) if sidecar else b""
    except ValueError as error:
        packet = b""
        warnings.append(str(error))
    upright = partial(turned_regions, turn=opened.turn, width=info.width, height=info.height)
    metadata = with_sidecar(replace(metadata, xmp=upright(metadata.xmp)), upright(packet))
    if info.kind != "hdr":
        is_view = metadata.offset or is_stitched(metadata.software or "", metadata.xmp)
        metadata = replace(metadata, on_white=not is_view, file_date=_file_date(location, metadata))
    decoding = opened.stored.decoding_bytes if type(opened.stored) is Whole else 0
    info = replace(info, metadata=metadata, turn=opened.turn, decoding_bytes=decoding)
    return replace(opened, info=info, warnings=warnings)


def _file_date(path: str, metadata: Metadata) -> float | None:
    """An object's date in S3 is that of its upload, and says nothing of the photo."""
    stated = xmp.value(metadata.xmp, "DateCreated") or xmp.value(metadata.xmp, "DateTimeOriginal")
    is_dated = stated or xmp.DATE_CREATED in iptc.as_properties(metadata.iptc)
    if metadata.captured or is_dated or is_remote(path):
        return None
    changed = os.stat(path).st_mtime
    return changed if 0 < changed < _LATEST_DATE else None


def _reader(path: str) -> str | None:
    if re.match(r"(?!s3:)\w+://", path):
        raise Unusable("only files and s3:// URLs can be read")
    try:
        with open_binary(path) as file:
            head = file.read(_HEAD_BYTES)
    except (FileNotFoundError, IsADirectoryError, PermissionError):  # Each system's for a folder.
        if not is_folder(path):
            raise
        if is_zarr(path):
            return "ngff"
        raise Unusable("is a folder, not an image") from None
    if not head:
        raise Unusable("the file is empty")
    for signature, reader in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return reader
    # Some early cameras wrote bare sensor data, which only LibRaw can recognise, by its length.
    return "raw" if os.path.splitext(path)[1].lower() in RAW_SUFFIXES else None
