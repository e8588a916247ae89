"""Camera RAW as an image: white-balanced as shot, with the metadata from its container."""

import io
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...storage.locations import open_binary, size_of
from ...tiles.raster import Array
from ..camera.dng import Dng
from ..camera.dng_opcodes import lens_corrections
from ..camera.libraw import opened_raw
from ..camera.raw import read_camera_raw, turn_of, upright_crop
from ..colour.decoding import LINEAR, Samples
from ..containers import ifd
from ..source import ImageInfo, Opened, Whole, turned_shape
from ..tags.metadata import Metadata, describe, parse_exif

_PIXELS_PER_BYTE = 2  # Few cameras compress further.


def open_file(path: str) -> Opened:
    dng = Dng.of(path)
    if dng and dng.is_ours:
        shape, turn = turned_shape(dng.size, dng.turn), dng.turn
        metadata = describe(dng.tags, is_raw=True)
        made = metadata.lens_corrections | lens_corrections(dng.opcodes)
        metadata = replace(metadata, lens_corrections=made)
    else:
        with opened_raw(path) as raw:
            sizes = raw.sizes
            with open_binary(path) as file:
                if sizes.raw_height * sizes.raw_width > size_of(file) * _PIXELS_PER_BYTE:
                    raw.unpack()  # Which tells whether so small a file can be whole.
            metadata = _metadata(path, raw)
        shape, turn = upright_crop(sizes, dng).shape, turn_of(sizes)
        if sizes.pixel_aspect != 1 or "FinePix" in (metadata.camera or ""):
            shape = read_camera_raw(path).rgb.shape[:2]  # LibRaw stretches or turns these sensors.
    decode = partial(_decode, path, dng.exposure if dng else 1)
    stored = Whole((*shape, 3), np.dtype(np.float32), decode)
    info = ImageInfo(shape[1], shape[0], False, "hdr" if dng and dng.is_float else "raw", metadata)
    warnings = dng.warnings if dng else []
    return Opened(info, stored, Samples(LINEAR), False, turn=turn, warnings=warnings)


def _decode(path: str, exposure: float) -> Array:
    return read_camera_raw(path).linear(exposure)


def _metadata(path: str, raw: Any) -> Metadata:
    with open_binary(path) as file:
        tags = ifd.read_tags(file)
        file.seek(0)
        head = file.read(1 << 20)
    if head[4:12] == b"ftypcrx ":  # Canon's CR3 has each directory in a box of its own.
        boxes = {
            name: ifd.read_tags(io.BytesIO(head.partition(name)[2]))
            for name in (b"CMT1", b"CMT2", b"CMT4")
        }
        note = ifd.Field(ifd.UNDEFINED, head.partition(b"CMT3")[2])
        exif: ifd.Directory = {**boxes[b"CMT2"], ifd.MAKER_NOTE: note}
        tags = {**boxes[b"CMT1"], ifd.EXIF: exif, ifd.GPS: boxes[b"CMT4"]}
    elif ifd.EXIF not in tags and (found := re.search(rb"\xff\xe1..Exif\0\0", head, re.DOTALL)):
        tags = parse_exif(head[found.end() :])  # Fujifilm's is in the JPEG preview.
    metadata = describe(tags, is_raw=True)
    if metadata.exposure_time and metadata.f_number and metadata.iso:
        return metadata
    other = raw.other  # Asking for this unpacks the whole sensor.
    return replace(
        metadata,
        exposure_time=metadata.exposure_time or other.shutter_speed or None,
        f_number=metadata.f_number or other.aperture or None,
        iso=metadata.iso or other.iso_speed or None,
    )
