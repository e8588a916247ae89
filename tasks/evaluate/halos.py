"""Halos: shading in a picture's calm areas that the scene's own shading does not explain."""

import cv2
import numpy as np

from ..tiles.raster import Array
from .planes import brightness

_BLUR = 2.0
_CALM_STOPS = 0.1
_LEAST_CALM_SHARE = 0.02
_STEEPEST = 0.3  # Levels per stop. No honest curve gives more.


def halo(radiance: Array, picture: Array) -> float:
    """In levels per twentieth of the frame, for small copies; 0 where nothing is calm."""
    light = brightness(radiance)
    stops = np.log2(np.nan_to_num(light).clip(1e-30)).astype(float)
    scene, shown = (cv2.GaussianBlur(p, (0, 0), _BLUR) for p in (stops, brightness(picture)))
    calm = cv2.GaussianBlur((stops - scene) ** 2, (0, 0), _BLUR) < _CALM_STOPS**2
    calm &= ~np.isnan(shown)
    if min(calm.shape) < 2 or calm.mean() < _LEAST_CALM_SHARE:
        return 0.0
    given, made = (np.array(np.gradient(plane))[:, calm] for plane in (scene, shown))
    slope = np.clip((given * made).sum(axis=0) / ((given**2).sum(axis=0) + 1e-12), 0, _STEEPEST)
    unexplained = np.nan_to_num(np.linalg.norm(made - slope * given, axis=0))
    return float(np.quantile(unexplained, 0.95) * max(calm.shape) / 20)
