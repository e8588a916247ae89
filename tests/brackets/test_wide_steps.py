import pickle

import cv2
import numpy as np
import pytest

from support import camera

TIMES = (1 / 64, 4)


@pytest.fixture(scope="module")
def room():
    """A carpet just under the bright frame's clipping, beside a sky that only the dark one has."""
    scene = np.minimum(camera.textured_scene(), 0.2)
    shading = np.linspace(0.8, 1, 400, dtype=np.float32)[:, None]
    scene[200:], scene[:80] = shading * (0.2, 0.17, 0.15), shading * (0.5, 0.65, 1)
    frames = camera.bracket(scene, TIMES, jpeg=80, electrons=3000)
    return scene, frames, camera.fit_bracket(frames, TIMES, align=False).radiance


def blotches(light):
    """The spread of hue between patches, in stops."""
    small = np.log2(cv2.resize(light, None, fx=1 / 8, fy=1 / 8, interpolation=cv2.INTER_AREA))
    return (small[..., ::2] - small[..., 1:2]).std(axis=(0, 1)).max()


def test_what_the_bright_frame_nearly_clips_has_clean_colour(room):
    assert blotches(room[2][208:, :]) < 0.04


def test_what_it_clips_comes_from_the_dark_frame_with_smoother_colour(room):
    scene, (dark, _), radiance = room
    ratio = radiance[:, :] / scene
    assert np.median(ratio[:72]) == pytest.approx(np.median(ratio[208:]), rel=0.25)
    assert blotches(radiance[:72, :]) < 0.6 * blotches((dark[:72] / 255 + 0.055) ** 2.4)


def test_any_slice_of_a_mended_merge_gives_the_same_pixels(room):
    radiance = pickle.loads(pickle.dumps(room[2]))
    for index in np.s_[3:77, 5:131], np.s_[199:300, 391:400], np.s_[9:9, :]:
        assert np.array_equal(radiance[index], room[2][:, :][index])


def test_a_figure_in_the_bright_frame_is_not_painted_into_a_dark_base():
    scenes, places = camera.with_passer_by(np.full((300, 400, 3), 0.3, np.float32), 2)
    for scene in scenes:
        scene[:60] = camera.textured_scene()[:60]
    times = (1 / 32, 2)
    merged = camera.fit_bracket(camera.bracket(scenes, times), times, base_frame=0).radiance[:, :]
    assert np.median(merged[places[1]]) == pytest.approx(np.median(merged[250:]), rel=0.15)


def test_a_frame_of_noise_is_not_taken_for_the_same_exposure():
    bright = camera.photograph(np.minimum(camera.textured_scene(), 0.3), 2)
    fog = np.random.default_rng(0).normal(2.5 + bright / 200, 1)
    fit = camera.fit_bracket([np.rint(fog).clip(0).astype(np.uint8), bright])
    assert fit.exposures[1] > 32 * fit.exposures[0]
    assert fit.reference == 1
