"""Chen's mappings (eqs. 11-17): the exponent rho, and the fit of each region to a global curve."""

import math

import cv2
import numpy as np

from ...tiles.grid import Box
from ...tiles.raster import Array, read_extended

f32 = np.float32

_FITTED_SHARE = 0.05
_RIDGE = 1e-3  # Boundary pixels whose tones vary less than the root of this cannot fix a slope.


def global_map(logs: Array, gamma: float) -> Array:
    """(L / (1 + L)) ** gamma, from log L."""
    return np.asarray(np.exp(-f32(gamma) * np.log(1 + np.exp(-logs))))


def local_map(logs: Array, adapted: Array, rho: Array | float, gamma: float) -> Array:
    """Eq. 11, from log L and log V."""
    return np.asarray(np.exp(rho * (logs - adapted)) * global_map(adapted, gamma))


def blurred(plane: Array, sigma: float, wrap: bool) -> Array:
    reach, area = math.ceil(3 * sigma), Box.whole(plane.shape)
    block = read_extended(plane.astype(f32), area.grown(reach), wrap)
    smooth = cv2.GaussianBlur(block, (2 * reach + 1,) * 2, sigma)
    return np.ascontiguousarray(smooth[area.within(area.grown(reach))])


def boundary_depth(regions: Array, wrap: bool) -> Array:
    """The distance to the nearest pixel that touches another region.

    Neither the image's edge nor a hole is a boundary.
    """
    area = Box.whole(regions.shape)
    margin = (area.right // 2 + 1) * wrap
    outer = Box(0, area.bottom, -margin, area.right + margin)
    block = read_extended(regions, outer, wrap)
    inside = np.ones(block.shape, np.uint8)
    for labels, marks in (block, inside), (block.T, inside.T):
        meet = (labels[:-1] != labels[1:]) & (labels[:-1] > 0) & (labels[1:] > 0)
        marks[:-1][meet] = marks[1:][meet] = 0
    depth = cv2.distanceTransform(inside, cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    # OpenCV's last bit varies from run to run, but the squares are whole numbers.
    squares = np.rint(np.square(depth[area.within(outer)], dtype=np.float64))
    return np.asarray(np.sqrt(squares), f32)


def rho_surface(
    detail: Array, depth: Array, gamma: float, rho_max: float, spacing: int, wrap: bool
) -> Array:
    """Eq. 15 on a grid inside each region, smoothed, and falling to gamma at the boundaries.

    `detail` is log(L / V).
    """
    grid = np.zeros(detail.shape, bool)
    grid[::spacing, ::spacing] = True
    grid &= (depth >= spacing) & ~np.isnan(detail)
    share = np.select([detail <= -1, detail >= 1], [0, 0.5], 1)  # Of the way to rho_max.
    smooth = blurred(share * grid, spacing, wrap) / (blurred(grid, spacing, wrap) + 1e-7)
    inside = np.minimum(depth / (2 * spacing), 1)
    return np.asarray(gamma + (rho_max - gamma) * smooth * inside, f32)


def monotonise(
    logs: Array, adapted: Array, regions: Array, depth: Array, gamma: float, ends: Array
) -> tuple[Array, Array]:
    """Eq. 17: alpha and beta for each region number. `ends` go to 0 and 1 in eq. 14.

    A region without a boundary gets the global curve's own alpha and beta.
    """
    scale = 1 / max(float(ends[1] - ends[0]), 1e-3)
    alphas = np.full(regions.max() + 1, scale)
    betas = -alphas * ends[0]
    rim = (depth == 0) & (regions > 0)
    owners, logs, adapted = regions[rim], logs[rim], adapted[rim]
    for region in np.unique(owners):
        own = np.flatnonzero(owners == region)
        closest = np.argsort(np.abs(logs[own] - adapted[own]), kind="stable")
        fitted = own[closest[: math.ceil(_FITTED_SHARE * len(own))]]
        psi = local_map(logs[fitted], adapted[fitted], gamma, gamma).astype(np.float64)
        phi = (global_map(logs[fitted], gamma) - ends[0]).astype(np.float64) * scale
        covariance = np.mean((psi - psi.mean()) * (phi - phi.mean()))
        alphas[region] = (covariance + _RIDGE * scale) / (psi.var() + _RIDGE)
        betas[region] = phi.mean() - alphas[region] * psi.mean()
    return alphas, betas
