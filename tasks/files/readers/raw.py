"""Camera RAW as an image: white-balanced as shot, with the metadata from its container."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...storage.locations import open_binary, size_of
from ...tiles.raster import Array
from ..camera.containers import raw_tags
from ..camera.dng import Dng
from ..camera.dng_opcodes import lens_corrections
from ..camera.libraw import opened_raw
from ..camera.raw import read_camera_raw, turn_of, upright_crop
from ..colour.decoding import LINEAR, Samples
from ..source import ImageInfo, Opened, Whole, turned_shape
from ..tags.metadata import Metadata, describe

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
                    raw.unpack()  # Raises if so small a file is truncated.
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
        metadata = describe(raw_tags(file), is_raw=True)
    if metadata.exposure_time and metadata.f_number and metadata.iso:
        return metadata
    other = raw.other  # Asking for this unpacks the whole sensor.
    return replace(
        metadata,
        exposure_time=metadata.exposure_time or other.shutter_speed or None,
        f_number=metadata.f_number or other.aperture or None,
        iso=metadata.iso or other.iso_speed or None,
        focal_length=metadata.focal_length or other.focal_length or None,
    )
