"""The largest images that are accepted. A header past these is refused before any allocation."""

from ..storage.failures import Unusable

MAX_SIDE = 2_000_000
MAX_PIXELS = 10**12
MAX_WHOLE_PIXELS = 10**9  # Of a file, strip or tile that can only be decoded in one piece.
MAX_CHANNELS = 1024
MAX_FRAMES = 4096  # Parts of an EXR, and pages of a TIFF that are counted.

DEFLATE_RATIO = 1032  # The most that a byte of deflate can stand for.


def check_size(height: int, width: int, channels: int = 1, *, pixels: int = MAX_PIXELS) -> None:
    if min(height, width, channels) < 1:
        raise Unusable("holds no pixels")
    if max(height, width) > MAX_SIDE:
        raise Unusable(f"{width} x {height} pixels is past the limit of {MAX_SIDE:,} a side")
    if height * width > pixels:
        raise Unusable(f"{width} x {height} pixels is past this format's limit of {pixels:,}")
    if channels > MAX_CHANNELS:
        raise Unusable(f"{channels} channels is past the limit of {MAX_CHANNELS}")
