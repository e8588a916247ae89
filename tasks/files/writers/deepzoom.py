"""DeepZoom: NAME.dzi, and tiles in NAME_files. They are JPEG, or PNG where there is alpha."""

import io
from functools import partial
from pathlib import Path

from PIL import Image

from ...tiles.raster import Array
from . import jpeg
from .output import Output
from .pyramid import TILE, level_shapes, tiles


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    suffix = "png" if output.has_alpha else "jpeg"
    encode = partial(_png if output.has_alpha else partial(_jpeg, output.quality), output.profile)
    folder, top = (
        target.with_name(f"{target.stem}_files"),
        len(level_shapes((height, width), 1)) - 1,
    )
    for level in range(top + 1):
        (folder / str(level)).mkdir(parents=True)
    for tile in tiles(target, output, encode, smallest=1):
        (folder / f"{top - tile.level}/{tile.column}_{tile.row}.{suffix}").write_bytes(tile.data)
    (folder / "metadata.xml").write_bytes(output.xmp())
    target.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<Image xmlns="http://schemas.microsoft.com/deepzoom/2008" '
        f'Format="{suffix}" Overlap="0" TileSize="{TILE}">\n'
        f'  <Size Width="{width}" Height="{height}"/>\n'
        "</Image>\n"
    )


def _jpeg(quality: int, profile: bytes, tile: Array) -> bytes:
    data, start = jpeg.encode(quality, tile), len(jpeg.START + jpeg.JFIF)
    return data[:start] + jpeg.profile_segment(profile) + data[start:]


def _png(profile: bytes, tile: Array) -> bytes:
    file = io.BytesIO()
    Image.fromarray(tile).save(file, "PNG", compress_level=1, icc_profile=profile)
    return file.getvalue()
