import pickle

import numpy as np
import pytest

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.bracket import merge_arrays, merge_files
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.tiles.workspace import Workspace
from support import camera
from support.frame_files import write_dng, write_jpeg

SCENE = camera.textured_scene()
TIMES = (1 / 4, 1, 4)


def merged(paths, **settings):
    return merge_files(paths, MergeSettings.among(settings), Workspace(1))


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """Files from bright to dark, and the scene in each."""
    folder = tmp_path_factory.mktemp("walk")
    scenes, _ = camera.with_passer_by(SCENE, 3)
    frames = camera.bracket(scenes, TIMES, "s-curve")
    paths = [write_jpeg(folder / f"Shot{k}.jpg", frames[k], TIMES[k]) for k in range(3)]
    return paths[::-1], scenes[::-1]


def test_views_show_the_base_frame_s_moment_at_every_exposure(walk):
    paths, scenes = walk
    result = merged(paths, base_frame=paths[1])
    assert result.inconsistency is None
    for view, time in zip(pickle.loads(pickle.dumps(result.views)), TIMES, strict=True):
        truth = camera.photograph(scenes[1], time, "s-curve", electrons=None) / 255
        assert np.quantile(abs(view[:, :] - truth), 0.99) < 0.06
        assert np.array_equal(view[101:230, 77:300], view[:, :][101:230, 77:300])


def test_raw_views_are_exposed_clipped_and_encoded(tmp_path):
    paths = [write_dng(tmp_path / f"{t}.dng", SCENE * t, (0.5, 1, 0.7)) for t in TIMES]
    for view, time in zip(merged(paths).views, TIMES, strict=True):
        assert np.median(abs(view[:, :] - camera.srgb(np.minimum(SCENE * time, 1)))) < 0.005


@pytest.mark.parametrize("name", ["Shot2.jpg", "shot2.JPG", "Shot2"])
def test_the_base_frame_can_be_named(walk, name, caplog):
    caplog.set_level("INFO")
    assert merged(walk[0], base_frame=name).reference == 0
    assert "Shot2.jpg is the base frame" in caplog.text


def test_a_base_frame_that_is_not_a_frame_is_refused(walk):
    with pytest.raises(InputError, match="one of the frames: Shot2"):
        merged(walk[0], base_frame="elsewhere/Shot2.jpg")
    for index in (3, "a.jpg", 1.0):
        with pytest.raises(InputError, match="from 0 to 2"):
            merge_arrays(camera.bracket(SCENE, TIMES), base_frame=index)
