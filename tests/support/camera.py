"""A simulated camera, and scenes to point it at. The accuracy benchmark uses it too."""

import cv2
import numpy as np

from evenlight.tasks.brackets.inputs.exposures import Setting
from evenlight.tasks.brackets.model import Bracket, fit
from evenlight.tasks.tiles.workspace import Workspace


def srgb(light):
    return np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)


def s_curve(light):
    """A toe and a long shoulder, like a camera's standard picture style."""
    return 1.17 * light**0.95 / (light**0.95 + 0.17)


def log_curve(light):
    return np.log1p(60 * light) / np.log1p(60)


CURVES = {
    "srgb": srgb,
    "gamma 1.8": lambda light: light ** (1 / 1.8),
    "s-curve": s_curve,
    "log": log_curve,
    "linear": lambda light: light,
}


def photograph(scene, time, curve="srgb", *, bits=8, electrons=20000, jpeg=None, seed=0):
    """Codes for `scene * time`, which clips at 1, with shot noise and 3 electrons of read noise."""
    light = np.maximum(scene, 0) * np.float32(time)
    if electrons:
        sigma = np.sqrt(np.minimum(light, 2) * electrons + 9) / electrons
        light = light + sigma * np.random.default_rng(seed).standard_normal(light.shape, np.float32)
    codes = np.rint(CURVES[curve](np.clip(light, 0, 1)) * (2**bits - 1))
    codes = codes.astype(np.uint8 if bits == 8 else np.uint16)
    if jpeg:
        _, data = cv2.imencode(".jpg", codes[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, jpeg])
        codes = np.ascontiguousarray(cv2.imdecode(data, cv2.IMREAD_COLOR)[..., ::-1])
    return codes


def bracket(scenes, times, curve="srgb", **settings):
    """Photographs of one scene, or of a list of views, with independent noise."""
    views = scenes if isinstance(scenes, list) else [scenes] * len(times)
    return [
        photograph(view, time, curve, seed=seed, **settings)
        for seed, (view, time) in enumerate(zip(views, times, strict=True))
    ]


def textured_scene(height=300, width=400, stops=9, seed=0):
    """Coloured patches of all sizes under light that spans `stops`, with a median of 0.1."""
    rng = np.random.default_rng(seed)
    canvas = np.full((height, width, 3), 128, np.uint8)
    for size in np.geomspace(width / 5, 4, 500):
        centre = (int(rng.integers(width)), int(rng.integers(height)))
        axes = tuple(int(size * rng.uniform(0.4, 1)) + 1 for _ in range(2))
        colour = (rng.uniform(40, 215) + rng.uniform(-35, 35, 3)).tolist()
        cv2.ellipse(canvas, centre, axes, rng.uniform(0, 180), 0, 360, colour, -1, cv2.LINE_AA)
    light = np.linspace(0, stops - 3, width)[:, None] + canvas * (3 / 255)
    scene = cv2.GaussianBlur(np.exp2(light).astype(np.float32), (0, 0), 0.7)
    return scene * np.float32(0.1 / np.median(scene))


def shake(shape, shift, degrees, tilt=0.0):
    """A homography: a shift, a roll about the centre, and some perspective."""
    turn = np.radians(degrees)
    centre = np.array([[1, 0, shape[1] / 2], [0, 1, shape[0] / 2], [0, 0, 1]])
    motion = np.array(
        [
            [np.cos(turn), -np.sin(turn), shift[0]],
            [np.sin(turn), np.cos(turn), shift[1]],
            [tilt / shape[1], -tilt / shape[0], 1],
        ]
    )
    return centre @ motion @ np.linalg.inv(centre)


def seen_through(scene, homography):
    """The scene with each point moved to where the homography takes it."""
    size = scene.shape[1::-1]
    return cv2.warpPerspective(scene, homography, size, None, cv2.INTER_LINEAR, cv2.BORDER_REFLECT)


def misalignment(found, true, shape):
    """The RMS distance, over the frame, between where two homographies take a point."""
    x, y = np.meshgrid(np.linspace(0, shape[1], 9), np.linspace(0, shape[0], 9))
    points = np.dstack([x, y]).reshape(1, -1, 2)
    gap = cv2.perspectiveTransform(points, found) - cv2.perspectiveTransform(points, true)
    return float(np.sqrt((gap**2).sum(axis=2).mean()))


def log_errors(found, true, where):
    """Errors in stops, as (n, 3), once each channel's median, an arbitrary scale, is removed."""
    error = np.log2(np.maximum(found[where][:, :3], 1e-12) / true[where])
    return error - np.median(error, axis=0)


def with_passer_by(scene, count):
    """Views of the scene with a striped figure crossing it, and where it is in each."""
    height, width = scene.shape[:2]
    y, x = np.ogrid[:height, :width]
    views, places = [], []
    for centre in np.linspace(0.3, 0.7, count) * width:
        place = ((x - centre) / (0.06 * width)) ** 2 + ((y - height / 2) / (0.2 * height)) ** 2 < 1
        stripes = 1 + 0.3 * np.sin((x - centre + y) / 3)
        figure = (stripes[..., None] * (0.1, 0.04, 0.025)).astype(np.float32)
        views.append(np.where(place[..., None], figure, scene))
        places.append(place)
    return views, places


MOTIONS = ("sway", "parallax", "turn")


def with_motion(scene, count, kind):
    """Views in which the middle of the scene moves, and where that is.

    It sways like a bush, slides over the rest like something near, or turns like a head.
    """
    height, width = scene.shape[:2]
    y, x = np.indices((height, width), np.float32)
    across, down = x - width / 2, y - height / 2
    radius = np.hypot(across / (0.22 * width), down / (0.28 * height))
    views, logs = [], np.log(scene + np.float32(1e-6))  # In light itself, lamps would ring.
    for moment in np.arange(count) - count // 2:
        if kind == "sway":
            strength = 0.008 * width * np.clip(4 * (1.1 - radius), 0, 1) * moment
            dx, dy = strength * np.cos(y / height * 9), strength * np.sin(x / width * 11)
        elif kind == "parallax":
            dx, dy = 0.0085 * width * moment, -0.003 * width * moment
        else:
            dx, dy = 0.05 * moment * down, -0.05 * moment * across
        from_x, from_y = np.float32(x + dx), np.float32(y + dy)
        moved = np.exp(
            cv2.remap(logs, from_x, from_y, cv2.INTER_LANCZOS4, None, cv2.BORDER_REFLECT)
        )
        inside = cv2.remap(radius, from_x, from_y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE) < 1
        views.append(np.where(inside[..., None] | (kind == "sway"), moved, scene))
    return views, radius < 1


def error_in_motion(fit, views, moving, times):
    """RMS stops, over the pixels that moved and that some frame can show."""
    truth = views[fit.reference]
    shown = (truth.max(axis=2) * min(times) < 0.9) & (truth.min(axis=2) * max(times) > 0.005)
    return float(np.sqrt((log_errors(fit.radiance[:, :], truth, shown & moving) ** 2).mean()))


def ghost_opacity(merged, views, places, reference, times):
    """How much of the strongest unwanted figure shows, where the reference shows the truth."""
    truth = views[reference]
    light = truth * times[reference]
    shown = (light.max(axis=2) < 0.5) & (light.min(axis=2) > 0.005)
    errors = log_errors(merged, truth, shown)
    opacities = [0.0]
    for k, (view, place) in enumerate(zip(views, places, strict=True)):
        figure = np.log2(view[shown & place] / truth[shown & place])
        if k != reference and len(figure) > 100:
            opacities.append(abs(np.vdot(errors[place[shown]], figure)) / np.vdot(figure, figure))
    return max(opacities)


def fit_bracket(
    frames, times=None, *, isos=None, align=True, deghost=True, base_frame=None, workspace=None
):
    """The whole fit of some arrays, of which `merge_arrays` gives only the radiance."""
    unknown = [None] * len(frames)
    settings = list(map(Setting, unknown if times is None else times, unknown, isos or unknown))
    names = [f"frame {number}" for number in range(len(frames))]
    frames = Bracket(frames, names, settings, base_frame=base_frame)
    return fit(frames, align, deghost, workspace or Workspace(1))
