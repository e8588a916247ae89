"""DeepZoom: NAME.dzi, and tiles in NAME_files. They are JPEG, or PNG where there is alpha."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ...storage.locations import is_remote
from ...tiles.raster import Array
from ..containers.jpeg_segments import START
from . import jpeg
from .many_files import write_files
from .output import Output
from .pieces import Tiling
from .pyramid import TILE, Span, columns, divide, level_shapes

# Each tile is a request, and those of 256 pixels are 20 for each megapixel.
_S3_TILE = 512


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    side = _S3_TILE if is_remote(output.path) else TILE
    suffix = "png" if output.has_alpha else "jpeg"
    encode = partial(_png if output.has_alpha else partial(_jpeg, output.quality), output.profile)
    folder = target.with_name(f"{target.stem}_files")
    levels = divide(level_shapes((height, width), 1), side, is_remote(output.path))
    descriptor = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<Image xmlns="http://schemas.microsoft.com/deepzoom/2008" '
        f'Format="{suffix}" Overlap="0" TileSize="{side}">\n'
        f'  <Size Width="{width}" Height="{height}"/>\n'
        "</Image>\n"
    )
    write_files(
        folder,
        output,
        levels,
        Tiling(partial(_tiles, encode, side), side),
        partial(_names, len(levels) - 1, side, suffix),
        {folder / "metadata.xml": output.xmp(), target: descriptor.encode()},
    )


def _names(full_size: int, side: int, suffix: str, span: Span) -> list[str]:
    """DeepZoom counts its levels from the smallest."""
    return [
        f"{full_size - span.level}/{column}_{row}.{suffix}"
        for row in range(span.top // side, -(-span.bottom // side))
        for column in range(-(-span.width // side))
    ]


def _tiles(encode: Callable[[Array], bytes], side: int, band: Array) -> list[bytes]:
    return [encode(tile) for tile in columns(band, side)]


def _jpeg(quality: int, profile: bytes, tile: Array) -> bytes:
    data, start = jpeg.encode(quality, tile), len(START + jpeg.JFIF)
    return data[:start] + jpeg.profile_segment(profile) + data[start:]


def _png(profile: bytes, tile: Array) -> bytes:
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(tile).save(file, "PNG", compress_level=1, icc_profile=profile)
    return file.getvalue()
