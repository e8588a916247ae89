"""The tiled solve reaches the optimum of the whole image."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evenlight.tasks import EvenlightError, InputError, read, solve_windowed
from evenlight.tasks.operators.measure.luminance import prepare
from evenlight.tasks.operators.solving.shan import compression
from evenlight.tasks.solve import tiled, whole
from evenlight.tasks.solve.layout import Layout
from evenlight.tasks.solve.windows import WindowSystem
from evenlight.tasks.tiles.raster import read_extended
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.stored import StoredWorkspace
from evenlight.tasks.tiles.workspace import Workspace
from support import literal
from support.data import DATA, needs_data
from support.planes import room
from support.scenes import listening


@functools.cache
def problem(height=90, width=131, side=3, wrap=False, epsilon=0.1):
    x = 10 * room(height, width)
    c = literal.shan_guidance(x, side=side)
    return x, c, literal.direct(literal.shan_system(x, c, epsilon, side, wrap), x.shape)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("tile", [None, 32, 50, 64])
def test_matches_a_direct_solve(tile, wrap):
    x, c, truth = problem(wrap=wrap)
    found = solve_windowed(x, c, tile=tile, wrap=wrap, tolerance=1e-5)
    assert literal.agreement(truth, found) > 90
    assert abs(found.mean()) < 1e-5


@pytest.mark.parametrize("tile", [None, 32])
@pytest.mark.parametrize("side", [5, 15])
def test_larger_windows(side, tile):
    x, c, truth = problem(24, 150, side)
    found = solve_windowed(x, c, window=side, tile=tile, tolerance=1e-5)
    assert literal.agreement(truth, found) > 80


@pytest.mark.parametrize("epsilon", [1e-3, 30.0])
def test_epsilon(epsilon):
    x, c, truth = problem(epsilon=epsilon)
    found = solve_windowed(x, c, epsilon=epsilon, tile=64, tolerance=1e-5)
    assert literal.agreement(truth, found) > 70


@pytest.mark.parametrize("tile", [None, 64])
def test_the_reference_solver_agrees(tile):
    x, c, truth = problem()
    found = solve_windowed(x, c, tile=tile, solver="pyamg", tolerance=1e-5)
    assert literal.agreement(truth, found) > 70


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("tile", [None, 48])
def test_the_tolerance_means_what_it_says(tolerance, tile):
    x, c, truth = problem()
    found = solve_windowed(x, c, tile=tile, tolerance=tolerance)
    assert literal.agreement(truth, found) > -20 * np.log10(2 * tolerance)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.integers(3, 50), st.integers(3, 80), st.booleans())
def test_any_size_and_any_guidance(seed, height, width, wrap):
    random = np.random.default_rng(seed)
    x, c = random.lognormal(1, 2, (height, width)), random.lognormal(-1, 1, (height, width))
    truth = literal.direct(literal.shan_system(x, c, wrap=wrap), x.shape)
    assert literal.agreement(truth, solve_windowed(x, c, tile=32, wrap=wrap, tolerance=1e-5)) > 70


def test_a_mosaic_of_many_tiles_takes_few_rounds_and_iterations():
    x, c, truth = problem()
    grow = [(0, 5 * side) for side in x.shape]
    x, c, truth = (np.pad(plane, grow, "symmetric") for plane in (x, c, truth))
    with listening("effort") as rounds:
        found = solve_windowed(x, c, tile=128)
    assert literal.agreement(truth, found) > 45
    assert len(rounds) <= 3
    assert sum(each.iterations for each in rounds) <= 30


def test_failing_to_converge_is_reported(monkeypatch):
    monkeypatch.setattr(tiled, "MAX_ROUNDS", 2)
    monkeypatch.setattr(whole, "MOST_ENTRIES", 0)
    with pytest.raises(EvenlightError, match="did not converge: after 2 rounds"):
        solve_windowed(*problem()[:2], tile=32, tolerance=1e-6)


@pytest.mark.parametrize(
    ("x", "c", "options", "message"),
    [
        (np.ones((2, 9)), np.ones((2, 9)), {}, "at least 3x3"),
        (np.ones((9, 9)), np.ones((9, 8)), {}, "one shape"),
        (np.full((9, 9), np.nan), np.ones((9, 9)), {}, "finite"),
        (np.ones((9, 9)), np.zeros((9, 9)), {}, "above zero"),
        (np.ones((9, 9)), np.ones((9, 9)), {"window": 4}, "window must be one of"),
    ],
)
def test_refusals(x, c, options, message):
    with pytest.raises(InputError, match=message):
        solve_windowed(x, c, **options)


@pytest.mark.parametrize("pixels", [1e9, 1e10, 1e11, 1e12])
def test_the_coarse_problem_stays_small_at_any_size(pixels):
    side = int(pixels**0.5)
    rows, columns = Layout.of((side, side), 2, False, None).nodes
    assert rows * columns < 4.6e6


@needs_data
@pytest.mark.parametrize("name", ["memorial.hdr", "Desk.exr", "belgium.hdr", "StillLife.exr"])
def test_real_scenes_at_the_default_tolerance(name):
    x = 10 * prepare(read(DATA / "hdr" / name), Workspace()).luminance[:, :]
    c = literal.shan_guidance(x)
    exact = solve_windowed(x, c, tile=4096, tolerance=1e-5)
    for tile in (4096, 256, None):
        found = solve_windowed(x, c, tile=tile)
        assert literal.agreement(exact, found) > (45 if name.startswith("Still") else 50)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("task_width", [0, 70, 1000])
def test_how_tiles_share_tasks_and_blocks_changes_nothing(tmp_path, task_width, wrap):
    x, c, _ = problem(wrap=wrap)
    system = WindowSystem(x.shape, functools.partial(terms_of, x, c, wrap), 3, wrap)
    stored = StoredWorkspace(Scratch(str(tmp_path)))
    stored.task_width = task_width
    here, there = (
        tiled.solve("solving", system, workspace, tolerance=1e-3, tile=32)[:, :]
        for workspace in (Workspace(), stored)
    )
    np.testing.assert_array_equal(there, here)


def terms_of(x, c, wrap, box):
    return compression(0.1, read_extended(x, box, wrap), read_extended(c, box, wrap))
