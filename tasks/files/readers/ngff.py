"""zarr: our own stores, other OME-NGFF images, and plain arrays such as xarray writes."""

import base64
import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from ...storage.failures import Unusable
from ...storage.locations import is_remote, zarr_store
from ...storage.store import entry, join, names_under
from ...tiles.raster import Array
from ..colour.colorspace import GAMUTS, to_rec709
from ..colour.decoding import LINEAR, Samples, Space
from ..limits import MAX_WHOLE_PIXELS, check_size
from ..source import ImageInfo, Opened
from ..tags.metadata import describe, parse_exif
from ..writers.ngff import FORMAT_VERSION
from .shards import Shards

_CHANNEL_NAMES = ("c", "channel", "channels", "band", "rgb", "color", "colour")


class _RegularFiles(LocalStore):
    """zarr would wait for ever on a pipe that stood in the place of a chunk."""

    async def get(self, key: str, *arguments: Any, **options: Any) -> Any:
        if (found := entry(str(self.root / key))) and found.is_special:
            raise Unusable(f"its {key} is not a regular file")
        return await super().get(key, *arguments, **options)


def open_file(path: str) -> Opened:
    store = zarr_store(path) if is_remote(path) else _RegularFiles(path, read_only=True)
    root = zarr.open(store, mode="r")
    attributes: dict[str, Any] = dict(root.attrs)
    ours = attributes.get("evenlight", {})
    if ours.get("format_version", 1) > FORMAT_VERSION:
        raise Unusable(
            f"is in format {ours['format_version']}, from a newer Evenlight; upgrade to read it"
        )
    array, names = _image(root, attributes)
    if array.dtype.kind != "f" and array.dtype.name not in ("uint8", "uint16"):
        raise Unusable(f"holds {array.dtype.name} values, not floats, uint8 or uint16")
    pixels = _Pixels(array, _axes(array.shape, names))
    folder = join(path, array.path)
    height, width, channels = pixels.shape
    check_size(height, width)
    if math.prod(array.chunks) > MAX_WHOLE_PIXELS:
        raise Unusable(f"its chunks are past the limit of {MAX_WHOLE_PIXELS:,} values")

    space = (
        LINEAR
        if array.dtype.kind == "f"
        else Space(matrix=to_rec709(GAMUTS[ours.get("gamut", "srgb")]))
    )
    metadata = describe(
        parse_exif(base64.b64decode(ours.get("exif", ""))), ours.get("xmp", "").encode()
    )
    info = ImageInfo(
        width, height, channels in (2, 4), "hdr" if space.is_hdr else "photo", metadata
    )

    def verify() -> None:
        # A missing chunk would read as black. We write every one, so none may be missing.
        if ours and not _is_complete(array, set(names_under(folder))):
            raise Unusable("the store is incomplete: chunks are missing")

    stored = (ours and Shards.of(folder, array)) or pixels
    return Opened(
        info, stored, Samples(space, info.has_alpha), True, verify, array.chunks[pixels.axes[0]]
    )


def _is_complete(array: Any, keys: set[str]) -> bool:
    sides = zip(array.shape, array.shards or array.chunks, strict=True)
    grid = product(*(range(-(-length // side)) for length, side in sides))
    return all(array.metadata.encode_chunk_key(place) in keys for place in grid)


def _image(root: Any, attributes: dict[str, Any]) -> tuple[Any, list[str]]:
    """The full-size array, and the names of its axes if it has any."""
    if scales := attributes.get("ome", attributes).get("multiscales"):
        axes = [
            axis["name"] if isinstance(axis, dict) else axis
            for axis in scales[0].get("axes", "tczyx")
        ]
        return root[scales[0]["datasets"][0]["path"]], axes
    arrays: list[Any] = (
        [root] if isinstance(root, zarr.Array) else [a for _, a in root.arrays() if a.ndim > 1]
    )
    if len(arrays) != 1:
        raise Unusable(f"holds {len(arrays)} arrays that could be an image; name the one to read")
    names = getattr(arrays[0].metadata, "dimension_names", None)
    return arrays[0], list(names or arrays[0].attrs.get("_ARRAY_DIMENSIONS", ()))


def _axes(shape: tuple[int, ...], names: list[str]) -> tuple[int, ...]:
    """Which axes are rows, columns and, if there is one, channels."""
    axes = list(range(len(shape)))
    while len(axes) > 3 and (single := [axis for axis in axes[:-2] if shape[axis] == 1]):
        axes.remove(single[0])
    if len(axes) == 3:
        named = [
            axis for axis in axes if names[axis:] and str(names[axis]).lower() in _CHANNEL_NAMES
        ]
        channel = named[0] if named else axes[2] if shape[axes[2]] <= 4 else axes[0]
        axes = [*(axis for axis in axes if axis != channel), channel]
    if len(axes) not in (2, 3) or not all(1 <= shape[axis] <= 4 for axis in axes[2:]):
        raise Unusable(f"an array of shape {shape} is not one image of 1 to 4 channels")
    if [names[axis] for axis in axes[:2] if names[axis:]] == ["x", "y"]:
        axes[:2] = axes[1], axes[0]
    return tuple(axes)


@dataclass(frozen=True)
class _Pixels:
    array: Any
    axes: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(self.array.shape[axis] for axis in self.axes), 1)[:3]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.array.dtype.name if self.array.dtype.itemsize <= 4 else np.float32)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        wanted = dict(zip(self.axes, (*index, slice(None)), strict=False))
        block = self.array[tuple(wanted.get(axis, 0) for axis in range(self.array.ndim))]
        block = block.transpose([sorted(self.axes).index(axis) for axis in self.axes])
        return np.ascontiguousarray(np.atleast_3d(block), self.dtype)
