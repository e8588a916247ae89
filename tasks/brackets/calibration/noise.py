"""How far each code can be trusted: its noise, and how near it is to clipping."""

from typing import NamedTuple

import numpy as np

from ...tiles.raster import Array, Raster
from .response import Response

# A small sensor at ISO 100, in units of the clipping level. Only ratios matter to the weights.
_SHOT = 1e-4
_READ = 3e-4
_CURVE_ERROR = 0.01  # No pixel is better known than the response itself.
_TRUST_FADES = (0.84, 0.98)  # As shares of the code at which the camera clips.
_CLIPPING_BEGINS = (0.96, 0.99)


class Tables(NamedTuple):
    """Values for each of a frame's codes, as float32."""

    light: Array  # (codes, 3)
    variance: Array  # (codes, 3), of the light.
    trust: Array  # 1, falling to 0 as the code nears clipping.
    weight: Array  # One over the variance, for a pixel whose highest code this is.
    clipped: Array  # 0, rising to 1 in the last few codes.


class Layer(NamedTuple):
    """A frame, or its cells, with what turns its codes into radiance."""

    codes: Raster
    tables: Tables
    exposure: float

    @property
    def top_code(self) -> int:
        return len(self.tables.light) - 1

    def with_error(self, error: float) -> "Layer":
        """Weighted as if each pixel might be wrong by a further share of its light."""
        variance = 1 / self.tables.weight + (error * self.tables.light).mean(axis=1) ** 2
        return self._replace(tables=self.tables._replace(weight=(1 / variance).astype(np.float32)))

    def corrected(self, factors: Array) -> "Layer":
        """With its light times (n, 3) `factors`, which are evenly spread over its codes."""
        codes, known = np.linspace(0, 1, len(self.tables.light)), np.linspace(0, 1, len(factors))
        own = np.column_stack([np.interp(codes, known, column) for column in factors.T])
        own = own.astype(np.float32)
        light, variance, trust, weight, clipped = self.tables
        weight = weight / own.mean(axis=1) ** 2
        return self._replace(tables=Tables(light * own, variance * own**2, trust, weight, clipped))


def tables(
    response: Response,
    balance: Array,
    levels: int,
    code_error: float,
    iso: float | None,
    averaged: int = 1,
) -> Tables:
    """Light is multiplied by the white `balance`, after clipping has been judged without it.

    `code_error` is the noise of rounding and compression, as a share of the top code. Codes
    that are means of `averaged` independent readings have less of the sensor's noise.
    """
    codes = np.linspace(0, 1, levels)
    light = np.column_stack([response.decode(codes, channel) for channel in range(3)])
    span = max(2 * code_error, 1e-3)
    above, below = (
        np.column_stack([response.decode(codes + side, channel) for channel in range(3)])
        for side in (span, -span)
    )
    rounding = np.maximum(above - light, light - below) * (code_error / span)
    gain, top = (iso or 100) / 100, response.light[-1].mean()
    variance = gain * (_SHOT * top * light + (_READ * top) ** 2) / averaged + rounding**2
    # Black stands for less than the faintest light on record, not for none: logarithms stay finite.
    light = np.maximum(light, max(light[np.argmax(light[:, 1] > 0), 1], 1e-6 * top) / 2)
    share = codes / response.white
    trust = 1 - nearness_to_clipping(share)
    weight = 1 / (variance + (_CURVE_ERROR * light) ** 2).mean(axis=1)
    clipped = _smoothstep(share, *_CLIPPING_BEGINS)
    columns = (light * balance, variance * balance**2, trust, weight, clipped)
    return Tables(*(np.ascontiguousarray(column, np.float32) for column in columns))


def nearness_to_clipping(codes: Array) -> Array:
    """0, rising to 1 as `codes` near 1, where the camera clips."""
    return _smoothstep(codes, *_TRUST_FADES)


def _smoothstep(values: Array, start: float, end: float) -> Array:
    t = np.clip((values - start) / (end - start), 0, 1)
    return np.asarray(t * t * (3 - 2 * t))
