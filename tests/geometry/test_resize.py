"""Reduction, against Pillow's tent filter in linear light."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from evenlight.tasks.files.colour.colorspace import quantise, srgb_decode, srgb_encode
from evenlight.tasks.geometry.framing import reduced_shape
from evenlight.tasks.geometry.resize import resized
from evenlight.tasks.tiles.workspace import Workspace

SPACE = Workspace(1)


def noise(shape, dtype=np.float32):
    values = np.random.default_rng(2).random(shape)
    return (values if dtype == np.float32 else values * np.iinfo(dtype).max).astype(dtype)


def by_pillow(light, shape):
    planes = [Image.fromarray(light[..., k].astype(np.float32)) for k in range(3)]
    return np.dstack([plane.resize(shape[::-1], Image.Resampling.BILINEAR) for plane in planes])


def test_the_longer_side_is_the_size_and_nothing_is_enlarged():
    assert reduced_shape((4000, 6000), 2048) == (1365, 2048)
    assert reduced_shape((6000, 1), 10) == (10, 1)
    assert reduced_shape((40, 60), 2048) == reduced_shape((40, 60), None) == (40, 60)


@pytest.mark.parametrize("shape", [(300, 211), (299, 210), (101, 71), (40, 28), (300, 30)])
def test_light_is_averaged_as_pillow_does(shape):
    light = noise((300, 211, 3))
    np.testing.assert_allclose(
        resized(light, shape, SPACE)[:, :], by_pillow(light, shape), atol=1e-5
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_codes_are_averaged_as_light_and_dithered(dtype):
    codes = noise((90, 120, 3), dtype)
    light = by_pillow(srgb_decode(codes / np.iinfo(dtype).max), (33, 44))
    found = resized(codes, (33, 44), SPACE, dtype=np.dtype(np.uint8))[:, :]
    assert (found != quantise(srgb_encode(light), np.uint8)).mean() < 2e-3


def test_a_large_reduction_in_steps_keeps_the_light_and_its_place():
    light = np.zeros((1203, 1801, 3), np.float32)
    light[500:560, 700:790] = 1
    found = resized(light, (20, 30), SPACE)[:, :]
    assert found.mean() == pytest.approx(light.mean(), rel=5e-3)
    assert found == pytest.approx(by_pillow(light, (20, 30)), abs=0.04)


def test_sharpening_steepens_an_edge_with_little_halo():
    step = np.full((60, 120, 3), 60, np.uint8)
    step[:, 60:] = 200
    plain, sharp = (resized(step, (20, 40), SPACE, sharpen=on)[:, :].astype(int) for on in (0, 1))
    assert (plain.min(), plain.max()) == (60, 200)
    assert np.diff(sharp[5, :, 0]).max() > 1.1 * np.diff(plain[5, :, 0]).max()
    assert 53 <= sharp.min() <= sharp.max() <= 207
    assert (sharp[:, :15] == 60).all()


def test_hidden_colours_do_not_bleed():
    image = np.full((60, 90, 4), (100, 150, 200, 255), np.uint8)
    image[:, 40:] = 255, 0, 0, 0
    found = resized(image, (22, 33), SPACE, sharpen=True)[:, :]
    assert (found[found[..., 3] > 0][:, :3] == (100, 150, 200)).all()
    assert (found[:, :14, 3] == 255).all()
    assert found[..., 3].mean() == pytest.approx(image[..., 3].mean(), abs=0.5)


def test_a_full_circle_has_no_seam():
    image = noise((40, 80, 3), np.uint16)
    found, turned = (
        resized(np.roll(image, by, 1), (10, 20), SPACE, sharpen=True, wrap=True)[:, :]
        for by in (0, 40)
    )
    assert np.abs(np.roll(found, 10, 1).astype(int) - turned).max() <= 1


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.sampled_from([3, 4]), st.booleans(), st.data())
def test_any_box_alone_has_the_same_values(size, channels, wrap, data):
    image = noise((300, 170, channels), np.uint16)
    shape = reduced_shape(image.shape, size)
    view = pickle.loads(pickle.dumps(resized(image, shape, SPACE, sharpen=True, wrap=wrap)))
    ends = [sorted(data.draw(st.tuples(*[st.integers(0, side)] * 2))) for side in shape]
    box = slice(*ends[0]), slice(*ends[1])
    assert np.array_equal(view[box], view[:, :][box])
