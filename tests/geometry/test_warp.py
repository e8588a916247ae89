"""Cropping, turning and warping, against SciPy and against geometry worked out by hand."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.geometry.framing import Framing, corners
from evenlight.tasks.geometry.options import GeometrySettings
from evenlight.tasks.geometry.radial import RADII, Distortion, without_vignetting
from evenlight.tasks.geometry.warp import framed

SHAPE = (150, 210)
BARREL = Distortion(np.outer([1.004, 1, 0.997], 1.02 - 0.06 * RADII**2))
TAPER = np.array([[1, 0.1, 0], [0, 1.1, 0], [0, 8e-4, 1]])
WHOLE = Framing.whole(SHAPE)
BENT = replace(WHOLE, distortion=BARREL, levelling=TAPER)


def noise(dtype, channels=3):
    values = np.random.default_rng(1).random((*SHAPE, channels))
    return (values if dtype == np.float32 else values * np.iinfo(dtype).max).astype(dtype)


def centres(shape):
    return np.stack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0])), axis=-1) + 0.5


@pytest.mark.parametrize("quarters", range(-4, 5))
def test_quarter_turns_and_crops_keep_every_value(quarters):
    image = noise(np.uint8)
    view = framed(image, WHOLE.reframed(90 * quarters, "7,11,100,50"))
    assert np.array_equal(view[:, :], np.rot90(image, -quarters)[11:61, 7:107])
    assert np.array_equal(view[3:9, 40:77], view[:, :][3:9, 40:77])


@pytest.mark.parametrize(
    ("crop", "box"),
    [
        ("10%, 20% ,50%,80%", np.s_[30:150, 21:126]),
        ("1:1", np.s_[:, 30:180]),
        ("2.1:1", np.s_[25:125, :]),
        ("0,0,100%,1", np.s_[:1, :]),
        ("33.34%,0,66.67%,150", np.s_[:, 70:]),
    ],
)
def test_ways_to_name_a_crop(crop, box):
    image = noise(np.uint16)
    assert np.array_equal(framed(image, WHOLE.reframed(crop=crop))[:, :], image[box])


@pytest.mark.parametrize("crop", ["", "1,2,3", "0,0,0,5", "-1,0,5,5", "3:0", "a:b", "nan,0,1,1"])
def test_a_crop_that_makes_no_sense_is_refused_at_once(crop):
    with pytest.raises(InputError, match="X,Y,WIDTH,HEIGHT"):
        GeometrySettings.among({"crop": crop})


def test_a_crop_past_the_edge_is_refused():
    with pytest.raises(InputError, match="210 x 150"):
        WHOLE.reframed(crop="200,0,11,10")


def test_rotation_is_clockwise_and_keeps_the_largest_rectangle():
    framing, angle = WHOLE.reframed(5), math.radians(5)
    left, right = framing.from_source(np.array([(50, 75), (150, 75)]))
    assert right - left == pytest.approx(100 * np.array([math.cos(angle), math.sin(angle)]))
    scale = 150 / (210 * math.sin(angle) + 150 * math.cos(angle))
    assert framing.shape == (int(150 * scale), int(210 * scale))
    assert framing.from_source(np.array([105, 75])) * 2 == pytest.approx(framing.shape[::-1])


@pytest.mark.parametrize("framing", [WHOLE.reframed(-17), BENT.reframed(93, "5:4")])
def test_it_agrees_with_scipys_spline(framing):
    image = ndimage.gaussian_filter(noise(np.float32), (3, 3, 0))
    x, y = np.moveaxis(framing.to_source(centres(framing.shape)) - 0.5, -1, 0)
    truth = ndimage.map_coordinates(image[..., 1], [y, x], order=3, mode="nearest")
    assert np.abs(framed(image, framing)[:, :][..., 1] - truth).mean() < 2e-3 * image.std()


def test_each_colour_comes_from_its_own_radius():
    across = np.repeat(centres(SHAPE)[..., :1], 3, axis=2).astype(np.float32)
    found = framed(across, replace(WHOLE, distortion=BARREL))[:, :][75, 180] - 105
    ratio = 1.02 - 0.06 * (75.5**2 + 0.5**2) / (105**2 + 75**2)
    assert found == pytest.approx(75.5 * ratio * np.array([1.004, 1, 0.997]), abs=2e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-180, 180), st.booleans(), st.sampled_from([np.uint8, np.float32]), st.data())
def test_any_box_alone_has_the_same_values_and_no_corner_is_empty(angle, bent, dtype, data):
    framing = (BENT if bent else WHOLE).reframed(angle)
    view = pickle.loads(pickle.dumps(framed(noise(dtype, 3 + bent), framing)))
    ends = [sorted(data.draw(st.tuples(*[st.integers(0, side)] * 2))) for side in framing.shape]
    box = slice(*ends[0]), slice(*ends[1])
    assert np.array_equal(view[box], view[:, :][box])
    outline = framing.to_source(corners(framing.shape))
    assert (
        np.abs(outline - (105, 75)) <= np.array([105, 75]) * (1.005 if bent else 1) + 1e-6
    ).all()
    assert framing.from_source(outline) == pytest.approx(corners(framing.shape), abs=0.01)


def test_a_long_turned_band_reads_little():
    class Counting:
        shape, dtype, read = (3000, 4000, 3), np.dtype(np.uint8), 0

        def __getitem__(self, index):
            block = np.broadcast_to(np.uint8(9), self.shape)[index]
            self.read += block.size
            return block

    source = Counting()
    band = framed(source, Framing.whole(source.shape).reframed(30))[900:1156, :]
    assert (band == 9).all()
    assert source.read < 4 * band.size


def test_hidden_colours_do_not_bleed_and_a_lamp_has_no_ring():
    image = np.ones((*SHAPE, 4), np.float32)
    image[40:80, 40:80] = np.nan, 50, np.inf, 0
    image[100, 120, :3] = 1e6
    found = framed(image, WHOLE.reframed(10))[:, :]
    assert np.isfinite(found).all()
    assert found[..., 3].min() == 0
    assert found[found[..., 3] > 0][:, :3].min() == pytest.approx(1)
    assert found[:70][found[:70, :, 3] > 0][:, :3].max() == pytest.approx(1)
    assert (1 - found[..., 3]).sum() == pytest.approx(1600, rel=0.01)


@pytest.mark.parametrize("framing", [WHOLE.reframed(90, "10,20,100,120"), BENT.reframed(4)])
def test_a_reduced_copy_shows_the_same_view(framing):
    places = np.dstack([centres(SHAPE), np.zeros(SHAPE)]).astype(np.float32)[..., [2, 0, 1]]
    small = framed(places.reshape(75, 2, 105, 2, 3).mean(axis=(1, 3)), framing)[:, :]
    assert np.abs(np.array(small.shape[:2]) * 2 - framing.shape).max() <= 1
    scale = np.divide(framing.shape, small.shape[:2])[::-1]
    truth = framing.to_source(centres(small.shape) * scale)[..., 0]
    assert np.abs(small[..., 1] - truth)[2:-2, 2:-2].max() < 0.05


def test_vignetting_is_a_gain_by_radius():
    found = without_vignetting(np.ones((*SHAPE, 4), np.float32), 1 + RADII**2)[20:, 30:]
    squared = ((centres(SHAPE) - (105, 75)) ** 2).sum(axis=2) / (105**2 + 75**2)
    np.testing.assert_allclose(found[..., 0], 1 + squared[20:, 30:], atol=1e-4)
    assert (found[..., 3] == 1).all()
