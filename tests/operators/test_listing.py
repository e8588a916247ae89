"""What `--preset listing` promises, on a made-up room whose paints and lights are known."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks import enhance, psnr, tonemap
from evenlight.tasks.files.colour.colorspace import srgb_encode
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.pipeline.analysis import analyse
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.fitting import fit
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.tone import render
from evenlight.tasks.tiles.workspace import Workspace, gather
from support import rooms
from support.rooms import DOOR, TUNGSTEN, cast, lit_room, mean_colour

WHITES = rooms.CEILING_BY_LAMP, rooms.CEILING_BY_WINDOW, DOOR
WALLS = rooms.WALL_BY_LAMP, rooms.WALL_BY_WINDOW


@cache
def listing(*room, **changes):
    return tonemap(lit_room(*room), preset="listing", **changes)


def test_whites_are_white_and_evenly_lit_under_mixed_light():
    assert cast(tonemap(lit_room()), DOOR) > 0.15
    for place in WHITES:
        assert cast(listing(), place) < 0.04
        assert 0.74 < listing()[place].mean() < 0.92


@pytest.mark.parametrize("paint", [(0.38, 0.45, 0.6), (0.4, 0.5, 0.38), (0.62, 0.45, 0.33)])
def test_paint_keeps_its_colour(paint):
    true = srgb_encode(np.array(paint))
    true -= true.mean()
    for place in WALLS:
        shown = mean_colour(listing(paint), place)
        shown -= shown.mean()
        assert shown @ true / np.linalg.norm(shown) / np.linalg.norm(true) > 0.85
        assert 0.4 < np.linalg.norm(shown) / np.linalg.norm(true) < 1.5


def test_wood_is_warm_and_blacks_are_solid():
    red, green, blue = mean_colour(listing(), rooms.FLOOR)
    assert red > green + 0.08 > blue + 0.16
    assert listing()[rooms.SOFA].mean() < 0.25


def test_the_view_is_in_full_colour_and_darker_than_white_with_no_halo():
    picture = listing()
    assert picture[rooms.VIEW].mean() < picture[DOOR].mean() - 0.1
    assert cast(picture, rooms.TREES) > 0.15
    beside = picture[70:110, 150:187].mean(axis=(0, 2))
    assert np.ptp(beside) < 0.04


def test_rooms_of_one_house_match():
    other = tonemap(lit_room() * np.float32([9, 10, 13]), preset="listing")
    for place in *WHITES, *WALLS:
        assert np.abs(mean_colour(other, place) - mean_colour(listing(), place)).max() < 0.03


def test_a_photo_gets_the_same_look():
    photo = np.uint8(255 * srgb_encode((lit_room() / 6).clip(0, 1)))
    finished = enhance(photo, preset="listing")
    finished = finished / 255 if finished.dtype == np.uint8 else finished
    assert psnr(listing()[:, :180], finished[:, :180], peak=1) > 28


def test_the_user_has_the_last_word_on_colour():
    assert cast(listing(white_balance="camera"), DOOR) > 0.15
    assert cast(listing(white_balance="20,70"), np.s_[66:74, 16:24]) < 0.01
    red, _, blue = mean_colour(listing(warmth=0.3) - listing(), DOOR)
    assert red - blue > 0.03
    light = ",".join(map(str, TUNGSTEN))
    assert cast(listing(white_balance=light), rooms.CEILING_BY_WINDOW) > 0.1


def test_a_360_degree_view_does_not_depend_on_where_it_was_cut():
    ring = np.hstack([lit_room(), lit_room()[:, ::-1] * np.float32(0.9)])[::2, 44:-44:2]
    whole, cut = (tonemap(np.roll(ring, n, 1), preset="listing", wrap=True) for n in (0, 77))
    assert psnr(np.roll(whole, 77, 1), cut, peak=1) > 50


@cache
def rendered():
    dab = '{"version": 1, "strokes": [{"radius": 0.1, "points": [[0.4, 0.6]]}]}'
    recipe = Recipe.of(preset="listing", ev=0.3, warmth=0.2, dodge=dab)
    picture = render(fit(analyse(Capture(lit_room(), Metadata()), Workspace(1)), recipe))
    return picture, gather(picture)


@given(st.integers(0, 199), st.integers(0, 299), st.integers(1, 70))
def test_any_box_has_the_whole_picture_s_values(top, left, side):
    (picture, whole), box = rendered(), np.s_[top : top + side, left : left + side]
    np.testing.assert_array_equal(picture[box], whole[box])


@pytest.mark.parametrize("sky", [(30, 45, 80), (60, 60, 62)])
def test_a_garden_is_not_made_into_a_white_room(sky):
    scene = (2, 3, 1) * rooms.grain(rooms.SHAPE, 0.6)
    scene[:90] = sky * rooms.grain((90, 300), 0.2, 6)
    plain, finished = (tonemap(np.float32(scene), preset=name) for name in ("standard", "listing"))
    assert 0 < (finished - plain)[100:].mean() < 0.15
    assert cast(finished, np.s_[:80]) > 0.6 * cast(plain, np.s_[:80]) - 0.01
