"""WebP and AVIF, through Pillow. Their encoders need the whole picture."""

from pathlib import Path

import numpy as np
from PIL import Image

from ..ifd import exif_block
from .output import Output


def write(target: Path, output: Output) -> None:
    pixels = np.concatenate(list(output.strips(np.ascontiguousarray)))
    Image.fromarray(pixels).save(
        target,
        quality=output.quality,
        icc_profile=output.profile,
        exif=b"Exif\0\0" + exif_block(output.tags),
        xmp=output.xmp(),
        max_threads=2,  # AVIF's bytes depend on whether it has one thread or several.
    )
