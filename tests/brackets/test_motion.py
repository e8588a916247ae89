import pickle

import numpy as np
import pytest

from evenlight.tasks.brackets.deghosting import ghosts
from evenlight.tasks.brackets.deghosting.displace import displaced
from evenlight.tasks.brackets.deghosting.fields import CHANNELS, FOLLOWED, Fields
from evenlight.tasks.tiles.grid import Box
from evenlight.tasks.tiles.workspace import Workspace
from support import camera

SCENE = camera.textured_scene(stops=5)
TIMES = (1 / 4, 1, 4)


def followed(fit):
    return fit.radiance.motion.fields[..., FOLLOWED::CHANNELS]


@pytest.mark.parametrize("kind", camera.MOTIONS)
def test_following_what_moved_beats_masking_it(kind, monkeypatch):
    views, moving = camera.with_motion(SCENE / 8, 3, kind)
    frames = camera.bracket(views, TIMES, "s-curve", electrons=3000)
    fit = camera.fit_bracket(frames, TIMES, base_frame=1)
    monkeypatch.setattr(ghosts, "worth_following", lambda *_: [])
    masked = camera.fit_bracket(frames, TIMES, base_frame=1)
    after, before = (camera.error_in_motion(it, views, moving, TIMES) for it in (fit, masked))
    assert after < 0.8 * before


def test_a_still_scene_is_not_searched_for_flow(monkeypatch):
    monkeypatch.setattr(ghosts, "follow", None)
    fit = camera.fit_bracket(camera.bracket(SCENE, TIMES, "s-curve", jpeg=90), TIMES)
    assert fit.radiance.motion.masks.mean() > 250


def test_flow_is_the_same_in_any_tiling():
    scene = camera.textured_scene(700, 200, stops=5)  # More than one row of the flow's tiles.
    views, _ = camera.with_motion(np.roll(scene, 160, axis=0), 3, "turn")
    frames = camera.bracket([np.roll(view, 160, axis=0) for view in views], TIMES)
    fit = camera.fit_bracket(frames, TIMES)
    assert followed(fit)[250:262].mean() > 10

    class Striped(Workspace):
        def store(self, name, raster, pieces=None):
            halves = (slice(0, 101), slice(101, None))
            return np.concatenate([raster[rows, :] for rows in halves])

    other = camera.fit_bracket(frames, TIMES, workspace=Striped(1))
    radiance, whole = pickle.loads(pickle.dumps(other.radiance)), fit.radiance[:, :]
    for index in np.s_[:, :], np.s_[497:531, 33:170], np.s_[512:513, 99:100]:
        assert np.array_equal(radiance[index], whole[index])


def test_fields_are_interpolated_between_the_centres_of_cells():
    rows, columns = np.indices((9, 12))
    cells = np.repeat((8 * rows + 24 * columns)[..., None], CHANNELS, axis=2).astype(np.int16)
    box = Box(5, 30, 2, 41)
    y, x = (np.mgrid[box.slices] + 0.5) / 4 - 0.5
    assert Fields.around(box, cells, 4).spread(1, 0, 0.5) == pytest.approx(4 * y + 12 * x)


def test_displaced_pixels_come_from_where_the_flow_points():
    y, x = np.indices((40, 50))
    frame = np.dstack([400 * x, 400 * y, 100 * (x + y)]).astype(np.uint16)
    box, wanted = Box(10, 20, 30, 50), np.ones((10, 20), np.float32)
    wanted[0] = 0
    moved = displaced(frame, box, 2.25 * wanted, -3.5 * wanted, wanted, True)
    assert np.array_equal(moved[1:, :15, :3], frame[11:20, 30:45] + np.array([900, -1400, -125]))
    assert moved[1:, :15, 3].all()
    assert not moved[0].any()
    assert not moved[:, 18:].any()  # Past the frame's edge.


@pytest.mark.parametrize(("light", "best"), [(12, 1), (1, 2), (1 / 24, 3)])
def test_the_reference_is_the_frame_that_shows_what_moves(light, best):
    """A walker crosses a patch of sun, of even light, or of shade."""
    views, _ = camera.with_passer_by(SCENE * 2, 5)
    for view in views:
        view[70:230, 80:320] *= light
    times = np.exp2([-5.0, -2.5, 0, 2.5, 5])
    assert camera.fit_bracket(camera.bracket(views, times), times).reference == best


def test_a_dark_figure_in_a_windy_wood_at_high_iso_leaves_no_smear():
    wood = camera.textured_scene(stops=3.5, seed=3) / 8
    rng = np.random.default_rng(0)
    views = [wood * rng.lognormal(0, 0.2, (300, 400, 1)) for _ in TIMES]
    views[2][90:210, 170:230] = wood.mean() / 2.5
    fit = camera.fit_bracket(
        camera.bracket(views, TIMES), np.divide(TIMES, 8), isos=[800] * 3, base_frame=1
    )
    ratio = fit.radiance[:, :] / views[1]
    assert np.quantile(ratio[90:210, 170:230] / np.median(ratio), [0.1, 0.5]).min() > 0.8
