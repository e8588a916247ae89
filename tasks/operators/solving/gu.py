"""Tone mapping by a locally nonlinear model.

H. Gu, Y. Wang, S. Xiang, G. Meng and C. Pan, "Image Guided Tone Mapping with Locally Nonlinear
Model", 2012. Each window is mapped by a power law, which is a straight line between
logarithms, and two guided images say what its slope and base should be (eqs. 6, 15 and 16).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...solve.windows import Terms
from ...tiles.raster import Array, Filtered, Raster, pointwise
from ..measure.holes import filled_luminance
from ..scene import Scene
from ..settings import Gu
from ..tones.lightness import lightness_of_log
from .guidance import window_moments
from .windowed import solve_scene, window_system

f32 = np.float32


class Guides(NamedTuple):
    x: Raster
    inverse_slope: Raster
    base: Raster


def guide(scene: Scene, settings: Gu) -> Guides:
    balance, window = settings.balance, settings.window
    # The guided images are powers of local means, so the logarithm must be positive.
    x = pointwise(partial(_positive_log, f32(settings.gain)), filled_luminance(scene))
    inverse_slope, base = (
        scene.workspace.store(name, Filtered(x, formula, window // 2, scene.wrap))
        for name, formula in (
            ("guided slope", _Guide(settings.rho1, settings.rho2, balance, window)),
            ("guided base", _Guide(settings.rho3, settings.rho4, balance, window)),
        )
    )
    scene.diagnose("guided-slope", pointwise(np.reciprocal, inverse_slope))
    scene.diagnose("guided-base", base)
    return Guides(x, inverse_slope, base)


def tone(scene: Scene, settings: Gu, guides: Guides) -> Raster:
    terms = partial(_terms, settings.mu, settings.nu)
    system = window_system(scene, settings.window, terms, *guides)
    solution = solve_scene("solving", scene, system, settings)
    scene.workspace.release("guided slope")
    scene.workspace.release("guided base")
    return pointwise(lightness_of_log, solution)


def _positive_log(gain: f32, luminance: Array) -> Array:
    return np.asarray(np.log(1 + gain * luminance))


@dataclass(frozen=True)
class _Guide:
    of_mean: float
    of_deviation: float
    balance: float
    window: int

    def __call__(self, x: Array) -> Array:
        mean, variance = window_moments(x, self.window)
        tiny = f32(1e-30)
        value = np.exp(self.of_mean * np.log(np.maximum(mean, f32(1e-4))))
        value += self.balance * np.exp(self.of_deviation / 2 * np.log(variance + tiny))
        return np.asarray(value)


def _terms(mu: float, nu: float, x: Array, inverse_slope: Array, base: Array) -> Terms:
    return Terms(x, 1 / inverse_slope, mu * inverse_slope**2, 1.0, base, nu / base**2)
