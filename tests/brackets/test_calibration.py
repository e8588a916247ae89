import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.bracket import merge_arrays
from evenlight.tasks.brackets.calibration.response import Response
from evenlight.tasks.brackets.calibration.transfer import white_level
from support import camera

SCENE = camera.textured_scene()
STOPS = np.array([-4.0, -2, 0, 2])
TIMES = np.exp2(STOPS)
FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1" / "response.json"


def fit(frames, times):
    return camera.fit_bracket(frames, times, align=False, deghost=False)


def curve_error(response, curve):
    """In stops, over the six stops below 80% of clipping."""
    light = np.geomspace(0.8 / 64, 0.8, 50)
    error = np.log2([response.decode(camera.CURVES[curve](light), c) / light for c in range(3)])
    return abs(error - np.median(error)).max()


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("curve", camera.CURVES)
def test_the_response_is_recovered(curve, bits):
    response = fit(camera.bracket(SCENE, TIMES, curve, bits=bits), TIMES).response
    assert curve_error(response, curve) < 0.08
    assert (np.diff(response.light, axis=0) >= 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_tags_off_by_half_a_stop_are_corrected_on_linear_input(seed):
    tags = TIMES * np.exp2(np.random.default_rng(seed).choice([-0.5, 0.2, 0.5], 4))
    found = fit(camera.bracket(SCENE, TIMES, "linear", bits=16), tags).exposures
    assert np.ptp(np.log2(found) - STOPS) < 0.05


@pytest.mark.parametrize("tag", [TIMES[3] * 2, None])
def test_one_wrong_or_missing_tag_is_outvoted(tag, caplog):
    caplog.set_level("INFO")
    found = fit(camera.bracket(SCENE, TIMES, "s-curve"), [*TIMES[:3], tag]).exposures
    assert np.log2(found) == pytest.approx(STOPS, abs=0.1)
    assert "frame 3" in caplog.text


@pytest.mark.parametrize(
    ("tags", "cause"), [(None, "are missing"), (1 / TIMES, "do not"), ([1] * 4, "do not")]
)
def test_without_usable_tags_the_pixels_decide(tags, cause, caplog):
    found = fit(camera.bracket(SCENE, TIMES), tags).exposures
    assert np.diff(np.log2(found)) == pytest.approx([2, 2, 2], abs=0.1)
    assert f"exposure times {cause}" in caplog.text


def test_fog_and_a_low_white_level_are_found():
    frames = [np.rint(16 + f * (219 / 255)).astype(np.uint8) for f in camera.bracket(SCENE, TIMES)]
    shown = SCENE.max(axis=2) < 12
    errors = camera.log_errors(fit(frames, TIMES).radiance[:, :], SCENE, shown)
    assert np.quantile(abs(errors), 0.99) < 0.15


def test_twelve_bits_in_a_sixteen_bit_file():
    frames = [frame >> 4 for frame in camera.bracket(SCENE, TIMES, "linear", bits=16)]
    errors = camera.log_errors(merge_arrays(frames, TIMES), SCENE, SCENE.max(axis=2) < 12)
    assert np.quantile(abs(errors), 0.99) < 0.1


def test_a_white_balance_that_drifted_leaves_no_cast_in_the_highlights():
    scene = SCENE * 6
    views = [scene * np.float32([0.8, 1, 1.3]), scene, scene, scene]
    merged = merge_arrays(camera.bracket(views, TIMES), TIMES)
    errors = camera.log_errors(merged, scene, scene.max(axis=2) < 10)
    bright = scene.max(axis=2)[scene.max(axis=2) < 10] > 4
    assert bright.sum() > 100
    assert np.ptp(np.median(errors[bright], axis=0)) < 0.1


def test_two_sets_from_one_camera_share_a_scale():
    ratios = []
    for scene, times in ((SCENE, TIMES), (camera.textured_scene(seed=1) * 20, TIMES[1:] / 30)):
        merged = merge_arrays(camera.bracket(scene, times, "s-curve"), times)
        ratios.append(np.median(merged / scene, axis=(0, 1)))
    assert ratios[0] == pytest.approx(ratios[1], rel=0.03)


def test_a_saved_response_is_reused(tmp_path):
    frames, path = camera.bracket(SCENE, TIMES, "s-curve"), str(tmp_path / "curve.json")
    response = fit(frames, TIMES).response
    response.save(path)
    assert np.array_equal(Response.load(path).light, response.light)
    # With the curve known, two frames and no times are enough.
    merged = merge_arrays(frames[1:3], response=path)
    shown = (SCENE.max(axis=2) < 3) & (SCENE.min(axis=2) > 0.02)
    assert np.quantile(abs(camera.log_errors(merged, SCENE, shown)), 0.99) < 0.12


def test_version_1_still_opens():
    assert curve_error(Response.load(str(FIXTURE)), "s-curve") < 0.08


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "needs a newer Evenlight"),
        ({"format": "other"}, "not a response curve"),
        ({"red": [1, 2]}, "damaged"),
        ({"codes": [0, 1], "red": [1, 0], "green": [0, 1], "blue": [0, 1]}, "damaged"),
        ({"green": None}, "damaged"),
    ],
)
def test_a_bad_response_file_is_refused(tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Response.load(str(tmp_path / "r.json"))


def test_plots(tmp_path):
    response = Response.power(2.0)
    response.plot(str(tmp_path / "curve.svg"))
    curve = ElementTree.parse(tmp_path / "curve.svg").findall("{*}polyline")[-1]
    x, y = np.array([point.split(",") for point in curve.get("points").split()], float).T
    # Two stops below clipping, a square law is at half height.
    assert np.interp(700 - 630 / 6, x, y) == pytest.approx(220, abs=1)
    response.plot(str(tmp_path / "curve.PNG"))
    red, _, blue = Image.open(tmp_path / "curve.PNG").getpixel((595, 220))
    assert blue > red + 50
    with pytest.raises(InputError, match=r"\.svg or \.png"):
        response.plot(str(tmp_path / "curve.pdf"))


def test_a_black_floor_that_only_the_dark_frame_reaches_is_found():
    dark, bright = camera.bracket(SCENE, (1 / 64, 2), electrons=None)
    response = fit([np.maximum(dark, 7), bright], (1 / 64, 2)).response
    assert response.decode(7 / 255, 1) < response.decode(12 / 255, 1) / 5


def test_a_huge_response_file_is_refused_unread(tmp_path):
    with open(tmp_path / "r.json", "wb") as file:
        file.truncate(60 << 20)
    with pytest.raises(InputError, match=r"too large for a response curve \(over 8 MB\)"):
        Response.load(str(tmp_path / "r.json"))


def test_a_broad_plateau_is_the_white_level_though_jpeg_rings_past_it():
    dark = np.linspace(0.01, 0.5, 4000)[:, None].repeat(3, axis=1)
    bright = np.minimum(4 * dark, 251 / 255)
    bright[::100] = 1
    assert white_level([dark, bright]) == pytest.approx(251 / 255)
