"""Choosing an operator and its settings for one image, by trying a few on a small copy."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from ..evaluate.halos import halo
from ..evaluate.planes import brightness, opaque
from ..evaluate.tmqi import tmqi
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import reduced
from ..tiles.workspace import Workspace, gather
from .analysis import Analysis, analyse
from .capture import Capture
from .recipe import Recipe
from .tone import guidance, render, solve

log = logging.getLogger(__name__)

# In order of preference. Brightness is not searched: TMQI would turn every night into day.
CANDIDATES: tuple[dict[str, Any], ...] = (
    {"operator": "natural"},
    {"operator": "natural", "clarity": 0.4},
    {"operator": "natural", "shadows": 0.5},
    {"operator": "natural", "preset": "interior"},
    {"operator": "mantiuk"},
    {"operator": "durand", "contrast": 100.0},
)

_COPY_SIDE = 640
_VIEWED_SIDE = 2048  # Larger pictures are judged as they would look on a screen.
_CONTRAST_POWER = 0.4  # Reducing a picture by f raises its block deviation by about f ** this.
_FIDELITY_WEIGHT = 0.2
_GRAIN_WEIGHT = 0.03  # What twice the first candidate's grain costs.
_VISIBLE_GRAIN = 0.7 / 255
_HALO_ALLOWANCE, _VISIBLE_HALO = 1.3, 2 / 255  # A candidate with more than both is passed over.
_MARGIN = 0.008  # Near ties go to the earlier candidate, so that like scenes are treated alike.


def choose(analysis: Analysis, recipe: Recipe) -> Recipe:
    """The recipe with its operator and that operator's settings replaced by the best candidate."""
    capture, workspace = analysis.capture, analysis.scene.workspace
    radiance = capture.radiance
    recipes = [recipe.replacing(**candidate) for candidate in CANDIDATES]
    copy = small_copy("choosing", radiance, _COPY_SIDE, workspace)
    if not opaque(copy).any():
        return recipes[0]
    reduction = min(max(radiance.shape[:2]), _VIEWED_SIDE) / max(copy.shape[:2])
    merits = _merits(
        replace(capture, radiance=copy, views=()),
        [for_copy(r, radiance.shape) for r in recipes],
        reduction,
        Workspace(workspace.threads),
    )
    best = int(np.argmax(merits >= merits.max() - _MARGIN))
    log.info("auto chose %s", " ".join(f"--{k} {v}" for k, v in CANDIDATES[best].items()))
    return recipes[best]


def for_copy(recipe: Recipe, shape: tuple[int, ...]) -> Recipe:
    """What suits a small copy of an image of this shape as the recipe suits the image."""
    return replace(recipe, grading=recipe.grading.in_shares(shape))


def small_copy(name: str, radiance: Raster, longest_side: int, workspace: Workspace) -> Array:
    """A reduced image, in which the colours under transparent pixels have no part."""
    if radiance.shape[2] == 3:
        return reduced(name, radiance, longest_side, workspace)
    copy = reduced(name, pointwise(_visible, radiance, channels=4), longest_side, workspace)
    return np.where(np.isnan(copy), np.float32(0), copy)


def _visible(pixels: Array) -> Array:
    return np.where(opaque(pixels)[..., None], pixels, np.float32(np.nan))


def _merits(small: Capture, recipes: list[Recipe], reduction: float, workspace: Workspace) -> Array:
    """TMQI with more weight on fidelity, less what it mistakes for merit: grain and halos."""
    analysis = analyse(small, workspace)
    copy = np.dstack([gather(small.radiance)[..., :3], ~np.isnan(gather(analysis.scene.luminance))])
    scores, grains, halos = [], [], []
    for recipe in recipes:
        picture = gather(render(solve(guidance(analysis, recipe)), np.uint8), workspace)
        score = tmqi(copy, picture, workspace, contrast=reduction**-_CONTRAST_POWER)
        scores.append(score.quality + _FIDELITY_WEIGHT * score.fidelity)
        grains.append(max(grain(picture), _VISIBLE_GRAIN))
        halos.append(halo(copy, picture))
    merits = scores - _GRAIN_WEIGHT * np.maximum(np.divide(grains, grains[0]) - 1, 0)
    clean = np.array(halos) <= max(_HALO_ALLOWANCE * halos[0], _VISIBLE_HALO)
    return np.where(clean, merits, -np.inf)


def grain(picture: Array) -> float:
    """The finest detail in the calmest quarter of a picture's 8x8 blocks, where white is 1."""
    plane = brightness(picture)
    finest = np.abs(np.diff(np.diff(plane, axis=0), axis=1)) / 2
    rows, columns = (side // 8 for side in finest.shape)
    blocks = finest[: 8 * rows, : 8 * columns].reshape(rows, 8, columns, 8).mean(axis=(1, 3))
    blocks = blocks[~np.isnan(blocks)]
    return float(np.quantile(blocks, 0.25)) if blocks.size else 0.0
