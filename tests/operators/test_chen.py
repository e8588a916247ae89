import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.stats import wasserstein_distance

from evenlight.tasks.files.read import open_image
from evenlight.tasks.operators.measure.luminance import prepare
from evenlight.tasks.operators.regions import chen
from evenlight.tasks.operators.regions.blocks import canny_edges, partition
from evenlight.tasks.operators.regions.grouping import (
    LEVELS_PER_UNIT,
    distance,
    find_regions,
    group,
)
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.bilateral import literal_bilateral
from support.data import DATA, needs_data
from support.planes import Strips, decibels, room, scene_of, tone_of


def members(blocks):
    return np.split(blocks.pixels, blocks.starts[1:-1])


def signature(values):
    thirds = np.minimum(3 * (values - values.min()) // max(np.ptp(values), 1), 2)
    held = np.unique(thirds)
    return [values[thirds == k].mean() for k in held], [np.mean(thirds == k) for k in held]


def emd(p, q):
    return wasserstein_distance(p[0], q[0], p[1], q[1]) / LEVELS_PER_UNIT


def literal_grouping(levels, pixels, theta, delta):
    owner = np.empty(levels.shape, int)
    for block, own in enumerate(pixels):
        owner.flat[own] = block
    signatures = [signature(levels.flat[own]) for own in pixels]
    regions = np.full(len(pixels), -1)
    while (regions < 0).any():
        region = regions.max() + 1
        block = max(np.flatnonzero(regions < 0), key=lambda b: signatures[b][0][-1])
        candidates = set()
        while True:
            regions[block] = region
            candidates.discard(block)
            for other in np.unique(owner[ndimage.binary_dilation(owner == block)]):
                if regions[other] < 0 and emd(signatures[block], signatures[other]) < delta:
                    candidates.add(other)
            whole = signature(levels[regions[owner] == region])
            ranked = [(emd(whole, signatures[other]), other) for other in candidates]
            nearest, block = min(ranked, default=(np.inf, None))
            if nearest >= theta:
                break
    return regions


def test_blocks_are_split_where_canny_finds_an_edge():
    logs = np.zeros((32, 48), np.float32)
    logs[:, 20:] = 3
    assert set(np.nonzero(canny_edges(logs, False))[1]) <= {19, 20}
    sizes = np.empty(logs.shape)
    for own in members(partition(logs, False)):
        sizes.flat[own] = len(own)
    assert (sizes == np.where(np.arange(48) // 8 == 2, 4, 64)).all()


thirds = st.tuples(
    st.lists(st.floats(0, 2000), min_size=3, max_size=3).map(sorted),
    st.lists(st.integers(0, 9), min_size=3, max_size=3).filter(any),
)


@given(thirds, thirds)
def test_distance_is_the_earth_movers(p, q):
    a, b = (np.concatenate([means, np.divide(counts, sum(counts))]) for means, counts in (p, q))
    assert distance(a, b) / LEVELS_PER_UNIT == pytest.approx(emd(p, q), abs=1e-9)


@pytest.mark.parametrize(("theta", "delta"), [(2.0, 1.0), (0.8, 0.4)])
def test_grouping_follows_the_papers_algorithm(theta, delta):
    logs = np.log(room(22, 34, seed=3))
    levels = np.rint((logs - logs.min()) * LEVELS_PER_UNIT).astype(np.int64)
    blocks = partition(logs, False)
    truth = literal_grouping(levels, members(blocks), theta, delta)
    assert truth.max() >= 3
    assert (group(blocks, levels.flat[blocks.pixels], theta, delta, drift=0) == truth).all()
    assert np.mean(group(blocks, levels.flat[blocks.pixels], theta, delta) == truth) > 0.98


def test_regions_are_numbered_from_the_brightest_and_absorb_specks():
    logs = np.repeat([0, 8, 4, 0], 40) * np.ones((80, 1), np.float32)
    logs[40:42, 100:102] = 12
    regions = find_regions(logs.astype(np.float32), 2, 1, wrap=True)
    assert (regions == np.repeat([3, 1, 2, 3], 40)).all()


def literal_chen(luminance, regions, gamma=0.3, rho_max=1.8, spacing=4):
    """Eqs. 4 and 11-18 for given regions, with the departures that the manual lists."""
    logs = np.log(0.18 * luminance.astype(float))
    rim = np.zeros(logs.shape, bool)
    for region in np.unique(regions):
        rim |= (regions == region) & ndimage.binary_dilation(regions != region)
    depth = ndimage.distance_transform_edt(~rim)
    fade, sigma = np.minimum(depth / (1.5 * 0.04 * max(logs.shape)), 1), 0.04 * max(logs.shape)
    adapted = fade * literal_bilateral(logs, sigma, 0.2, regions, 0.4)
    adapted += (1 - fade) * literal_bilateral(logs, sigma, 0.2)
    adapted = ndimage.gaussian_filter(adapted, 0.4, radius=1)
    light, local, detail = np.exp(logs), np.exp(adapted), logs - adapted

    rows, columns = np.indices(logs.shape)
    grid = (rows % spacing == 0) & (columns % spacing == 0) & (depth >= spacing)
    first = np.where(detail <= -1, gamma, np.where(detail >= 1, (gamma + rho_max) / 2, rho_max))
    apart = (rows[..., None] - rows[grid]) ** 2 + (columns[..., None] - columns[grid]) ** 2
    kernel = np.exp(-apart / (2 * spacing**2))
    rho = gamma + np.minimum(depth / (2 * spacing), 1) * (
        kernel @ first[grid] / kernel.sum(axis=2) - gamma
    )

    psi = (light / local) ** rho * (local / (1 + local)) ** gamma
    phi = (light / (1 + light)) ** gamma
    scale = 1 / np.ptp(phi)
    phi = (phi - phi.min()) * scale
    fits = np.zeros((2, *logs.shape))
    for region in np.unique(regions):
        own = np.flatnonzero(rim & (regions == region))
        own = own[np.argsort(np.abs(detail.flat[own]))[: int(np.ceil(0.05 * len(own)))]]
        ridge = np.sqrt(1e-3 * len(own))
        system = np.vstack([np.column_stack([psi.flat[own], np.ones(len(own))]), [ridge, 0]])
        fit = np.linalg.lstsq(system, np.append(phi.flat[own], ridge * scale))[0]
        fits[:, regions == region] = fit[:, None]
    alpha, beta = (ndimage.gaussian_filter(fit, 2 * spacing, truncate=3) for fit in fits)
    return alpha * psi + beta


def test_follows_its_equations():
    luminance, maps = room(60, 90), {}
    scene = scene_of(luminance, diagnose=maps.__setitem__)
    result = tone_of("chen", scene, key=0.18, rho_max=1.8)
    regions = gather(maps["regions"])
    assert regions.max() >= 3
    assert decibels(literal_chen(luminance, regions), result) > 50


def test_a_boundary_in_a_clear_sky_leaves_no_step():
    luminance, maps = np.exp(np.linspace(-4, 4, 600)) * np.ones((80, 1)), {}
    result = tone_of("chen", scene_of(luminance, diagnose=maps.__setitem__))
    assert gather(maps["regions"]).max() > 1
    steps = np.diff(result[40, 60:-60])
    assert steps.min() > 0
    assert np.abs(np.diff(steps)).max() < 0.25 / 255


@pytest.mark.parametrize("wrap", [False, True])
def test_regions_from_a_reduced_copy(monkeypatch, wrap):
    luminance = room(200, 302)
    full = tone_of("chen", scene_of(luminance, wrap=wrap))
    monkeypatch.setattr(chen, "_COPY_SIDE", 110)
    whole = tone_of("chen", scene_of(luminance, Strips(1000), wrap=wrap), spacing=2)
    pieces = tone_of("chen", scene_of(luminance, Strips(17), wrap=wrap), spacing=2)
    assert decibels(whole, pieces) > 90
    assert decibels(full, whole) > 30


@needs_data
def test_memorial_has_about_as_many_regions_as_in_the_paper():
    scene = prepare(open_image(str(DATA / "hdr/memorial.hdr")), Workspace())
    assert 6 <= find_regions(np.log(gather(scene.luminance)), 2, 1, False).max() <= 20
