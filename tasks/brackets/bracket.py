"""Merging a bracket, from files or from arrays."""

import logging
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError
from ..files.metadata import Metadata
from ..files.read import open_codes, open_image, probe
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace, gather
from . import frames as coding
from .exposure_list import read_exposure_list
from .exposures import Setting
from .model import Bracket, fit
from .options import MergeSettings
from .response import Response

log = logging.getLogger(__name__)

_KINDS = {"raw": "camera RAW", "hdr": "a linear HDR image", "photo": "an ordinary picture"}


@dataclass(frozen=True)
class Merged:
    radiance: Raster  # Lazy: float32 linear Rec.709, with alpha if the frames have it.
    metadata: Metadata  # The reference frame's.
    response: Response
    exposures: tuple[float, ...]  # As seconds at f/1 and ISO 100, in the order given.
    reference: int  # The base frame's place in the order given.
    views: Sequence[Raster]  # Lazy, from dark to bright: see `views.View`.
    doubt: str | None  # Why the radiance cannot be trusted, as a sentence for the user.


def merge_files(paths: Sequence[str], options: MergeSettings, workspace: Workspace) -> Merged:
    """Fit the bracket now, and merge its pixels as they are asked for."""
    exposures, response = options.exposures, options.response
    coding.check_count(paths)
    infos = [probe(path) for path in paths]
    kind = infos[0].kind
    for path, info in zip(paths, infos, strict=True):
        if info.kind != kind:
            raise InputError(
                f"{path} is {_KINDS[info.kind]}, but {paths[0]} is {_KINDS[kind]}; "
                "merge frames of one kind"
            )
    coding.check_sizes([(info.height, info.width) for info in infos], paths)
    tags = [info.metadata for info in infos]
    settings = [Setting(tag.exposure_time, tag.f_number, tag.iso) for tag in tags]
    if exposures:
        listed = read_exposure_list(exposures, paths)
        settings = list(map(Setting.completed_by, listed, settings))
    if response and kind != "photo":
        raise InputError(f"{paths[0]} is linear already, so it takes no response curve")

    known = Response.load(response) if response else None
    bracket = Bracket((), paths, settings, any(info.has_alpha for info in infos), known)
    bracket = replace(bracket, base_frame=_named_frame(options.base_frame, paths))
    if kind == "raw":
        from .raw_frames import load_raw_frames

        frames, balance, matrix = load_raw_frames(
            paths, (infos[0].height, infos[0].width), workspace
        )
        bracket = replace(bracket, frames=frames, known=1.0, balance=balance, to_rec709=matrix)
    else:
        bracket = _with_file_frames(bracket, workspace)
    result = fit(bracket, options.align, options.deghost, workspace)
    curve = result.response if kind == "photo" else Response.power(1)
    return Merged(
        result.radiance,
        tags[result.reference],
        curve,
        result.exposures,
        result.reference,
        result.views,
        result.doubt,
    )


def _named_frame(name: str | None, paths: Sequence[str]) -> int | None:
    """The frame with this path, or else this file name, or else this name without its suffix."""
    if not name:
        return None
    files = [os.path.basename(path.rstrip("/")) for path in paths]
    for wanted, candidates in (
        (os.path.realpath(name), list(map(os.path.realpath, paths))),
        (name, files),
        (name.casefold(), [file.casefold() for file in files]),
        (name.casefold(), [os.path.splitext(file)[0].casefold() for file in files]),
    ):
        if candidates.count(wanted) > 1:
            raise InputError(f"{name}: several frames have this name; give the base frame's path")
        if wanted in candidates:
            return candidates.index(wanted)
    raise InputError(f"{name}: the base frame must be one of the frames: {', '.join(files)}")


def merge_arrays(
    frames: Sequence[Array],
    exposures: Sequence[float] | None = None,
    *,
    response: str | os.PathLike[str] | None = None,
    align: bool = True,
    deghost: bool = True,
    base_frame: int | None = None,
) -> Array:
    """Merge exposures of one scene, in any order, into float32 linear radiance.

    Frames are (rows, columns), RGB or RGBA: uint8 or uint16 codes, floats from 0 to 1, or linear
    floats of any range. The result has the same channels. `exposures` are times, or anything in
    proportion to them; without them they are estimated from the pixels. `response` names a saved
    response curve. `base_frame` is the index of the frame that things which moved are taken from.
    """
    names = [f"frame {number}" for number in range(1, len(frames) + 1)]
    coding.check_count(names)
    if base_frame is not None and not (
        isinstance(base_frame, numbers.Integral) and -len(frames) <= base_frame < len(frames)
    ):
        raise InputError(
            f"base_frame must be a frame's index, from 0 to {len(frames) - 1}, not {base_frame!r}"
        )
    arrays = list(map(coding.from_array, frames, names))
    coding.check_sizes([array.shape for array in arrays], names)
    floats = [array.dtype.kind == "f" for array in arrays]
    if any(floats) != all(floats):
        raise InputError("the frames mix whole numbers and floats; give them one type")
    bracket = Bracket(
        arrays,
        names,
        _typed_settings(exposures, len(arrays)),
        has_alpha=any(array.shape[2] == 4 for array in arrays),
        known=Response.load(os.fspath(response)) if response else None,
        likely_linear=all(floats),
        base_frame=None if base_frame is None else int(base_frame) % len(frames),
    )
    workspace = Workspace()
    if all(floats):
        peaks = coding.float_peaks(arrays, workspace)
        if peaks.max() > 1 and response:
            raise InputError("floats above 1 are linear already, so they take no response curve")
        if peaks.max() > 1:
            bracket = _with_linear_frames(bracket, peaks)
        else:
            coded = [coding.from_floats(array, np.ones(3), 1) for array in arrays]
            bracket = replace(bracket, frames=coded)
    result = fit(_ready(bracket, workspace), align, deghost, workspace)
    if result.doubt:
        log.warning("%s", result.doubt)
    radiance = gather(result.radiance)
    if all(np.ndim(frame) == 2 or np.shape(frame)[2] == 1 for frame in frames):
        return radiance[..., 1].reshape(np.shape(frames[0])).copy()
    return radiance


def _typed_settings(exposures: Sequence[float] | None, count: int) -> list[Setting]:
    if exposures is None:
        return [Setting()] * count
    try:
        times = [float(time) for time in exposures]
    except (TypeError, ValueError):
        raise InputError("exposures must be a list of numbers, one for each frame") from None
    if len(times) != count:
        raise InputError(f"{len(times)} exposures for {count} frames")
    if not all(0 < time < math.inf for time in times):
        raise InputError(f"exposures must be positive times, not {times}")
    return [Setting(time) for time in times]


def _with_file_frames(bracket: Bracket, workspace: Workspace) -> Bracket:
    sources = [open_codes(path) for path in bracket.names]
    for source in sources:
        if not np.allclose(source.to_rec709, sources[0].to_rec709, atol=0.01):
            raise InputError(
                f"{source.path} and {sources[0].path} have different colour spaces; "
                "export the frames alike"
            )
    matrix = np.median([source.to_rec709 for source in sources], axis=0)
    if sources[0].dtype.kind == "u":
        bracket = replace(bracket, display=_display_curve(sources[0].path, matrix))
    frames: list[Raster] = []
    if workspace.in_memory:
        frames += workspace.map("reading frames", _whole, sources)
    else:
        while sources:  # Each is let go in turn, since one that is not seekable keeps its pixels.
            source, step = sources.pop(0), f"reading frame {len(frames) + 1}"
            frames.append(source if source.seekable else workspace.store(step, source))
    bracket = replace(bracket, frames=frames, to_rec709=matrix)
    if frames[0].dtype.kind == "f":
        bracket = _with_linear_frames(bracket, coding.float_peaks(frames, workspace))
    return _ready(bracket, workspace)


def _display_curve(path: str, to_rec709: Array) -> Array | None:
    """The light that a file's profile gives each grey code; None if that is sRGB's."""
    source = open_image(path)
    stored = source.stored
    if stored.dtype.kind != "u" or stored.shape[2] - source.info.has_alpha not in (1, 3):
        return None
    top = np.iinfo(stored.dtype).max
    ramp = np.full((1, top + 1, stored.shape[2]), top, stored.dtype)
    ramp[..., : stored.shape[2] - source.info.has_alpha] = np.arange(top + 1)[:, None]
    if not np.array_equal(open_codes(path).convert(ramp)[0, :, 0], ramp[0, :, 0]):
        return None  # A profile made of tables, whose codes were turned into sRGB's.
    return np.asarray(source.convert(ramp)[0, :, :3] @ np.linalg.inv(to_rec709).T)


def _whole(source: Raster) -> Array:
    return source[:, :]


def _with_linear_frames(bracket: Bracket, peaks: Array) -> Bracket:
    """Floats clip, if at all, at the highest value that any frame holds."""
    white = np.maximum(peaks, peaks.max() / 4)
    frames = [coding.from_floats(frame, white, coding.FLOAT_GAMMA) for frame in bracket.frames]
    return replace(bracket, frames=frames, known=coding.FLOAT_GAMMA, balance=white)


def _ready(bracket: Bracket, workspace: Workspace) -> Bracket:
    """Frames of one depth, with invalid borders marked."""
    deep = any(frame.dtype == np.uint16 for frame in bracket.frames)
    bordered = workspace.map("checking borders", coding.has_blue_border, bracket.frames)
    frames = []
    for number, (frame, blue) in enumerate(zip(bracket.frames, list(bordered), strict=True), 1):
        frame = coding.without_blue_border(frame) if blue else frame
        frame = coding.widened(frame) if deep else frame
        keep = blue or workspace.in_memory
        frames.append(workspace.store(f"preparing frame {number}", frame) if keep else frame)
    return replace(bracket, frames=frames)
