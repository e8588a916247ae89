"""A made-up room whose paints and lights are known."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

SHAPE = 200, 300
CEILING_BY_LAMP, CEILING_BY_WINDOW = np.s_[8:30, 15:60], np.s_[8:30, 230:290]
WALL_BY_LAMP, WALL_BY_WINDOW = np.s_[55:90, 8:30], np.s_[55:120, 160:178]
DOOR, SOFA, FLOOR = np.s_[70:135, 45:65], np.s_[118:148, 100:140], np.s_[170:195, 60:240]
VIEW, TREES = np.s_[62:118, 197:263], np.s_[95:118, 197:263]
TUNGSTEN = (1.5, 0.92, 0.45)


def grain(shape, stops, sigma=1.5, seed=0):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return np.exp2(stops * noise / noise.std())[..., None]


@cache
def lit_room(paint=(0.38, 0.45, 0.6), lamp=TUNGSTEN, daylight=(1, 1, 1)):
    """Lit by a lamp on the left, and four times as strongly by a window on the right."""
    surfaces = np.full((*SHAPE, 3), 0.85)
    surfaces[40:145] = paint
    surfaces[60:145, 38:72] = surfaces[54:126, 189:271] = 0.85
    surfaces[152:] = (0.33, 0.18, 0.08) * grain((48, 300), 0.2)
    surfaces[112:155, 92:148] = 0.03 * grain((43, 56), 0.25)
    across = np.linspace(0, 1, SHAPE[1])[:, None]
    scene = surfaces * ((1 - across) * lamp + 4 * across**2 * daylight)
    scene[60:120, 195:265] = np.multiply((22, 34, 60), daylight)
    scene[90:120, 195:265] = np.multiply((7, 13, 3), daylight) * grain((30, 70), 0.7, 1)
    scene = gaussian_filter(scene * grain(SHAPE, 0.01), (0.5, 0.5, 0)).astype(np.float32)
    scene.flags.writeable = False
    return scene


def mean_colour(picture, place):
    return picture[place].mean(axis=(0, 1))


def cast(picture, place):
    return np.ptp(mean_colour(picture, place))
