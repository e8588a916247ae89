"""A picture's lens, as Lensfun's database knows it."""

import math
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import takewhile
from typing import Any

import numpy as np

from ..files.tags.metadata import Metadata
from ..files.tags.record import recorded
from ..tiles.raster import Array
from .radial import RADII, STEPS, Distortion

_FAR = 10.0  # Metres to the subject, if the file does not say.
_WIDEST_FRAME = 1.95  # Anything longer was stitched or cut.
_FOCAL_LENGTHS = re.compile(r"(\d+(?:\.\d+)?)(?:\s*-\s*(\d+(?:\.\d+)?))?\s*mm", re.IGNORECASE)
_APERTURE = re.compile(r"(?:(?<![A-Z])F/?|1:)\s*(\d+(?:\.\d+)?)", re.IGNORECASE)
_ADOBE_CROP = re.compile(rb"crs:Crop(Left|Right|Top|Bottom)(?:\s*=\s*[\"']|>)(\d(?:\.\d+)?)")
_VERSIONS = {"ii", "iii", "iv"}


class UnknownLens(Exception):
    """The message says why there is no profile."""


@dataclass(frozen=True)
class LensProfile:
    """The corrections that the picture still lacks."""

    name: str
    corrections: frozenset[str]  # As in `Metadata.lens_corrections`.
    distortion: Distortion | None
    gains: Array | None  # Against vignetting, at `RADII`.


@dataclass(frozen=True)
class _Shot:
    make: str | None
    model: str | None
    lens: str | None
    focal_length: float
    focal_length_35mm: float | None
    f_number: float | None
    distance: float
    aspect: float  # Of the long side to the short one.
    corrected: frozenset[str]


def find_lens(metadata: Metadata, shape: tuple[int, ...]) -> LensProfile:
    """Raises `UnknownLens`. A wrong profile would be worse than none."""
    aspect, made = max(shape[:2]) / min(shape[:2]), recorded(metadata.xmp)
    if not metadata.model or not metadata.focal_length:
        raise UnknownLens("it names no camera, or no focal length")
    if (
        aspect > _WIDEST_FRAME
        or metadata.equirectangular
        or _was_cropped(metadata.xmp)
        or any(made.get(name) for name in ("crop", "upright", "rotate"))
    ):
        raise UnknownLens("it was cropped or stitched, so the lens's centre is not known")
    shot = _Shot(
        metadata.make,
        metadata.model,
        metadata.lens,
        metadata.focal_length,
        metadata.focal_length_35mm,
        metadata.f_number,
        metadata.focus_distance or _FAR,
        aspect,
        metadata.lens_corrections,
    )
    return _profile(shot)


def _was_cropped(xmp: bytes) -> bool:
    """In Lightroom, and by more than a change of proportions about the centre."""
    edges = {name: float(value) for name, value in _ADOBE_CROP.findall(xmp)}
    before = edges.get(b"Left", 0), edges.get(b"Top", 0)
    after = 1 - edges.get(b"Right", 1), 1 - edges.get(b"Bottom", 1)
    return min(before) > 0.02 or not np.allclose(before, after, atol=0.04)


def focal_length_35mm(metadata: Metadata) -> float | None:
    """Many cameras state only the true focal length."""
    if metadata.focal_length_35mm or not metadata.focal_length:
        return metadata.focal_length_35mm
    camera = _camera(metadata.make, metadata.model)
    return float(camera.crop_factor * metadata.focal_length) if camera else None


def _camera(make: str | None, model: str | None) -> Any:
    if not model:
        return None
    for name in (make, model), (None, model), (make, f"{make} {model}"):
        if found := _database().find_cameras(*name):
            return found[0]
    return None


@cache
def _database() -> Any:
    import lensfunpy

    # The wheel's own, so that a picture does not depend on the machine that makes it.
    return lensfunpy.Database(load_common=False)


@lru_cache(32)
def _profile(shot: _Shot) -> LensProfile:
    if not (camera := _camera(shot.make, shot.model)):
        raise UnknownLens(f"Lensfun does not know the camera {shot.model}")
    crop = _crop_factor(shot, camera.crop_factor)
    lenses = _candidates(shot, camera)
    lens = _most_typical(shot, lenses, crop) if len(lenses) > 1 else lenses[0]
    known = {
        "distortion": lens.calib_distortion,
        # Once the distortion has gone, the fringes are no longer where the profile has them.
        "fringes": lens.calib_tca and "distortion" not in shot.corrected,
        "vignetting": lens.calib_vignetting and shot.f_number,
    }
    wanted = {name for name, data in known.items() if data} - shot.corrected
    name = lens.model if _begins_alike(lens.model, lens.maker) else f"{lens.maker} {lens.model}"
    return LensProfile(
        f"{name} (a guess among {len(lenses)} alike)" if len(lenses) > 1 else name,
        frozenset(wanted),
        Distortion(_ratios(shot, lens, crop, wanted)) if wanted - {"vignetting"} else None,
        _gains(shot, lens, crop) if "vignetting" in wanted else None,
    )


def _candidates(shot: _Shot, camera: Any) -> list[Any]:
    """The lenses that the file's name for it may mean, the likeliest first."""
    is_fixed = camera.mount[:1].islower()  # Lensfun's sign for a lens that does not come off.
    if not is_fixed and not shot.lens:
        raise UnknownLens("it names no lens")
    found: list[Any] = []
    for loose in (False, True):
        named = _database().find_lenses(camera, None, shot.lens, loose) if shot.lens else []
        found = found or [lens for lens in named if _fits(shot, lens, loose)]
    if is_fixed and not shot.lens:
        found = [lens for lens in _database().find_lenses(camera) if _fits(shot, lens, False)]
    elif is_fixed and not found:  # A phone's other cameras are ruled out by their focal lengths.
        found = [lens for lens in _database().find_lenses(camera) if _covers(shot, lens)]
    if not found:
        raise UnknownLens(f"Lensfun does not know the lens {shot.lens or f'of the {shot.model}'}")
    # A lens may have been measured on several sensors, of which the nearest in size is best.
    found.sort(key=lambda lens: (-lens.score, -lens.crop_factor))
    if is_fixed or _words(shot.lens or ""):
        return found[:1]
    # A name of numbers alone suits many makers' lenses, and most often means the camera's.
    found = [lens for lens in found if _begins_alike(lens.maker, camera.maker)] or found
    return list({lens.model: lens for lens in reversed(found)}.values())


def _most_typical(shot: _Shot, lenses: list[Any], crop: float) -> Any:
    """The profile that lies between the others, if it would help whichever lens it really was."""
    moves = np.array([_ratios(shot, lens, crop, {"distortion"}) - 1 for lens in lenses]) * RADII
    apart = np.abs(moves[:, None] - moves).max(axis=(2, 3))
    best = int(apart.max(axis=1).argmin())
    if (apart[best] > np.abs(moves).max(axis=(1, 2)) + 1e-3).any():
        other = lenses[apart[best].argmax()]
        raise UnknownLens(f"its lens could be the {lenses[best].model} or the {other.model}")
    return lenses[best]


def _covers(shot: _Shot, lens: Any) -> bool:
    return bool(0.95 * lens.min_focal <= shot.focal_length <= 1.05 * lens.max_focal)


def _fits(shot: _Shot, lens: Any, loose: bool) -> bool:
    """Lensfun's search matches words, and finds a 17-35mm for a 17-40mm."""
    name = shot.lens or ""
    if lengths := _FOCAL_LENGTHS.search(name):
        stated = float(lengths[1]), float(lengths[2] or lengths[1])
        if not np.allclose(stated, (lens.min_focal, lens.max_focal), rtol=0.02):
            return False
    apertures = [
        float(found[1]) for text in (name, lens.model) if (found := _APERTURE.search(text))
    ]
    if len(apertures) == 2 and apertures[0] and abs(math.log(apertures[0] / apertures[1])) > 0.04:
        return False
    words, known = _words(name), _words(f"{lens.maker} {lens.model}")
    if words and words & _VERSIONS != known & _VERSIONS:
        return False
    # The name may have a word that the database lacks, but not many.
    if loose and (not lengths or 3 * len(words & known) < 2 * len(words)):
        return False
    return _covers(shot, lens)


def _words(name: str) -> set[str]:
    letters = _APERTURE.sub(" ", _FOCAL_LENGTHS.sub(" ", name))
    return set(re.findall("[a-z]+", letters.lower()))


def _begins_alike(text: str, maker: str) -> bool:
    return text.lower().split()[:1] == maker.lower().split()[:1]


def _crop_factor(shot: _Shot, of_camera: float) -> float:
    """That of the part of the sensor which the picture shows."""
    stated = (shot.focal_length_35mm or 0) / shot.focal_length
    if stated > 1.2 * of_camera:  # A crop mode, or digital zoom.
        return stated
    if any(abs(shot.aspect - usual) < 0.03 for usual in (4 / 3, 3 / 2)):
        return of_camera
    # 16:9 keeps the sensor's width, and 1:1 its height.
    height = min(1.5 / shot.aspect, 1)
    return of_camera * math.hypot(1.5, 1) / math.hypot(shot.aspect * height, height)


def _modifier(shot: _Shot, lens: Any, crop: float, names: set[str], size: tuple[int, int]) -> Any:
    import lensfunpy

    flag = lensfunpy.ModifyFlags
    flags = {"distortion": flag.DISTORTION, "fringes": flag.TCA, "vignetting": flag.VIGNETTING}
    modifier = lensfunpy.Modifier(lens, crop, *size)
    chosen = sum(flags[name] for name in names)
    aperture = shot.f_number or 8.0
    modifier.initialize(
        shot.focal_length, aperture, shot.distance, 1.0, lens.type, np.float32, chosen
    )
    return modifier


def _ratios(shot: _Shot, lens: Any, crop: float, names: set[str]) -> Array:
    """`Distortion.ratios`, at the widest view that leaves no corner or side empty."""
    width, height = 2 * round(STEPS * shot.aspect) + 1, 2 * STEPS + 1
    corner, middle = math.hypot(width - 1, height - 1) / 2, (width // 2, height // 2)
    modifier = _modifier(shot, lens, crop, names - {"vignetting"}, (width, height))
    places = modifier.apply_subpixel_geometry_distortion(*middle, round(1.3 * corner), 1)
    if places is None:
        return np.ones((3, STEPS + 1))
    ideal = np.arange(8, places.shape[1]) / corner  # Nearer the centre, float32 gives no ratio.
    actual = (places[0, 8:, :, 0].T - middle[0]) / corner

    def at(zoom: float) -> Array:
        return np.array([zoom * np.interp(zoom * RADII, ideal, each / ideal) for each in actual])

    rim = middle[1] / corner <= RADII
    zooms = np.linspace(0.7, 1.25, 551)
    filling = takewhile(lambda zoom: (at(zoom)[1, rim] <= 1).all(), zooms)
    return at(max(filling, default=zooms[0]))


def _gains(shot: _Shot, lens: Any, crop: float) -> Array:
    width, height = 2 * round(64 * shot.aspect) + 1, 129
    white = np.ones((height, width, 3), np.float32)
    _modifier(shot, lens, crop, {"vignetting"}, (width, height)).apply_color_modification(white)
    rows, columns = np.ogrid[: height // 2 + 1, : width // 2 + 1]
    radii = np.hypot(rows, columns).ravel() / math.hypot(height // 2, width // 2)
    order = np.argsort(radii)
    return np.interp(RADII, radii[order], white[height // 2 :, width // 2 :, 1].ravel()[order])
