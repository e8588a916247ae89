"""pyamg takes over where our own multigrid stalls."""

import numpy as np
import pytest

from evenlight.tasks import solve_windowed, tonemap
from evenlight.tasks.solve import cg, tiled, whole
from evenlight.tasks.solve.coarse import CoarseProblem
from evenlight.tasks.solve.windows import Terms, WindowSystem
from evenlight.tasks.tiles.raster import read_extended
from evenlight.tasks.tiles.workspace import Workspace
from support import literal
from support.planes import room
from support.scenes import listening


def holed_strip(seed):
    random = np.random.default_rng(seed)
    long, thin = random.integers(300, 1600), random.integers(1, 3)
    shape = (long, thin) if random.random() < 0.5 else (thin, long)
    image = np.ones((*shape, 4), np.float32)
    image[..., :3] = np.exp(random.normal(0, random.choice([1, 3, 6, 10]), (*shape, 1)))
    image[..., 3] = random.random(shape) > random.choice([0.1, 0.3, 0.6, 0.9])
    return image


@pytest.mark.parametrize(
    ("seed", "settings"), [(1, {}), (21, {}), (52, {"wrap": True}), (30, {"tile": 32})]
)
def test_strips_full_of_holes_that_the_rounds_cannot_solve(seed, settings):
    image = holed_strip(seed)
    with listening("effort") as rounds:
        picture = tonemap(image, operator="shan", **settings)
    assert rounds[-1].error > 1e-3
    assert len(rounds) < 25
    opaque = picture[image[..., 3] > 0][:, :3]
    assert np.isfinite(opaque).all()
    assert np.ptp(opaque) > 0.5 * opaque.max()


@pytest.mark.parametrize(("shape", "wrap"), [((3, 600), False), ((3, 600), True), ((40, 50), True)])
def test_the_whole_system_is_the_same_system(monkeypatch, shape, wrap):
    monkeypatch.setattr(tiled, "MAX_ROUNDS", 1)
    random = np.random.default_rng(0)
    x = np.broadcast_to(random.lognormal(2, 1, shape[1]), shape).astype(np.float32)
    c = literal.shan_guidance(x).astype(np.float32)
    planes = x, c, 0.1 / c**2, np.where(random.random(shape) < 0.5, 1e-3, 1).astype(np.float32)
    system = WindowSystem(
        shape, lambda box: Terms(*(read_extended(p, box, wrap) for p in planes)), 3, wrap
    )
    found = tiled.solve("solving", system, Workspace(1), tolerance=1e-5, tile=32)
    truth = literal.direct(literal.general_system(*planes, wrap=wrap), shape)
    assert isinstance(found, whole.WholeSolution)
    assert literal.agreement(truth, found[:, :]) > 60


def test_a_stalled_tile_is_finished(monkeypatch):
    x = 10 * room(60, 70)
    c = literal.shan_guidance(x)
    monkeypatch.setattr(cg, "MAX_ITERATIONS", 12)
    with listening("effort") as rounds:
        found = solve_windowed(x, c, tolerance=1e-4)
    assert rounds[0].iterations > 12
    assert literal.agreement(literal.direct(literal.shan_system(x, c), x.shape), found) > 70


def test_stalled_rounds_of_a_large_image_go_on_with_pyamg(monkeypatch):
    x = 10 * room(60, 70)
    c = literal.shan_guidance(x)
    monkeypatch.setattr(whole, "MOST_ENTRIES", 0)
    monkeypatch.setattr(tiled, "_has_stalled", lambda errors: True)
    found = solve_windowed(x, c, tile=32, tolerance=1e-4)
    assert literal.agreement(literal.direct(literal.shan_system(x, c), x.shape), found) > 70


@pytest.mark.parametrize("wrap", [False, True])
def test_a_stalled_coarse_problem_is_finished(monkeypatch, wrap):
    random = np.random.default_rng(0)
    edges = np.exp(random.normal(0, 3, (5, 30, 40))).astype(np.float32)
    edges[4] = 0
    problem, truth = CoarseProblem(edges, wrap), np.log(room(30, 40))
    problem.apply(truth, rhs := np.empty_like(truth))
    monkeypatch.setattr(cg, "MAX_ITERATIONS", 40)
    helped = problem.solve(rhs, 1e-4)
    monkeypatch.setattr(CoarseProblem, "_algebraic", None)
    assert literal.agreement(truth, helped) > max(
        literal.agreement(truth, problem.solve(rhs, 1e-4)) + 10, 50
    )
