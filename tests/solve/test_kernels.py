"""Each fast kernel against an assembled matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.solve.cg import conjugate_gradients
from evenlight.tasks.solve.coarse import CoarseProblem, as_edges
from evenlight.tasks.solve.layout import HALO_CELLS, Axis
from evenlight.tasks.solve.multigrid import Multigrid
from evenlight.tasks.solve.poisson import Gradients, LocalPoisson
from evenlight.tasks.solve.probing import stencil_of
from evenlight.tasks.solve.windows import LocalWindows, Terms
from evenlight.tasks.tiles.prolongation import interpolate, restrict
from support import literal
from support.planes import room

seeds = st.integers(0, 2**32 - 1)
sides = st.integers(5, 21)


def as_matrix(function, shape):
    columns = []
    for impulse in np.eye(shape[0] * shape[1], dtype=np.float32):
        out = np.empty(shape, np.float32)
        function(impulse.reshape(shape), out)
        columns.append(out.ravel())
    return np.array(columns, float).T


def check_local(local, system, u, v):
    matrix, rhs = system
    out = np.empty_like(v)
    energy = local.apply(v, out)
    scale = abs(matrix).max()
    np.testing.assert_allclose(out.ravel(), matrix @ v.ravel(), atol=3e-5 * scale)
    np.testing.assert_allclose(local.residual.ravel(), rhs - matrix @ u.ravel(), atol=3e-5 * scale)
    assert energy == pytest.approx(v.ravel() @ matrix @ v.ravel(), rel=1e-4)


@given(seeds, sides, sides, st.sampled_from([3, 5]), st.booleans())
def test_windows_match_the_assembled_system(seed, height, width, side, based):
    random = np.random.default_rng(seed)
    u, v, *planes = random.lognormal(0, 0.5, (8, height, width)).astype(np.float32)
    terms = Terms(*planes) if based else Terms(*planes[:3])
    system = literal.general_system(*terms, side=side)
    check_local(LocalWindows(terms, side, u, np.float32), system, u, v)


def test_bright_flat_windows_keep_their_precision():
    random = np.random.default_rng(0)
    x = (1e6 + random.integers(0, 3, (12, 12))).astype(np.float32)
    u, v = random.random((2, 12, 12), np.float32)
    c = np.full_like(x, 0.5)
    local = LocalWindows(Terms(x, c, 0.1 / c**2), 3, u, np.float32)
    check_local(local, literal.shan_system(x, c), u, v)


@given(seeds, st.integers(1, 12), st.integers(2, 12))
def test_poisson_matches_the_assembled_system(seed, height, width):
    u, v, east, south = np.random.default_rng(seed).random((4, height, width), np.float32)
    wanted = Gradients(east[:, 1:], south[1:])
    check_local(LocalPoisson(wanted, u), literal.poisson_system(*wanted[:2]), u, v)


@given(seeds, st.integers(1, 9), st.integers(1, 9), st.booleans(), st.booleans())
def test_a_cycle_is_symmetric_and_positive(seed, height, width, wrap, tied):
    east, south, mass = np.random.default_rng(seed).lognormal(0, 1, (3, height, width))
    cycle = as_matrix(Multigrid(east, south, mass * tied, wrap), (height, width))
    np.testing.assert_allclose(cycle, cycle.T, atol=1e-4 * abs(cycle).max())
    assert (np.linalg.eigvalsh(cycle + cycle.T)[int(not tied) :] > 0).all()


def test_the_window_preconditioner_is_symmetric_and_positive():
    x = 10 * room(19, 22)
    c = literal.shan_guidance(x).astype(np.float32)
    local = LocalWindows(Terms(x, c, 0.1 / c**2), 3, np.zeros_like(x), np.float32)
    inverse = as_matrix(local.preconditioner(None), x.shape)
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-4 * abs(inverse).max())
    assert np.linalg.eigvalsh(inverse + inverse.T).min() > 0


@pytest.mark.parametrize("shape", [(64, 64), (257, 511), (1000, 90)])
def test_poisson_takes_few_iterations_at_any_size(shape):
    truth = np.log(room(*shape))
    local = LocalPoisson(Gradients(np.diff(truth, axis=1), np.diff(truth, axis=0)), 0 * truth)
    solved = conjugate_gradients(local, local.preconditioner(None), local.residual, lambda _: 1e-3)
    assert literal.agreement(truth, solved.solution) > 75
    assert solved.iterations <= 14


@given(seeds, st.integers(2, 8), st.integers(3, 8), st.booleans())
def test_the_coarse_matrix_is_recovered_by_probing(seed, height, width, floating):
    edges = np.random.default_rng(seed).random((5, height, width), np.float32)
    edges[4] *= not floating
    problem = CoarseProblem(edges, wrap=False)

    def apply(vector):
        out = np.empty_like(vector)
        problem.apply(vector, out)
        return out

    found = as_edges(stencil_of(apply, (height, width), 1, floating), floating)
    np.testing.assert_allclose(found, edges, atol=1e-5)


@given(seeds, st.integers(3, 90), st.integers(3, 90))
def test_restriction_is_the_transpose_of_interpolation(seed, height, width):
    axes = [Axis(size, 8, 2, 100) for size in (height, width)]
    hats = [axis.hats(axis.span(0, 0)) for axis in axes]
    random = np.random.default_rng(seed)
    fine = random.random((height, width), np.float32)
    nodal = random.random([axis.nodes for axis in axes], np.float32)
    up, down = np.empty_like(fine), np.zeros(nodal.shape)
    interpolate(nodal, *hats, up)
    restrict(fine, *hats, down)
    assert np.vdot(up, fine) == pytest.approx(np.vdot(down, nodal), rel=1e-5)


@given(st.integers(3, 400), st.integers(8, 120), st.booleans())
def test_blend_weights_sum_to_one_and_nodes_have_one_owner(size, tile, wrap):
    axis = Axis(size, 8, 2, tile, wrap)
    total, owners = np.zeros(axis.nodes), np.zeros(axis.nodes)
    for index in range(axis.tiles):
        span = axis.span(index, HALO_CELLS)
        np.add.at(total, axis.indices(span), axis.weights(index, span))
        np.add.at(owners, axis.indices(span)[axis.owned(index, span)], 1)
    assert (total == 1).all()
    assert (owners == 1).all()
