"""How light or dark the picture is as a whole: night stays night, and snow stays bright."""

import numpy as np

from ...tiles.raster import Array
from ..exposure import bent
from ..scene import Scene

_PLAIN = 0.45  # The mean level of a scene with nothing in it.
_FLAT_STOPS = (0.05, 1.0)  # Over this range of scenes, contrast begins to say what is white.
_WHITE_SHARE, _WHITE = 0.995, 0.9
_MOST_BRIGHTENING = 2.2  # As Schlick's bend, the factor on the darkest levels.
_BENDS = np.geomspace(0.02, 50, 120)


def set_mood(
    levels: Array, x: Array, seen: Array, scene: Scene, shadows: float, highlights: float
) -> Array:
    """The levels, bent as a whole. `x` is the scene in stops, and `seen` the pixels that count."""
    shares = np.linspace(0.001, 0.999, 250)
    shown, stops = np.quantile(levels[seen], shares), np.quantile(x[seen], shares)
    means = bent(shown, _BENDS[:, None]).mean(axis=1)

    def bend_for(mean: float) -> float:
        return float(np.interp(mean, means, _BENDS))

    if scene.brightness:
        return bent(levels, np.float32(bend_for(scene.brightness)))
    white = float(np.clip(np.interp(_WHITE_SHARE, shares, shown), 0.01, 0.99))
    wanted = _WHITE + 0.07 * highlights
    to_white = np.clip(wanted * (1 - white) / (white * (1 - wanted)), 1, _MOST_BRIGHTENING)
    contrast = np.interp(stops[-1] - stops[0], _FLAT_STOPS, (0, 1))
    bend = to_white**contrast * bend_for(_PLAIN) ** (1 - contrast)
    if limit := _night_limit(scene):
        bend = min(bend, bend_for(limit * (1 + 0.3 * shadows)))
    return bent(levels, np.float32(bend))


def _night_limit(scene: Scene) -> float | None:
    """The highest mean level that the signs of night allow."""
    return scene.night_level
