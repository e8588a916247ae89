"""Camera RAW as an image: white-balanced as shot, with the metadata from its container."""

import io
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...storage.locations import open_binary
from ...tiles.raster import Array
from .. import ifd
from ..decoding import LINEAR, Samples
from ..metadata import Metadata, describe, parse_exif
from ..raw import opened_raw, read_camera_raw
from ..source import ImageInfo, Opened, Whole


def open_file(path: str) -> Opened:
    with opened_raw(path) as raw:
        sizes, metadata = raw.sizes, _metadata(path, raw)
    shape = (sizes.width, sizes.height, 3) if sizes.flip & 4 else (sizes.height, sizes.width, 3)
    if sizes.pixel_aspect != 1 or "FinePix" in (metadata.camera or ""):
        shape = read_camera_raw(path).rgb.shape  # LibRaw stretches or turns these sensors.
    stored = Whole(shape, np.dtype(np.float32), partial(_decode, path))
    return Opened(
        ImageInfo(shape[1], shape[0], False, "raw", metadata), stored, Samples(LINEAR), False
    )


def _decode(path: str) -> Array:
    return read_camera_raw(path).linear()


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
        tags = {**boxes[b"CMT1"], ifd.EXIF: boxes[b"CMT2"], ifd.GPS: boxes[b"CMT4"]}
    elif ifd.EXIF not in tags and (found := re.search(rb"\xff\xe1..Exif\0\0", head, re.DOTALL)):
        tags = parse_exif(head[found.end() :])  # Fujifilm's is in the JPEG preview.
    metadata, other = describe(tags), raw.other
    return replace(
        metadata,
        exposure_time=metadata.exposure_time or other.shutter_speed or None,
        f_number=metadata.f_number or other.aperture or None,
        iso=metadata.iso or other.iso_speed or None,
    )
