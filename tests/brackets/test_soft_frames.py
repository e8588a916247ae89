import cv2
import numpy as np
import pytest

from support import camera

SCENE = camera.textured_scene(400, 560)
TIMES = (1 / 4, 1, 4)
BLURS = {
    "focus": lambda scene: cv2.GaussianBlur(scene, (0, 0), 2.5),
    "shake across": lambda scene: cv2.blur(scene, (9, 1)),
    "shake aslant": lambda scene: cv2.filter2D(scene, -1, np.eye(7) / 7),
}


def hand_held(soft=(), blur=None, **settings):
    moves = [camera.shake(SCENE.shape, (2 * k, -k), k / 5) for k in range(3)]
    scenes = [BLURS[blur](SCENE) if k in soft else SCENE for k in range(3)]
    return camera.bracket(list(map(camera.seen_through, scenes, moves)), TIMES, **settings), moves


def detail_kept(fit, moves, where):
    """The merge's fine detail, projected on the scene's."""
    truth = camera.seen_through(SCENE, moves[fit.reference])
    logs = np.log(fit.radiance[:, :][..., 1]), np.log(truth[..., 1])
    ours, true = ((it - cv2.GaussianBlur(it, (0, 0), 2))[where(truth.max(axis=2))] for it in logs)
    return ours @ true / (true @ true)


@pytest.mark.parametrize(
    ("soft", "blur"),
    [
        *(((1,), blur) for blur in BLURS),
        ((0,), "focus"),
        ((2,), "shake aslant"),
        ((1, 2), "shake across"),
    ],
)
def test_a_soft_frame_is_named_and_costs_no_detail(soft, blur, caplog):
    frames, moves = hand_held(soft, blur)
    fit = camera.fit_bracket(frames, TIMES)
    assert fit.reference not in soft
    assert [k for k in range(3) if f"frame {k} is shaken" in caplog.text] == list(soft)
    assert detail_kept(fit, moves, lambda light: (light > 0.04) & (light < 0.5)) > 0.85


def test_a_soft_frame_still_gives_the_highlights_that_it_alone_has():
    truth = 2 * SCENE
    fit = camera.fit_bracket(camera.bracket([BLURS["focus"](truth), truth, truth], TIMES), TIMES)
    bright = truth.max(axis=2) > 1.1
    ratio = fit.radiance[:, :] / truth
    assert np.median(ratio[bright]) == pytest.approx(np.median(ratio), rel=0.1)


def test_sharp_frames_are_aligned_past_a_soft_one():
    frames, moves = hand_held((1,), "focus")
    found = camera.fit_bracket(frames, TIMES, base_frame=0).homographies[2]
    assert camera.misalignment(found, moves[2] @ np.linalg.inv(moves[0]), SCENE.shape) < 0.15


def test_softness_is_found_without_alignment_and_a_chosen_base_is_kept(caplog):
    frames = camera.bracket([SCENE, BLURS["focus"](SCENE), SCENE], TIMES)
    assert camera.fit_bracket(frames, TIMES, align=False, base_frame=1).reference == 1
    assert "frame 1 is shaken or out of focus; another base frame" in caplog.text


@pytest.mark.parametrize("electrons", [60, 150, 400])
def test_noise_in_the_dark_frame_does_not_pass_for_sharpness(electrons, caplog):
    camera.fit_bracket(hand_held(electrons=electrons)[0], TIMES)
    assert "shaken" not in caplog.text
