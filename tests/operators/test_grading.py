"""White balance, exposure, contrast, dodging and burning."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from evenlight.tasks import InputError, enhance, tonemap, write
from evenlight.tasks.files.colour.colorspace import srgb_decode, srgb_encode
from evenlight.tasks.operators.tones.illuminant import estimate_light
from evenlight.tasks.operators.tones.planes import Filters
from evenlight.tasks.operators.tones.smoothing import Smoother
from support.gauged import SHARED, light_errors
from support.rooms import DOOR, FLOOR, SOFA, TREES, TUNGSTEN, cast, grain, lit_room

STROKES = Path(__file__).parents[1] / "fixtures/v3/strokes.json"
METHODS = ["natural", "enhance", "mantiuk", "fusion"]


def made(method, scene, **changes):
    if method == "enhance":
        return enhance(srgb_encode((scene / np.median(scene) / 6).clip(0, 1)), **changes)
    return tonemap(scene, method, **changes)


def warm_room():
    return lit_room((0.5, 0.5, 0.5), TUNGSTEN, TUNGSTEN)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("white", ["auto", "55,100", "0.183, .5", "1.5,0.92,0.45"])
def test_white_balance_makes_white_white(method, white):
    assert cast(made(method, warm_room()), DOOR) > 0.15
    balanced = made(method, warm_room(), white_balance=white)
    assert cast(balanced, DOOR) < (0.005 if white.count(",") == 1 else 0.05)
    assert cast(balanced, FLOOR) > 0.1


def test_auto_leaves_a_sunset_warm():
    sky = np.linspace((1, 0.55, 0.35), (3, 1.2, 0.4), 130)[:, None] * grain((130, 300), 0.1, 12)
    sunset = np.vstack([sky, (0.1, 0.07, 0.06) * grain((70, 300), 0.6)]).astype(np.float32)
    assert cast(tonemap(sunset, white_balance="auto"), np.s_[:120]) > 0.9 * cast(
        tonemap(sunset), np.s_[:120]
    )


def test_auto_finds_real_lights():
    if not (SHARED / "data/white_balance").exists():
        pytest.skip("the shared images are absent")
    errors = light_errors(estimate_light)
    assert errors.mean() < 3.5
    assert errors[-len(errors) // 4 :].mean() < 8


@pytest.mark.parametrize(
    ("white", "said"),
    [
        *((text, "must be camera, auto") for text in ("", "warm", "3", "-1,2", "nan,1", "1,0,1")),
        ("300,10", "outside the 300x200 image"),
        ("2,2", "too dark or too colourful"),
    ],
)
def test_a_white_that_cannot_be_used_is_refused(white, said):
    scene = warm_room().copy()
    scene[:6, :6] = (1, 0, 0)
    with pytest.raises(InputError, match=said):
        tonemap(scene, white_balance=white)


@pytest.mark.parametrize("method", METHODS)
def test_each_slider_does_what_it_says(method):
    plain = made(method, lit_room())
    (r, g, b), level = plain.mean(axis=(0, 1)), plain.mean()
    for sign in -1, 1:
        warm = made(method, lit_room(), warmth=sign / 2).mean(axis=(0, 1))
        assert sign * (warm[0] - warm[2] - (r - b)) > 0.03
        tinted = made(method, lit_room(), tint=sign).mean(axis=(0, 1))
        assert sign * (tinted[0] - tinted[1] - (r - g)) > 0.02
        assert sign * (made(method, lit_room(), ev=sign).mean() - level) > 0.07
        assert sign * (made(method, lit_room(), contrast=sign).std() / plain.std() - 1) > 0.1


def test_durand_keeps_its_own_contrast():
    assert not np.array_equal(*(tonemap(lit_room(), "durand", contrast=c) for c in (5, 50)))


@pytest.mark.parametrize("brighter", [{"ev": 1.5}, {"brightness": 0.7}])
def test_brightening_keeps_the_view_s_contrast_and_colour(brighter):
    plain, bright = tonemap(lit_room()), tonemap(lit_room(), **brighter)
    assert bright.mean() > 0.65
    assert bright[TREES][..., 1].std() > 0.6 * plain[TREES][..., 1].std()
    assert cast(bright, TREES) > 0.75 * cast(plain, TREES)


def test_ev_counts_from_the_brightness():
    assert tonemap(lit_room(), brightness=0.4, ev=1).mean() > 0.48


def test_highlights_are_held_and_the_rest_stays():
    plain, held = (tonemap(lit_room(), shadows=1, highlights=value) for value in (0, -1))
    assert (plain - held)[62:88, 197:263].mean() > 25 / 255
    assert abs((plain - held)[SOFA].mean()) < 0.05


def strokes(*each):
    return json.dumps({"version": 1, "strokes": each})


def stops_gained(after, before):
    return np.log2(srgb_decode(after).sum(axis=2) / srgb_decode(before).sum(axis=2))


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize(("tool", "sign"), [("dodge", 1), ("burn", -1)])
def test_rough_paint_changes_the_thing_under_it_by_a_stop(tmp_path, method, tool, sign):
    paint = np.zeros((100, 150), np.uint8)
    paint[53:75, 48:77] = 255  # Over the sofa's top and right edges, and short of the others.
    write(tmp_path / "paint.png", np.dstack([paint] * 3))
    plain = made(method, lit_room())
    painted = made(method, lit_room(), **{tool: tmp_path / "paint.png"})
    gained = sign * stops_gained(painted, plain)
    assert 0.75 < gained[SOFA].mean() < 1.4
    assert gained[115:152, 93:96].mean() > 0.6
    assert np.abs(gained[105:109, 100:140]).mean() < 0.15
    assert np.abs(gained[:80]).max() < 0.02
    detail = [np.diff(np.log(srgb_decode(each[SOFA][..., 1]))).std() for each in (painted, plain)]
    assert detail[0] == pytest.approx(detail[1], rel=0.35)


def test_a_painting_without_white_is_not_passed_over(caplog):
    tonemap(lit_room(), burn=np.zeros((20, 30), np.uint8))
    assert "burn has no effect" in caplog.text


def test_stored_strokes_hold_at_any_size_and_can_be_erased():
    for scene in lit_room(), lit_room().repeat(3, axis=0).repeat(3, axis=1):
        painted = tonemap(scene, dodge=STROKES)
        gained = stops_gained(painted, tonemap(scene))[:: len(scene) // 200, :: len(scene) // 200]
        assert gained[175:185, 70:110].mean() > 0.8
        assert gained[175:185, 146:154].mean() < 0.1
    np.testing.assert_array_equal(painted, tonemap(scene, dodge=STROKES.read_text("utf-8")))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"version": 2, "strokes": []}', "newer Evenlight"),
        ('{"version": 1', "must be JSON"),
        ('{"strokes": []}', "must be JSON"),
        (strokes({"radius": 0.1, "points": []}), "must be JSON"),
        (strokes({"radius": 0.1, "points": [[120, 80]]}), "shares of the image"),
        (strokes({"radius": float("nan"), "points": [[0, 0]]}), "must be JSON"),
    ],
)
def test_bad_strokes_are_refused(tmp_path, text, said):
    (path := tmp_path / "bad.json").write_text(text, "utf-8")
    for value, name in (text, "burn"), (path, "bad.json"):
        with pytest.raises(InputError, match=f"{name}: .*{said}"):
            tonemap(lit_room(), burn=value)


@settings(max_examples=20)
@given(st.integers(1, 30), st.integers(1, 30), st.booleans(), st.sampled_from(METHODS[:3]))
def test_any_shape_can_be_graded(height, width, wrap, method):
    dab = strokes({"radius": 0.3, "points": [[0.5, 0.5]]})
    scene = lit_room()[::6, ::10][:height, :width]
    picture = made(method, scene, wrap=wrap, white_balance="auto", ev=1, contrast=1, dodge=dab)
    assert ((picture >= 0) & (picture <= 1)).all()


def test_the_quick_smoother_solves_its_systems():
    guide, plane = np.random.default_rng(0).random((2, 9, 1), np.float32)
    steps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(8, 9)).toarray()
    stiffness = steps.T * np.exp(-np.abs(np.diff(guide[:, 0])) / 0.3) @ steps
    wanted = plane
    for share in 16 / 21, 4 / 21, 1 / 21:
        wanted = np.linalg.solve(np.eye(9) + share * 25 * stiffness, wanted)
    np.testing.assert_allclose(Smoother(guide, 0.3, False)(plane, 5), wanted, rtol=1e-4)
    np.testing.assert_allclose(Smoother(guide.T, 0.3, False)(plane.T, 5), wanted.T, rtol=1e-4)


def test_shading_is_the_gradient_without_the_edge():
    slope = np.tile(np.linspace(-1, 1, 60, dtype=np.float32), (20, 1))
    calm = np.tile(np.arange(60) != 30, (20, 1)).astype(np.float32)
    found = Filters(False).shading(slope + 3 * (slope > 0), calm, 1000)
    np.testing.assert_allclose(found, slope, atol=0.06)
