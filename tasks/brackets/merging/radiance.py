"""The weighted merge itself, for any box of the image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...tiles.grid import CHUNK, Box, cover
from ...tiles.raster import Array
from ..calibration.noise import Layer
from ..cells import cell_size, read_codes
from ..deghosting.displace import displaced
from ..deghosting.fields import ACROSS, DOWN, FLOW_STEP, FOLLOWED, FULL, KEPT, Fields
from ..deghosting.ghosts import Motion
from .blend import RUN, STATE_LENGTH, add_frame
from .finish import finish
from .inpainting import fill_highlights

_READ_PIXELS = 1 << 25  # Over all frames.
_PIECE_PIXELS = 1 << 15


@dataclass(frozen=True, eq=False)
class Radiance:
    """A raster: the inverse-variance mean of the frames, in linear Rec.709.

    `layers` are the reference, then ever darker frames, then ever brighter ones.
    """

    layers: Sequence[Layer]
    motion: Motion | None
    to_rec709: Array
    has_alpha: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.layers[0].codes.shape[:2], 4 if self.has_alpha else 3)

    @property
    def dtype(self) -> np.dtype[np.float32]:
        return np.dtype(np.float32)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        result = np.empty((*box.shape, self.shape[2]), np.float32)
        # Files are decoded in tiles or strips, so much is read at once; the cache likes less.
        columns = max(_READ_PIXELS // (CHUNK[0] * len(self.layers)), 1)
        for part in cover(box, CHUNK[0], columns):
            if part.shape[1] == box.shape[1]:
                self._merge(part, result[part.within(box)])
            else:
                merged = np.empty((*part.shape, self.shape[2]), np.float32)
                result[part.within(box)] = self._merge(part, merged)
        return result

    def kept(self, layer: int, box: Box) -> Array:
        """How far a layer is used where it lies, at each pixel of the box, from 0 to 1."""
        fields = self._fields(box) if layer else None
        if fields is None:
            return np.ones(box.shape, np.float32)
        return fields.spread(layer, KEPT, 1 / FULL)

    def _fields(self, box: Box) -> Fields | None:
        if self.motion is None:
            return None
        return Fields.around(box, self.motion.fields, cell_size(self.shape))

    def _merge(self, box: Box, out: Array) -> Array:
        fields, reference = self._fields(box), self.layers[0]
        frames = [read_codes(layer.codes, box) for layer in self.layers]
        moved = [self._followed(number, box, fields) for number in range(len(frames))]
        matrix = np.ascontiguousarray(self.to_rec709 / reference.exposure, np.float32)
        pieces = cover(box, max(_PIECE_PIXELS // box.shape[1], 1), box.shape[1])
        longest = -(-pieces[0].shape[0] * box.shape[1] // RUN)
        states = np.empty((longest, STATE_LENGTH), np.float32)
        mask, everywhere = np.ones((2, longest, RUN), np.float32)
        flowed, nowhere = np.zeros_like(mask), np.zeros_like(mask)
        for piece in pieces:
            rows = piece.within(box)[0]
            state = states[: -(-piece.shape[0] * piece.shape[1] // RUN)]
            near = fields and fields.of_rows(rows)
            for number, (_, table, exposure) in enumerate(self.layers):
                curves = (table.light, table.weight, table.trust, table.clipped)
                gain, kept, taken = np.float32(reference.exposure / exposure), everywhere, nowhere
                followed = moved[number]
                if near and followed is not None and near.nearby(number, FOLLOWED).any():
                    near.spread(number, FOLLOWED, 1 / FULL, (taken := flowed).reshape(-1))
                    add_frame(
                        _listed(followed[rows]), curves, gain, False, True, taken, nowhere, state
                    )
                if near and number and near.nearby(number, KEPT).min() < FULL:
                    near.spread(number, KEPT, 1 / FULL, (kept := mask).reshape(-1))
                codes = _listed(frames[number][rows])
                add_frame(codes, curves, gain, number == 0, False, kept, taken, state)
            codes, table = _listed(frames[0][rows]), reference.tables
            if self.motion is not None and self.motion.highlights.size:
                highlights = self.motion.highlights
                fill_highlights(state, piece, self.shape, highlights, codes, table.light)
            finish(state, codes, table.light, table.trust, matrix, _listed(out[rows]))
        return out

    def _followed(self, layer: int, box: Box, fields: Fields | None) -> Array | None:
        """A layer's codes moved by their flow, if it was followed anywhere in the box."""
        if not layer or fields is None or not fields.nearby(layer, FOLLOWED).any():
            return None
        across, down = (fields.spread(layer, axis, FLOW_STEP) for axis in (ACROSS, DOWN))
        wanted = fields.spread(layer, FOLLOWED, 1)
        codes, _, exposure = self.layers[layer]
        return displaced(codes, box, across, down, wanted, exposure > self.layers[0].exposure)


def _listed(block: Array) -> Array:
    return block.reshape(-1, block.shape[2])
