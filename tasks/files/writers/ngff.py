"""A zarr format 3 store with OME-NGFF 0.5 multiscales.

The full-size array is `image`, at the root, where xarray looks. Each halving has a group of its
own, because the arrays in one xarray dataset must agree on the lengths of y and x.
"""

import base64
import json
from pathlib import Path
from typing import Any

import imagecodecs

from ...tiles.raster import Array
from ...version import VERSION
from ..ifd import exif_block
from .output import Output
from .pyramid import TILE, level_shapes, padded, tiles

FORMAT_VERSION = 1

_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}


def write(target: Path, output: Output) -> None:
    shapes = level_shapes(output.raster.shape)
    paths = ["image", *(f"level{level}/image" for level in range(1, len(shapes)))]
    for tile in tiles(target, output, _compress):
        folder = target / f"{paths[tile.level]}/c/0/{tile.row}"
        if not tile.column:
            folder.mkdir(parents=True)
        (folder / str(tile.column)).write_bytes(tile.data)

    nodes: dict[str, Any] = {path.partition("/")[0]: _GROUP for path in paths[1:]}
    nodes |= {path: _array(output, shape) for path, shape in zip(paths, shapes, strict=True)}
    root = {
        **_GROUP,
        "attributes": {"ome": _multiscales(paths), "evenlight": _record(output)},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }
    for path, node in {**nodes, "": root}.items():
        (target / path / "zarr.json").write_text(json.dumps(node, indent=1))


def _compress(tile: Array) -> bytes:
    planes = padded(tile).transpose(2, 0, 1).tobytes()
    return bytes(
        imagecodecs.blosc_encode(
            planes, 5, compressor="lz4", shuffle=1, typesize=tile.itemsize, numthreads=1
        )
    )


def _array(output: Output, shape: tuple[int, int]) -> dict[str, Any]:
    channels, dtype = output.raster.shape[2], output.raster.dtype
    blosc = {
        "cname": "lz4",
        "clevel": 5,
        "shuffle": "shuffle",
        "typesize": dtype.itemsize,
        "blocksize": 0,
    }
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [channels, *shape],
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [channels, TILE, TILE]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": blosc},
        ],
        "dimension_names": ["c", "y", "x"],
        "attributes": {},
    }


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
