"""The weighted merge itself, for any box of the image."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.jit import kernel
from ..tiles.grid import CHUNK, Box, cover
from ..tiles.raster import Array
from .cells import cell_size, read_codes
from .ghosts import Motion
from .noise import Layer
from .unseen import fill_highlights

# Per pixel: light (3), total weight, trust, alpha, and how far the darkest frame was left out.
_STATE = 7
_READ_PIXELS = 1 << 25  # Over all frames.
_PIECE_PIXELS = 1 << 16


class _Masks(NamedTuple):
    """Each layer's mask around a box, and where the box's rows and columns lie in it."""

    cells: Array
    rows: Array  # In 256ths of a cell, so that interpolation is exact.
    columns: Array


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
            masks = self._masks(part)
            codes = [read_codes(layer.codes, part) for layer in self.layers]
            for piece in cover(part, max(_PIECE_PIXELS // part.shape[1], 1), part.shape[1]):
                rows = piece.within(part)[0]
                result[piece.within(box)] = self._merge(
                    piece, [frame[rows] for frame in codes], masks._replace(rows=masks.rows[rows])
                )
        return result

    def kept(self, layer: int, box: Box, codes: Array) -> Array:
        """How far each of a layer's `codes` in the box is valid and did not move, from 0 to 1."""
        masks = self._masks(box)
        kept: Array = masks.cells[layer] / np.float32(255)
        for axis, places in enumerate((masks.rows, masks.columns)):
            before, after = (kept.take((places >> 8) + step, axis) for step in (0, 1))
            part = np.expand_dims((places & 255) / np.float32(256), 1 - axis)
            kept = before + part.astype(np.float32) * (after - before)
        return kept * (codes[..., 3] > 0) if codes.shape[2] == 4 else kept

    def _merge(self, box: Box, frames: Sequence[Array], masks: _Masks) -> Array:
        state = np.zeros((*box.shape, _STATE), np.float32)
        reference = self.layers[0]
        for layer, codes, mask in zip(self.layers, frames, masks.cells, strict=True):
            table, gain = layer.tables, np.float32(reference.exposure / layer.exposure)
            curves = (table.light, table.weight, table.trust, table.clipped)
            _add(codes, *curves, gain, mask, masks.rows, masks.columns, state)
        if self.motion is not None and self.motion.highlights.size:
            fill_highlights(state, box, self.shape, self.motion.highlights)
        matrix = np.ascontiguousarray(self.to_rec709 / reference.exposure, np.float32)
        out = np.empty((*box.shape, self.shape[2]), np.float32)
        table = reference.tables
        _finish(state, frames[0], table.light, table.trust, matrix, out)
        return out

    def _masks(self, box: Box) -> _Masks:
        if self.motion is None:
            rows, columns = (np.zeros(side, np.int64) for side in box.shape)
            return _Masks(np.full((len(self.layers), 2, 2), 255, np.uint8), rows, columns)
        size = cell_size(self.shape)
        rows, columns = (
            np.clip(
                (np.arange(span.start, span.stop) * 256 + 128) // size - 128, 0, side * 256 - 256
            )
            for span, side in zip(box.slices, self.motion.masks.shape, strict=False)
        )
        top, left = int(rows[0] >> 8), int(columns[0] >> 8)
        block = self.motion.masks[top : int(rows[-1] >> 8) + 2, left : int(columns[-1] >> 8) + 2]
        masks = np.full((len(self.layers), block.shape[0] + 1, block.shape[1] + 1), 255, np.uint8)
        masks[1:, :-1, :-1] = block.transpose(2, 0, 1)
        return _Masks(masks, rows - 256 * top, columns - 256 * left)


@kernel
def _add(
    codes: Array,
    light: Array,
    weights: Array,
    trust: Array,
    clipped: Array,
    gain: np.float32,
    mask: Array,
    rows: Array,
    columns: Array,
    state: Array,
) -> None:
    """Blend one frame into the running mean. `gain` takes its light to the reference's scale.

    A mask scales the frame's share of the mean, not its weight: a long exposure outweighs the
    reference so heavily that a scaled weight would make a soft mask act like a hard one.
    """
    zero, one = np.float32(0), np.float32(1)
    per_code, precision = one / np.float32(len(light) - 1), one / (gain * gain)
    line = np.empty(mask.shape[1], np.int64)
    for y in range(codes.shape[0]):
        cell, part = rows[y] >> 8, rows[y] & 255
        for k in range(len(line)):
            line[k] = mask[cell, k] * (256 - part) + mask[cell + 1, k] * part
        for x in range(codes.shape[1]):
            r, g, b = codes[y, x, 0], codes[y, x, 1], codes[y, x, 2]
            alpha = np.float32(codes[y, x, 3]) * per_code if codes.shape[2] == 4 else one
            peak, unseen = max(r, g, b), state[y, x, 5] == 0
            weight = weights[peak] * precision * alpha
            total = state[y, x, 3]
            if gain > 1:
                state[y, x, 6] = alpha == 0
            if unseen:
                if alpha == 0 and gain != 1:  # The reference stands in where no frame is valid.
                    continue
            elif weight == 0 and (total > 0 or gain <= 1 or alpha == 0):
                continue
            red, green, blue = light[r, 0] * gain, light[g, 1] * gain, light[b, 2] * gain
            brightest = max(red, green, blue)
            if clipped[peak] > 0:
                # A clipped channel is taken to be the brightest, so a full clip is neutral.
                red += clipped[r] * (brightest - red)
                green += clipped[g] * (brightest - green)
                blue += clipped[b] * (brightest - blue)

            used = share = one
            if not unseen:
                at, part = np.uint64(columns[x] >> 8), columns[x] & 255
                level = line[at] * (256 - part) + line[at + np.uint64(1)] * part
                share = weight / (total + weight) if total > 0 else one
                if level < 255 << 16:
                    used = np.float32(level) * np.float32(1 / (255 << 16))
                    if gain > 1:
                        # Where all so far was clipped, even a frame that moved is better,
                        # unless it is darker than the clipping proves the scene to be.
                        bound = max(state[y, x, 0], state[y, x, 1], state[y, x, 2])
                        ratio = brightest / (bound + np.float32(1e-20))
                        fits = min(max(np.float32(3) * ratio - np.float32(2), zero), one)
                        used += (one - used) * (one - state[y, x, 4]) * fits
                        state[y, x, 6] = one - used
                    share *= used
            state[y, x, 0] += share * (red - state[y, x, 0])
            state[y, x, 1] += share * (green - state[y, x, 1])
            state[y, x, 2] += share * (blue - state[y, x, 2])
            state[y, x, 3] = total + used * weight
            state[y, x, 4] = min(state[y, x, 4] + used * trust[peak] * alpha, one)
            state[y, x, 5] = max(state[y, x, 5], alpha)


@kernel
def _finish(
    state: Array,
    codes: Array,
    light: Array,
    trust: Array,
    matrix: Array,
    out: Array,
) -> None:
    """To Rec.709. A highlight that came out darker than the reference's `codes` prove it to be
    returns to the reference's colour, as a whole, since lifting one channel would tint it.
    """
    zero, one = np.float32(0), np.float32(1)
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            red, green, blue = state[y, x, 0], state[y, x, 1], state[y, x, 2]
            r, g, b = codes[y, x, 0], codes[y, x, 1], codes[y, x, 2]
            if trust[max(r, g, b)] < 1 and (codes.shape[2] == 3 or codes[y, x, 3] > 0):
                lift = zero
                for channel in range(3):
                    code = codes[y, x, channel]
                    if trust[code] < 1:
                        shortfall = one - state[y, x, channel] / light[code, channel]
                        lift = max(lift, (one - trust[code]) * min(np.float32(8) * shortfall, one))
                red += lift * max(light[r, 0] - red, zero)
                green += lift * max(light[g, 1] - green, zero)
                blue += lift * max(light[b, 2] - blue, zero)
            for k in range(3):
                out[y, x, k] = matrix[k, 0] * red + matrix[k, 1] * green + matrix[k, 2] * blue
            if out.shape[2] == 4:
                out[y, x, 3] = state[y, x, 5]
