import pickle

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.bracket import merge_arrays
from support import camera

SCENE = camera.textured_scene()
TIMES = (1 / 16, 1 / 4, 1, 4)
SHOWN = SCENE.max(axis=2) < 12


def rms(errors):
    return np.sqrt((errors**2).mean())


def test_closer_to_the_truth_than_opencv():
    frames, times = camera.bracket(SCENE, TIMES, "s-curve", electrons=5000), np.float32(TIMES)
    response = cv2.createCalibrateDebevec().process(frames, times)
    theirs = cv2.createMergeDebevec().process(frames, times, response)
    ours = merge_arrays(frames, TIMES)
    assert rms(camera.log_errors(ours, SCENE, SHOWN)) < 0.75 * rms(
        camera.log_errors(theirs, SCENE, SHOWN)
    )


def test_the_merge_is_the_weighted_mean_of_its_tables():
    fit = camera.fit_bracket(camera.bracket(SCENE, TIMES), TIMES, deghost=False)
    total = weights = 0
    for codes, tables, exposure in fit.radiance.layers:
        if exposure < fit.radiance.layers[0].exposure / 9:
            continue  # Far darker frames only supply highlights.
        weight = (tables.weight * tables.trust)[codes.max(axis=2)][..., None] * exposure**2
        total += weight * tables.light[codes, [0, 1, 2]] / exposure
        weights += weight
    trust = np.array([it.tables.trust[it.codes.max(axis=2)] for it in fit.radiance.layers])
    sound = (trust[0] == 1) & np.isin(trust, (0, 1)).all(axis=0)  # Between, frames fade out.
    assert sound.mean() > 0.6
    np.testing.assert_allclose(fit.radiance[:, :][sound], (total / weights)[sound], rtol=1e-3)


def test_a_frame_at_high_iso_counts_for_less():
    frames = camera.bracket(SCENE, (1, 2))
    base, high = (
        camera.fit_bracket(frames, (1, 2 * 100 / iso), isos=(100, iso)) for iso in (100, 6400)
    )
    weights = [
        max(f.radiance.layers, key=lambda it: it.exposure).tables.weight for f in (base, high)
    ]
    assert weights[1][100] < weights[0][100] / 4


def test_frame_order_never_matters():
    views = [camera.seen_through(SCENE, camera.shake(SCENE.shape, (k, 0), k / 5)) for k in range(4)]
    frames = camera.bracket(views, TIMES)
    order = (2, 0, 3, 1)
    shuffled = merge_arrays([frames[k] for k in order], [TIMES[k] for k in order])
    assert np.array_equal(shuffled, merge_arrays(frames, TIMES))


def test_one_clipped_pixel_takes_no_part():
    scene = SCENE.copy()
    scene[40, 50] = (10, 8, 6)
    merged = merge_arrays(camera.bracket(scene, TIMES, electrons=None), TIMES)
    assert merged[40, 50] / np.median(merged / scene) == pytest.approx((10, 8, 6), rel=0.03)


def test_the_sun_stays_bright_and_neutral_and_black_stays_finite():
    scene = SCENE.copy()
    scene[20:30, 20:30], scene[60:70, 20:30], scene[90:99, 20:30] = (900, 500, 700), 0, (99, 1, 1)
    merged = merge_arrays(camera.bracket(scene, TIMES, "s-curve", electrons=None), TIMES)
    assert merged[25, 25] == pytest.approx([merged.max()] * 3)
    assert 0 < merged[65, 25].min() <= merged[65, 25].max() < merged[SHOWN].mean() / 1000
    assert merged[95, 25, 0] > 10 * merged[95, 25, 1]  # A red lamp is still red.


def test_blue_borders_are_left_out():
    frames = camera.bracket(SCENE, TIMES)
    frames[0][:, :40] = frames[2][:12] = (0, 0, 255)
    for frame in frames:
        frame[:, :2] = (0, 0, 255)
    merged = merge_arrays(frames, TIMES)
    assert merged.shape == SCENE.shape
    errors = abs(camera.log_errors(merged, SCENE, SHOWN & (SCENE.max(axis=2) < 3)))
    assert errors.max() < 3
    assert np.quantile(errors, 0.99) < 0.3


def test_alpha_is_left_out_and_kept():
    frames = [cv2.cvtColor(frame, cv2.COLOR_RGB2RGBA) for frame in camera.bracket(SCENE, TIMES)]
    for k, frame in enumerate(frames):
        frame[:20] = frame[50 + 30 * k : 70 + 30 * k, :150] = (200, 0, 90, 0)
    merged = merge_arrays(frames, TIMES)
    assert not merged[:20, :, 3].any()
    assert (merged[20:, :, 3] == 1).all()
    assert abs(camera.log_errors(merged[20:], SCENE[20:], SHOWN[20:])).max() < 0.7


def test_a_moving_figure_leaves_no_ghost():
    views, places = camera.with_passer_by(SCENE, 4)
    frames = camera.bracket(views, TIMES, "s-curve", jpeg=92)
    fit = camera.fit_bracket(frames, TIMES)
    kept, plain = (
        camera.ghost_opacity(merged, views, places, fit.reference, TIMES)
        for merged in (fit.radiance[:, :], merge_arrays(frames, TIMES, deghost=False))
    )
    assert kept < 0.02 < 0.2 < plain
    masks = fit.radiance.motion.masks.astype(int)
    assert masks.min() == 0
    assert abs(np.diff(masks, axis=1)).max() < 64  # No mask has a hard edge.


@pytest.mark.parametrize("blur", [0.1, 1.5])
def test_sky_that_is_hidden_in_the_dark_frame_is_continued(blur):
    scene = np.minimum(SCENE, 0.5) / 2
    scene[:60] = (3, 4, 6)
    hidden = scene.copy()
    hidden[15:45, 180:210] = 0.1
    hidden[5:55, 170:220] = cv2.GaussianBlur(hidden[5:55, 170:220], (0, 0), blur)
    fit = camera.fit_bracket(camera.bracket([hidden, scene], (1 / 8, 1)), (1 / 8, 1))
    merged = fit.radiance[:, :]
    assert fit.reference == 1
    sky = np.median(merged[:50, :100], axis=(0, 1))
    assert abs(np.log2(merged[5:55, 170:220] / sky)).max() < 0.2


@pytest.fixture(scope="module")
def shaken():
    views, _ = camera.with_passer_by(SCENE, 4)
    moves = [camera.shake(SCENE.shape, (3 * k, -k), k / 3) for k in range(4)]
    frames = camera.bracket(list(map(camera.seen_through, views, moves)), TIMES)
    radiance = camera.fit_bracket(frames, TIMES).radiance
    return pickle.loads(pickle.dumps(radiance)), radiance[:, :]


@given(st.integers(0, 300), st.integers(0, 300), st.integers(0, 400), st.integers(0, 400))
def test_any_slice_gives_the_same_pixels(shaken, top, rows, left, columns):
    radiance, whole = shaken
    index = slice(top, top + rows), slice(left, left + columns)
    assert np.array_equal(radiance[index], whole[index])


@pytest.mark.parametrize("scale", [1, 4000])
def test_linear_floats_without_times(scale):
    frames = [np.minimum(SCENE * time, 1) * scale for time in TIMES]
    frames[2][5, 5], frames[2][6, 6] = np.nan, np.inf
    assert np.quantile(abs(camera.log_errors(merge_arrays(frames), SCENE, SHOWN)), 0.999) < 0.02


def test_grey_frames_of_mixed_depth():
    frames = [frame[..., 1] for frame in camera.bracket(SCENE, TIMES)]
    frames[1] = frames[1].astype(np.uint16) * 257
    ratio = merge_arrays(frames, TIMES)[SHOWN] / SCENE[SHOWN, 1]
    assert np.quantile(abs(np.log2(ratio / np.median(ratio))), 0.99) < 0.15


@pytest.mark.parametrize("shape", [(1, 1), (2, 90), (90, 2), (40, 40), (200, 200)])
def test_tiny_and_even_frames(shape):
    frames = camera.bracket(np.full((*shape, 3), 0.1, np.float32), (1, 4))
    assert merge_arrays(frames, (1, 4)) == pytest.approx(np.full((*shape, 3), 0.1), rel=0.15)


def test_black_and_white_frames_do_no_harm():
    frames = camera.bracket(SCENE, TIMES)
    extra = [np.zeros_like(frames[0]), np.full_like(frames[0], 255)]
    merged = merge_arrays(frames + extra, (*TIMES, 1e-6, 1e4))
    assert rms(camera.log_errors(merged, SCENE, SHOWN)) < 0.04


def test_what_is_not_a_bracket_is_named():
    dark, bright = camera.bracket(SCENE, (1, 4))
    other = camera.photograph(camera.textured_scene(stops=3, seed=5), 4)
    for frames, times, message in [
        ([], None, "no frames"),
        ([dark], None, "one frame is not a bracket"),
        ([dark, bright[1:]], None, "frame 2: 400x299 pixels, but frame 1 has 400x300"),
        ([dark, bright.transpose(1, 0, 2)], None, "turned on its side"),
        (camera.bracket(SCENE, (1, 1)), (1, 1), "have the same exposure"),
        ([dark, dark], None, "have the same exposure"),
        ([dark, dark], (1, 4), "have the same exposure"),
        ([dark, other], (1, 4), "do not show the same scene"),
        ([dark * 0, bright * 0 + 255], None, "share no well-exposed pixels"),
        ([dark, bright], (1,), "1 exposures for 2 frames"),
        ([dark, bright], (1, 0), "must be positive"),
        ([dark, bright.astype(np.int64)], None, "must be uint8, uint16 or floating"),
    ]:
        with pytest.raises(InputError, match=message):
            merge_arrays(frames, times)


def test_a_flame_that_clips_red_in_every_frame_keeps_its_colour():
    """Cameras bleach what is far past clipping, and not always quite to their top code."""
    scene = SCENE.copy()
    scene[40:80, 40:80] = np.linspace(0.5, 3, 40)[:, None] * (16, 4, 0.4)
    frames = camera.bracket(scene, TIMES, electrons=None)
    for frame in frames[2:]:
        frame[40:80, 40:80] = (248, 248, 240)
    for deghost in (True, False):
        merged = merge_arrays(frames, TIMES, deghost=deghost, base_frame=2)
        flame = merged[60, 42:78] / np.median(merged / scene)
        assert flame == pytest.approx(np.minimum(scene[60, 42:78], 16), rel=0.12)


@pytest.mark.parametrize("base", [1, 2])
def test_normalised_radiance_is_as_bright_as_the_base_frame(base):
    merged = merge_arrays(camera.bracket(SCENE, TIMES), TIMES, base_frame=base, normalise=True)
    assert np.median(merged / SCENE) == pytest.approx(TIMES[base], rel=0.05)
