"""What reinhard, durand, chen and convex must all do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from support.planes import Strips, decibels, room, scene_of, tone_of

each = pytest.mark.parametrize("name", ["reinhard", "durand", "chen", "convex"])


@each
@pytest.mark.parametrize("wrap", [False, True])
def test_pieces_give_the_whole(name, wrap):
    whole = tone_of(name, scene_of(room(), Strips(1000), wrap=wrap))
    assert decibels(whole, tone_of(name, scene_of(room(), Strips(13), wrap=wrap))) > 90


@each
def test_same_bytes_on_every_run(name):
    first, second = (tone_of(name, scene_of(room(), Strips(16))) for _ in range(2))
    assert first.dtype == np.float32
    assert first.tobytes() == second.tobytes()


@each
@pytest.mark.parametrize("columns", [1, 77, 150])
def test_a_panorama_can_be_turned(name, columns):
    plane = room(120, 403)
    straight = tone_of(name, scene_of(plane, wrap=True))
    turned = tone_of(name, scene_of(np.roll(plane, columns, 1), wrap=True))
    error = np.roll(straight, columns, 1) - turned
    assert decibels(turned, turned + error) > 55
    assert np.abs(error[:, [0, -1]]).max() < 0.01 * np.ptp(turned)


@each
def test_a_hole_leaves_no_halo(name):
    plane = np.where(np.arange(128) < 96, 0.3, 100) * np.ones((96, 1))
    plane[30:51, 21:44] = np.nan
    result = tone_of(name, scene_of(plane))
    assert np.isfinite(result[~np.isnan(plane)]).all()
    around = result[:, :64][~np.isnan(plane[:, :64])]
    assert np.ptp(around) < 1e-3 * (result[0, -1] - result[0, 0])


@each
@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (2, 300), (300, 2), (1, 2), (40, 50)])
def test_constant_stays_constant(name, shape, wrap):
    result = tone_of(name, scene_of(np.ones(shape), wrap=wrap))
    assert result.shape == shape
    assert np.ptp(result) <= 1e-6 * max(abs(result).max(), 1)


@each
def test_nothing_opaque(name):
    assert tone_of(name, scene_of(np.full((9, 12), np.nan))).shape == (9, 12)


@each
@settings(max_examples=25)
@given(
    logs=arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=20),
        elements=st.floats(-12, 18) | st.just(np.nan),
    ),
    wrap=st.booleans(),
)
def test_any_small_image_gives_finite_tones(name, logs, wrap):
    result = tone_of(name, scene_of(np.exp(logs), wrap=wrap))
    assert np.isfinite(result[~np.isnan(logs)]).all()


@pytest.mark.parametrize(
    ("name", "maps"),
    [
        ("durand", {"base", "detail"}),
        ("chen", {"regions", "adaptation", "rho"}),
        ("convex", {"curve", "correction"}),
    ],
)
def test_offers_its_maps(name, maps):
    offered = {}
    tone_of(name, scene_of(room(), diagnose=offered.__setitem__))
    assert set(offered) == maps
    for plane in offered.values():
        assert plane[:, :].shape == (96, 128)
        assert np.ptp(plane[:, :]) > 0


@pytest.mark.parametrize("white", [None, 3.0])
def test_reinhard_follows_its_equation(white):
    scaled = 0.25 * room().astype(float)
    expected = scaled * (1 + scaled / (white or scaled.max()) ** 2) / (1 + scaled)
    result = tone_of("reinhard", scene_of(room()), key=0.25, white=white)
    np.testing.assert_allclose(result**2.2, expected, rtol=1e-5)
