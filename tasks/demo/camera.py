"""A camera on a tripod: noise, a contrast curve, clipping, and JPEGs with EXIF."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image
from PIL.TiffImagePlugin import IFDRational

from ..files.colour.colorspace import srgb_encode
from ..tiles.raster import Array

TIMES = tuple(Fraction(1, n) for n in (8000, 2000, 500, 125, 30, 8))

_SENSITIVITY = 12.0  # The share of a full pixel that unit radiance fills in a second.
_FULL_WELL, _READ_NOISE = 30_000, 3  # Electrons.


def photograph(
    radiance: Array, folder: Path, times: Sequence[Fraction] = TIMES, minute: int = 30
) -> list[Path]:
    """Write one frame for each exposure time, a second apart."""
    random = np.random.default_rng(0)
    paths = []
    for number, time in enumerate(times, 1):
        electrons = radiance * (float(time) * _SENSITIVITY * _FULL_WELL)
        noise = random.standard_normal(radiance.shape, np.float32)
        electrons += noise * np.sqrt(electrons + _READ_NOISE**2)
        level = srgb_encode((electrons / _FULL_WELL).clip(0, 1))
        level += 0.6 * level * (1 - level) * (2 * level - 1)

        exif = Image.Exif()
        exif[ExifTags.Base.Make], exif[ExifTags.Base.Model] = "Simulated", "demo camera"
        exif.get_ifd(ExifTags.IFD.Exif).update(
            {
                ExifTags.Base.ExposureTime: IFDRational(time),
                ExifTags.Base.FNumber: IFDRational(8),
                ExifTags.Base.ISOSpeedRatings: 100,
                ExifTags.Base.DateTimeOriginal: f"2026:06:21 20:{minute:02}:{number:02}",
            }
        )
        paths.append(folder / f"frame{number}.jpg")
        frame = Image.fromarray(np.rint(level * 255).astype(np.uint8))
        frame.save(paths[-1], quality=95, exif=exif)
    return paths
