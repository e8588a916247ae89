"""The steps of a merge, from coded frames to a raster of radiance."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace
from .calibration.calibrate import STOP, Calibration, calibrate
from .calibration.consistency import Consistency, check_consistency, corrections
from .calibration.noise import Layer, tables
from .calibration.response import Response
from .cells import cell_size
from .deghosting.ghosts import find_motion
from .deghosting.mismatch import LEVELS
from .inputs.exposures import Setting, log_exposures
from .inputs.spaces import FrameSpace, srgb_space
from .merging.radiance import Radiance
from .merging.views import View
from .merging.wide_steps import is_wide, mended
from .registration import Frame, by_brightness, register, summarised

log = logging.getLogger(__name__)

_LEAST_RANGE = 0.1 * STOP
_NOTABLE_CORRECTION = 0.3 * STOP
_WIDEST_STEP = 6.3 * STOP  # Two sharp frames this far apart need no soft one between them.
_SOFTNESS, _BLUR_ERRORS = (1.3, 2.7), (0.04, 0.4)  # The errors are shares of the light.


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
    space: FrameSpace | None = None  # As the files' profiles give it; None is sRGB.
    base_frame: int | None = None


class Fit(NamedTuple):
    """The result. Sequences follow the order in which the frames were given."""

    radiance: Radiance
    response: Response
    exposures: tuple[float, ...]
    reference: int
    homographies: tuple[Array, ...]  # From the reference frame's pixels to each frame's.
    views: tuple[Raster, ...]  # These alone run from dark to bright.
    inconsistency: str | None


def fit(bracket: Bracket, align: bool, deghost: bool, workspace: Workspace) -> Fit:
    """Align and calibrate the frames, and find what moved. No pixel is merged until it is read."""
    given = [
        summarised(name, f"frame {index + 1}", frame, workspace)
        for index, (name, frame) in enumerate(zip(bracket.names, bracket.frames, strict=True))
    ]
    order = by_brightness(given, log_exposures(bracket.settings))
    chosen = None if bracket.base_frame is None else order.index(bracket.base_frame)
    is_linear = bracket.known == 1 or bracket.likely_linear
    frames, reference, homographies, softness = register(
        [given[index] for index in order], chosen, align, is_linear, workspace
    )
    log.info("%s is the base frame", frames[reference].name)
    found, layers, cells, (problem, gaps) = _calibrated(bracket, frames, order, reference)

    used = _needed(softness, found.exposures, reference, bracket.has_alpha)
    for k in np.flatnonzero(softness > 1).tolist():
        _warn_of_softness(frames[k].name, k == reference, k in used)
        if k != reference:
            layers[k] = layers[k].with_error(np.interp(softness[k], _SOFTNESS, _BLUR_ERRORS))

    outwards = [k for k in used[::-1] if k <= reference] + [k for k in used if k > reference]
    motion = None
    if deghost:
        comparable = [(k if k < reference else k - 1) not in gaps for k in outwards[1:]]
        motion = find_motion(
            [cells[k] for k in outwards],
            [frames[k].samples for k in outwards],
            comparable,
            cell_size(frames[0].codes.shape),
            workspace,
        )
    taken = list(layers)
    is_curved = not isinstance(bracket.known, float) and not found.is_linear
    for bright, dark in pairwise(used[::-1]):
        if is_curved and is_wide(layers[dark], layers[bright], found.response):
            kept = motion.kept(outwards.index(bright)) if motion and bright != reference else None
            parts = layers[dark], frames[dark].cells, layers[bright], kept
            layers[dark] = mended(*parts, found.response, dark in gaps)

    radiance = Radiance([layers[k] for k in outwards], motion, bracket.to_rec709, bracket.has_alpha)
    shown, places = cache(partial(_shown, bracket, found.response)), np.argsort(order)
    lit = min((gap for gap in gaps if gap >= reference), default=len(frames))
    return Fit(
        radiance,
        found.response,
        tuple(found.exposures[places].tolist()),
        order[reference],
        tuple(homographies[place] for place in places),
        tuple(
            View(
                radiance,
                outwards.index(k),
                taken[k],
                k <= lit or bracket.has_alpha,
                shown(taken[k].top_code + 1),
            )
            for k in used
        ),
        problem,
    )


def _calibrated(
    bracket: Bracket, frames: Sequence[Frame], order: Sequence[int], reference: int
) -> tuple[Calibration, list[Layer], list[Layer], Consistency]:
    """With each frame's layer and that of its cells. `order` has their places in the bracket."""
    names, samples = [frame.name for frame in frames], [frame.samples for frame in frames]
    tags = log_exposures(bracket.settings)[list(order)]
    levels, size = np.iinfo(frames[0].codes.dtype).max + 1, cell_size(frames[0].codes.shape)
    code_error = 1 / 255 if levels == 256 else 1e-4

    def layer(found: Calibration, k: int, raster: Raster, levels: int, averaged: int) -> Layer:
        balance = bracket.balance * found.tints[reference] / found.tints[k]
        iso = bracket.settings[order[k]].iso
        table = tables(found.response, balance, levels, code_error, iso, averaged)
        return Layer(raster, table, found.exposures[k])

    def cell_layers(found: Calibration) -> list[Layer]:
        return [layer(found, k, frame.cells, LEVELS, size) for k, frame in enumerate(frames)]

    calibrated = partial(calibrate, samples, tags, code_error, bracket.known, bracket.likely_linear)
    cells = cell_layers(found := calibrated())
    problem, gaps = consistency = check_consistency(cells, samples, names, found)
    if gaps:
        cells = cell_layers(found := calibrated(gaps))
    _review(found, tags, names)
    layers = [layer(found, k, frame.codes, levels, 1) for k, frame in enumerate(frames)]
    if problem:
        factors = corrections(cells, samples, reference, gaps)
        layers, cells = (list(map(Layer.corrected, each, factors)) for each in (layers, cells))
    return found, layers, cells, consistency


def _needed(softness: Array, exposures: Array, reference: int, has_alpha: bool) -> list[int]:
    """All frames but the soft ones whose range of light the sharp frames around them hold."""
    anchors = [k for k, soft in enumerate(softness) if soft == 1 or k == reference]
    spare: list[int] = []
    for dark, bright in pairwise(anchors):
        if np.log(exposures[bright] / exposures[dark]) < _WIDEST_STEP and not has_alpha:
            spare += range(dark + 1, bright)
    return [k for k in range(len(softness)) if k not in spare]


def _warn_of_softness(name: str, is_reference: bool, is_used: bool) -> None:
    use = "gives only what no other frame shows" if is_used else "was left out"
    outcome = "another base frame would give a sharper picture" if is_reference else f"it {use}"
    log.warning("%s is shaken or out of focus; %s", name, outcome)


def _shown(bracket: Bracket, response: Response, levels: int) -> Array:
    """The light, from 0 to 1, that a display gives each code of each channel."""
    codes = np.linspace(0, 1, levels)
    if isinstance(bracket.known, float):
        light = np.column_stack([response.decode(codes, channel) for channel in range(3)])
        light = np.minimum(light * bracket.balance / bracket.balance.min(), 1)
    else:
        light = (bracket.space or srgb_space(levels)).light(codes)
    return np.ascontiguousarray(light, np.float32)


def _review(calibration: Calibration, tags: Array, names: Sequence[str]) -> None:
    """Refuse what is not a bracket, and say where the tags were not followed."""
    found = np.log(calibration.exposures)
    if calibration.is_blank and calibration.guessed.any():
        raise InputError(
            f"{names[0]} and {names[-1]} share no well-exposed pixels, so their exposures "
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
