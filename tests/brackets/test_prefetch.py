import numpy as np
import pytest

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.bracket import merge_files
from evenlight.tasks.brackets.inputs import prefetch
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.readers import photo
from evenlight.tasks.tiles.workspace import Workspace
from support import camera
from support.frame_files import write_jpeg

TIMES = (1 / 4, 1, 4)


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.setattr(prefetch, "free_memory", lambda: 8 << 30)
    frames = camera.bracket(camera.textured_scene(120, 160), TIMES)
    return [write_jpeg(tmp_path / f"{k}.jpg", frames[k], TIMES[k]) for k in range(3)]


def merged(paths):
    return merge_files(paths, MergeSettings(), Workspace(1)).radiance[:, :]


def test_prefetched_frames_are_decoded_once_and_merge_alike(paths, monkeypatch):
    plain, decoded, decode = merged(paths), [], photo.decode_whole
    monkeypatch.setattr(photo, "decode_whole", lambda path: decoded.append(path) or decode(path))
    with prefetch.prefetching(paths):
        assert np.array_equal(merged(paths), plain)
    assert sorted(decoded) == paths


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_damaged_frame_is_reported_by_the_merge(paths, share):
    with open(paths[1], "r+b") as file:
        file.truncate(int(file.seek(0, 2) * share))
    with prefetch.prefetching(paths), pytest.raises(InputError, match=r"1\.jpg"):
        merged(paths)
