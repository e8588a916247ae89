"""The size of the overview's copy, which depends on the frame's shape and not on its pixels."""

import math

FRAME_PIXELS = 512 * 342  # Lengths in the overview are in the pixels of a frame of this area.

_ROUND = 64  # A ring whose length is a multiple of this can be halved six times.


def copy_shape(shape: tuple[int, int], zoom: float, wrap: bool) -> tuple[int, int]:
    scale = min(zoom * math.sqrt(FRAME_PIXELS / (shape[0] * shape[1])), 1)
    height, width = (max(round(side * scale), 1) for side in shape)
    return height, width // _ROUND * _ROUND if wrap and width >= 4 * _ROUND else width
