import numpy as np
import pytest

from evenlight.tasks.operators.layers.bilateral import fit_bilateral
from evenlight.tasks.tiles.grid import Box
from support.bilateral import literal_bilateral
from support.planes import decibels, room, scene_of, tone_of


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize(("space", "level"), [(0.02, 0.92), (0.1, 0.92), (0.07, 0.2)])
def test_filter_matches_its_equation(space, level, wrap):
    plane = room(50, 90)
    plane[5:15, 10:30] = np.nan
    fast = fit_bilateral(scene_of(plane, wrap=wrap), space, level)
    base = np.log(plane) - fast.detail(plane, Box.whole(plane.shape))
    assert decibels(literal_bilateral(np.log(plane), space * 90, level, wrap=wrap), base) > 55


def test_region_wise_filter_matches_its_equation():
    plane = room(50, 90)
    rows, columns = np.indices(plane.shape)
    regions = (1 + (rows // 14 + columns // 22) % 3).astype(np.uint16)
    fast = fit_bilateral(scene_of(plane), 0.06, 0.2, regions=regions, sigma_within=0.4)
    box, logs = Box.whole(plane.shape), np.log(plane)
    truth = literal_bilateral(logs, 0.06 * 90, 0.2, regions, 0.4)
    assert decibels(truth, logs - fast.detail(plane, box, regions)) > 60
    assert decibels(truth, logs - fast.detail(plane, box)) < 45


def test_durand_follows_its_equations():
    logs = np.log10(room(50, 90).astype(float))
    base = literal_bilateral(logs, 0.05 * 90, 0.4)
    compression = np.log10(5) / np.ptp(np.percentile(logs, [0.2, 99.8]))
    expected = (10 ** (compression * base + logs - base)) ** (1 / 2.2)
    result = tone_of("durand", scene_of(room(50, 90)), contrast=5, sigma_space=0.05)
    assert decibels(expected, result) > 45


def test_a_step_is_compressed_to_the_contrast_without_a_halo():
    plane = np.where(np.arange(400) < 170, 0.02, 200) * np.ones((60, 1))
    light = tone_of("durand", scene_of(plane), contrast=8) ** 2.2
    np.testing.assert_allclose(light / light[0, 0], np.where(plane < 1, 1, 8), rtol=0.01)


def test_a_glint_that_the_sample_missed_stays_brightest():
    plane = room()
    scene = scene_of(plane)
    scene.luminance[70, 100] = 1e7
    assert np.argmax(tone_of("durand", scene)) == 70 * 128 + 100
