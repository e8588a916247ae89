"""Gradient domain compression.

R. Fattal, D. Lischinski and M. Werman, "Gradient Domain High Dynamic Range Compression", 2002.
Gradients of log luminance are scaled by a factor that shrinks the large ones, multiplied over the
levels of a pyramid, and the picture is the solution of the resulting Poisson equation.
"""

from functools import partial

import numpy as np

from ...base.fastmath import exp2, log2
from ...base.jit import kernel
from ...solve.poisson import Gradients, PoissonSystem
from ...tiles.grid import Box
from ...tiles.raster import Array, Filtered, Raster, pointwise, read_extended
from ...tiles.resample import enlarged, halved
from ...tiles.statistics import sample
from ..measure import holes
from ..scene import Scene
from ..settings import Fattal
from ..tones.lightness import lightness_of_log
from .windowed import solve_scene

f32 = np.float32

_SMALLEST_LEVEL = 32


def tone(scene: Scene, settings: Fattal, factors: Raster) -> Raster:
    if scene.shape == (1, 1):
        return np.zeros((1, 1), f32)
    logs = pointwise(np.log, holes.filled_luminance(scene))
    with_holes = scene.luminance if scene.has_holes else None
    gradients = partial(_gradients, logs, factors, with_holes, scene.wrap)
    system = PoissonSystem(scene.shape, gradients, scene.wrap)
    solution = solve_scene("solving", scene, system, settings)
    scene.workspace.release("attenuation 0")
    return pointwise(lightness_of_log, solution)


def attenuation(scene: Scene, settings: Fattal) -> Raster:
    """The factor on each gradient."""
    alpha, beta, noise = settings.alpha, settings.beta, settings.noise
    workspace, wrap = scene.workspace, scene.wrap
    pyramid: list[Raster] = [pointwise(np.log, scene.luminance)]
    while min(pyramid[-1].shape) >= 2 * _SMALLEST_LEVEL:
        pyramid.append(workspace.store(f"pyramid {len(pyramid)}", halved(pyramid[-1], wrap)))
    product: Raster = np.ones((1, 1), f32)
    while pyramid:
        level, plane = len(pyramid) - 1, pyramid.pop()
        steepness = Filtered(plane, _steepness, 1, wrap)
        sampled = sample(f"gradients {level}", steepness, workspace)
        sampled = sampled[~np.isnan(sampled)]
        mean = max(sampled.mean(dtype=float) if len(sampled) else 0, 1e-6)
        scale = partial(_scaled, f32(alpha * mean), f32(beta), f32(noise * mean), f32(mean))
        factors = pointwise(scale, steepness, enlarged(product, plane.shape, wrap))
        product = workspace.store(f"attenuation {level}", factors)
        workspace.release(f"attenuation {level + 1}")
        workspace.release(f"pyramid {level}")
    scene.diagnose("attenuation", product)
    return product


def _steepness(logs: Array) -> Array:
    """The size of the central difference, which is NaN beside a transparent pixel."""
    out = np.zeros(logs.shape, f32)
    across, down = logs[1:-1, 2:] - logs[1:-1, :-2], logs[2:, 1:-1] - logs[:-2, 1:-1]
    np.sqrt(across * across + down * down, out=out[1:-1, 1:-1])
    return out


def _scaled(alpha: f32, beta: f32, noise: f32, mean: f32, steepness: Array, above: Array) -> Array:
    out = np.array(steepness, f32, order="C")
    _scale(alpha, beta, noise, mean, above.ravel(), out.ravel())
    return out


@kernel
def _scale(alpha: f32, beta: f32, noise: f32, mean: f32, above: Array, out: Array) -> None:
    for i in range(len(out)):
        steepness = out[i] if out[i] >= 0 else mean
        out[i] = above[i] * exp2((beta - f32(1)) * log2((steepness + noise) / alpha))


def _gradients(
    logs: Raster, factors: Raster, with_holes: Raster | None, wrap: bool, box: Box
) -> Gradients:
    h, half = read_extended(logs, box, wrap), read_extended(factors, box, wrap) * f32(0.5)
    return Gradients(
        np.diff(h, axis=1) * (half[:, 1:] + half[:, :-1]),
        np.diff(h, axis=0) * (half[1:] + half[:-1]),
        holes.weights(with_holes, box, 0, wrap),
    )
