"""A dim stone loggia that opens on a lake at sunset: about 16 stops, traced one ray per sample."""

import numpy as np

from ..tiles.raster import Array

_EYE = 1.5  # Metres above the floor; the camera looks along z.
_WALL, _WALL_BACK, _TERRACE = 6.0, 6.55, 7.6
_BAY, _RADIUS, _SPRING = 2.75, 1.02, 2.35
_SUN = (0.43, 0.17)  # Its direction, as x and y per unit of z.
_SUNLIGHT = np.array([1.0, 0.6, 0.28])

_LATTICE = np.random.default_rng(1).random((256, 256))


def render(width: int = 1536, height: int = 1024) -> Array:
    """Linear Rec.709 radiance of shape (height, width, 3)."""
    image = np.zeros((height, width, 3), np.float32)
    for top in range(0, height, 128):
        rows, columns = np.mgrid[top : min(top + 128, height), :width]
        for down, across in ((0.25, 0.25), (0.75, 0.75)):
            x = (columns + across - width / 2) / width * 1.33
            y = (0.56 * height - rows - down) / width * 1.33
            image[top : top + 128] += _trace(x.ravel(), y.ravel()).reshape(-1, width, 3) / 2
    return image


def _trace(x: Array, y: Array) -> Array:
    floor = np.where(y < 0, -_EYE / np.minimum(y, -1e-9), np.inf)
    front, back = (_opening(x * z, _EYE + y * z) for z in (_WALL, _WALL_BACK))
    share = np.clip(front / np.minimum(front - back, -1e-9), 0, 1)
    reveal = np.where(back > 0, _WALL + share * (_WALL_BACK - _WALL), np.inf)
    stone = np.where(front > 0, _WALL, reveal)
    on_floor = floor < np.minimum(stone, _TERRACE)
    on_stone = ~on_floor & np.isfinite(stone)
    outside = ~on_floor & ~on_stone
    light = np.empty((len(x), 3))
    light[on_floor] = _floor(x[on_floor] * floor[on_floor], floor[on_floor])
    z = stone[on_stone]
    light[on_stone] = _masonry(x[on_stone] * z, _EYE + y[on_stone] * z, z)
    light[outside] = _view(x[outside], y[outside])
    return light


def _in_bay(x: Array) -> Array:
    return np.asarray((x + _BAY / 2) % _BAY - _BAY / 2)


def _opening(x: Array, y: Array) -> Array:
    """The distance from the nearest arch, negative inside it."""
    return np.asarray(np.hypot(_in_bay(x), np.maximum(y - _SPRING, 0)) - _RADIUS)


def _masonry(x: Array, y: Array, z: Array) -> Array:
    distance = _opening(x, y)
    in_ring = (distance < 0.3) & (y > _SPRING)
    course = np.floor(y / 0.3)
    around = np.arctan2(y - _SPRING, _in_bay(x)) * 13 / np.pi
    along = np.where(in_ring, around, x / 0.62 + course / 2)
    up = np.where(in_ring, distance / 0.3 * 0.85 + 0.15, y / 0.3)
    joint = np.minimum(_from_whole(along) * np.where(in_ring, 0.28, 0.62), _from_whole(up) * 0.3)
    tint = _noise(np.floor(along) * 7, np.floor(up) * 5 + 40 * in_ring)
    grain = _clouds(x * 7 + z * 9, y * 9, 5)
    albedo = _mix((0.42, 0.3, 0.2), (0.6, 0.52, 0.4), tint) * (0.55 + 0.9 * grain)[:, None]
    albedo *= (0.45 + 0.55 * _step(joint + 0.012 * grain, 0.008, 0.024))[:, None]
    bounce = 0.2 + 0.4 * np.exp(-y / 1.3) + 0.25 * np.exp(-np.maximum(distance, 0) / 0.35)
    daylight = (z > _WALL) * (0.5 + 2.2 * (z - _WALL) + 5 * _step(-_in_bay(x), 0.3, 1.0))
    return np.asarray(albedo * (1.0, 0.88, 0.78) * (bounce + daylight)[:, None])


def _floor(x: Array, z: Array) -> Array:
    a, b = (x + z) / 0.62, (x - z) / 0.62
    tint = (np.floor(a) + np.floor(b)) % 2 * 0.75 + 0.25 * _noise(np.floor(a) * 3, np.floor(b) * 7)
    albedo = _mix((0.34, 0.13, 0.07), (0.6, 0.54, 0.44), tint)
    joint = np.minimum(_from_whole(a), _from_whole(b))
    albedo *= ((0.6 + 0.8 * _clouds(x * 6, z * 6, 5)) * (0.4 + 0.6 * _step(joint, 0.01, 0.04)))[
        :, None
    ]
    sun = np.ones_like(x)
    for plane in (_WALL, _WALL_BACK):
        run = plane - z
        blur = 0.01 + 0.02 * np.abs(run)
        lit = _step(-_opening(x + _SUN[0] * run, _SUN[1] * run) / blur, -1, 1)
        sun *= np.where(run > 0, lit, 1)
    sky = 0.2 + 1.6 * _step(z, 3.5, 7)
    return np.asarray(albedo * (sky[:, None] * (0.8, 0.85, 1.0) + 7 * sun[:, None] * _SUNLIGHT))


def _view(x: Array, y: Array) -> Array:
    """Sky and ridges above the horizon, and their rippled reflection below it."""
    distance = 1 / (np.abs(y) + 0.02)
    ripple = (y < 0) * (_clouds(x * distance * 2.5, distance * 5, 4) - 0.5)
    up = np.abs(y) * (1 + 1.6 * ripple)
    from_sun = np.hypot(x - _SUN[0], up - _SUN[1])
    light = _mix((42, 24, 12), (7, 13, 28), _step(up, -0.05, 0.33))
    light += _SUNLIGHT * (90 * np.exp(-from_sun / 0.11) + 700 * np.exp(-from_sun / 0.018))[:, None]
    depth = 1 / (up + 0.16)
    cloud = _clouds(x * depth * 1.3 + 9, depth * 3.4, 6)
    lit = _mix((60, 34, 24), (9, 8, 12), _step(cloud, 0.52, 0.72))
    lit *= (1 + 3 * np.exp(-from_sun / 0.15))[:, None]
    light = _mix(light, lit, _step(cloud, 0.48, 0.62) * _step(from_sun, 0.02, 0.1))
    light += _SUNLIGHT * (6000 * _step(-from_sun, -0.013, -0.011) * (y > 0))[:, None]
    haze = np.array([6.0, 7, 12]) + _SUNLIGHT * (30 * np.exp(-from_sun / 0.2))[:, None]
    for ridge, (peak, clear) in enumerate(((0.15, 0.35), (0.1, 0.7), (0.06, 0.9), (0.025, 0.98))):
        crest = peak * (1.7 * _clouds(x * (4 + 2 * ridge) + 31 * ridge, 0 * x + ridge, 7) - 0.2)
        rock = np.array([0.8, 1.3, 0.8]) * (0.2 + 2 * _clouds(x * 60, up * 90, 4))[:, None]
        mist = clear * (0.9 + 0.1 * _step(up / peak, 0, 0.6))
        light = _mix(light, _mix(haze, rock, mist), _step(crest - up, 0, 0.0008))
    return np.where((y < 0)[:, None], light * (0.4, 0.52, 0.6) + (0.3, 0.8, 1.2), light)


def _noise(x: Array, y: Array) -> Array:
    i, j = np.floor(x).astype(int), np.floor(y).astype(int)
    s, t = _step(x - i, 0, 1), _step(y - j, 0, 1)
    near, far = (
        (1 - s) * _LATTICE[i & 255, k & 255] + s * _LATTICE[(i + 1) & 255, k & 255]
        for k in (j, j + 1)
    )
    return np.asarray(near + t * (far - near))


def _clouds(x: Array, y: Array, octaves: int) -> Array:
    weights = 0.55 ** np.arange(octaves)
    layers = (w * _noise(x * 2.03**k + 17 * k, y * 2.03**k) for k, w in enumerate(weights))
    return np.asarray(sum(layers) / weights.sum())


def _step(value: Array, low: float, high: float) -> Array:
    t = np.clip((value - low) / (high - low), 0, 1)
    return np.asarray(t * t * (3 - 2 * t))


def _mix(
    first: Array | tuple[float, ...], second: Array | tuple[float, ...], share: Array
) -> Array:
    return np.asarray(first + share[:, None] * np.subtract(second, first))


def _from_whole(value: Array) -> Array:
    return np.asarray(np.abs(value - np.rint(value)))
