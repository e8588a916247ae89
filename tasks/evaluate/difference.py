"""How far an image is from a reference of the same kind."""

import math
from functools import partial

import numpy as np

from ..base.errors import InputError
from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.statistics import sample
from ..tiles.workspace import Arrays, Workspace
from .planes import brightness, check_pair, is_picture, opaque, white

_ROWS = 16  # At a time in float64, since a panorama's band is large.
_NOTHING = "the images share no opaque, finite pixel, so there is nothing to score"


def psnr(
    reference: Raster, image: Raster, workspace: Workspace, *, peak: float | None = None
) -> float:
    """Peak signal-to-noise ratio in dB over R, G and B; infinite for equal images.

    Whole numbers are scaled so that white is 1, which is then the peak. For floats the peak is the
    reference's largest value. Transparent pixels and the reference's NaN and infinite values are
    left out; such values in the image count as black.
    """
    check_pair(reference, image)
    task = partial(_squared_error, reference, image)
    parts = workspace.checkpointed_map("comparing", task, workspace.bands(reference.shape))
    errors, counts, peaks = np.transpose([part["sums"] for part in parts])
    if not counts.sum():
        raise InputError(_NOTHING)
    if not errors.sum():
        return math.inf
    if peak is None:
        peak = 1.0 if is_picture(reference) else float(peaks.max()) or 1.0
    return 20 * math.log10(peak) - 10 * math.log10(errors.sum() / counts.sum())


def _squared_error(reference: Raster, image: Raster, band: Box) -> Arrays:
    first, second = reference[band.slices], image[band.slices]
    pieces = cover(Box.whole(first.shape), _ROWS, first.shape[1])
    sums = np.array([_squared_sums(first[box.slices], second[box.slices]) for box in pieces])
    return {"sums": np.array([*sums[:, :2].sum(axis=0), sums[:, 2].max()])}


def _squared_sums(first: Array, second: Array) -> tuple[float, int, float]:
    truth, other = (x[..., :3].astype(np.float64) / white(x.dtype) for x in (first, second))
    kept = np.isfinite(truth) & (opaque(first) & opaque(second))[..., None]
    truth, other = truth[kept], np.nan_to_num(other[kept], posinf=0, neginf=0)
    return np.square(truth - other).sum(), truth.size, truth.max(initial=0)


def log_error(
    reference: Raster, image: Raster, workspace: Workspace, *, match_exposure: bool = False
) -> float:
    """The RMS error of linear luminance, in stops. Unlike PSNR it weighs shadows like highlights.

    Pixels where the reference is black or infinite are left out. The image is held within the
    reference's range widened by two stops, so that a few black pixels cannot decide the result.
    `match_exposure` first removes any common factor between the two.
    """
    check_pair(reference, image)
    planes = pointwise(brightness, reference), pointwise(brightness, image)
    truth, other = (sample(f"sampling image {i}", x, workspace) for i, x in enumerate(planes, 1))
    lit = (truth > 0) & np.isfinite(truth)
    both = lit & (other > 0) & np.isfinite(other)
    shift = 0.0
    if match_exposure and both.any():
        shift = float(np.mean(np.log2(truth[both]) - np.log2(other[both]), dtype=np.float64))
    stops = np.log2(truth[lit]) if lit.any() else np.zeros(1)
    task = partial(_log_sums, *planes, shift, float(stops.min() - 2), float(stops.max() + 2))
    parts = workspace.checkpointed_map("comparing in stops", task, workspace.bands(reference.shape))
    count, total, squares = np.sum([part["sums"] for part in parts], axis=0)
    if not count:
        raise InputError(_NOTHING)
    return math.sqrt(max(squares / count - match_exposure * (total / count) ** 2, 0))


def _log_sums(
    reference: Raster, image: Raster, shift: float, low: float, high: float, band: Box
) -> Arrays:
    truth, other = reference[band.slices], image[band.slices]
    kept = (truth > 0) & np.isfinite(truth) & ~np.isnan(other)
    with np.errstate(divide="ignore"):
        wanted, found = (np.log2(plane[kept], dtype=np.float64) for plane in (truth, other))
    error = np.clip(found + shift, low, high) - np.clip(wanted, low, high)
    return {"sums": np.array([error.size, error.sum(), np.square(error).sum()])}
