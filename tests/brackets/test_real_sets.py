"""Real brackets that once came out ruined."""

import numpy as np
import pytest

from evenlight.tasks.brackets.bracket import merge_files
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.read import open_codes
from evenlight.tasks.tiles.workspace import Workspace
from support.data import DATA, needs_data

pytestmark = [needs_data, pytest.mark.long]


def frames_of(name):
    return sorted(map(str, (DATA / name).iterdir()))


def merged(name, **settings):
    return merge_files(frames_of(name), MergeSettings(**settings), Workspace(1))


def test_a_flame_is_bright_and_yellow_in_its_core():
    red, green, blue = merged("sets/still/candle").radiance[85:105, 251:256].T
    assert red.min() > 0.4 * red.max()
    assert (red > 1.2 * green).all()
    assert (green > 4 * blue).all()


def test_frames_that_meet_at_the_black_floor_are_inconsistent_and_shown_as_they_are():
    result = merged("sets/hard/pair_chair")
    assert "too far apart" in result.inconsistency
    assert result.exposures[1] > 32 * result.exposures[0]
    for view, path in zip(result.views, frames_of("sets/hard/pair_chair"), strict=True):
        assert abs(view[:, :] - open_codes(path)[:, :] / 255).mean() < 0.02


@pytest.mark.parametrize("name", ["sculpture_garden", "pingpong", "horse", "hu_lady"])
def test_people_come_from_the_second_darkest_frame(name):
    result = merged(f"sets/moving/{name}")
    assert result.exposures[result.reference] == sorted(result.exposures)[1]
    assert result.inconsistency is None


@pytest.mark.parametrize("base", ["2_Scene7_09", "3_Scene7_05"])
def test_a_passer_by_in_a_wood_leaves_no_smear(base):
    paths, place = frames_of("sets/moving/forrest"), np.s_[150:400, 830:930]
    settings = MergeSettings(base_frame=base)
    four, three = (merge_files(some, settings, Workspace(1)) for some in (paths, paths[:3]))
    ratio = four.radiance[place][..., 1] / three.radiance[place][..., 1]
    blocks = np.median(ratio.reshape(25, 10, 10, 10), axis=(1, 3))
    assert blocks.min() > 0.7 * np.median(blocks)


def test_display_p3_and_srgb_frames_agree_once_converted():
    result = merged("sets/hard/fm_a")
    assert result.inconsistency is None
    assert result.radiance.motion.masks.mean() > 250


@pytest.mark.parametrize("name", ["hdrps_bandon", "empa_colorcheckers"])
def test_untagged_frames_a_stop_apart(name):
    exposures = merged(f"sets/still/{name}", align=False, deghost=False).exposures
    assert np.median(np.diff(np.log2(sorted(exposures)))) == pytest.approx(1, abs=0.1)


def test_hugin_s_cropped_layers():
    result = merged("reported/hugin_cropped")
    assert result.radiance.shape[:2] == (194, 394)
    assert result.metadata.offset[0] == 439


def test_pq_frames():
    result = merged("reported/hdr_bracket/hif")
    assert result.inconsistency is None
    assert np.diff(np.log2(sorted(result.exposures))) == pytest.approx([3, 3], abs=0.1)
    assert np.isfinite(result.radiance[:, :]).all()


def test_the_unfocused_frame_of_a_classroom_is_left_out(caplog):
    paths = [str(DATA / f"sets/faulty/one_blurred/{number}.JPG") for number in (5, 6, 7)]
    result = merge_files(paths, MergeSettings(deghost=False), Workspace(1))
    assert "6.JPG is shaken or out of focus; it was left out" in caplog.text
    assert result.reference != 1


def test_a_valley_s_dark_frame_gives_a_blue_sky_above_the_bright_frame_s_cliffs():
    radiance = merged("sets/faulty/wide_valley", align=False, deghost=False).radiance
    red, green, blue = radiance[300:340, 2400:2440].mean(axis=(0, 1))
    assert red < green < blue
    assert 2 < green / radiance[1300:1340, 3000:3040][..., 1].mean() < 40
