"""Lens profiles against Lensfun's own maps, and verticals against a camera whose aim is known."""

import logging
import math
import re
from dataclasses import replace

import cv2
import lensfunpy
import numpy as np
import pytest

from evenlight.tasks.files.containers.ifd import Field
from evenlight.tasks.files.tags.metadata import MAKE, Metadata
from evenlight.tasks.geometry.correction import find_framing, vignetting_gains
from evenlight.tasks.geometry.lenses import UnknownLens, find_lens
from evenlight.tasks.geometry.options import GeometrySettings
from evenlight.tasks.geometry.radial import without_vignetting

SHAPE = (400, 600)
CANON = Metadata(
    camera="Canon EOS 70D",
    lens="EF-S10-18mm f/4.5-5.6 IS STM",
    focal_length=10,
    f_number=5.6,
    focus_distance=3,
)


def framing_of(metadata=CANON, light=None, **settings):
    return find_framing(GeometrySettings(**settings), SHAPE, metadata, lambda _: light, "room.jpg")


def test_the_corrections_are_lensfuns():
    database = lensfunpy.Database()
    (camera,) = database.find_cameras(CANON.make, CANON.model)
    lens = database.find_lenses(camera, None, CANON.lens)[0]
    framing = framing_of(lens=True)
    assert framing.corrections == {"distortion", "vignetting", "fringes"}

    modifier = lensfunpy.Modifier(lens, camera.crop_factor, 600, 400)
    modifier.initialize(10, 5.6, 3, pixel_format=np.float32)
    points = np.stack(np.meshgrid(np.arange(600), np.arange(400)), axis=-1) + 0.5
    ours, theirs = framing.to_source(points), modifier.apply_geometry_distortion() + 0.5
    assert np.abs(ours - points).max() > 4
    zoom = np.std(ours - (300, 200)) / np.std(theirs - (300, 200))  # It leaves a wider margin.
    assert zoom == pytest.approx(1, abs=0.003)
    assert np.abs(ours - (300, 200) - zoom * (theirs - (300, 200))).max() < 0.25
    assert 0 <= ours.min() < 1

    flat = np.ones((*SHAPE, 3), np.float32)
    found = without_vignetting(flat, vignetting_gains(CANON, SHAPE))[:, :]
    modifier.apply_color_modification(flat)
    assert flat.max() > 2
    np.testing.assert_allclose(found, flat, rtol=0.015)


@pytest.mark.parametrize(
    ("make", "model", "lens", "focal_length", "found"),
    [
        ("Canon", "Canon EOS 6D", "EF17-40mm f/4L USM", 17, "Canon EF 17-40mm f/4L USM"),
        ("NIKON CORPORATION", "NIKON D800", "TAMRON SP 15-30mm F2.8 Di VC USD A012N", 18, "A012"),
        ("NIKON CORPORATION", "NIKON D3200", "18-55mm f/3.5-5.6", 18, "Nikon AF.*a guess"),
        ("SONY", "ILCE-7M3", "FE 16-35mm F4 ZA OSS", 16, "Sony FE 16-35mm f/4 ZA"),
        ("SONY", "DSC-RX100", None, 10.4, "RX100"),
    ],
)
def test_lenses_are_found_by_the_names_that_cameras_give(make, model, lens, focal_length, found):
    tags = {MAKE: Field.of_text(make)}
    shot = Metadata(camera=model, lens=lens, focal_length=focal_length, tags=tags)
    assert re.search(found, find_lens(shot, SHAPE).name)


@pytest.mark.parametrize(
    "change",
    [
        {"lens": "EF-S10-19mm f/4.5-5.6 IS STM"},
        {"lens": "EF-S10-18mm f/2.8 IS STM"},
        {"lens": "EF-S10-18mm f/4.5-5.6 IS STM III"},
        {"lens": None},
        {"focal_length": 50},
        {"camera": "Canon EOS 9000X"},
        {"equirectangular": True},
        {"xmp": b'crs:CropLeft="0.3" crs:CropRight="1"'},
    ],
)
def test_a_near_miss_is_no_profile_and_gets_a_warning(change, caplog):
    with pytest.raises(UnknownLens):
        find_lens(replace(CANON, **change), SHAPE)
    assert framing_of(replace(CANON, **change), lens=True).changes_nothing
    assert "room.jpg: the lens is not corrected" in caplog.text


def test_nothing_is_corrected_twice(caplog):
    caplog.set_level(logging.INFO, "evenlight")
    done = replace(CANON, lens_corrections=frozenset({"distortion", "vignetting"}))
    assert framing_of(done, lens=True).changes_nothing
    assert vignetting_gains(done, SHAPE) is None
    assert "corrected already" in caplog.text
    half = replace(CANON, lens_corrections=frozenset({"vignetting"}))
    assert framing_of(half, lens=True).corrections == {"distortion", "fringes"}


def test_a_wide_crop_of_the_sensor_keeps_its_scale():
    full, wide = (find_lens(CANON, (rows, 1920)).gains for rows in (1280, 1080))
    radii = np.linspace(0, 1, len(full)) * math.hypot(1920, 1080) / math.hypot(1920, 1280)
    assert wide == pytest.approx(np.interp(radii, np.linspace(0, 1, len(full)), full), rel=0.01)


def posts(pitch, roll, scatter=0.0):
    """A 24 mm view of posts on a wall: its light, and each post's ends."""
    generator = np.random.default_rng(3)
    aim = (
        cv2.Rodrigues(np.radians([0.0, 0, roll]))[0] @ cv2.Rodrigues(np.radians([-pitch, 0, 0]))[0]
    )
    middle, light, ends = (
        -math.tan(math.radians(pitch)),
        np.full((1600, 2400, 3), 200, np.uint8),
        [],
    )
    for x in np.linspace(-0.6, 0.6, 13):
        slant = generator.normal(0, scatter)
        seen = np.array([(x + slant, middle - 0.35, 1), (x - slant, middle + 0.35, 1)]) @ aim.T
        ends.append(400 * seen[:, :2] / seen[:, 2:] + (300, 200))
        cv2.line(light, *np.rint(4 * ends[-1]).astype(int).tolist(), (40, 40, 40), 30)
    return cv2.resize(light, SHAPE[::-1], interpolation=cv2.INTER_AREA) / 255, np.array(ends)


@pytest.mark.parametrize(("pitch", "roll"), [(0, 0), (15, 0), (-8, 3), (22, -5)])
@pytest.mark.parametrize("stated", [24, None])
def test_verticals_become_vertical(pitch, roll, stated):
    light, ends = posts(pitch, roll)
    framing = framing_of(Metadata(focal_length_35mm=stated), light, upright=True)
    run, rise = np.diff(framing.from_source(ends), axis=1)[:, 0].T
    assert np.degrees(np.abs(np.arctan2(run, rise))).max() < 0.15
    assert math.prod(framing.shape) > 0.6 * math.prod(SHAPE)
    if stated:  # The posts' tops are level, too.
        assert np.ptp(framing.from_source(ends[:, 0])[:, 1]) < 1.5


def test_a_picture_on_its_side_is_first_stood_up():
    light = posts(12, 2)[0]
    lying = GeometrySettings(upright=True, rotate=90)
    found = find_framing(lying, SHAPE[::-1], Metadata(), lambda _: np.rot90(light))
    wanted = framing_of(Metadata(), light, upright=True)
    assert found.shape == wanted.shape
    x, y = wanted.to_source(np.array([50.0, 70.0]))
    assert found.to_source(np.array([50.0, 70.0])) == pytest.approx((y, 600 - x), abs=0.1)


@pytest.mark.parametrize(
    ("light", "cause"),
    [
        (lambda: posts(38, 0)[0], "aimed steeply up"),
        (lambda: posts(0, 20)[0], "tilted steeply"),
        (lambda: posts(5, 0, scatter=0.06)[0], "no reliable verticals"),
        (lambda: np.zeros((*SHAPE, 3)), "no reliable verticals"),
        (lambda: np.random.default_rng(0).random((*SHAPE, 3)), "no reliable verticals"),
    ],
)
def test_other_pictures_are_left_alone_with_a_word(light, cause, caplog):
    assert framing_of(Metadata(), light(), upright=True).changes_nothing
    assert cause in caplog.text
