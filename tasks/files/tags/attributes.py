"""Metadata as the attributes of an xarray DataArray: plain values that any store can keep."""

import base64
from collections.abc import Hashable, Mapping
from typing import Any

from ...version import VERSION
from ..containers.ifd import exif_block
from .metadata import Metadata, describe, parse_exif

_READABLE = ("exposure_time", "f_number", "iso", "exposure_bias", "camera", "serial", "lens")


def to_attributes(metadata: Metadata) -> dict[str, Any]:
    """The fields for people to read, and the EXIF (base64) and XMP that outputs carry."""
    attributes = {name: getattr(metadata, name) for name in _READABLE} | {
        "captured": metadata.captured and metadata.captured.isoformat(),
        "projection": "equirectangular" if metadata.equirectangular else None,
        "evenlight_version": VERSION,
        "exif": base64.b64encode(exif_block(metadata.tags)).decode(),
        "iptc": base64.b64encode(metadata.iptc).decode(),
        "xmp": metadata.xmp.decode(errors="replace"),
    }
    return {name: value for name, value in attributes.items() if value is not None}


def from_attributes(attributes: Mapping[Hashable, Any]) -> Metadata:
    """Other programs' attributes may use the same names in other senses, and are left alone."""
    if "evenlight_version" not in attributes:
        return Metadata()
    exif, iptc = (base64.b64decode(attributes.get(name, "")) for name in ("exif", "iptc"))
    return describe(parse_exif(exif), attributes.get("xmp", "").encode(), iptc)
