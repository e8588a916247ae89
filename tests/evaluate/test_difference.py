import numpy as np
import pytest

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.evaluate.difference import log_error, psnr
from evenlight.tasks.evaluate.score import score
from support.planes import Strips, room

STRIPS = Strips(7)
RADIANCE = np.repeat(room(40, 60)[..., None], 3, axis=2)
CODES = np.random.default_rng(0).integers(0, 250, RADIANCE.shape, np.uint8)


def test_psnr_of_pictures_at_any_bit_depth():
    assert psnr(CODES, CODES + 5, STRIPS) == pytest.approx(20 * np.log10(255 / 5))
    assert psnr(CODES, CODES.astype(np.uint16) * 257, STRIPS) == np.inf


def test_psnr_of_radiance_is_against_its_peak():
    assert psnr(RADIANCE, RADIANCE + RADIANCE.max() / 100, STRIPS) == pytest.approx(40)
    assert psnr(RADIANCE, RADIANCE + 1, STRIPS, peak=10) == pytest.approx(20)


def test_only_opaque_finite_pixels_of_the_reference_count():
    reference = np.concatenate([RADIANCE, np.ones((40, 60, 1), np.float32)], axis=2)
    reference[:5] = 1e9, 1e9, 1e9, 0
    reference[6, 6, :3], reference[7, 7, :3] = np.inf, np.nan
    assert psnr(reference, RADIANCE, STRIPS) == np.inf
    assert log_error(reference, RADIANCE, STRIPS) == 0
    for metric in psnr, log_error:
        with pytest.raises(InputError, match="nothing to score"):
            metric(reference[:5], RADIANCE[:5], STRIPS)


def test_broken_pixels_of_the_image_count_against_it():
    image = RADIANCE.copy()
    image[3, 3], image[4, 4] = np.nan, np.inf
    assert np.isfinite(psnr(RADIANCE, image, STRIPS))
    assert 0 < log_error(RADIANCE, image, STRIPS) < 1


def test_log_error_is_in_stops():
    stops = np.where(np.arange(60) % 2, 0.5, -0.5)[:, None]
    assert log_error(RADIANCE, 2 * RADIANCE, STRIPS) == pytest.approx(1)
    assert log_error(RADIANCE, RADIANCE * 2**stops, STRIPS) == pytest.approx(0.5)
    brighter = RADIANCE * 2 ** (stops + 20)
    assert log_error(RADIANCE, brighter, STRIPS, match_exposure=True) == pytest.approx(0.5)


def test_the_kinds_of_image_decide_the_scores():
    assert set(score(RADIANCE, CODES, STRIPS)) == {"tmqi", "fidelity", "naturalness"}
    assert set(score(RADIANCE, RADIANCE, STRIPS)) == {"psnr", "log_error"}
    assert set(score(CODES, CODES, STRIPS)) == {"psnr"}
    with pytest.raises(InputError, match="give the HDR one first"):
        score(CODES, RADIANCE, STRIPS)
