"""A zarr format 3 store with OME-NGFF 0.5 multiscales.

The full-size array is `image`, at the root, where xarray looks. Each halving has a group of its
own, because the arrays in one xarray dataset must agree on the lengths of y and x. A shard is a run
of whole rows.

zarr writes the metadata. The shards are ours, since zarr takes at least 1.4 times the CPU.
"""

import base64
import warnings
from pathlib import Path
from typing import Any

import google_crc32c
import imagecodecs
import numpy as np

from ...base.jit import kernel
from ...storage.locations import is_remote
from ...tiles.raster import Array
from ...version import VERSION
from ..containers.ifd import exif_block
from .many_files import write_files
from .output import Output
from .pieces import Tiling
from .pyramid import TILE, Span, divide, level_shapes

FORMAT_VERSION = 1

NO_CHUNK = 2**64 - 1  # In a shard's index, as both offset and length.
_COMPRESSOR: Any = "lz4"
_EFFORT = 5


def write(target: Path, output: Output) -> None:
    levels = divide(level_shapes(output.raster.shape), TILE, is_remote(output.path))
    metadata = {target / name: data for name, data in _metadata(output, levels).items()}
    write_files(target, output, levels, Tiling(_chunks, index=_index), _shard_names, metadata)


def index_checksum(entries: bytes) -> bytes:
    return int(google_crc32c.value(entries)).to_bytes(4, "little")


def _array_path(level: int) -> str:
    return f"level{level}/image" if level else "image"


def _shard_names(span: Span) -> list[str]:
    return [f"{_array_path(span.level)}/c/0/{span.top // span.pitch}/0"]


def _chunks(band: Array) -> list[bytes]:
    band, chunks = np.require(band, requirements=["C", "W"]), []
    planes: Any = np.zeros((band.shape[2], TILE, TILE), band.dtype)
    for left in range(0, band.shape[1], TILE):
        planes[:, :, band.shape[1] - left :] = 0
        _separate(band.reshape(len(band), -1), left, planes)
        chunk = imagecodecs.blosc_encode(
            planes, _EFFORT, compressor=_COMPRESSOR, shuffle=1, typesize=band.itemsize, numthreads=1
        )
        chunks.append(bytes(chunk))
    return chunks


@kernel
def _separate(rows: Array, left: int, planes: Array) -> None:
    """The tile from column `left` of interleaved rows, as planes. Fixed strides vectorise."""
    channels = len(planes)
    for y in range(len(rows)):
        row = rows[y, channels * left : channels * (left + TILE)]
        red, green, blue, alpha = planes[0, y], planes[1, y], planes[2, y], planes[-1, y]
        if channels == 3:
            for x in range(len(row) // 3):
                red[x], green[x], blue[x] = row[3 * x], row[3 * x + 1], row[3 * x + 2]
        else:
            for x in range(len(row) // 4):
                red[x], green[x] = row[4 * x], row[4 * x + 1]
                blue[x], alpha[x] = row[4 * x + 2], row[4 * x + 3]


def _index(span: Span, chunks: list[bytes]) -> bytes:
    """The end of a shard: each chunk's offset and length, and a checksum of those."""
    entries = np.full((span.pitch // TILE * -(-span.width // TILE), 2), NO_CHUNK, "<u8")
    lengths = np.array([len(chunk) for chunk in chunks])
    entries[: len(chunks)] = np.stack([lengths.cumsum() - lengths, lengths], axis=1)
    return entries.tobytes() + index_checksum(entries.tobytes())


def _metadata(output: Output, levels: list[list[Span]]) -> dict[str, bytes]:
    """The store's files, but for the shards."""
    import zarr  # Slow to load, and workers do not need it.
    from zarr.codecs import BloscCodec

    channels, store = output.raster.shape[2], dict[str, Any]()
    paths = [_array_path(level) for level in range(len(levels))]
    attributes = {"ome": _multiscales(paths), "evenlight": _record(output)}
    root = zarr.create_group(store, zarr_format=3, attributes=attributes)
    for path, (*_, last) in zip(paths, levels, strict=True):
        root.create_array(
            path,
            shape=(channels, last.bottom, last.width),
            dtype=output.raster.dtype,
            chunks=(channels, TILE, TILE),
            shards=(channels, last.pitch, -(-last.width // TILE) * TILE),
            compressors=BloscCodec(
                cname=_COMPRESSOR,
                clevel=_EFFORT,
                shuffle="shuffle",
                typesize=output.raster.dtype.itemsize,
            ),
            fill_value=0,
            dimension_names=["c", "y", "x"],
        )
    with warnings.catch_warnings():
        # It is not yet in zarr's specification, but xarray looks for it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return {name: buffer.to_bytes() for name, buffer in store.items()}


def _multiscales(paths: list[str]) -> dict[str, Any]:
    axes = [{"name": "c", "type": "channel"}, *({"name": name, "type": "space"} for name in "yx")]
    datasets = [
        {
            "path": path,
            "coordinateTransformations": [
                {"type": "scale", "scale": [1.0, 2.0**level, 2.0**level]},
                {"type": "translation", "translation": [0.0, *[(2**level - 1) / 2] * 2]},
            ],
        }
        for level, path in enumerate(paths)
    ]
    return {
        "version": "0.5",
        "multiscales": [{"name": "image", "axes": axes, "datasets": datasets}],
    }


def _record(output: Output) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "recipe": None if output.recipe is None else dict(output.recipe),
        "gamut": output.gamut,
        "transfer": "linear" if output.is_linear else "srgb",
        "exif": base64.b64encode(exif_block(output.tags)).decode(),
        "xmp": output.xmp().decode(),
    }
