"""Geometry, sizes and several outputs, through the commands and the public functions."""

import subprocess

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks import enhance, expand, merge, psnr, read, tonemap, write
from evenlight.tasks.files.colour.colorspace import srgb_decode, srgb_encode
from evenlight.tasks.files.read import probe
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.files.tags.record import recorded
from evenlight.tasks.files.tags.regions import face_boxes
from evenlight.tasks.files.write import write_picture
from evenlight.tasks.pipeline import stages
from evenlight.tasks.pipeline.job import Job, Target
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.stored import StoredWorkspace
from support.data import DATA, needs_data
from support.files import needs_exiftool
from support.gauged import gauges
from support.scenes import colour_room

SCENE = colour_room(300, 450)
LENS = {"camera": "Canon EOS 70D", "lens": "EF-S10-18mm f/4.5-5.6 IS STM", "focal_length": 10}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.exr", SCENE)
    return lambda line: main(line.split())


@pytest.fixture
def bracket(run):
    light = SCENE * (0.18 / np.median(SCENE))
    for name, stops in zip("abc", (-2, 0, 2), strict=True):
        codes = np.rint(255 * srgb_encode((light * 2.0**stops).clip(0, 1))).astype(np.uint8)
        tags = Metadata(exposure_time=2.0**stops / 500, f_number=8, iso=100, **LENS)
        write_picture(f"{name}.png", codes, metadata=tags)
    return "a.png b.png c.png --base-frame b.png"


def test_a_crop_or_a_quarter_turn_changes_no_value(run):
    assert run("tonemap scene.exr whole.png") == 0
    assert run("tonemap scene.exr part.png --rotate 90 --crop 10,20,50%,100") == 0
    assert np.array_equal(read("part.png"), np.rot90(read("whole.png"), -1)[20:120, 10:160])


def test_every_output_comes_from_one_merge_and_equals_a_run_of_its_own(run, bracket, monkeypatch):
    calls, real = [], stages.merge_bracket
    monkeypatch.setattr(stages, "merge_bracket", lambda *given: calls.append(1) or real(*given))
    line = f"merge {bracket} --rotate 3 -o"
    assert run(f"{line} full.png --also web.png 200 --also s.exr 90 --also same.png full") == 0
    assert len(calls) == 1
    assert run(f"{line} alone.png --size 200") == run(f"{line} alone.exr --size 90") == 0
    assert read("web.png").shape == (133, 200, 3)
    assert np.array_equal(read("web.png"), read("alone.png"))
    assert np.array_equal(read("s.exr"), read("alone.exr"))
    assert np.array_equal(read("same.png"), read("full.png"))
    assert recorded(probe("web.png").metadata.xmp)["size"] == 200


def test_radiance_beside_an_enhanced_picture_is_the_merge(run, bracket):
    assert run(f"merge {bracket} -o x.jpg --operator enhance --also x.exr full") == 0
    assert run(f"merge {bracket} -o alone.exr") == 0
    assert np.array_equal(read("x.exr"), read("alone.exr"))


@needs_exiftool
def test_a_face_region_follows_its_pixels(run):
    photo = np.full((300, 450, 3), 90, np.uint8)
    photo[75:105, 300:345] = 250
    write_picture("in.jpg", photo, metadata=Metadata(f_number=8, **LENS))
    area = "Area={X=0.7167,Y=0.3,W=0.1,H=0.1,Unit=normalized}"
    tag = "-XMP-mwg-rs:RegionInfo={RegionList=[{" + area + ",Type=Face,Name=A}]}"
    subprocess.run(["exiftool", "-q", "-overwrite_original", tag, "in.jpg"], check=True)
    flags = "--strength 0 --lens --rotate 96 --crop 20%,30%,80%,70% --size 200"
    assert run(f"enhance in.jpg out.png {flags}") == 0
    rows, columns = np.nonzero(read("out.png")[..., 1] > 200)
    (face,) = face_boxes(probe("out.png").metadata.xmp, read("out.png").shape[:2])
    assert face == pytest.approx((min(rows), max(rows) + 1, min(columns), max(columns) + 1), abs=2)


def test_a_size_is_reached_in_linear_light(run):
    board = np.indices((200, 300)).sum(axis=0) % 2 * 255
    Image.fromarray(board.astype(np.uint8)).save("board.png")
    assert run("enhance board.png grey.png --strength 0 --size 100") == 0
    assert read("grey.png").mean() == pytest.approx(188, abs=1)


def test_sharpening_can_be_turned_off(run):
    assert run("tonemap scene.exr sharp.tif --size 150 --also whole.tif 9999") == 0
    assert run("tonemap scene.exr soft.tif --size 150 --no-sharpen") == 0
    light = Image.fromarray(srgb_decode(read("whole.tif")[..., 1] / np.float32(65535)))
    light = np.array(light.resize((150, 100), Image.Resampling.BILINEAR))
    sharp, soft = (read(name) / 65535 for name in ("sharp.tif", "soft.tif"))
    np.testing.assert_allclose(soft[..., 1], srgb_encode(light), atol=1e-4)
    assert np.diff(sharp, axis=1).std() > 1.1 * np.diff(soft, axis=1).std()


def test_an_output_takes_only_the_highlights_that_its_format_holds(run):
    assert (
        run("tonemap scene.exr a.jpg --ultra-hdr --rotate 2 --also b.jpg 99 --also c.png 99") == 0
    )
    assert probe("b.jpg").has_gain_map
    assert run("enhance a.jpg d.jpg --crop 1:1 --size 80") == 0
    assert probe("d.jpg").has_gain_map
    assert read("d.jpg", linear=True).max() > 1.5


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--crop 400,0,100,100", "scene.exr: the crop 400,0,100,100 passes the edge"),
        ("--crop half", "X,Y,WIDTH,HEIGHT"),
        ("--size 0", "size must be from 1"),
        ("--also b.jpg big", "pixels or full"),
        ("--also 2048 b.jpg", "pixels or full"),
        ("--also b.xyz 100", "b.xyz"),
        ("--also ./a.jpg 100", "already an input or an output"),
        ("--also scene.exr 100 --overwrite", "scene.exr"),
        ("--also nowhere/b.jpg 100", "nowhere"),
    ],
)
def test_refusals_come_before_any_output(run, tmp_path, capsys, flags, words):
    assert run(f"tonemap scene.exr a.jpg {flags}") == 2
    assert words in " ".join(capsys.readouterr().err.split())
    assert [path.name for path in tmp_path.iterdir()] == ["scene.exr"]


def test_a_normalised_merge_is_as_bright_as_its_base_frame_and_gives_the_same_picture(run, bracket):
    assert run(f"merge {bracket} -o plain.exr") == run(f"merge {bracket} -o n.exr --normalise") == 0
    base = np.median(read("b.png", linear=True))
    assert np.median(read("n.exr")) == pytest.approx(base, rel=0.05)
    assert np.median(read("plain.exr")) > 20 * base
    factor = recorded(probe("n.exr").metadata.xmp)["normalised_by"]
    np.testing.assert_allclose(read("n.exr"), read("plain.exr") * factor, rtol=2e-3, atol=1e-6)
    assert run("tonemap n.exr n.png") == run("tonemap plain.exr plain.png") == 0
    assert psnr(read("plain.png"), read("n.png")) > 48
    found = merge(["a.png", "b.png", "c.png"], base_frame="b.png", normalise=True)
    assert np.median(found) == pytest.approx(base, rel=0.05)


def test_our_own_output_is_not_corrected_twice(run, bracket):
    assert run(f"merge {bracket} -o plain.exr") == run(f"merge {bracket} -o once.exr --lens") == 0
    gain = read("once.exr")[:20, :20].mean() / read("plain.exr")[3:23, 4:24].mean()
    assert gain > 1.4
    assert run("tonemap once.exr a.tif --lens") == run("tonemap once.exr b.tif") == 0
    assert np.array_equal(read("a.tif"), read("b.tif"))


def test_a_wrapped_view_says_so_at_each_size(run):
    write("ball.exr", SCENE[:225])
    assert run("tonemap ball.exr a.jpg --wrap --also b.jpg 200") == 0
    assert probe("a.jpg").metadata.equirectangular
    assert probe("b.jpg").metadata.equirectangular
    assert run("tonemap scene.exr c.jpg --wrap") == 0
    assert not probe("c.jpg").metadata.equirectangular


@pytest.mark.long
def test_work_on_disk_gives_the_same_outputs(run, tmp_path, bracket):
    recipe = Recipe.of(lens=True, rotate=-4, crop="5:4")
    for name, space in ("m", None), ("d", StoredWorkspace(Scratch(str(tmp_path / "s")).create())):
        also = tuple(Target.beside(recipe, f"{name}{size}.png", size=size) for size in (20, 200))
        stages.run_job(Job(("a.png", "b.png", "c.png"), f"{name}.png", recipe, also=also), space)
    for size in "", 20, 200:
        assert np.array_equal(read(f"m{size}.png"), read(f"d{size}.png"))


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 40), (70, 1, 4), (33, 33, 2)])
@pytest.mark.parametrize("function", [tonemap, enhance, expand])
def test_the_smallest_images_take_every_setting(function, shape):
    image = np.random.default_rng(0).integers(1, 255, shape, np.uint8)
    found = function(image, lens=True, upright=True, rotate=-40, crop="4:3", size=5)
    assert found.shape[2:] == shape[2:]
    assert 1 <= max(found.shape[:2]) <= 5
    assert np.isfinite(found).all()


@pytest.mark.long
def test_a_cluster_gives_the_same_outputs(run, bracket):
    line = f"merge {bracket} --lens --upright --rotate 3 --normalise"
    for name, where in ("m", ""), ("k", "--scheduler local --workers 1"):
        assert run(f"{line} -o {name}.png --also {name}.tif 30 --also {name}.exr 200 {where}") == 0
    for suffix in "png", "tif", "exr":
        assert np.array_equal(read(f"m.{suffix}"), read(f"k.{suffix}"))


def test_previews_show_the_same_frame_as_the_picture(run):
    recipe = Recipe.of(rotate=100, crop="1:1")
    stages.run_job(Job(("scene.exr",), "a.png", recipe, previews="p"))
    picture, before, after = (read(name) for name in ("a.png", "p-before.jpg", "p-after.jpg"))
    assert psnr(picture, after) > 28
    assert np.corrcoef(before.ravel(), picture.ravel())[0, 1] > 0.8


def test_arrays_take_the_same_settings(run):
    assert run("tonemap scene.exr a.png --rotate 5 --crop 1:1 --size 100") == 0
    settings = {"rotate": 5, "crop": "1:1", "size": 100}
    assert np.array_equal(tonemap(read("scene.exr"), dtype=np.uint8, **settings), read("a.png"))
    assert psnr(read("a.png"), tonemap(SCENE, **settings)) > 48
    assert enhance(read("a.png")[..., 1], size=50).shape == (50, 50)
    assert expand(read("a.png"), crop="2:1").shape == (50, 100, 3)
    labelled = read("scene.exr", lazy=True).assign_coords(x=range(450)).transpose("channel", ...)
    lazily = tonemap(labelled, dtype=np.uint8, **settings)
    assert list(lazily.coords) == ["channel"]
    assert np.array_equal(lazily.transpose(..., "channel"), read("a.png"))


@needs_data
@pytest.mark.long
@pytest.mark.parametrize(
    "line",
    ["enhance {}/lenses/tower.jpeg out.png", "merge {}/rooms/brackets/foyer -o out.png --lens"],
)
def test_real_verticals_lean_by_half_a_degree_at_most(run, line):
    assert run(line.format(DATA) + " --upright") == 0
    assert gauges().lean(read("out.png") / 255) <= 0.5
