"""fusion and mantiuk, against other programs and their papers' own claims."""

import cv2
import numpy as np
import pytest
from scipy.ndimage import convolve1d

from evenlight.tasks import psnr, tonemap
from evenlight.tasks.evaluate.fusion_quality import mef_ssim
from evenlight.tasks.files.colour.colorspace import srgb_decode, srgb_encode
from evenlight.tasks.operators.layers import fusion
from evenlight.tasks.operators.settings import Fusion
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.planes import Strips, room, scene_of
from support.scenes import colour_room


def bracket(height=130, width=171):
    scene = colour_room(height, width)
    return [np.float32(srgb_encode((scene * gain).clip(0, 1))) for gain in (0.004, 0.05, 0.8)]


def fused(frames, settings, workspace=None):
    scene = scene_of(np.ones(frames[0].shape[:2]), workspace, views=frames)
    return srgb_encode(gather(fusion.tone(scene, fusion.guide(scene, settings)).colours))


def slow_fusion(frames, weights):
    """The paper, with whole arrays and SciPy's filters."""

    def smooth(image):
        taps = np.array([1, 4, 6, 4, 1]) / 16
        return convolve1d(convolve1d(image, taps, axis=1), taps, axis=2)

    def up(small):
        large = np.zeros((len(small), 2 * small.shape[1] + 4, 2 * small.shape[2] + 4, 3))
        large[:, ::2, ::2] = np.pad(small, ((0, 0), (1, 1), (1, 1), (0, 0)), "edge")
        return 4 * smooth(large)[:, 2 : frames.shape[1] + 2, 2 : frames.shape[2] + 2]

    if min(frames.shape[1:3]) <= 4:
        return (frames * weights).sum(axis=0)
    coarser = smooth(frames)[:, ::2, ::2], smooth(weights)[:, ::2, ::2]
    return ((frames - up(coarser[0])) * weights).sum(axis=0) + up(slow_fusion(*coarser)[None])[0]


def test_fusion_agrees_with_a_slow_version():
    frames = np.array(bracket())
    weights = np.exp(-((frames - 0.5) ** 2) / 0.08).prod(axis=3, keepdims=True)
    weights *= frames.std(axis=3, keepdims=True) + 1e-3
    expected = slow_fusion(frames, weights / weights.sum(axis=0)).clip(0, 1)
    np.testing.assert_allclose(fused(list(frames), Fusion(1, 1, 0)), expected, atol=3e-3)


def test_fusing_copies_of_one_frame_returns_it():
    frame = bracket()[1]
    np.testing.assert_allclose(fused([frame] * 3, Fusion(1, 1, 1)), frame, atol=1e-4)


def test_fusion_does_not_depend_on_the_pieces(monkeypatch):
    whole = fused(bracket(), Fusion(1, 1, 1))
    monkeypatch.setattr(fusion, "_SMALL_PIXELS", 100)
    np.testing.assert_allclose(fused(bracket(), Fusion(1, 1, 1), Strips(23)), whole, atol=1e-3)


def test_fusion_does_not_depend_on_the_resolution():
    frames = [cv2.GaussianBlur(frame, (0, 0), 1) for frame in bracket(200, 300)]
    sizes = (
        cv2.resize(
            fused([cv2.resize(f, size) for f in frames], Fusion()),
            (60, 40),
            interpolation=cv2.INTER_AREA,
        )
        for size in ((516, 344), (750, 500))
    )
    assert psnr(*sizes, peak=1) > 38


def test_mef_ssim_ranks_a_fusion_above_each_frame_and_its_blur():
    frames, one = bracket(), Workspace(1)
    picture = fused(frames, Fusion())
    worse = [*frames, cv2.GaussianBlur(picture, (0, 0), 2)]
    assert mef_ssim(frames, picture, one) > max(mef_ssim(frames, each, one) for each in worse)
    assert mef_ssim(frames[1:2], frames[1], one) == pytest.approx(1, abs=0.01)


def test_mantiuk_is_one_rising_curve():
    scene = room()
    ordered = tonemap(scene, "mantiuk").ravel()[np.argsort(scene.ravel())]
    assert np.diff(ordered).min() > -1e-4
    assert ordered[0] < 0.1 < 0.9 < ordered[-1]


def test_mantiuk_keeps_the_contrast_of_a_scene_that_fits_a_bright_display():
    scene = room() ** 0.2
    shown = (
        srgb_decode(tonemap(scene, "mantiuk", display_white=5000)) + 0.004
    )  # With the display's own black.
    assert np.polyfit(np.log(scene).ravel(), np.log(shown).ravel(), 1)[0] == pytest.approx(
        1, abs=0.2
    )


def test_mantiuk_spends_no_range_on_tones_that_the_scene_lacks():
    scene = room() ** 0.15
    gapped = scene * np.where(np.arange(128) < 64, np.float32(1), np.float32(1e6))
    assert tonemap(gapped, "mantiuk")[:, 70:].std() > 0.7 * tonemap(scene, "mantiuk")[:, 70:].std()


def test_mantiuk_brightens_for_a_sunlit_display():
    assert tonemap(room(), "mantiuk", ambient=20_000).std() > tonemap(room(), "mantiuk").std()
