"""Metadata as the attributes of an xarray DataArray: plain values that any store can keep."""

import base64
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from ...version import VERSION
from ..containers.ifd import exif_block
from .geotiff import Georeference
from .metadata import Metadata, describe, parse_exif
from .outputs import completed

_READABLE = ("exposure_time", "f_number", "iso", "exposure_bias", "camera", "serial", "lens")


def to_attributes(metadata: Metadata) -> dict[str, Any]:
    """The fields for people to read, and the EXIF (base64) and XMP that outputs carry."""
    projection = "equirectangular" if metadata.equirectangular else None
    metadata = completed(replace(metadata, equirectangular=False), (0, 0))
    tags, place = metadata.tags, metadata.georeference
    attributes = {name: getattr(metadata, name) for name in _READABLE} | {
        "captured": metadata.captured and metadata.captured.isoformat(),
        "projection": projection,
        "backdrop": "white" if metadata.on_white else None,
        "evenlight_version": VERSION,
        "exif": base64.b64encode(exif_block(tags | (place.tags if place else {}))).decode(),
        "georeferenced_shape": place and list(place.shape),
        "iptc": base64.b64encode(metadata.iptc).decode(),
        "xmp": metadata.xmp.decode(errors="replace"),
    }
    return {name: value for name, value in attributes.items() if value is not None}


def from_attributes(attributes: Mapping[Hashable, Any]) -> Metadata:
    """Other programs' attributes may use the same names in other senses, and are left alone."""
    if "evenlight_version" not in attributes:
        return Metadata()
    exif, iptc = (base64.b64decode(attributes.get(name, "")) for name in ("exif", "iptc"))
    tags = parse_exif(exif)
    metadata = describe(tags, attributes.get("xmp", "").encode(), iptc)
    return replace(
        metadata,
        equirectangular=attributes.get("projection") == "equirectangular",
        on_white=attributes.get("backdrop") == "white",
        georeference=Georeference.among(tags, tuple(attributes.get("georeferenced_shape", ()))),
    )
