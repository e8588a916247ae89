"""The colour of a scene's light, estimated from a small copy.

Colours are points in the plane of log chroma: warmth is ln(R / B), and green is ln(G / sqrt(R B)).
A change of light moves every point alike. Bright surfaces vote for their own colour, the votes are
weighed against the colours that lights have, and the estimate is the mean of that posterior.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ...tiles.raster import Array
from .planes import ramp, resized

f32 = np.float32

GREEN_PER_WARMTH = 0.11  # Black bodies, from daylight to a tungsten lamp.

_SIDE = 96
_STEPS = (0.04, 0.02)
_WARMTHS = np.arange(-1.2, 2.6, _STEPS[0])[:, None]
_GREENS = np.arange(-0.6, 0.8, _STEPS[1])
_BRIGHT_SHARE, _BRIGHT_POWER = 0.97, 1.5
_LIT_OVER_MIDDLE, _SOURCE_STOPS = 4.0, (2.5, 4.5)
_KEPT_OF_SUNSET, _SKY_ROUGHNESS = 0.95, (0.09, 0.16)  # The second is in stops a pixel.
_SKY_WARMTHS = (-0.6, -0.3)
_VOTE_POWER = 0.4  # A large surface is little more evidence than a small one.
_VOTE_BLUR, _STRAY_VOTES, _CONFIDENCE = 1.7, 0.02, 3
_BLUEST_LIGHT = 0.35
_NEUTRAL_WARMTH = 0.12


class Prior(NamedTuple):
    neutral: float = 6.0  # The odds that the camera was right.
    green: float = 0.035  # How far lights stray from a black body's colour.
    coolest: float = 3.0  # Wood, skin and stone are warm, so cool votes count more.


class LocalWhite(NamedTuple):
    """Small planes: the colour that white has at each place, and how much pale colours fade."""

    warmth: Array
    green: Array
    whitening: Array  # Below 0, they grow.
    turn: float = 0.0  # The share of the width by which they are turned.


def log_chroma(rgb: Array) -> tuple[Array, Array]:
    """The warmth and the green of positive colours."""
    red, green, blue = np.log(np.moveaxis(rgb, -1, 0))
    return red - blue, green - (red + blue) / 2


def colour_of(warmth: Array | float, green: Array | float) -> Array:
    return np.asarray(np.exp(np.stack([warmth / 2, green, -warmth / 2], axis=-1)), f32)


def estimate_light(rgb: Array) -> Array:
    """The light's red, green and blue. Pixels that are NaN or lack a channel have no say."""
    scale = min(_SIDE / np.sqrt(rgb.shape[0] * rgb.shape[1]), 1)
    rgb = resized(np.asarray(rgb, f32), [max(round(side * scale), 1) for side in rgb.shape[:2]])
    usable = np.asarray((np.isfinite(rgb) & (rgb > 0)).all(axis=2))
    if not usable.any():
        return np.ones(3, f32)
    rgb = np.where(usable[..., None], rgb, f32(1))
    light = rgb.mean(axis=2)
    middle, top = np.quantile(light[usable], [0.5, _BRIGHT_SHARE])
    bright = np.minimum(light / min(top, _LIT_OVER_MIDDLE * middle), 1) ** _BRIGHT_POWER
    # A window or a lamp is not lit by the scene's light, and a clipped pixel has lost its colour.
    bright *= 1 - 0.9 * ramp(np.log2(light / middle), *_SOURCE_STOPS)
    clipped = (rgb >= 0.98 * rgb[usable].max()).sum(axis=2) > 1
    warmth, green = log_chroma(rgb)
    # Nor is the sky, which would pass for white in the shade.
    bright[: len(rgb) // 2] *= ramp(warmth[: len(rgb) // 2], *_SKY_WARMTHS)
    white = voted_white(warmth, green, usable * bright * np.where(clipped, 0.02, 1), Prior())
    kept = _KEPT_OF_SUNSET * _sunset(np.log2(light), warmth, usable) if white[0] > 0 else 0
    return colour_of(*np.multiply(white, 1 - kept))


def _sunset(stops: Array, warmth: Array, usable: Array) -> float:
    """From 0 to 1: a calm, bright sky above ground that is cooler than it, or far darker."""
    third = len(stops) // 3
    pairs = usable[:third, 1:] & usable[:third, :-1]
    sky, ground = stops[:third][usable[:third]], stops[2 * third :][usable[2 * third :]]
    if not (pairs.any() and ground.size):
        return 0.0
    roughness = np.abs(np.diff(stops[:third]))[pairs].mean()
    step = np.median(sky) - np.median(ground)
    stops, warmth = stops[usable], warmth[usable]
    dark, bright = np.quantile(stops, [0.4, 0.8])
    # Indoors it is the other way round: shadows get light that warm surfaces have reflected.
    warmer = np.median(warmth[stops >= bright]) - np.median(warmth[stops <= dark])
    outdoors = max(ramp(warmer, 0.0, 0.3), ramp(step, 2.5, 4.0))
    return float((1 - ramp(roughness, *_SKY_ROUGHNESS)) * ramp(step, 0.2, 1.0) * outdoors)


def voted_white(warmth: Array, green: Array, weight: Array, prior: Prior) -> tuple[float, float]:
    rows = np.rint((warmth - _WARMTHS[0]) / _STEPS[0]).astype(int)
    columns = np.rint((green - _GREENS[0]) / _STEPS[1]).astype(int)
    shape = len(_WARMTHS), len(_GREENS)
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    places = rows[inside] * shape[1] + columns[inside]
    votes = np.bincount(places, weight[inside], shape[0] * shape[1]).reshape(shape)
    if not votes.any():
        return 0.0, 0.0
    votes = _blurred(_blurred(votes, 0.7) ** _VOTE_POWER, _VOTE_BLUR)

    warm = np.maximum(_WARMTHS, 0)
    lamplike = _bell((_GREENS - GREEN_PER_WARMTH * warm) / (prior.green * (1 + warm)))
    odds = _bell((_WARMTHS - warm) / _BLUEST_LIGHT) + prior.neutral * _bell(
        _WARMTHS / _NEUTRAL_WARMTH
    )
    shares = (votes * lamplike).sum(axis=1, keepdims=True) + 1e-30
    cooler = (np.cumsum(shares, axis=0) - shares / 2) / shares.sum()
    belief = (votes / votes.max() + _STRAY_VOTES) ** _CONFIDENCE * np.exp(-prior.coolest * cooler)
    belief *= lamplike * odds
    belief /= belief.sum()
    return float((belief * _WARMTHS).sum()), float((belief * _GREENS).sum())


def _blurred(votes: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(votes, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)


def _bell(deviations: Array) -> Array:
    return np.asarray(np.exp(-0.5 * deviations**2))
