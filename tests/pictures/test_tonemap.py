"""Radiance to picture, through the public function."""

import colorsys

import dask.array
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from evenlight.tasks import InputError, psnr, read, tmqi, tonemap
from evenlight.tasks import arrays as adapter
from evenlight.tasks.display.colour import Picture
from evenlight.tasks.files.colour.colorspace import srgb_decode, srgb_encode
from evenlight.tasks.operators.settings import OPERATORS
from evenlight.tasks.operators.tones.curve import AS_IS
from support.data import DATA, needs_data
from support.planes import room
from support.scenes import colour_room

TONE_MAPPERS = [name for name in OPERATORS if name != "enhance"]
WEIGHTS = np.array([0.2126, 0.7152, 0.0722])


def rendered(rgb, levels, saturation=0.5, dtype=np.float32):
    rgb = np.asarray(rgb, np.float32)
    levels = np.broadcast_to(levels, rgb.shape[:2]).astype(np.float32)
    return Picture(rgb, levels, AS_IS, saturation, 1, 0, "srgb", np.dtype(dtype))[:, :]


def test_colour_follows_equation_5():
    random = np.random.default_rng(0)
    rgb, levels = random.uniform(0.3, 1, (20, 30, 3)), random.uniform(0.01, 0.6, (20, 30))
    ratios = rgb / (rgb @ WEIGHTS)[..., None]
    expected = srgb_encode(ratios ** (2.2 * 0.6) * srgb_decode(levels)[..., None])
    np.testing.assert_allclose(rendered(rgb, levels, 0.6), expected, atol=3e-4)


@pytest.mark.parametrize("colour", [(1, 0.3, 0.02), (0.1, 0.4, 1), (0.5, 1, 0.1), (1, 0.1, 0.6)])
def test_highlights_keep_their_hue_and_keep_rising(colour):
    ramp = rendered(np.tile(colour, (1, 200, 1)), np.linspace(0.4, 1, 200))[0]
    hues = [colorsys.rgb_to_hsv(*pixel)[0] for pixel in ramp[:-2]]
    assert np.ptp(hues) * 360 < 0.5
    assert (np.diff(ramp @ WEIGHTS) > 0).all()
    np.testing.assert_allclose(ramp[-1], 1, atol=1e-4)


def test_a_slow_gradient_has_no_bands():
    levels = np.linspace(100, 103, 600) / 255
    picture = rendered(np.ones((64, 600, 3)), levels, dtype=np.uint8)
    np.testing.assert_allclose(picture[..., 1].mean(axis=0), 255 * levels, atol=0.1)


@pytest.mark.parametrize("name", TONE_MAPPERS)
@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_exposure_of_the_input_does_not_matter(name, factor):
    first, second = (tonemap(colour_room() * k, name, dtype=np.uint8) for k in (1, factor))
    assert np.abs(first.astype(int) - second).max() <= 1


def test_same_bytes_on_every_run():
    first, second = (tonemap(colour_room(200, 300), tile=64) for _ in range(2))
    assert first.tobytes() == second.tobytes()


@pytest.mark.parametrize("brightness", [0.2, 0.6])
def test_brightness_sets_the_mean(brightness):
    assert tonemap(room(), brightness=brightness).mean() == pytest.approx(brightness, abs=0.005)


@pytest.mark.parametrize("bad", [0, -3, np.nan, np.inf, -np.inf, 3e38])
def test_a_few_bad_pixels_spoil_only_themselves(bad):
    clean = colour_room()
    spoiled = clean.copy()
    spoiled[10, 10] = spoiled[80, 100] = bad
    picture = tonemap(spoiled)
    assert np.median(np.abs(picture - tonemap(clean))) < 0.01
    assert (picture[10, 10].mean() > picture[12, 12].mean()) == (bad > 0)


@pytest.mark.parametrize("name", TONE_MAPPERS)
@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 300, 3), (300, 2), (40, 50, 3)])
def test_a_constant_image_is_plain_grey(name, shape):
    picture = tonemap(np.full(shape, 7.0), name)
    assert picture.shape == shape
    np.testing.assert_allclose(picture, 0.45, atol=0.01)


def test_a_black_image_stays_black():
    assert not tonemap(np.zeros((20, 30, 3))).any()


@settings(max_examples=60)
@given(arrays(np.float32, st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 4))))
def test_any_floats_give_a_finite_picture(image):
    image[0, 0] = np.nan_to_num(image[0, 0], posinf=1) if image.shape[2] % 2 else 1  # Or refused.
    picture = tonemap(image)
    assert picture.shape == image.shape
    assert ((picture >= 0) & (picture <= 1)).all()


def test_what_lies_under_transparency_has_no_effect():
    rgba = np.dstack([colour_room(), np.ones((96, 128))])
    rgba[:20, :, 3] = rgba[50:70, 30:60, 3] = 0
    garbage = np.where(rgba[..., 3:] == 0, (1e9, np.nan, -5, 0), rgba)
    picture = tonemap(rgba)
    np.testing.assert_array_equal(picture, tonemap(garbage))
    np.testing.assert_array_equal(picture[..., 3], rgba[..., 3])


@pytest.mark.parametrize("huge", [False, True])
def test_xarray_in_xarray_out(monkeypatch, huge):
    if huge:
        monkeypatch.setattr(adapter, "_MAX_PIXELS_IN_MEMORY", 10)
    planes = dask.array.from_array(colour_room().transpose(2, 0, 1), chunks=(1, 40, 50))
    given = xarray.DataArray(planes, dims=("c", "y", "x"), coords={"x": np.arange(128) / 2})
    picture = tonemap(given)
    assert picture.dims == given.dims
    assert picture.chunks is not None
    assert picture.x[-1] == 63.5
    np.testing.assert_array_equal(picture.transpose("y", "x", "c"), tonemap(colour_room()))


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((4, 4, 5)), {}, "shape"),
        (np.ones((0, 4, 3)), {}, "shape"),
        (np.ones((4, 4), complex), {}, "must be floats"),
        (np.ones((4, 4)), {"operator": "magic"}, "operator must be one of"),
        (np.ones((4, 4)), {"beta_1": 1}, "did you mean beta1"),
        (np.ones((4, 4)), {"beta1": float("nan")}, "beta1 must be from 0 to 2"),
        (np.ones((4, 4)), {"ultra_hdr": True}, "ultra_hdr"),
    ],
)
def test_refusals(image, options, message):
    with pytest.raises(InputError, match=message):
        tonemap(image, **options)


@needs_data
def test_shan_s_mean_quality_on_real_scenes():
    scenes = map(read, sorted((DATA / "hdr").iterdir()))
    assert np.mean([tmqi(s, tonemap(s, "shan", dtype=np.uint8)).quality for s in scenes]) >= 0.91


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("panoramas/*")), ids=lambda path: path.stem)
def test_real_panoramas_can_be_turned(path):
    scene = read(path)
    straight = tonemap(scene, wrap=True)
    turned = np.roll(tonemap(np.roll(scene, 333, 1), wrap=True), -333, 1)
    assert psnr(straight, turned, peak=1) > 45
    # In one picture the seam is an ordinary column, so the steps across it must agree.
    steps = np.abs(np.diff(straight - turned, axis=1, append=(straight - turned)[:, :1]))
    assert steps[:, -1].mean() < max(3 * steps.mean(), 0.1 / 255)
