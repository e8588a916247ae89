"""The default picture on real scenes, held to the figures that docs/benchmarks.md gives."""

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import merge, read, tmqi, tonemap
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from support.data import DATA, needs_data
from support.gauged import frames_in, gauged, gauges, levels, light

pytestmark = needs_data

# MEF-SSIM of enfuse 4.2's default picture of each set.
ENFUSE = {
    "candle": 0.941,
    "empa_colorcheckers": 0.867,
    "empa_crete": 0.931,
    "frobisher": 0.935,
    "hdrps_bandon": 0.937,
    "hdrps_waffle": 0.946,
    "mef_belgiumhouse": 0.943,
    "mef_cave": 0.930,
    "mef_house": 0.944,
    "mef_lighthouse": 0.975,
    "mef_tower": 0.959,
    "pair_door": 0.973,
    "pair_sky": 0.980,
    "villa": 0.960,
}


def made(sources, output, **more):
    return run_job(Job(tuple(map(str, sources)), str(output), Recipe.of(), True, **more))


@pytest.mark.long
def test_still_brackets_meet_the_gauges(tmp_path):
    scores = []
    for name, peers in ENFUSE.items():
        frames = frames_in(DATA / "sets/still" / name)
        made(frames, tmp_path / "out.png")
        radiance = np.maximum(merge(frames)[..., :3], 0)
        scores.append(gauged(levels(tmp_path / "out.png"), radiance, list(map(levels, frames))))
        assert scores[-1][0] > peers - 0.04, name
    mef, fog, glow, colour = np.nanmean(scores, axis=0)
    assert (mef > 0.96, fog < 0.32, glow < 5, colour < 2.8) == (True,) * 4, (mef, fog, glow, colour)


@pytest.mark.long
def test_hdr_scenes_meet_the_gauges():
    scores = []
    for path in sorted((DATA / "hdr").iterdir()):
        picture = tonemap(scene := read(path), dtype=np.uint8)
        shown = gauged(picture[..., :3] / 255, light(path))[:3]
        scores.append((*shown, tmqi(scene, picture).quality))
    mef, fog, glow, quality = means = np.nanmean(scores, axis=0)
    assert (mef > 0.925, fog < 0.35, glow < 4.5, quality > 0.915) == (True,) * 4, means


@pytest.mark.long
@pytest.mark.parametrize("name", ["night_sony_a6400", "iphone7_iso"])
def test_a_small_copy_gives_the_same_picture(name):
    radiance = merge(frames_in(DATA / "brackets" / name))
    small = np.float32(gauges().reduced(radiance, 1024))
    assert gauges().likeness(tonemap(radiance), tonemap(small)) > 38


def test_the_score_of_a_bracket_is_the_gauges_mef_ssim(tmp_path):
    frames = frames_in(DATA / "sets/still/mef_cave")
    scores = made(frames, tmp_path / "out.png", evaluate=True).scores
    expected = gauges().mef_ssim(list(map(levels, frames)), levels(tmp_path / "out.png"))
    assert scores["mef_ssim"] == pytest.approx(expected, abs=0.01)


def test_nights_stay_dark_and_a_foreground_is_opened(tmp_path):
    def picture(name):
        made(frames_in(DATA / name), tmp_path / "out.png")
        return levels(tmp_path / "out.png")

    assert picture("sets/still/hdrps_waffle").mean() < 0.2
    assert tonemap(read(DATA / "panoramas/dikhololo_night_1k.hdr")).mean() < 0.28
    assert tonemap(read(DATA / "panoramas/forest_slope_1k.hdr")).mean() > 0.33
    assert picture("sets/still/hdrps_bandon")[-120:].mean() > 0.3


@pytest.mark.parametrize("suffix", ["exr", "hdr"])
def test_a_merge_keeps_its_camera_for_later(tmp_path, suffix):
    frames = frames_in(DATA / "sets/still/pair_sky")
    made(frames, tmp_path / "direct.png")
    made(frames, merged := tmp_path / f"merged.{suffix}")
    converted = tmp_path / "converted.exr"
    assert main(["convert", str(merged), str(converted)]) == 0
    made([converted], tmp_path / "later.png")
    direct, later = (levels(tmp_path / f"{name}.png") for name in ("direct", "later"))
    assert np.abs(direct - later).mean() < 1 / 255 < np.abs(direct - tonemap(read(merged))).mean()


def test_a_cube_on_black_keeps_its_colour():
    scene = read(DATA / "reported/black_surround/blender_black_world.exr")[..., :3]
    picture, lit = tonemap(scene), scene.any(axis=2)
    red, green, _ = np.median(picture[lit], axis=0)
    assert not picture[~lit].any()
    assert red > 1.5 * green
