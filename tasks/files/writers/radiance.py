"""Radiance RGBE. Its header has room for the capture time and our record, but not for EXIF."""

import json
from pathlib import Path

from ...tiles.raster import Array
from ..containers import rgbe
from ..tags.metadata import SOFTWARE
from .output import Output

_LINE = 100  # OpenCV takes the tail of a line past 127 bytes for a line of its own.


def write(target: Path, output: Output) -> None:
    height, width = output.raster.shape[:2]
    lines = ["#?RADIANCE", f"SOFTWARE={SOFTWARE}"]
    if output.metadata.captured:
        lines.append(f"CAPDATE={output.metadata.captured:%Y:%m:%d %H:%M:%S}")
    if output.metadata.equirectangular:
        lines.append("PROJECTION=equirectangular")
    if output.recipe is not None:
        recipe = json.dumps(output.recipe, sort_keys=True)
        lines += [f"RECIPE={recipe[at : at + _LINE]}" for at in range(0, len(recipe), _LINE)]
    lines += ["FORMAT=32-bit_rle_rgbe", "", f"-Y {height} +X {width}", ""]
    with target.open("wb") as file:
        file.write("\n".join(lines).encode())
        file.writelines(output.strips(_encode))


def _encode(strip: Array) -> bytes:
    return rgbe.encode_rows(rgbe.from_float(strip))
