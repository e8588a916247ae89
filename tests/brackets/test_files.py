import numpy as np
import pytest
import tifffile

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.bracket import merge_files
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.source import Source
from evenlight.tasks.tiles.workspace import Workspace, gather
from support import camera
from support.data import DATA, needs_data
from support.frame_files import DistantWorkspace, write_dng, write_jpeg

SCENE = camera.textured_scene()
TIMES = (1 / 16, 1 / 2, 4)


def merged(paths, workspace=None, **settings):
    return merge_files(paths, MergeSettings.among(settings), workspace or Workspace(1))


def test_time_aperture_and_iso_come_from_exif(tmp_path):
    tags = [(1 / 100, 4.0, 100), (1 / 50, 2.0, 100), (1 / 25, 2.0, 400)]
    frames = camera.bracket(SCENE, TIMES)
    paths = [write_jpeg(tmp_path / f"{k}.jpg", frames[k], *tags[k]) for k in range(3)]
    result = merged(paths)
    assert result.exposures == pytest.approx([1 / 1600, 1 / 200, 1 / 25], rel=0.02)
    assert np.median(gather(result.radiance) / SCENE) == pytest.approx(100, rel=0.03)
    assert result.metadata.exposure_time in [pytest.approx(tag[0]) for tag in tags]


def test_a_list_replaces_the_times_in_exif(tmp_path):
    frames = camera.bracket(SCENE, TIMES)
    paths = [write_jpeg(tmp_path / f"{k}.jpg", frames[k], 1.0, 2.0) for k in range(3)]
    (tmp_path / "times.csv").write_text("2.jpg;4\n0.jpg;1/16\n1.jpg;0,5\n", "utf-16")
    result = merged(paths, exposures=str(tmp_path / "times.csv"))
    assert result.exposures == pytest.approx(np.divide(TIMES, 4), rel=0.02)


def test_hand_held_jpegs_are_the_same_on_a_cluster(tmp_path):
    views = [camera.seen_through(SCENE, camera.shake(SCENE.shape, (4 * k, k), k)) for k in range(3)]
    frames = camera.bracket(views, TIMES)
    paths = [write_jpeg(tmp_path / f"{k}.jpg", frames[k], TIMES[k]) for k in range(3)]
    workspace = DistantWorkspace()
    distant = workspace.store("radiance", merged(paths, workspace).radiance)
    assert {"reading frame 1", "aligned frame 1"} <= set(workspace.steps)
    assert np.array_equal(distant, gather(merged(paths).radiance))


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_seekable_frames_are_never_read_whole(tmp_path, monkeypatch, dtype):
    scene = camera.textured_scene(600, 300)
    paths = [str(tmp_path / f"{k}.tif") for k in range(3)]
    for path, frame in zip(paths, camera.bracket(scene, TIMES, "linear", bits=16), strict=True):
        pixels = frame if dtype == np.uint16 else frame / np.float32(65535)
        tifffile.imwrite(path, pixels, photometric="rgb", rowsperstrip=16)
    (tmp_path / "times.txt").write_text("1/16\n1/2\n4")
    settings = {"exposures": str(tmp_path / "times.txt")}
    expected = gather(merged(paths, **settings).radiance)
    assert np.quantile(abs(camera.log_errors(expected, scene, scene.max(axis=2) < 12)), 0.99) < 0.1

    heights, read = [], Source.__getitem__

    def recorded(source, index):
        heights.append(len(block := read(source, index)))
        return block

    monkeypatch.setattr(Source, "__getitem__", recorded)
    workspace = DistantWorkspace()
    distant = workspace.store("radiance", merged(paths, workspace, **settings).radiance)
    assert np.array_equal(distant, expected)
    assert max(heights) <= 80
    assert not [step for step in workspace.steps if step.startswith(("reading", "preparing"))]


def test_raw_is_linear_and_clips_before_white_balance(tmp_path):
    scene = camera.textured_scene(stops=8).mean(axis=2, keepdims=True) * np.float32([1.2, 1, 0.8])
    scene[40:70, 40:70], scene[140:170, 40:70] = 500, 20  # All clipped; green alone clipped.
    scene[220:250, 40:70] = (25, 8, 8)  # Red is past 1 only after the white balance.
    paths = [write_dng(tmp_path / f"{t}.dng", scene * t, (0.5, 1, 0.7)) for t in TIMES]
    result = merged(paths)
    assert np.diff(np.log2(result.exposures)) == pytest.approx([3, 3], abs=0.02)
    radiance = gather(result.radiance)
    scale = np.median(radiance / scene, axis=(0, 1))
    assert scale == pytest.approx([scale[1]] * 3, rel=0.02)
    assert np.median(abs(np.log2(radiance / scale / scene))) < 0.02
    assert radiance[55, 55] == pytest.approx([radiance[55, 55, 0]] * 3, rel=0.01)
    assert radiance[55, 55, 0] > 1.5 * radiance[155, 55, 0]
    assert radiance[155, 55] / scale == pytest.approx([20, 20, 20], rel=0.03)
    assert radiance[235, 55] / scale == pytest.approx([25, 8, 8], rel=0.03)
    workspace = DistantWorkspace()
    assert np.array_equal(workspace.store("all", merged(paths, workspace).radiance), radiance)


def test_files_that_do_not_belong_together(tmp_path):
    jpeg = write_jpeg(tmp_path / "a.jpg", camera.photograph(SCENE, 1))
    small = write_jpeg(tmp_path / "b.jpg", camera.photograph(SCENE[:100], 4))
    raws = [write_dng(tmp_path / f"{t}.dng", SCENE * t, (1, 1, 1)) for t in (1, 4)]
    for paths, settings, message in [
        ([jpeg], {}, "a.jpg: one frame"),
        ([jpeg, jpeg], {}, "same exposure"),
        ([jpeg, small], {}, "b.jpg: 400x100 pixels"),
        ([jpeg, raws[0]], {}, "1.dng is camera RAW"),
        (raws, {"response": "curve.json"}, "linear already"),
        ([jpeg, str(tmp_path / "absent.jpg")], {}, "absent.jpg: no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            merged(paths, **settings)


def real(name):
    folder = DATA / "brackets" / name
    listed = folder / "image_list.txt"
    paths = [str(path) for path in sorted(folder.iterdir()) if path != listed]
    return merged(paths, exposures=str(listed) if listed.exists() else None)


@needs_data
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "stops"), [("night_sony_a6400", 8), ("taipei_night", 9), ("window_nikon_e995", 11)]
)
def test_real_brackets_agree_with_their_tags(name, stops):
    result = real(name)
    assert np.ptp(np.log2(result.exposures)) == pytest.approx(stops, abs=0.2)
    assert np.isfinite(result.radiance[100:300, :]).all()


@needs_data
@pytest.mark.long
def test_memorial_matches_its_authors_radiance_and_has_no_blue_border():
    radiance = gather(real("memorial").radiance)
    theirs = open_image(str(DATA / "hdr" / "memorial.hdr"))[:, :]
    levels = np.linspace(0.1, 0.99, 10)
    stops = np.log2(np.quantile(radiance[..., 1], levels) / np.quantile(theirs[..., 1], levels))
    assert np.ptp(stops) < 0.5
    for edge in (radiance[:3], radiance[-3:], radiance[:, :3], radiance[:, -3:]):
        assert (edge[..., 2] > 2 * edge[..., 0]).mean() < 0.01


@needs_data
@pytest.mark.long
def test_the_hand_held_phone_bracket_has_an_even_sky():
    """Its dark frame was shot with the torch on, another white balance, and parallax."""
    sky = real("iphone7_iso").radiance[440:560, 500:990]
    assert sky.max(axis=2).mean() < 1.15 * sky.min(axis=2).mean()
    low, high = np.quantile(sky[..., 1], [0.02, 0.98])
    assert high < 1.2 * low
