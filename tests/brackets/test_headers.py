import numpy as np
import pytest
import tifffile
from PIL import Image

from evenlight.tasks.brackets.bracket import merge_files
from evenlight.tasks.brackets.inputs.headers import merged_info
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.read import probe
from evenlight.tasks.files.source import turned
from evenlight.tasks.tiles.workspace import Workspace
from support import camera
from support.frame_files import DistantWorkspace, write_dng

SCENE = camera.textured_scene(120, 160)
TIMES = (1 / 4, 1, 4)
FRAMES = camera.bracket(SCENE, TIMES)


def written(folder, frames, tags):
    paths = [str(folder / f"{k}.png") for k in range(3)]
    for path, frame, tag in zip(paths, frames, tags, strict=True):
        exif = Image.Exif()
        exif[274] = tag
        Image.fromarray(frame).save(path, exif=exif)
    return paths


def assert_merged_as(turn, paths, workspace):
    merged = merge_files(paths, MergeSettings(), workspace).radiance[:, :]
    truth, planned = turned(SCENE, turn), merged_info(list(map(probe, paths)), paths)
    assert merged.shape[:2] == truth.shape[:2] == (planned.height, planned.width)
    assert np.median(abs(camera.log_errors(merged, truth, truth.max(axis=2) < 3))) < 0.1


@pytest.mark.parametrize("workspace", [Workspace, DistantWorkspace])
@pytest.mark.parametrize(
    ("tags", "turn"),
    [((1, 1, 6), 1), ((6, 1, 6), 6), ((3, 1, 1), 1), ((8, 6, 8), 8), ((8, 6, 3), 3)],
)
def test_frames_are_turned_as_most_of_their_tags_say(tmp_path, tags, turn, workspace):
    assert_merged_as(turn, written(tmp_path, FRAMES, tags), workspace())


@pytest.mark.parametrize("tag", [3, 6])
def test_a_frame_that_a_program_turned_upright_is_left_so(tmp_path, tag):
    frames = [*FRAMES[:2], turned(FRAMES[2], tag)]
    assert_merged_as(tag, written(tmp_path, frames, (tag, tag, 1)), Workspace(1))


@pytest.mark.parametrize("workspace", [Workspace, DistantWorkspace])
def test_raw_frames_are_turned_too(tmp_path, workspace):
    paths = [write_dng(tmp_path / f"{t}.dng", SCENE * t, (0.5, 1, 0.7)) for t in TIMES]
    with tifffile.TiffFile(paths[0]) as file:  # Its ResolutionUnit, a short, becomes Orientation.
        entry = file.pages[0].tags[296].offset
    with open(paths[0], "r+b") as file:
        file.seek(entry)
        file.write(np.array([274, 3, 1, 0, 6, 0], "<u2").tobytes())
    assert probe(paths[0]).turn == 6
    assert_merged_as(1, paths, workspace())


def test_a_sidecar_counts_on_any_frame(tmp_path):
    paths = written(tmp_path, FRAMES, (1, 1, 1))
    (tmp_path / "2.xmp").write_text(
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmp:Label="Keeper"/>'
        "</rdf:RDF></x:xmpmeta>",
        encoding="utf-8",
    )
    assert b"Keeper" in merge_files(paths, MergeSettings(base_frame="0"), Workspace(1)).metadata.xmp


def test_demosaicing_around_a_clipped_sky_does_not_mislead_calibration(tmp_path):
    scene = np.minimum(camera.textured_scene(), 0.2)
    scene[np.random.default_rng(0).random((100, 100)).repeat(3, 0).repeat(4, 1) < 0.03] = 40
    paths = [write_dng(tmp_path / f"{t}.dng", scene * t, (0.5, 1, 0.7)) for t in TIMES]
    merged = merge_files(paths, MergeSettings(), Workspace(1))
    assert np.diff(np.log2(merged.exposures)) == pytest.approx(2, abs=0.03)
