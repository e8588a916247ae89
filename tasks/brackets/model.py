"""The steps of a merge, from coded frames to a raster of radiance."""

import logging
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..files.colorspace import srgb_decode
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import reduced, reduction_factor, sample
from ..tiles.workspace import Workspace
from . import ghosts
from .align import THUMBNAIL_SIDE, Verdict, View, compare, grey
from .calibrate import STOP, Calibration, calibrate
from .cells import PEAK, cell_size, cells_of, sample_stride
from .exposures import Setting, log_exposures
from .motion import largest_shift
from .noise import Layer, tables
from .radiance import Radiance
from .response import Response
from .views import View as ShownFrame
from .warp import warped

log = logging.getLogger(__name__)

_STILL = 0.25  # Pixels. Less than this is not worth the blur of resampling.
_LEAST_RANGE = 0.1 * STOP
_NOTABLE_CORRECTION = 0.3 * STOP


@dataclass(frozen=True, eq=False)
class Bracket:
    """Frames of one size and depth that are cheap to read, and what is known of them."""

    frames: Sequence[Raster]
    names: Sequence[str]
    settings: Sequence[Setting]
    has_alpha: bool = False
    known: Response | float | None = None  # The response, or the power that undoes the coding.
    likely_linear: bool = False
    balance: Array = field(default_factory=lambda: np.ones(3))
    to_rec709: Array = field(default_factory=lambda: np.eye(3))
    display: Array | None = None  # (codes, 3): the light that a file's profile gives its codes.
    base_frame: int | None = None


class Fit(NamedTuple):
    """The result. Sequences follow the order in which the frames were given."""

    radiance: Radiance
    response: Response
    exposures: tuple[float, ...]
    reference: int
    homographies: tuple[Array, ...]  # From the reference frame's pixels to each frame's.
    views: tuple[Raster, ...]  # These alone run from dark to bright.
    doubt: str | None


class _Shot(NamedTuple):
    name: str
    frame: Raster
    cells: Raster
    samples: Array


def fit(bracket: Bracket, align: bool, deghost: bool, workspace: Workspace) -> Fit:
    given = [
        _summarised(name, f"frame {index + 1}", frame, workspace)
        for index, (name, frame) in enumerate(zip(bracket.names, bracket.frames, strict=True))
    ]
    tags = log_exposures(bracket.settings)
    order = _by_brightness(given, tags)
    shots, tags = [given[index] for index in order], tags[order]
    reference = int(np.argmax([_usefulness(shot.samples) for shot in shots]))
    if bracket.base_frame is not None:
        reference = order.index(bracket.base_frame)
    log.info("%s is the base frame", shots[reference].name)

    homographies = _motion(shots, reference, align, workspace)
    for index, (shot, homography) in enumerate(zip(shots, homographies, strict=True)):
        if shift := largest_shift(homography, shot.frame.shape):
            log.debug("%s: moved by up to %.1f px", shot.name, shift)
            step = f"aligned frame {index + 1}"
            frame = workspace.store(step, warped(shot.frame, homography))
            shots[index] = _summarised(shot.name, step, frame, workspace)

    samples = [shot.samples for shot in shots]
    levels = np.iinfo(shots[0].frame.dtype).max + 1
    code_error = 1 / 255 if levels == 256 else 1e-4
    found = calibrate(samples, tags, code_error, bracket.known, bracket.likely_linear)
    _review(found, tags, [shot.name for shot in shots])

    def layer(k: int, raster: Raster, levels: int) -> Layer:
        balance = bracket.balance * found.tints[reference] / found.tints[k]
        iso = bracket.settings[order[k]].iso
        return Layer(
            raster, tables(found.response, balance, levels, code_error, iso), found.exposures[k]
        )

    outwards = [*range(reference, -1, -1), *range(reference + 1, len(shots))]
    motion = None
    if deghost:
        cells = [layer(k, shots[k].cells, ghosts.LEVELS) for k in outwards]
        motion = ghosts.find_motion(cells, [samples[k] for k in outwards], workspace)
    layers = [layer(k, shots[k].frame, levels) for k in outwards]
    places = np.argsort(order)
    radiance = Radiance(layers, motion, bracket.to_rec709, bracket.has_alpha)
    shown = _shown(bracket, found.response, levels)
    views = [
        ShownFrame(radiance, n, shown, it.tables.light * (layers[0].exposure / it.exposure))
        for n, it in enumerate(layers)
    ]
    return Fit(
        radiance,
        found.response,
        tuple(found.exposures[places].tolist()),
        order[reference],
        tuple(homographies[place] for place in places),
        tuple(views[n] for n in np.argsort(outwards)),
        None,
    )


def _shown(bracket: Bracket, response: Response, levels: int) -> Array:
    """The light, from 0 to 1, that a display gives each code of each channel."""
    codes = np.linspace(0, 1, levels)
    if isinstance(bracket.known, float):
        light = np.column_stack([response.decode(codes, channel) for channel in range(3)])
        light = np.minimum(light * bracket.balance / bracket.balance.min(), 1)
    elif bracket.display is None:
        light = srgb_decode(codes)[:, None].repeat(3, axis=1)
    else:
        known = np.linspace(0, 1, len(bracket.display))
        light = np.column_stack([np.interp(codes, known, row) for row in bracket.display.T])
    return np.ascontiguousarray(light, np.float32)


def _summarised(name: str, step: str, frame: Raster, workspace: Workspace) -> _Shot:
    cells = workspace.store(f"summarising {step}", cells_of(frame))
    stride = sample_stride(cells.shape)
    return _Shot(name, frame, cells, sample(f"sampling {step}", cells, workspace)[::stride].copy())


def _by_brightness(shots: Sequence[_Shot], tags: Array) -> list[int]:
    """From dark to bright, as the pixels say. The order given plays no part, even in a tie."""
    greys = np.array([grey(shot.samples) for shot in shots])
    seen = ~np.isnan(greys)
    for shot, own in zip(shots, seen, strict=True):
        if not own.any():
            raise InputError(f"{shot.name}: the frame is wholly transparent")
    common = seen.all(axis=0)
    # Means of codes, not of light, so that one lamp does not decide. Frames that are all fog
    # or all white differ by noise alone, and there the tags know better.
    means = np.array(
        [row[common if common.any() else own].mean() for row, own in zip(greys, seen, strict=True)]
    )
    order = sorted(
        range(len(shots)), key=lambda k: (means[k], zlib.crc32(shots[k].samples.data), tags[k])
    )
    for _ in order:
        for place, (a, b) in enumerate(pairwise(order)):
            if tags[a] > tags[b] and abs(means[b] - means[a]) <= 0.03 * means[b] + 1e-6:
                order[place : place + 2] = b, a
                break
        else:
            break
    return order


def _usefulness(samples: Array) -> float:
    """How much of the scene a frame shows well. Clipping loses more than darkness does."""
    shown = np.minimum(np.nan_to_num(grey(samples)) / 0.3, 1)
    return float(np.where(samples[:, PEAK] > 0.96, -0.5, shown).mean())


def _motion(
    shots: Sequence[_Shot], reference: int, align: bool, workspace: Workspace
) -> list[Array]:
    """Homographies from the reference, chained through neighbours, which share the most."""
    factor = reduction_factor(shots[0].cells.shape, THUMBNAIL_SIDE)
    views = []
    for number, shot in enumerate(shots, 1):
        plane = pointwise(grey, shot.cells)
        step = f"reducing frame {number}"
        small = reduced(step, plane, THUMBNAIL_SIDE, workspace) if factor > 1 else plane[:, :]
        views.append(View(shot.frame, small, factor * cell_size(shot.frame.shape)))
    pairs = list(workspace.survey("aligning", partial(compare, align), list(pairwise(views))))
    for (dark, bright), pair in zip(pairwise(shots), pairs, strict=True):
        if pair["verdict"] == Verdict.UNRELATED:
            raise InputError(f"{dark.name} and {bright.name} do not show the same scene")
        if align and pair["verdict"] == Verdict.UNMATCHED:
            log.warning("%s and %s share too little detail to be aligned", dark.name, bright.name)
    homographies = [np.eye(3)] * len(shots)
    for k in range(reference, len(pairs)):
        homographies[k + 1] = pairs[k]["homography"] @ homographies[k]
    for k in reversed(range(reference)):
        homographies[k] = np.linalg.inv(pairs[k]["homography"]) @ homographies[k + 1]
    shape = shots[0].frame.shape
    return [h if largest_shift(h, shape) > _STILL else np.eye(3) for h in homographies]


def _review(calibration: Calibration, tags: Array, names: Sequence[str]) -> None:
    """Refuse what is not a bracket, and say where the tags were not followed."""
    found = np.log(calibration.exposures)
    for k in np.flatnonzero(~calibration.linked & ~(np.diff(tags) >= 0)).tolist():
        raise InputError(
            f"{names[k]} and {names[k + 1]} share no well-exposed pixels, so their exposures "
            "cannot be estimated; give them with --exposures"
        )
    if np.ptp(found) < _LEAST_RANGE:
        others = " and the frames between" if len(names) > 2 else ""
        raise InputError(
            f"{names[0]} and {names[-1]}{others} have the same exposure; "
            "a bracket needs darker and brighter frames"
        )
    if not calibration.used_tags:
        cause = "do not match the pictures" if np.isfinite(tags).sum() > 1 else "are missing"
        stops = ", ".join(f"{value:+.1f}" for value in (found - np.median(found)) / STOP)
        log.warning("exposure times %s; estimated from the pixels as %s stops", cause, stops)
        return
    for name, correction in zip(names, found - tags, strict=True):
        if np.isnan(correction):
            log.warning("%s: no exposure time; estimated from the pixels", name)
        elif abs(correction) > _NOTABLE_CORRECTION:
            log.info("%s: exposure corrected by %+.2f stops", name, correction / STOP)
