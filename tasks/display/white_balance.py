"""White balance: gains on red and blue, which change colours and leave the luminance alone."""

import math
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..base.fastmath import exp2
from ..base.jit import pixel_kernel
from ..files.colour.colorspace import REC709_WEIGHTS
from ..operators.measure.copies import copy_shape, small_colours
from ..operators.measure.turning import turned_round
from ..operators.scene import Scene
from ..operators.tones.illuminant import GREEN_PER_WARMTH, LocalWhite, colour_of, estimate_light
from ..tiles.grid import Box
from ..tiles.raster import Array, Computed, Raster
from ..tiles.resample import enlarged

f32 = np.float32

_WARMTH, _TINT = 0.6, 0.18  # In log chroma, at settings of 1. The first is about 60 mired.
_SPOT = 1 / 400  # The radius that is averaged round a point, as a share of the longer side.
_LARGEST_SPOT, _STRONGEST_CAST = 64, 50
# Whitening is about halved at this squared chroma, and strong colours get this share of it.
_PALE, _LEAST_WHITENING = 0.02, 0.2


def light_of(scene: Scene) -> Array:
    """The colour that the scene's `white_balance` is to make neutral."""
    numbers = scene.grading.white_numbers
    if len(numbers) == 2:
        return _light_at(scene, *numbers)
    if scene.grading.white_balance == "auto":
        shape = copy_shape(scene.shape)
        return scene.remembered("light", lambda: estimate_light(small_colours(scene, shape)))
    return np.array(numbers or (1, 1, 1), f32)


def _light_at(scene: Scene, x: float, y: float) -> Array:
    height, width = scene.shape
    row, column = min(int(y * height), height - 1), min(int(x * width), width - 1)
    radius = int(np.clip(_SPOT * max(scene.shape), 1, _LARGEST_SPOT))
    spot = Box(row, row + 1, column, column + 1).grown(radius).overlap(Box.whole(scene.shape))
    pixels = np.asarray(scene.radiance[spot.slices], f32)
    pixels = pixels[np.isfinite(pixels).all(axis=2) & (pixels[..., 3:] > 0).all(axis=2), :3]
    light = np.median(pixels, axis=0) if len(pixels) else np.zeros(3, f32)
    if not light.min() > light.max() / _STRONGEST_CAST:
        raise InputError(
            f"white_balance: the point {column},{row} is too dark or too colourful to be made "
            "neutral; choose something white or grey"
        )
    return np.asarray(light, f32)


def balanced(radiance: Raster, scene: Scene, light: Array, local: LocalWhite | None) -> Raster:
    """With `light` made neutral, and then the scene's warmth and tint.

    `local` is what an operator found white to be. It takes the place of the automatic light, and
    the user's point corrects it.
    """
    grading, maps = scene.grading, None
    warmer = _WARMTH * grading.warmth
    cast = colour_of(warmer, GREEN_PER_WARMTH * warmer - _TINT * grading.tint)
    point = grading.white_numbers
    if local is not None and grading.white_balance != "camera" and len(point) < 3:
        light = light / _white_at(local, *point) if point else np.ones(3, f32)
        turn = -round(local.turn * scene.shape[1])
        planes = local.warmth, local.green, local.whitening
        maps = [turned_round(enlarged(plane, scene.shape, scene.wrap), turn) for plane in planes]
    elif (light == cast).all():
        return radiance
    gains = f32(np.dot(light, REC709_WEIGHTS)) / light
    return Computed(radiance.shape, np.dtype(f32), _Balance(radiance, gains, cast, maps))


def _white_at(local: LocalWhite, x: float, y: float) -> Array:
    height, width = local.warmth.shape
    there = min(int(y * height), height - 1), min(int((x - local.turn) % 1 * width), width - 1)
    return colour_of(local.warmth[there], local.green[there])


@dataclass(frozen=True, eq=False)
class _Balance:
    radiance: Raster
    gains: Array
    cast: Array  # Given after the whitening, which would take it away again.
    maps: list[Raster] | None

    def __call__(self, box: Box) -> Array:
        block = np.array(self.radiance[box.slices], f32, order="C")
        rgb = np.ascontiguousarray(block[..., :3])
        if self.maps is None:
            _scale(rgb.ravel(), self.gains * self.cast)
        else:
            warmth, green, whitening = (plane[box.slices].ravel() for plane in self.maps)
            _balance(rgb.ravel(), warmth, green, whitening, self.gains, self.cast)
        if block.shape[2] == 4:
            block[..., :3] = rgb
        return block


@pixel_kernel
def _scale(rgb: Array, gains: Array) -> None:
    red, green, blue = gains[0], gains[1], gains[2]
    for i in range(len(rgb) // 3):
        rgb[3 * i] *= red
        rgb[3 * i + 1] *= green
        rgb[3 * i + 2] *= blue


@pixel_kernel
def _balance(
    rgb: Array, warmth: Array, green: Array, whitening: Array, gains: Array, cast: Array
) -> None:
    to_stops, one = f32(1 / math.log(2)), f32(1)
    gain_r, gain_g, gain_b = gains[0], gains[1], gains[2]
    cast_r, cast_g, cast_b = cast[0], cast[1], cast[2]
    for i in range(len(warmth)):
        blue_gain = exp2(f32(0.5) * to_stops * warmth[i])
        r, b = rgb[3 * i] * gain_r / blue_gain, rgb[3 * i + 2] * gain_b * blue_gain
        g = rgb[3 * i + 1] * gain_g * exp2(-to_stops * green[i])
        light = REC709_WEIGHTS[0] * r + REC709_WEIGHTS[1] * g + REC709_WEIGHTS[2] * b
        scale = one / max(light, f32(1e-30))
        red_part, green_part, blue_part = r * scale - one, g * scale - one, b * scale - one
        chroma = red_part * red_part + green_part * green_part + blue_part * blue_part
        pale = f32(_PALE) / (f32(_PALE) + min(chroma, one))
        kept = one - whitening[i] * (f32(_LEAST_WHITENING) + f32(1 - _LEAST_WHITENING) * pale)
        rgb[3 * i] = (light + (r - light) * kept) * cast_r
        rgb[3 * i + 1] = (light + (g - light) * kept) * cast_g
        rgb[3 * i + 2] = (light + (b - light) * kept) * cast_b
