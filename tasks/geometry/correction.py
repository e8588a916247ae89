"""From the settings to a picture's corrections, saying what was found and what was left alone."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from ..files.tags.edits import LENS_CORRECTIONS
from ..files.tags.metadata import Metadata
from ..tiles.raster import Array
from .framing import Framing
from .options import GeometrySettings

log = logging.getLogger(__name__)


def vignetting_gains(metadata: Metadata, shape: tuple[int, ...]) -> Array | None:
    """For `without_vignetting`, if any are needed and known. `find_framing` reports on the lens."""
    from .lenses import UnknownLens, find_lens

    try:
        return find_lens(metadata, shape).gains
    except UnknownLens:
        return None


def find_framing(
    settings: GeometrySettings,
    shape: tuple[int, ...],
    metadata: Metadata,
    small: Callable[[int], Array],
    name: str = "the picture",
) -> Framing:
    """`small` gives a copy in linear light, about as long as it is asked for."""
    framing = Framing.whole(shape)
    if settings.lens:
        framing = _with_lens(framing, metadata, name)
    if settings.upright:
        framing = _levelled(framing, settings.quarter_turn, metadata, small, name)
    try:
        return framing.reframed(settings.rotate, settings.crop)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _with_lens(framing: Framing, metadata: Metadata, name: str) -> Framing:
    from .lenses import UnknownLens, find_lens

    done = metadata.lens_corrections
    try:
        lens = find_lens(metadata, framing.source_shape)
    except UnknownLens as cause:
        if "distortion" in done:
            log.info("%s: the lens is corrected already", name)
        else:
            log.warning("%s: the lens is not corrected: %s", name, cause)
        return framing
    unknown = LENS_CORRECTIONS.keys() - lens.corrections - done
    states = {"corrected": lens.corrections, "corrected already": done, "left alone": unknown}
    said = "; ".join(f"{', '.join(sorted(names))} {how}" for how, names in states.items() if names)
    level = logging.INFO if lens.corrections or done else logging.WARNING
    log.log(level, "%s: %s at %g mm: %s", name, lens.name, metadata.focal_length, said)
    return replace(framing, distortion=lens.distortion, corrections=lens.corrections)


def _levelled(
    framing: Framing, turn: int, metadata: Metadata, small: Callable[[int], Array], name: str
) -> Framing:
    from .lenses import focal_length_35mm
    from .verticals import SIDE, LeftAlone, find_levelling
    from .warp import framed

    standing = framing.reframed(turn)  # A picture that lies on its side has its verticals across.
    try:
        if metadata.equirectangular:
            raise LeftAlone("it is a spherical panorama")
        light = framed(np.asarray(small(SIDE), np.float32), standing)[:, :]
        found = find_levelling(light, standing.shape, focal_length_35mm(metadata))
    except LeftAlone as cause:
        log.warning("%s: not made upright: %s", name, cause)
        return framing
    log.info("%s: made upright (pitch %.1f, roll %.1f degrees)", name, found.pitch, found.roll)
    return replace(
        framing, levelling=standing.matrix @ found.matrix @ np.linalg.inv(standing.matrix)
    )
