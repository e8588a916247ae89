"""NumPy and xarray images as rasters, and rasters back as the kind of array that came in."""

import sys
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .base.errors import InputError
from .files.colour.colorspace import srgb_decode
from .files.source import Source
from .files.tags.attributes import from_attributes, to_attributes
from .files.tags.metadata import Metadata
from .tiles.grid import CHUNK, Box
from .tiles.raster import Array, Computed, Haloed, Raster
from .tiles.workspace import Workspace, gather

if TYPE_CHECKING:
    from xarray import DataArray

_CHANNEL_NAMES = ("c", "channel", "channels", "band", "rgb", "color", "colour")
_MOST_ROWS = 1024
_MAX_PIXELS_IN_MEMORY = 16_000_000  # A lazy image is loaded only if it is this small.


@dataclass
class Image:
    """A caller's array: (rows, columns), or with 1 to 4 channels. Grey is read as RGB."""

    given: Any
    name: str = "image"
    _folder: "tempfile.TemporaryDirectory[str] | None" = field(default=None, init=False)
    _floats_are_encoded: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        xarray = sys.modules.get("xarray")
        self._labelled = None
        if xarray and isinstance(self.given, xarray.DataArray):
            self._labelled = _channels_last(self.given)
        data = self.given if self._labelled is None else self._labelled.data
        self._lazy = hasattr(data, "dask")
        data = data if self._lazy else np.asarray(data)
        self._data: Any = data
        if data.dtype.kind != "f" and data.dtype not in (np.uint8, np.uint16):
            raise InputError(f"{self.name} must be floats, uint8 or uint16, not {data.dtype}")
        if data.ndim not in (2, 3) or 0 in data.shape or data.shape[2:] > (4,):
            raise InputError(
                f"{self.name} must have the shape (rows, columns) or (rows, columns, 1 to 4), "
                f"not {data.shape}"
            )
        self._channels = data.shape[2] if data.ndim == 3 else 1
        self._huge = self._lazy and data.shape[0] * data.shape[1] > _MAX_PIXELS_IN_MEMORY
        self._chunk_rows = min(getattr(data, "chunksize", [1])[0], _MOST_ROWS) if self._huge else 1
        if self._lazy and not self._huge:
            self._data = np.asarray(data)

    @property
    def is_float(self) -> bool:
        return bool(self._data.dtype.kind == "f")

    @property
    def metadata(self) -> Metadata:
        """What `read(lazy=True)` left in the attributes."""
        return Metadata() if self._labelled is None else from_attributes(self._labelled.attrs)

    def values(self) -> Raster:
        """RGB or RGBA as given, with floats as float32."""
        shape = (*self._data.shape[:2], 4 - self._channels % 2)
        dtype = np.dtype(np.float32) if self.is_float else self._data.dtype
        return _Rows(shape, dtype, partial(_read, self._data, dtype), self._chunk_rows)

    def light(self, *, floats_are_encoded: bool = False) -> Raster:
        """Linear float32. Whole numbers are always sRGB codes."""
        values, self._floats_are_encoded = self.values(), floats_are_encoded
        return _Rows(
            values.shape,
            np.dtype(np.float32),
            partial(_lit, self._to_light, values),
            self._chunk_rows,
        )

    @property
    def _to_light(self) -> Callable[[Array], Array]:
        return np.asarray if self.is_float and not self._floats_are_encoded else _decoded

    def workspace(self, *, stores: bool = True) -> Workspace:
        """`stores` says whether full-size planes will be kept."""
        if not (self._huge and stores):
            return Workspace()
        from .tiles.scratch import Scratch
        from .tiles.stored import StoredWorkspace

        self._folder = tempfile.TemporaryDirectory(prefix="evenlight-")
        return StoredWorkspace(Scratch(self._folder.name))

    def like(self, raster: Raster, moved: Metadata | None = None) -> Any:
        """The raster with the given array's channels, kind and labels.

        If its pixels were `moved`, it gets that metadata, and no coordinates along y or x.
        """
        data: Any
        if self._huge and isinstance(raster, Haloed):
            data = _overlapped(raster, self._data, self.values().dtype, self._to_light)
        else:
            data = _lazily(raster, self._folder) if self._lazy else gather(raster)
        if self._channels < 3:
            data = data[..., 1::2] if self._data.ndim == 3 else data[..., 1]
            data = data if self._lazy else np.ascontiguousarray(data)
        if self._labelled is None:
            return data
        old = self._labelled
        if moved is None:
            return old.copy(data=data).drop_encoding().transpose(*self.given.dims)
        coords = {name: c for name, c in old.coords.items() if not {*c.dims} & {*old.dims[:2]}}
        attrs = to_attributes(moved) if "evenlight_version" in old.attrs else old.attrs
        return type(old)(data, coords, old.dims, old.name, attrs).transpose(*self.given.dims)


@dataclass(frozen=True)
class _Rows(Computed):
    chunk_rows: int  # Reading any of these rows computes them all.


def _lit(to_light: Callable[[Array], Array], values: Raster, box: Box) -> Array:
    return to_light(values[box.slices])


def _channels_last(labelled: Any) -> Any:
    if labelled.ndim != 3:
        return labelled
    named = [dim for dim in labelled.dims if str(dim).lower() in _CHANNEL_NAMES]
    short = [dim for dim in labelled.dims if labelled.sizes[dim] <= 4]
    return labelled.transpose(..., (named or short or labelled.dims)[-1])


def _read(data: Any, dtype: np.dtype[Any], box: Box) -> Array:
    part = data[box.slices]
    # The workspace's threads are the parallelism, and each needs only its own chunks.
    return _coloured(
        part.compute(scheduler="synchronous") if hasattr(part, "dask") else part, dtype
    )


def _coloured(part: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(over="ignore"):
        block = np.atleast_3d(np.asarray(part, dtype))
    return block if block.shape[2] > 2 else block[..., [0, 0, 0, 1][: block.shape[2] + 2]]


def _decoded(block: Array) -> Array:
    peak = np.iinfo(block.dtype).max if block.dtype.kind == "u" else 1
    light = np.asarray(block / np.float32(peak), np.float32)
    light[..., :3] = srgb_decode(np.nan_to_num(light[..., :3]).clip(0, 1))
    return light


@dataclass(frozen=True)
class _Block:
    """Keeps the scratch folder alive for as long as a Dask graph can read it."""

    raster: Raster
    keep: object

    def __call__(self, block_info: dict[Any, Any]) -> Array:
        rows, columns, _ = block_info[None]["array-location"]
        return self.raster[slice(*rows), slice(*columns)]

    def __reduce__(self) -> tuple[Callable[..., "_Block"], tuple[Raster, None]]:
        return _Block, (self.raster, None)


def labelled(pixels: Raster, source: Source) -> "DataArray":
    """A file's pixels as a lazy DataArray, in chunks of whole rows."""
    import xarray

    rows = -(-CHUNK[0] // source.chunk_rows) * source.chunk_rows
    return xarray.DataArray(
        _lazily(pixels, None, (rows, -1)),
        dims=("y", "x", "channel"),
        coords={"channel": ["red", "green", "blue", "alpha"][: pixels.shape[2]]},
        attrs=to_attributes(source.info.metadata),
        name="image",
    )


def _lazily(raster: Raster, keep: object, chunk: tuple[int, int] = CHUNK) -> Any:
    import dask.array

    chunks = dask.array.core.normalize_chunks((*chunk, -1), raster.shape)
    meta = np.empty((0, 0, 0), raster.dtype)
    name = f"evenlight-{uuid.uuid4().hex}"
    return dask.array.map_blocks(_Block(raster, keep), chunks=chunks, meta=meta, name=name)


def _overlapped(
    picture: Haloed, data: Any, dtype: np.dtype[Any], to_light: Callable[[Array], Array]
) -> Any:
    """By `map_overlap`, so that neighbours share the source's chunks and none is read twice."""
    from dask.array.overlap import ensure_minimum_chunksize, overlap

    data, halo = data if data.ndim == 3 else data[..., None], picture.halo
    wanted = data.rechunk((*CHUNK, -1)).chunks[:2]
    # An image that is thinner than the halo is one chunk across.
    sides = [ensure_minimum_chunksize(min(halo, sum(side)), side) for side in wanted]
    depth = {axis: halo if len(side) > 1 else 0 for axis, side in enumerate(sides)}
    return overlap(data.rechunk((*sides, -1)), depth, "none").map_blocks(
        _OverlappedBlock(picture, dtype, to_light),
        chunks=(*sides, picture.shape[2:]),
        meta=np.empty((0, 0, 0), picture.dtype),
        name=f"evenlight-{uuid.uuid4().hex}",
    )


@dataclass(frozen=True)
class _OverlappedBlock:
    picture: Haloed
    dtype: np.dtype[Any]
    to_light: Callable[[Array], Array]

    def __call__(self, block: Array, block_info: dict[Any, Any]) -> Array:
        rows, columns, _ = block_info[None]["array-location"]
        box = Box(*rows, *columns)
        outer = box.grown(self.picture.halo).overlap(Box.whole(self.picture.shape))
        return self.picture.from_block(self.to_light(_coloured(block, self.dtype)), outer, box)

    def __dask_tokenize__(self) -> int:
        return id(self)
