"""Merging a bracket, from files or from arrays."""

import logging
import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError
from ..files.read import probe
from ..files.tags.metadata import Metadata
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace, gather
from .calibration.response import Response
from .inputs import frames as coding
from .inputs.exposure_list import read_exposure_list
from .inputs.exposures import Setting
from .inputs.headers import merged_info, named_frame
from .inputs.loading import ready, with_file_frames, with_linear_frames
from .inputs.orientation import checked_turns, turned_info
from .inputs.placement import check_sizes, frame_boxes
from .model import Bracket, fit
from .options import MergeSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Merged:
    radiance: Raster  # Lazy: float32 linear Rec.709, with alpha if the frames have it.
    metadata: Metadata  # The reference frame's.
    response: Response
    exposures: tuple[float, ...]  # As seconds at f/1 and ISO 100, in the order given.
    reference: int  # The base frame's place in the order given.
    views: Sequence[Raster]  # Lazy, from dark to bright: see `views.View`.
    inconsistency: str | None  # Why the radiance cannot be trusted, as a sentence for the user.

    @property
    def base_exposure(self) -> float:
        """The factor that makes the radiance as bright as the base frame's linear light."""
        return self.exposures[self.reference]


def merge_files(paths: Sequence[str], options: MergeSettings, workspace: Workspace) -> Merged:
    """Fit the bracket now, and merge its pixels as they are asked for."""
    exposures, response = options.exposures, options.response
    coding.check_count(paths)
    infos = [probe(path) for path in paths]
    whole = merged_info(infos, paths)
    kind, turns = whole.kind, checked_turns(infos, paths, workspace)
    # From here on the tags agree, whether the frames' pixels had to follow them or not.
    infos = [
        replace(turned_info(info, turn), turn=1) for info, turn in zip(infos, turns, strict=True)
    ]
    tags = [info.metadata for info in infos]
    settings = [Setting(tag.exposure_time, tag.f_number, tag.iso) for tag in tags]
    if exposures:
        listed = read_exposure_list(exposures, paths)
        settings = list(map(Setting.completed_by, listed, settings))
    if response and kind != "photo":
        raise InputError(f"{paths[0]} is linear already, so it takes no response curve")

    known = Response.load(response) if response else None
    bracket = Bracket((), paths, settings, whole.has_alpha, known)
    bracket = replace(bracket, base_frame=named_frame(options.base_frame, paths))
    if kind == "raw":
        from .inputs.raw_frames import load_raw_frames

        frames, balance, matrix = load_raw_frames(
            paths, turns, (whole.height, whole.width), workspace
        )
        bracket = replace(bracket, frames=frames, known=1.0, balance=balance, to_rec709=matrix)
    else:
        bracket = with_file_frames(bracket, turns, *frame_boxes(infos, paths), workspace)
    result = fit(bracket, options.align, options.deghost, workspace)
    curve = result.response if kind == "photo" else Response.power(1)
    return Merged(
        result.radiance,
        merged_info(infos, paths, result.reference).metadata,
        curve,
        result.exposures,
        result.reference,
        result.views,
        result.inconsistency,
    )


def merge_arrays(
    frames: Sequence[Array],
    exposures: Sequence[float] | None = None,
    *,
    response: str | os.PathLike[str] | None = None,
    align: bool = True,
    deghost: bool = True,
    base_frame: int | None = None,
    normalise: bool = False,
) -> Array:
    """Merge exposures of one scene, in any order, into float32 linear radiance.

    Frames are (rows, columns), RGB or RGBA: uint8 or uint16 codes, floats from 0 to 1, or linear
    floats of any range. The result has the same channels. `exposures` are times, or anything in
    proportion to them; without them they are estimated from the pixels. `response` names a saved
    response curve. `base_frame` is the index of the frame that things which moved are taken from,
    and `normalise` makes the result as bright as that frame.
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
    check_sizes([array.shape for array in arrays], names)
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
            bracket = with_linear_frames(bracket, peaks)
        else:
            coded = [coding.from_floats(array, np.ones(3), 1) for array in arrays]
            bracket = replace(bracket, frames=coded)
    result = fit(ready(bracket, workspace), align, deghost, workspace)
    if result.inconsistency:
        log.warning("%s", result.inconsistency)
    radiance = gather(result.radiance)
    if normalise:
        radiance[..., :3] *= result.exposures[result.reference]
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
