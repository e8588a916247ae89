"""No setting is accepted and then ignored, or refused after the work. No original is replaced."""

import os

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import expand, merge, read, solve_windowed, tonemap, write
from evenlight.tasks.files.source import Source
from evenlight.tasks.solve import reference
from support.archives import save_bracket, save_photo
from support.planes import room
from support.scenes import colour_room


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.exr", colour_room())
    save_photo(tmp_path / "photo.jpg", 3, stops=-2)
    save_bracket(tmp_path / "bracket", 1, 4, at=0)


def run(capsys, command, code=0):
    assert main(command.split()) == code
    return capsys.readouterr()


@pytest.mark.parametrize(
    ("command", "setting"),
    [
        ("expand photo.jpg out.exr --beta1 0.3", "beta1"),
        ("expand photo.jpg out.exr --beta2 0.9", "beta2"),
        ("expand photo.jpg out.exr --method paper --stops 9", "stops"),
        ("tonemap scene.exr out.png --quality 50", "quality"),
        ("tonemap scene.exr out.jpg --mask-gain 3", "mask_gain"),
        ("tonemap scene.exr out.jpg --operator reinhard --tile 64", "tile"),
        ("merge bracket -o out.exr --shadows 0.5", "shadows"),
    ],
)
def test_a_setting_without_effect_is_named(capsys, command, setting):
    assert f"warning: {setting} has no effect" in run(capsys, command).err


def test_settings_with_effect_are_not_named(capsys, caplog):
    assert "no effect" not in run(capsys, "merge bracket -o out.jpg --quality 50 --no-align").err
    expand(read("photo.jpg"), kappa=2.0)
    assert "kappa has no effect" in caplog.text


def test_the_solver_that_is_named_is_used(monkeypatch):
    used, real = [], reference.AlgebraicMultigrid.__call__
    monkeypatch.setattr(
        reference.AlgebraicMultigrid, "__call__", lambda *all: used.append(1) or real(*all)
    )
    solve_windowed(room(20, 20), np.ones((20, 20)), solver="PyAMG")
    assert used


def test_a_bracket_can_be_enhanced(capsys):
    run(capsys, "merge bracket -o out.png --operator enhance")
    assert 70 < read("out.png").mean() < 170


@pytest.mark.parametrize("plot", ["r.pdf", "absent/r.svg", "r.json"])
def test_a_bad_plot_is_refused_before_anything_is_written(capsys, plot):
    run(capsys, f"merge bracket -o out.jpg --save-response r.json --plot-response {plot}", 2)
    assert sorted(os.listdir()) == ["bracket", "photo.jpg", "scene.exr"]


@pytest.mark.parametrize(
    "command",
    [
        "tonemap scene.exr out.jpg --reference photo.jpg",
        "merge bracket -o out.exr --reference scene.exr",
        "enhance photo.jpg out.jpg --reference photo.jpg",
        "expand photo.jpg out.exr --reference scene.exr",
    ],
)
def test_a_reference_gives_the_scores_of_evaluate(capsys, command):
    *_, truth = words = command.split()
    output = next(word for word in words if word.startswith("out"))
    scores = dict(line.split(": ") for line in run(capsys, command).out.splitlines()[1:])
    assert f"{float(scores['psnr']):.2f} dB" in run(capsys, f"evaluate {truth} {output}").out


def test_a_reference_that_cannot_serve_is_refused_first(capsys):
    write("small.png", np.zeros((5, 5, 3), np.uint8))
    assert "5x5" in run(capsys, "tonemap scene.exr out.jpg --reference small.png", 2).err
    assert "not HDR" in run(capsys, "expand photo.jpg out.exr --reference photo.jpg", 2).err
    assert not [name for name in os.listdir() if name.startswith("out")]


@pytest.mark.parametrize("flag", ["", "--overwrite"])
def test_swapped_arguments_never_replace_an_original(capsys, flag):
    with open("theirs.hdr", "wb") as file:
        file.write(original := b"#?RADIANCE\n\n-Y 1 +X 2\n" + bytes([90, 90, 90, 140] * 2))
    said = run(capsys, f"tonemap photo.jpg theirs.hdr {flag}", 2).err
    assert "did not make" in said
    assert "--overwrite" not in said
    with open("theirs.hdr", "rb") as file:
        assert file.read() == original


@pytest.mark.parametrize("suffix", ["exr", "hdr", "pfm"])
def test_our_own_picture_can_be_replaced(capsys, suffix):
    for _ in range(2):
        run(capsys, f"tonemap scene.exr out.{suffix} --overwrite")


@pytest.mark.parametrize("memory", ["", "--memory 1GB"])
def test_diagnostics_replace_nothing_unasked(capsys, monkeypatch, memory):
    monkeypatch.setattr("evenlight.tasks.pipeline.plan.fits_in_memory", lambda *_: not memory)
    os.mkdir("maps")
    write("maps/guidance.png", np.zeros((2, 2, 3), np.uint8))
    said = run(capsys, f"tonemap scene.exr out.jpg --diagnostics maps {memory}", 2).err
    assert "already exists" in said
    assert read("maps/guidance.png").shape == (2, 2, 3)


def test_the_ways_that_people_name_files(capsys):
    run(capsys, "tonemap scene.exr -o a.png")
    run(capsys, "tonemap scene.exr --quiet b.png")
    np.testing.assert_array_equal(read("a.png"), read("b.png"))
    assert "evenlight archive" in run(capsys, "tonemap scene.exr a.png -o c.png", 2).err
    assert "evenlight archive" in run(capsys, "tonemap scene.exr a.png c.png", 2).err
    assert "name the output" in run(capsys, "tonemap scene.exr", 2).err


def test_a_folder_s_frames_are_merged_without_our_earlier_picture(capsys):
    frames = sorted(f"bracket/{name}" for name in os.listdir("bracket"))
    run(capsys, f"merge {' '.join(frames)} -o bracket/first.png")
    assert "first.png: made by Evenlight" in run(capsys, "merge bracket -o second.png").err
    np.testing.assert_array_equal(read("bracket/first.png"), read("second.png"))
    np.testing.assert_array_equal(merge(frames, base_frame=frames[0]), merge(frames, base_frame=0))


def test_help_begins_with_a_photographer_s_words(capsys):
    pages = []
    for flag in "--help", "--help-all":
        with pytest.raises(SystemExit):
            main(["tonemap", flag])
        pages.append(capsys.readouterr().out)
    assert pages[0].index("--shadows") < pages[0].index("--operator")
    assert ["--beta1" in page for page in pages] == [False, True]


@pytest.mark.parametrize("meets", [False, True])
def test_a_full_circle_gets_a_hint(capsys, meets):
    write("view.exr", colour_room(100, 200) if meets else colour_room(100, 300)[:, :200])
    assert ("--wrap" in run(capsys, "tonemap view.exr a.jpg").err) == meets
    assert "--wrap" not in run(capsys, "tonemap view.exr b.jpg --no-wrap").err


def test_a_lazy_image_is_never_read_whole(monkeypatch):
    write("tall.exr", scene := colour_room(1100, 64))
    monkeypatch.setattr("evenlight.tasks.arrays._MAX_PIXELS_IN_MEMORY", 10)
    rows, real = [], Source.__getitem__
    monkeypatch.setattr(
        Source, "__getitem__", lambda *all: rows.append(len(block := real(*all))) or block
    )
    lazy = read("tall.exr", lazy=True)
    assert (lazy.dims, lazy.shape, rows) == (("y", "x", "channel"), scene.shape, [])
    write("tall.tif", tonemap(lazy, dtype=np.uint16))
    assert 0 < max(rows) <= 256
    assert np.abs(read("tall.tif") / 65535 - tonemap(read("tall.exr"))).max() < 0.01


def test_metadata_travels_with_a_lazy_image():
    lazy = read(f"bracket/{min(os.listdir('bracket'))}", lazy=True)
    write("copy.jpg", lazy)
    assert read("copy.jpg", lazy=True).attrs["exposure_time"] == lazy.attrs["exposure_time"] > 0


def test_compare_takes_a_bracket(capsys):
    frames = " ".join(f"bracket/{name}" for name in os.listdir("bracket"))
    assert "interior" in run(capsys, f"compare {frames} page.html").out
    with open("page.html") as page:
        assert "MEF-SSIM 0." in page.read()
