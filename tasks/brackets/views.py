"""The frames as their camera showed them, aligned and with whatever moved put right."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.jit import kernel
from ..files.colorspace import srgb_encode, transform
from ..tiles.grid import Box, cover
from ..tiles.raster import Array
from .cells import read_codes
from .radiance import Radiance

_PATCH = (64, 256)  # Radiance is worked out only in patches that need it.
_FINE_LEVELS = 1 << 16
_ENCODED = srgb_encode(np.linspace(0, 1, _FINE_LEVELS)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class View:
    """A raster of sRGB-encoded Rec.709 levels, from 0 to 1: one of the `radiance`'s layers.

    Where the merge left that frame out, it shows what the radiance predicts for the frame.
    """

    radiance: Radiance
    layer: int
    shown: Array  # (codes, 3): the linear light, from 0 to 1, that a display gives each code.
    expected: Array  # (codes, 3): the merged light, on the reference's scale, at each code.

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
        codes = read_codes(self.radiance.layers[self.layer].codes, box)
        _look_up(codes, self.shown, light)
        kept = self.radiance.kept(self.layer, box, codes)
        unmixed = replace(self.radiance, to_rec709=np.eye(3) * self.radiance.layers[0].exposure)
        for patch in cover(box, *_PATCH):
            part = patch.within(box)
            if kept[part].min() < 1:
                merged = unmixed[patch.slices]
                for channel in range(3):
                    table = self.expected[:, channel], self.shown[:, channel]
                    own = light[(*part, channel)]
                    own += (1 - kept[part]) * (np.interp(merged[..., channel], *table) - own)
        light = transform(light, self.radiance.to_rec709)
        _encode(light.reshape(-1), _ENCODED)
        return light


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
