"""Where frames lie. A stitcher crops each layer to its content, and records its offset."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...base.errors import InputError
from ...files.limits import MAX_SIDE
from ...files.source import ImageInfo
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Raster

_MOST_EMPTY = 16  # The canvas's area over the layers'. Past this, an offset must be wrong.


def check_sizes(shapes: Sequence[tuple[int, ...]], names: Sequence[str]) -> None:
    height, width = shapes[0][:2]
    for name, shape in zip(names, shapes, strict=True):
        if shape[:2] != (height, width):
            turned = " (one is turned on its side)" if shape[:2] == (width, height) else ""
            raise InputError(
                f"{name}: {shape[1]}x{shape[0]} pixels, but {names[0]} has {width}x{height}; "
                f"the frames of a bracket must be one size{turned}"
            )


def frame_boxes(infos: Sequence[ImageInfo], names: Sequence[str]) -> tuple[list[Box], Box]:
    """Each frame's box on the canvas, and the box that holds them all."""
    if not any(info.metadata.offset for info in infos):
        check_sizes([(info.height, info.width) for info in infos], names)
    boxes = []
    for info in infos:
        left, top = info.metadata.offset or (0, 0)
        boxes.append(Box(top, top + info.height, left, left + info.width))
    tops, bottoms, lefts, rights = zip(*boxes, strict=True)
    union = Box(min(tops), max(bottoms), min(lefts), max(rights))
    (height, width), area = union.shape, sum(info.height * info.width for info in infos)
    if max(height, width) > MAX_SIDE or height * width > _MOST_EMPTY * area:
        raise InputError(
            f"{names[0]} and the other layers lie far apart, on a canvas of {width}x{height} "
            "pixels; check their offsets"
        )
    return boxes, union


def placed(frame: Raster, box: Box, union: Box) -> Raster:
    """A frame that fills `box`, as a raster of the `union` that is transparent around it."""
    if box == union:
        return frame
    own = box.shifted(-union.top, -union.left)
    return Computed((*union.shape, 4), frame.dtype, partial(_read_placed, frame, own))


def _read_placed(frame: Raster, own: Box, box: Box) -> Array:
    block, part = np.zeros((*box.shape, 4), frame.dtype), box.overlap(own)
    if not part.empty:
        inside = block[part.within(box)]
        inside[..., 3] = 1 if frame.dtype.kind == "f" else np.iinfo(frame.dtype).max
        inside[..., : frame.shape[2]] = frame[part.within(own)]
    return block
