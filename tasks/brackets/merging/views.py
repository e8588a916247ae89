"""The frames as their camera showed them, aligned and with whatever moved put right."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.jit import kernel
from ...files.colour.colorspace import srgb_encode, transform
from ...tiles.grid import Box, cover
from ...tiles.raster import Array
from ..calibration.noise import Layer
from ..cells import read_codes
from .radiance import Radiance

_BAND_ROWS, _WIDEST_GAP = 64, 128  # Radiance is worked out only in patches that need it.
_WHOLLY_KEPT = 0.9999
_FINE_LEVELS = 1 << 16
_ENCODED = srgb_encode(np.linspace(0, 1, _FINE_LEVELS)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class View:
    """A raster of sRGB-encoded Rec.709 levels, from 0 to 1: one of the `radiance`'s layers.

    Where the merge left that frame out, it shows what the radiance predicts for the frame.
    """

    radiance: Radiance
    layer: int
    frame: Layer  # As it was taken, where the radiance has it mended.
    predicts: bool  # False if the other frames are too dark to say what this one would show.
    shown: Array  # (codes, 3): the linear light, from 0 to 1, that a display gives each code.

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.radiance.shape[:2], 3)

    @property
    def dtype(self) -> np.dtype[np.float32]:
        return np.dtype(np.float32)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        light = np.empty((*box.shape, 3), np.float32)
        if box.empty:
            return light
        codes = read_codes(self.frame.codes, box)
        _look_up(codes, self.shown, light)
        if self.predicts:
            self._put_right(box, codes, light)
        light = transform(light, self.radiance.to_rec709)
        _encode(light.reshape(-1), _ENCODED)
        return light

    def _put_right(self, box: Box, codes: Array, light: Array) -> None:
        layer, kept = self.frame, self.radiance.kept(self.layer, box)
        if codes.shape[2] == 4:
            kept *= codes[..., 3] > 0
        unmixed = replace(self.radiance, to_rec709=np.eye(3) * layer.exposure)
        for band in cover(box, _BAND_ROWS, box.shape[1]):
            missing = np.flatnonzero(kept[band.within(box)].min(axis=0) < _WHOLLY_KEPT) + box.left
            for run in np.split(missing, np.flatnonzero(np.diff(missing) > _WIDEST_GAP) + 1):
                if len(run):
                    patch = band._replace(left=int(run[0]), right=int(run[-1]) + 1)
                    part = patch.within(box)
                    own, tables = light[part].copy(), (layer.tables.light, self.shown)
                    _predict(unmixed[patch.slices], *tables, kept[part].copy(), own)
                    light[part] = own


@kernel
def _predict(merged: Array, recorded: Array, shown: Array, kept: Array, out: Array) -> None:
    """Blend in how the frame would show the `merged` light. Both tables are (codes, 3)."""
    last = len(recorded) - 1
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            for k in range(3 if kept[y, x] < _WHOLLY_KEPT else 0):
                value, code, step = merged[y, x, k], 0, (last + 1) // 2
                while step:  # The codes number a power of two.
                    code += step if recorded[code + step, k] <= value else 0
                    step //= 2
                above = min(code + 1, last)
                rise = recorded[above, k] - recorded[code, k]
                part = max((value - recorded[code, k]) / rise, 0) if rise > 0 else 0
                expected = shown[code, k] + part * (shown[above, k] - shown[code, k])
                out[y, x, k] += (1 - kept[y, x]) * (expected - out[y, x, k])


@kernel
def _look_up(codes: Array, table: Array, out: Array) -> None:
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            for channel in range(3):
                out[y, x, channel] = table[codes[y, x, channel], channel]


@kernel
def _encode(values: Array, table: Array) -> None:
    last = np.float32(len(table) - 1)
    for n in range(len(values)):
        values[n] = table[np.uint32(min(max(values[n], 0), 1) * last + 0.5)]
