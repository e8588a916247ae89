"""The first step: all that is found out about a capture before any control is heeded."""

import logging
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..operators.measure.luminance import prepare
from ..operators.scene import Scene
from ..tiles.raster import Raster
from ..tiles.workspace import Workspace
from .capture import Capture

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.005


@dataclass(frozen=True)
class Analysis:
    """Any number of recipes can be fitted to it, from any thread."""

    capture: Capture
    scene: Scene
    halvings: tuple[Raster, ...] = ()  # Of the radiance, each of the one before; see `kept.py`.


def analyse(capture: Capture, workspace: Workspace, name: str = "the image") -> Analysis:
    """Statistics, noise and a small copy, from one pass over the radiance."""
    scene = prepare(capture.radiance, workspace)
    assert scene.summary
    pixels = scene.summary.sample
    pixels = pixels[pixels[:, 3] > 0, :3] if pixels.shape[1] == 4 else pixels
    if not np.isfinite(pixels).all():
        share = 1 - np.isfinite(pixels).all(axis=1).mean()
        if share == 1:
            raise InputError(f"{name}: holds no light to show; its pixels are all NaN or infinite")
        if share >= _NOTABLE_SHARE:
            said = "%s: %.1f%% of its pixels are NaN or infinite, and are shown as black or white"
            log.warning(said, name, 100 * share)
    return Analysis(capture, scene)
