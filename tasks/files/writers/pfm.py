"""Portable float maps: bare floats, from the bottom row up."""

from pathlib import Path

from ...tiles.raster import Array
from .output import Output


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    with target.open("wb") as file:
        place = file.write(f"PF\n{width} {height}\n-1.0\n".encode()) + 12 * height * width
        for strip in output.strips(_encode):
            place -= len(strip)
            file.seek(place)
            file.write(strip)


def _encode(strip: Array) -> bytes:
    return strip[::-1].astype("<f4").tobytes()
