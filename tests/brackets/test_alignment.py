import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.brackets.alignment.motion import Matches, fit_motion, project
from evenlight.tasks.brackets.alignment.warp import warped
from evenlight.tasks.brackets.cells import cell_size, cells_of
from support import camera

SCENE = camera.textured_scene(450, 600)
TIMES = (1 / 8, 1, 8)


@pytest.mark.parametrize(
    ("shift", "degrees", "tilt"), [((0.6, -0.4), 0, 0), ((46, -30), 0.4, 0), ((-8, 12), 3, 0.01)]
)
def test_known_motion_is_recovered(shift, degrees, tilt):
    move = camera.shake(SCENE.shape, shift, degrees, tilt)
    moves = [move, np.eye(3), np.linalg.inv(move)]
    world, crop = camera.textured_scene(610, 760, stops=7), camera.shake((1, 1), (-80, -80), 0)
    views = [camera.seen_through(world, move @ crop)[:450, :600] for move in moves]
    fit = camera.fit_bracket(camera.bracket(views, TIMES, "s-curve", jpeg=90), TIMES)
    back = np.linalg.inv(moves[fit.reference])
    for found, true in zip(fit.homographies, moves, strict=True):
        assert camera.misalignment(found, true @ back, SCENE.shape) < 0.25
    # The edges that a frame no longer covers are as right as the rest.
    truth = views[fit.reference]
    errors = camera.log_errors(fit.radiance[:, :], truth, truth.max(axis=2) < 0.8)
    assert np.quantile(abs(errors), 0.995) < 0.5


def test_a_tripod_set_is_untouched_even_with_something_moving():
    views, _ = camera.with_passer_by(SCENE, 3)
    frames = camera.bracket(views, TIMES, jpeg=90)
    aligned, plain = (camera.fit_bracket(frames, TIMES, align=flag) for flag in (True, False))
    assert np.array_equal(aligned.radiance[:, :], plain.radiance[:, :])


def test_frames_that_cannot_be_matched_are_merged_with_a_warning(caplog):
    # The same fall of light on other details, as with waves: one scene, but nothing to track.
    views = [camera.textured_scene(stops=12, seed=seed) for seed in (1, 2)]
    fit = camera.fit_bracket(camera.bracket(views, (1, 2)), (1, 2))
    assert all((homography == np.eye(3)).all() for homography in fit.homographies)
    assert "too little detail to be aligned" in caplog.text


def test_drifting_clouds_do_not_drag_the_ground():
    views = [SCENE.copy() for _ in TIMES]
    for k, view in enumerate(views):
        view[:170] = np.roll(SCENE[:170], 5 * k, axis=1)
    fit = camera.fit_bracket(camera.bracket(views, TIMES), TIMES)
    assert all((homography == np.eye(3)).all() for homography in fit.homographies)


@given(st.floats(-30, 30), st.floats(-3, 3), st.floats(-0.02, 0.02), st.integers(0, 99))
def test_motion_is_fitted_through_a_quarter_of_false_matches(shift, degrees, tilt, seed):
    rng, shape = np.random.default_rng(seed), (1000, 1500)
    true = camera.shake(shape, (shift, -shift / 2), degrees, tilt)
    points = rng.uniform(0, shape[::-1], (100, 2))
    found = project(true, points) + rng.normal(0, 0.1, points.shape)
    found[:25] += rng.uniform(-20, 20, (25, 2))
    fitted = fit_motion(Matches(points, found, np.tile(np.eye(2) / 0.1, (100, 1, 1))), shape)
    assert camera.misalignment(fitted, true, shape) < 0.15


def catmull_rom(distance):
    d = abs(distance)
    return np.where(d < 1, 1.5 * d**3 - 2.5 * d**2 + 1, -0.5 * d**3 + 2.5 * d**2 - 4 * d + 2)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_warp_matches_the_obvious_version(dtype):
    top = np.iinfo(dtype).max
    frame = np.random.default_rng(0).integers(0, top, (30, 50, 3), dtype)
    frame[12, 20] = top
    move = camera.shake(frame.shape, (3.3, -2.6), 4, 0.02)
    result = warped(frame, move)[:, :].astype(float)
    for i, j in np.ndindex(30, 50):
        x, y = project(move, np.array([[j, i]]))[0]
        assert (result[i, j, 3] > 0) == (0 <= x < 49 and 0 <= y < 29)
        if 1 <= x < 48 and 1 <= y < 28:
            rows, columns = np.arange(-1, 3) + int(y), np.arange(-1, 3) + int(x)
            block = frame[np.ix_(rows, columns)]
            value = np.einsum("i,j,ijc", catmull_rom(rows - y), catmull_rom(columns - x), block)
            low, high = block[1:3, 1:3].min(axis=(0, 1)), block[1:3, 1:3].max(axis=(0, 1))
            expected = np.where(high == top, top, np.clip(value, low, high))
            assert result[i, j, :3] == pytest.approx(expected, abs=0.55)


def test_cells_match_the_obvious_version():
    frame = np.random.default_rng(0).integers(0, 256, (65, 67, 4), np.uint8)
    size, cells = cell_size(frame.shape), cells_of(frame)[:, :]
    for i, j in np.ndindex(cells.shape[:2]):
        block = frame[i * size : (i + 1) * size, j * size : (j + 1) * size].reshape(-1, 4) / 255
        means = block[:, :3].mean(axis=0) * (1 if block[:, 3].all() else np.nan)
        expected = [*means, block[:, :3].max(), np.ptp(block[:, 1])]
        assert cells[i, j] == pytest.approx(expected, abs=1e-6, nan_ok=True)
