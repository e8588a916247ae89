"""A first picture of the small copy: its frames, fused scale by scale.

As in Mertens, Kautz and Van Reeth's exposure fusion (2007), each scale of each frame is weighted
by how well the frame is exposed there. Fine scales also favour the frame with the most contrast,
and each partial sum is kept clear of black and white, so that the finer scales still fit.
"""

from dataclasses import dataclass

import numpy as np

from ...tiles.raster import Array
from ..tones.film import Film
from ..tones.planes import Filters

f32 = np.float32

_WELL_EXPOSED, _SPREAD = 0.5, 0.22
_FINE_SCALES = 5  # Octaves, counted from the pixels of the frame's copy.
_OCTAVES = 7
_CONTRAST_POWER, _EXPOSURE_POWER = 1.5, 0.5
_CONTRAST_BLUR = 1.5
_FAINTEST_CONTRAST = 1e-5
_SLOPE_OCTAVE = 2
_MARGIN_OCTAVES = 3  # The margins shrink to nothing over these, towards the finest.
_SOFTNESS = 0.1


@dataclass(frozen=True)
class FusionParameters:
    detail: float = 1.12  # The factor on fine scales.
    breadth: float = 0.9  # The factor on broad ones.
    dark_margin: float = 0.34  # Broad shadows keep this share of their best frame's level.
    light_margin: float = 0.24  # Broad lights stay up to this far below white.


def blend(
    x: Array, greys: Array, film: Film, fusion: FusionParameters, first: int, filters: Filters
) -> tuple[Array, Array]:
    """Display levels, and the slope in levels per stop that the chosen frames have.

    `x` is in stops, and its pixels are those of the octave `first`.
    """
    frames = [film.level(x - f32(grey)) for grey in greys]
    calm = filters.mean(x)
    slopes = [film.slope(calm - f32(grey)) for grey in greys]
    weights = _shares(
        [
            np.exp(-0.5 * ((frame - _WELL_EXPOSED) / _SPREAD) ** 2) * np.sqrt(slope + 1e-3)
            for frame, slope in zip(frames, slopes, strict=True)
        ]
    )
    steps, chosen = [], weights
    for octave in range(first, _OCTAVES):
        if max(frames[0].shape) < 3:
            break
        coarser = [filters.down(frame) for frame in frames]
        bands = [a - filters.up(b, a.shape) for a, b in zip(frames, coarser, strict=True)]
        fine = octave < _FINE_SCALES
        shares = _by_contrast(bands, weights, filters) if fine else weights
        band = _mixed(bands, shares) * f32(fusion.detail if fine else fusion.breadth)
        steps.append((octave, band, frames[0], frames[-1]))
        if octave == max(_SLOPE_OCTAVE, first):
            chosen = [_enlarged(filters.blur(share, 1), steps, filters) for share in shares]
        frames, weights = coarser, [filters.down(weight) for weight in weights]

    levels = _mixed(frames, weights)
    for octave, band, brightest, darkest in reversed(steps):
        levels = band + filters.up(levels, band.shape)
        if margin := min(octave / _MARGIN_OCTAVES, 1):
            floor = margin * fusion.dark_margin * brightest
            ceiling = 1 - margin * fusion.light_margin * (1 - darkest)
            softness = margin * _SOFTNESS
            levels = -_above(-_above(levels, floor, softness * brightest), -ceiling, softness)
    return np.asarray(levels, f32), _mixed(slopes, chosen)


def _by_contrast(bands: list[Array], weights: list[Array], filters: Filters) -> list[Array]:
    energies = [filters.blur(band * band, _CONTRAST_BLUR) + _FAINTEST_CONTRAST for band in bands]
    most = np.maximum.reduce(energies)
    return _shares(
        [
            (energy / most) ** _CONTRAST_POWER * (weight + 1e-6) ** _EXPOSURE_POWER
            for energy, weight in zip(energies, weights, strict=True)
        ]
    )


def _shares(weights: list[Array]) -> list[Array]:
    total = np.add.reduce(weights)
    return [weight / total for weight in weights]


def _mixed(planes: list[Array], shares: list[Array]) -> Array:
    return np.asarray(sum(plane * share for plane, share in zip(planes, shares, strict=True)))


def _enlarged(
    plane: Array, steps: list[tuple[int, Array, Array, Array]], filters: Filters
) -> Array:
    for _, band, _, _ in reversed(steps[:-1]):
        plane = filters.up(plane, band.shape)
    return plane


def _above(values: Array, floor: Array, softness: Array | float) -> Array:
    """max(values, floor), with the corner rounded over `softness` on each side."""
    near = np.maximum(softness - np.abs(values - floor), 0)
    return np.asarray(np.maximum(values, floor) + near * near / (4 * softness + 1e-9))
