"""WebP and AVIF, through Pillow. Their encoders need the whole picture."""

from pathlib import Path

import numpy as np
from PIL import Image

from ..tags.metadata import ORIENTATION, compressed_exif
from .jpeg import FULL_CHROMA_FROM
from .output import Output


def write(target: Path, output: Output) -> None:
    pixels = np.concatenate(list(output.strips(np.ascontiguousarray)))
    tags = output.tags
    del tags[ORIENTATION]  # On finding it, Pillow rewrites the block and garbles UTF-8.
    Image.fromarray(pixels).save(
        target,
        quality=output.quality,
        subsampling="4:4:4" if output.quality >= FULL_CHROMA_FROM else "4:2:0",  # AVIF only.
        icc_profile=output.profile,
        exif=b"Exif\0\0" + compressed_exif(tags, pixels.shape),
        xmp=output.xmp(),
        max_threads=2,  # AVIF's bytes depend on whether it has one thread or several.
    )
