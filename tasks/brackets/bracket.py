"""Merging a bracket, from files or arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..files.colorspace import srgb_decode
from ..files.metadata import Metadata
from ..files.read import open_codes
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.workspace import Workspace, gather
from .exposure_list import read_exposure_list


@dataclass(frozen=True)
class Merged:
    radiance: Raster
    metadata: Metadata
    response: Any
    exposures: tuple[float, ...]


def merge_files(
    paths: Sequence[str],
    *,
    exposures: str | None = None,
    response: str | None = None,
    align: bool = True,
    deghost: bool = True,
    workspace: Workspace,
) -> Merged:
    sources = [open_codes(path) for path in paths]
    if exposures:
        times = [setting.time or 1.0 for setting in read_exposure_list(exposures, paths)]
    else:
        times = [source.info.metadata.exposure_time or 1.0 for source in sources]
    frames = [workspace.store(f"frame {index}", source) for index, source in enumerate(sources)]
    radiance = pointwise(partial(_merge, times), *frames, channels=3)
    return Merged(radiance, sources[0].info.metadata, None, tuple(times))


def merge_arrays(frames: Sequence[Array], exposures: Sequence[float]) -> Array:
    return gather(pointwise(partial(_merge, exposures), *frames, channels=3))


def _merge(times: Sequence[float], *frames: Array) -> Array:
    total, weights = np.zeros((2, *frames[0].shape[:2], 3), np.float32)
    for time, frame in zip(times, frames, strict=True):
        codes = frame[..., :3] / np.float32(np.iinfo(frame.dtype).max)
        weight = np.minimum(codes, 1 - codes) + 1e-6
        total += weight * srgb_decode(codes) / time
        weights += weight
    return np.asarray(total / weights)
