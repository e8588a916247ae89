"""From each kind of operator's result to a picture."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..operators.measure.noise import measure_noise
from ..operators.results import Exposed, ExposureMap
from ..operators.scene import Scene
from ..operators.settings import OWN_SATURATION
from ..operators.tones.curve import AS_IS
from ..operators.tones.exposure import (
    automatic_exposure,
    bent_to_mean,
    colour_floor,
    natural_saturation,
    quantiles,
    sorted_sample,
    stops_by_level,
)
from ..operators.tones.film import Film
from ..tiles.raster import Array, Raster, pointwise
from .channel_curves import ChannelCurves
from .colour import Picture
from .denoising import DENOISING_HALO, chroma_denoised
from .grade import Grade
from .look import Look
from .white_balance import balanced


class Medium(NamedTuple):
    """What the user asks of the picture."""

    saturation: float | None
    gamut: str
    dtype: np.dtype[Any]
    grade: Grade | None = None


class Shown(NamedTuple):
    picture: Raster  # Rendered as it is read.
    scene_stops: tuple[float, ...] = ()  # The light behind evenly spaced levels, for `expand`.
    halo: int = 0  # How far from a pixel a local operator's picture reads the radiance.


def show(
    scene: Scene, tone: Raster | Exposed | ExposureMap, medium: Medium, look: Look | None
) -> Shown:
    grade = medium.grade or Grade(scene)
    if isinstance(tone, ExposureMap):
        return _printed(scene, tone, medium, look, grade)
    radiance, curve, stops = scene.radiance, AS_IS, tuple[float, ...]()
    if not isinstance(tone, Exposed):
        samples = sorted_sample("the tone", tone, scene), scene.sample
        curve = look.curve(*samples) if look else automatic_exposure(*samples, scene.brightness)
        stops = stops_by_level(curve, *samples)
        if look:
            tone, curve = look.steadied(tone, curve, scene), AS_IS
        tone = Exposed(tone)
    elif tone.adjustable and (look or scene.brightness):
        levels = sorted_sample("the tone", tone.levels, scene)
        if look:
            steady = look.steadied(tone.levels, look.curve(levels, scene.sample), scene)
            tone = replace(tone, levels=steady)
        elif scene.brightness:
            curve = bent_to_mean(quantiles(levels), scene.brightness)
    if tone.lifted:
        radiance = chroma_denoised(scene, measure_noise(scene), tone.lifted)
    saturations = (medium.saturation, tone.saturation, natural_saturation(scene.sample))
    if tone.colours is not None:
        radiance = tone.colours
        if len(scene.grading.white_numbers) == 2:  # The point has the colour that it has there.
            grade = Grade(replace(scene, radiance=radiance))
    picture = Picture(
        balanced(radiance, scene, grade.light, None),
        *grade.applied(tone.levels, curve, scene),
        next(saturation for saturation in saturations if saturation is not None),
        scene.key if tone.colours is None else 1,
        colour_floor(scene.sample) if tone.colour_floor is None else tone.colour_floor,
        medium.gamut,
        medium.dtype,
    )
    return Shown(picture, stops, DENOISING_HALO)


def _printed(
    scene: Scene, exposure: ExposureMap, medium: Medium, look: Look | None, grade: Grade
) -> Shown:
    tone, film, curve = exposure.stops, exposure.film, exposure.film.curve
    if look:
        curve = look.curve(exposure.sample, exposure.luminances)
        levels, graded = grade.applied(look.steadied(tone, curve, scene), AS_IS, scene)
        tone = pointwise(
            film.stops, levels if graded is AS_IS else pointwise(graded.levels_of, levels)
        )
    colour = exposure.colour if medium.saturation is None else medium.saturation / OWN_SATURATION
    radiance = chroma_denoised(scene, exposure.noise, 1)
    radiance = balanced(radiance, scene, grade.light, exposure.white)
    if scene.grading.white_balance not in (None, "camera"):
        film = Film(film.levels)  # A camera's own three curves would tint the greys again.
    picture = ChannelCurves(radiance, tone, film, colour, scene.key, medium.gamut, medium.dtype)
    return Shown(
        picture,
        stops_by_level(curve, exposure.sample, exposure.luminances),
        max(exposure.halo, DENOISING_HALO),
    )


def with_black_surround(image: Raster, scene: Scene) -> Raster:
    if not scene.has_surround:
        return image
    return pointwise(_blacked, image, scene.luminance, channels=image.shape[2], dtype=image.dtype)


def _blacked(image: Array, luminance: Array) -> Array:
    out = np.array(image)
    out[np.isnan(luminance), :3] = 0
    return out
