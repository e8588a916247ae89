"""The steps of a merge, from coded frames to a raster of radiance."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace
from .calibration.calibrate import STOP, Calibration, calibrate
from .calibration.consistency import corrections, doubt_about
from .calibration.noise import Layer, tables
from .calibration.response import Response
from .cells import cell_size
from .deghosting.ghosts import find_motion
from .deghosting.mismatch import LEVELS
from .inputs.exposures import Setting, log_exposures
from .inputs.spaces import FrameSpace, srgb_space
from .merging.radiance import Radiance
from .merging.views import View
from .shots import by_brightness, registered, summarised

log = logging.getLogger(__name__)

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
    doubt: str | None


def fit(bracket: Bracket, align: bool, deghost: bool, workspace: Workspace) -> Fit:
    """Align and calibrate the frames, and find what moved. No pixel is merged until it is read."""
    given = [
        summarised(name, f"frame {index + 1}", frame, workspace)
        for index, (name, frame) in enumerate(zip(bracket.names, bracket.frames, strict=True))
    ]
    tags = log_exposures(bracket.settings)
    order = by_brightness(given, tags)
    chosen = None if bracket.base_frame is None else order.index(bracket.base_frame)
    is_linear = bracket.known == 1 or bracket.likely_linear
    shots, reference, homographies = registered(
        [given[index] for index in order], chosen, align, is_linear, workspace
    )
    names, samples = [shot.name for shot in shots], [shot.samples for shot in shots]
    log.info("%s is the base frame", names[reference])

    levels, size = np.iinfo(shots[0].frame.dtype).max + 1, cell_size(shots[0].frame.shape)
    code_error = 1 / 255 if levels == 256 else 1e-4
    found = calibrate(samples, tags[order], code_error, bracket.known, bracket.likely_linear)
    _review(found, tags[order], names)

    def layer(k: int, raster: Raster, levels: int, averaged: int) -> Layer:
        balance = bracket.balance * found.tints[reference] / found.tints[k]
        iso = bracket.settings[order[k]].iso
        table = tables(found.response, balance, levels, code_error, iso, averaged)
        return Layer(raster, table, found.exposures[k])

    frames = [layer(k, shot.frame, levels, 1) for k, shot in enumerate(shots)]
    cells = [layer(k, shot.cells, LEVELS, size) for k, shot in enumerate(shots)]
    doubt = doubt_about(cells, samples, names, found)
    if doubt.reason:
        factors = corrections(cells, samples, reference, doubt.gaps)
        frames, cells = (list(map(Layer.corrected, each, factors)) for each in (frames, cells))

    outwards = [*range(reference, -1, -1), *range(reference + 1, len(shots))]
    motion = None
    if deghost:
        comparable = [(k if k < reference else k - 1) not in doubt.gaps for k in outwards[1:]]
        motion = find_motion(
            [cells[k] for k in outwards],
            [samples[k] for k in outwards],
            comparable,
            size,
            workspace,
        )
    radiance = Radiance([frames[k] for k in outwards], motion, bracket.to_rec709, bracket.has_alpha)
    shown, places = _shown(bracket, found.response, levels), np.argsort(order)
    lit = min((gap for gap in doubt.gaps if gap >= reference), default=len(shots))
    return Fit(
        radiance,
        found.response,
        tuple(found.exposures[places].tolist()),
        order[reference],
        tuple(homographies[place] for place in places),
        tuple(
            View(radiance, outwards.index(k), k <= lit or bracket.has_alpha, shown)
            for k in range(len(shots))
        ),
        doubt.reason,
    )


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
