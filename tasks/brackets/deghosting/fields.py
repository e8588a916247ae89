"""What the merge knows of motion at each cell, and those values spread over the cell's pixels."""

from typing import NamedTuple

import numpy as np

from ...base.jit import kernel
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster

# The int16 channels that a motion raster has for each layer but the reference.
KEPT = 0  # From 0 to FULL: how far the frame is used where it lies,
FOLLOWED = 1  # and how far it is used after being moved
ACROSS, DOWN = 2, 3  # by this flow, in steps of FLOW_STEP pixels.
CHANNELS = 4

FULL = 255
FLOW_STEP = 1 / 16

_BITS = 7  # Places between cells are whole numbers of this many bits, so tiles agree exactly.
_PARTS = 1 << _BITS


class Fields(NamedTuple):
    """The motion around a box, and where the box's rows and columns lie among its cells."""

    cells: Array  # (layers - 1, CHANNELS, rows, columns)
    rows: Array
    columns: Array

    @classmethod
    def around(cls, box: Box, motion: Raster, cell_size: int) -> "Fields":
        rows, columns = (
            np.clip(
                (np.arange(span.start, span.stop) * _PARTS + _PARTS // 2) // cell_size
                - _PARTS // 2,
                0,
                (side - 1) * _PARTS,
            )
            for span, side in zip(box.slices, motion.shape, strict=False)
        )
        top, left = int(rows[0] >> _BITS), int(columns[0] >> _BITS)
        block = motion[top : int(rows[-1] >> _BITS) + 2, left : int(columns[-1] >> _BITS) + 2]
        cells = np.pad(block.transpose(2, 0, 1), ((0, 0), (0, 1), (0, 1)), "edge")
        cells = np.ascontiguousarray(cells).reshape(-1, CHANNELS, *cells.shape[1:])
        return cls(cells, rows - _PARTS * top, columns - _PARTS * left)

    def of_rows(self, rows: slice) -> "Fields":
        return self._replace(rows=self.rows[rows])

    def nearby(self, layer: int, channel: int) -> Array:
        """The cells that the box's pixels lie among."""
        return self.cells[layer - 1, channel, self.rows[0] >> _BITS : (self.rows[-1] >> _BITS) + 2]

    def spread(self, layer: int, channel: int, unit: float, out: Array | None = None) -> Array:
        """A channel times `unit` at each pixel, as float32. `out` is flat, and may be longer."""
        shape = len(self.rows), len(self.columns)
        out = np.empty(shape[0] * shape[1], np.float32) if out is None else out
        plane = out[: shape[0] * shape[1]].reshape(shape)
        _interpolate(self.cells[layer - 1, channel], self.rows, self.columns, float(unit), plane)
        return plane


@kernel
def _interpolate(cells: Array, rows: Array, columns: Array, unit: float, out: Array) -> None:
    above, below = np.empty(len(columns), np.int32), np.empty(len(columns), np.int32)
    scale, ready = np.float32(unit / _PARTS**2), -2
    for y in range(len(rows)):
        cell, part = rows[y] >> _BITS, np.int32(rows[y] & (_PARTS - 1))
        for row in range(max(cell, ready + 2), cell + 2):
            above, below, source = below, above, cells[row]
            for x in range(len(columns)):
                at, across = np.uint64(columns[x] >> _BITS), columns[x] & (_PARTS - 1)
                below[x] = source[at] * (_PARTS - across) + source[at + np.uint64(1)] * across
        ready, line = cell, out[y]
        for x in range(len(columns)):
            line[x] = np.float32(np.int32(above[x] * (_PARTS - part) + below[x] * part)) * scale
