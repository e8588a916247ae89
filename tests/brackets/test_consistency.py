import numpy as np
import pytest

from evenlight.tasks.brackets.bracket import merge_arrays
from support import camera

SCENE = camera.textured_scene()
TIMES = (1 / 4, 1, 4)


def assert_views_are_the_frames(fit, frames):
    for view, frame in zip(fit.views, frames, strict=True):
        assert np.quantile(abs(view[:, :] - frame / 255), 0.9) < 0.04


@pytest.mark.parametrize("curve", camera.CURVES)
def test_a_sound_bracket_is_consistent(curve):
    views, _ = camera.with_passer_by(SCENE, 3)
    assert camera.fit_bracket(camera.bracket(views, TIMES, curve, jpeg=85)).inconsistency is None


@pytest.mark.parametrize("times", [None, (1, 4096)])
def test_frames_that_meet_only_at_a_black_floor(times, caplog):
    scene = np.minimum(SCENE, 2) / 400
    scene[40:80, 40:80] = 0.6
    dark, bright = camera.bracket(scene, (1 / 2, 2048), electrons=None)
    frames = [np.maximum(dark, 4) - np.uint8(1), bright]
    fit = camera.fit_bracket(frames, times)
    assert fit.inconsistency == "frame 0 and frame 1 are too far apart in exposure to be measured"
    assert fit.exposures[1] > 64 * fit.exposures[0]
    assert_views_are_the_frames(fit, frames)
    merge_arrays(frames, times)
    assert "too far apart" in caplog.text


def test_a_phone_that_lifts_each_frame_s_shadows_its_own_way():
    lift = np.geomspace(3, 1 / 3, SCENE.shape[0], dtype=np.float32)[:, None, None]
    fit = camera.fit_bracket(camera.bracket([SCENE * lift, SCENE, SCENE / lift], TIMES), TIMES)
    assert "the frames disagree" in fit.inconsistency
    dark, middle, bright = (view[:, :].mean() for view in fit.views)
    assert dark + 0.1 < middle < bright - 0.1


def test_frames_with_curves_of_their_own_still_have_true_views():
    frames = camera.bracket(SCENE, TIMES)
    for k, power in enumerate((0.5, 1, 0.5)):
        level = frames[k] / 255
        frames[k] = np.rint(255 * level**power / (level**power + (1 - level) ** power)).astype("u1")
    fit = camera.fit_bracket(frames, TIMES)
    assert fit.inconsistency
    assert_views_are_the_frames(fit, frames)
