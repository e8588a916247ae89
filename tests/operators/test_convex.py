import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.read import open_image
from evenlight.tasks.operators.curves.convex import global_curve, neighbour_order
from evenlight.tasks.operators.curves.isotonic import nearest_ordered
from evenlight.tasks.operators.measure.luminance import prepare
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.data import DATA, needs_data
from support.planes import room, scene_of, tone_of


def constraints(luminance, wrap=False):
    """Eqs. 26 and 27 as rows of A y >= 0."""
    index = np.arange(luminance.size).reshape(luminance.shape)
    across = np.column_stack([index, index[:, 0]]) if wrap else index
    a = np.concatenate([index[:-1].ravel(), across[:, :-1].ravel()])
    b = np.concatenate([index[1:].ravel(), across[:, 1:].ravel()])
    x, y, light = np.concatenate([a, b]), np.concatenate([b, a]), luminance.ravel().astype(float)
    pick = sparse.identity(luminance.size, format="csr")
    visible = light[x] - light[y] > 0.01 * (light[x] + light[y]) / 2
    rising = light[x] > light[y]
    steps = (199 * pick[x[visible]] - 201 * pick[y[visible]]) / 200
    return sparse.vstack([steps, pick[x[rising]] - pick[y[rising]]])


def clarabel_solution(luminance, wrap):
    clarabel = pytest.importorskip("clarabel")
    keyed = 0.36 * np.nan_to_num(luminance.ravel()).astype(float)
    target = keyed / (1 + keyed) / (keyed / (1 + keyed)).max()
    one = sparse.identity(len(target), format="csc")
    rows = sparse.vstack([-constraints(luminance, wrap), -one, one], format="csc")
    limits = np.concatenate([np.zeros(rows.shape[0] - len(target)), np.ones(len(target))])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-12
    cones = [clarabel.NonnegativeConeT(len(limits))]
    solution = clarabel.DefaultSolver(one, -target, rows, limits, cones, settings).solve()
    return np.reshape(solution.x, luminance.shape), target.reshape(luminance.shape)


def display(luminance, **fields):
    return tone_of("convex", scene_of(luminance, **fields)).astype(float) ** 2.2


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("wrap", [False, True])
def test_matches_clarabel(wrap):
    luminance = np.roll(room(48, 64), 20, axis=1)
    luminance[20:26, 5:9] = np.nan
    truth, target = clarabel_solution(luminance, wrap)
    opaque = ~np.isnan(luminance)
    assert rms((display(luminance, wrap=wrap) - truth)[opaque]) < 5e-5
    assert rms((target - truth)[opaque]) > 5e-3


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=st.floats(-4, 9)))
def test_small_programs_match_clarabel(logs):
    luminance = np.exp(logs).astype(np.float32)
    result = display(luminance)
    assert (constraints(luminance) @ result.ravel()).min(initial=0) > -1e-6
    assert rms(result - clarabel_solution(luminance, False)[0]) < 5e-5


def test_a_long_chain_of_visible_steps():
    luminance = (1.011 ** np.arange(-200.0, 1000))[None].astype(np.float32)
    assert rms(display(luminance) - clarabel_solution(luminance, False)[0]) < 5e-5


@needs_data
def test_memorial_keeps_every_constraint():
    scene = prepare(open_image(str(DATA / "hdr/memorial.hdr")), Workspace())
    luminance = gather(scene.luminance).astype(float)
    order = neighbour_order(luminance, 0.01, False)
    result = nearest_ordered(global_curve(luminance, 0.36).ravel(), order)
    assert (constraints(luminance) @ result).min() > -1e-12
    assert 0 < result.min() < result.max() < 1 + 1e-12


def test_states_its_size_limit():
    with pytest.raises(InputError, match=r"up to 2\.1 megapixels.* 2\.25"):
        display(np.ones((1500, 1500)))
