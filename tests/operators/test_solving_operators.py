"""shan, gu and fattal: their equations, and what all three must do."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from evenlight.tasks.operators.solving.guidance import Guidance
from support import literal
from support.literal import agreement
from support.planes import Strips, room, scene_of, tone_of
from support.scenes import listening

each = pytest.mark.parametrize("name", ["shan", "gu", "fattal"])


@pytest.mark.parametrize("side", [3, 7])
def test_guidance_follows_equation_6(side):
    x = 10 * room()
    found = Guidance(0.7, 0.3, 0.1, 0.02, 1.0, side).of(x, wrap=False)[:, :]
    np.testing.assert_allclose(
        found, literal.shan_guidance(x, 0.7, 0.3, 0.1, 0.02, side), rtol=1e-3
    )


def test_shan_follows_its_equations():
    x = 10 * room()
    truth = literal.direct(literal.shan_system(x, literal.shan_guidance(x, 0.5), 0.2), x.shape)
    found = tone_of("shan", scene_of(room(), tile=48), beta1=0.5, epsilon=0.2, tolerance=1e-4)
    assert agreement(truth, found) > 70


def test_gu_follows_its_equations():
    x = np.log(1 + 100 * room().astype(float))
    values = literal.window_values(x)
    u, sigma = values.mean(axis=(2, 3)), values.std(axis=(2, 3))
    w, b = 1 / (u**0.5 + 0.1 * sigma**0.2), u**0.25 + 0.1 * sigma**0.05
    system = literal.general_system(x, w, 0.1 / w**2, 1, b, 0.1 / b**2)
    found = tone_of("gu", scene_of(room(), tile=48), tolerance=1e-4)
    truth = literal.direct(system, x.shape, floating=False)
    np.testing.assert_allclose(2.2 * np.log(found), truth, atol=2e-3)


def test_fattal_follows_its_equations():
    def halve(plane):
        for _ in range(2):
            p = np.pad(plane, [(1, 1), (0, 0)], "symmetric")
            plane = ((p[:-3:2] + 3 * p[1:-2:2] + 3 * p[2:-1:2] + p[3::2]) / 8).T
        return plane

    def double(plane):
        for _ in range(2):
            p = np.pad(plane, [(1, 1), (0, 0)], "edge")
            pair = np.stack([p[:-2] + 3 * plane, 3 * plane + p[2:]], axis=1) / 4
            plane = pair.reshape(-1, plane.shape[1]).T
        return plane

    def factor(level):
        p = np.pad(level, 1, "symmetric")
        size = np.hypot(p[1:-1, 2:] - p[1:-1, :-2], p[2:, 1:-1] - p[:-2, 1:-1]) / 2
        alpha, size = 0.1 * size.mean(), size + 0.5 * size.mean()
        return alpha / size * (size / alpha) ** 0.85

    plane = room(128, 160)
    h = np.log(plane.astype(float))
    phi = factor(h) * double(factor(halve(h)) * double(factor(halve(halve(h)))))
    east = np.diff(h, axis=1) * (phi[:, 1:] + phi[:, :-1]) / 2
    south = np.diff(h, axis=0) * (phi[1:] + phi[:-1]) / 2
    truth = literal.direct(literal.poisson_system(east, south), h.shape)
    found = tone_of("fattal", scene_of(plane, tile=48), beta=0.85, tolerance=1e-4)
    assert agreement(truth, 2.2 * np.log(found)) > 70


def normalised(name, tone):
    """The solution itself, whose constant is free."""
    return tone if name == "shan" else np.log(tone)


@each
@pytest.mark.parametrize("wrap", [False, True])
def test_tiled_equals_untiled(name, wrap):
    plane = room(300, 420)
    whole = tone_of(name, scene_of(plane, Strips(1000), wrap=wrap, tile=1000))
    tiled = tone_of(name, scene_of(plane, Strips(37), wrap=wrap, tile=128))
    assert agreement(normalised(name, whole), normalised(name, tiled)) > 50


@each
@pytest.mark.parametrize("columns", [1, 150])
def test_a_panorama_can_be_turned(name, columns):
    plane = room(120, 403)
    straight = normalised(name, tone_of(name, scene_of(plane, wrap=True)))
    turned = normalised(name, tone_of(name, scene_of(np.roll(plane, columns, 1), wrap=True)))
    assert agreement(np.roll(straight, columns, 1), turned) > 50


@pytest.mark.parametrize("name", ["shan", "gu"])
@pytest.mark.parametrize("tile", [None, 64])
def test_a_transparent_border_changes_nothing(name, tile):
    plane = room(150, 200)
    framed = np.pad(plane, [(37, 50), (61, 23)], constant_values=np.nan)
    inside = tone_of(name, scene_of(framed, tile=tile))[37:-50, 61:-23]
    assert agreement(*(normalised(name, t) for t in (tone_of(name, scene_of(plane)), inside))) > 45


@each
def test_a_hole_leaves_no_halo(name):
    plane = np.where(np.arange(256) < 230, 0.3, 100) * np.ones((96, 1))
    plane[30:51, 21:44] = np.nan
    result = tone_of(name, scene_of(plane))
    around = result[:, :64][~np.isnan(plane[:, :64])]
    assert np.ptp(around) < 5e-3 * (result[0, -1] - result[0, 0])


@each
def test_islands_keep_their_order_of_brightness(name):
    plane = np.full((64, 300), np.nan)
    for index, level in enumerate((0.05, 1, 20)):
        plane[12:52, 100 * index + 20 : 100 * index + 80] = level * room(40, 60, index) ** 0.05
    result = tone_of(name, scene_of(plane, tile=64))
    dark, middle, bright = (result[12:52, left : left + 60].mean() for left in (20, 120, 220))
    assert dark < middle < bright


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
@example(logs=np.array([[1, 0, np.nan, 0, 0]]), wrap=True)
def test_any_small_image_gives_finite_tones(name, logs, wrap):
    result = tone_of(name, scene_of(np.exp(logs), wrap=wrap))
    assert result.shape == logs.shape
    assert np.isfinite(result[~np.isnan(logs)]).all()


@pytest.mark.parametrize("name", ["shan", "fattal"])
def test_narrow_wrapped_images_full_of_holes_converge(name):
    random = np.random.default_rng(0)
    for shape in [(70, 5), (150, 9), (5, 3), (20, 3)] * 25:
        logs = np.where(random.random(shape) < 0.25, np.nan, random.normal(0, 2, shape))
        with listening("effort") as rounds:
            tone_of(name, scene_of(np.exp(logs), wrap=True))
        assert len(rounds) <= 30
