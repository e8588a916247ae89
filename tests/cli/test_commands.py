import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from evenlight.cli.main import build_parser, main
from evenlight.tasks import read, tonemap, write
from evenlight.tasks.files.read import probe
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from support.archives import command, save_bracket, save_photo, scene
from support.commands import COMMANDS


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command among a few originals, and checks that it changed none."""
    monkeypatch.chdir(tmp_path)
    write("scene.exr", scene(1))
    save_photo(tmp_path / "photo.jpg", 2, stops=-3)
    save_bracket(tmp_path, 1, 3, at=0)
    (tmp_path / "notes.exr").write_text("no image")
    (tmp_path / "cut.exr").write_bytes((tmp_path / "scene.exr").read_bytes()[:-2000])
    originals = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        assert all(path.read_bytes() == data for path, data in originals.items())
        return code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(run, name):
    code, out, _ = run(f"{name} --help")
    assert code == 0
    for line in out.split("example:\n")[1].splitlines():
        words = line.removesuffix(')"').split("evenlight ", 1)[1].split()
        assert build_parser().parse_args(words).run is not None


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tonemap gone.exr out.jpg", "gone.exr"),
        ("tonemap notes.exr out.jpg", "notes.exr"),
        ("tonemap cut.exr out.jpg", "cut.exr"),
        ("tonemap scene.exr out.xyz", "out.xyz"),
        ("tonemap scene.exr nowhere/out.jpg", "nowhere"),
        ("tonemap scene.exr photo.jpg", "--overwrite"),
        ("tonemap scene.exr scene.exr --overwrite", "would change the input"),
        ("tonemap scene.exr out.jpg --window 4", "window must be one of"),
        ("tonemap scene.exr out.jpg --beta1 nan", "beta1"),
        ("tonemap scene.exr out.jpg --theta 9", "has no setting theta"),
        ("tonemap scene.exr out.jpg --memory lots", "--memory"),
        ("tonemap scene.exr out.jpg --memory 1MB", "more memory"),
        ("tonemap scene.exr out.png --ultra-hdr", "needs a .jpg"),
        ("tonemap scene.exr out.jpg --mask gone.png", "gone.png"),
        ("tonemap scene.exr out.jpg --scheduler http://x", "scheduler must be"),
        ("tonemap scene.exr", "OUT"),
        ("merge IMG_1.jpg -o out.jpg", "single frame"),
        ("merge IMG_1.jpg IMG_2.jpg -o out.exr --evaluate", "need a picture"),
        ("merge IMG_1.jpg IMG_2.jpg -o out.jpg --save-response IMG_2.jpg", "already an input"),
        ("enhance scene.exr out.jpg", "use evenlight tonemap"),
        ("expand photo.jpg out.png", "cannot hold HDR"),
        ("status nowhere", "nowhere"),
        ("demo .", "holds other files"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(run, line, words):
    before = sorted(os.listdir())
    code, out, error = run(line + " --quiet")
    assert (code, out, error.count("\n")) == (2, "", 1)
    assert words in error
    assert sorted(os.listdir()) == before


def test_a_name_that_the_terminal_cannot_show_is_escaped(run):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    printed = subprocess.check_output(command("tonemap", "scene.exr", "été.jpg"), env=environment)
    assert printed == b"\\xe9t\\xe9.jpg: 128 x 96\n"


def test_flags_mean_what_the_arguments_mean(run):
    code, out, _ = run("tonemap scene.exr out.png --operator gu --gain 30 --saturation 0.3 --wrap")
    assert (code, out) == (0, "out.png: 128 x 96\n")
    settings = {"gain": 30, "saturation": 0.3, "wrap": True}
    assert np.array_equal(read("out.png"), tonemap(scene(1), "gu", dtype=np.uint8, **settings))


def test_the_scores_of_a_run_are_those_of_its_file(run):
    printed = run("tonemap scene.exr out.png --evaluate")[1]
    scores = json.loads(run("evaluate scene.exr out.png --json")[1])
    assert f"tmqi: {scores['tmqi']:.4f}" in printed


@pytest.mark.parametrize("suffix", ["exr", "hdr", "pfm", "zarr"])
def test_a_merge_to_an_hdr_format_keeps_the_radiance(run, suffix):
    assert run(f"merge IMG_1.jpg IMG_2.jpg IMG_3.jpg -o out.{suffix}")[0] == 0
    truth, merged = (np.log2(image[..., 1]) for image in (scene(3), read(f"out.{suffix}")))
    shown = (truth > -6) & (truth < 1)
    assert np.corrcoef(truth[shown], merged[shown])[0, 1] > 0.995


@pytest.mark.parametrize(
    ("operator", "maps"),
    [("shan", {"guidance"}), ("fattal", {"attenuation"}), ("chen", {"regions", "rho"})],
)
def test_diagnostics_are_pictures(run, operator, maps):
    assert run(f"tonemap scene.exr out.jpg --operator {operator} --diagnostics maps")[0] == 0
    for name in maps:
        assert read(f"maps/{name}.png").std() > 1


@pytest.mark.parametrize(
    "line", ["tonemap scene.exr out.jpg --ultra-hdr", "expand photo.jpg out.jpg"]
)
def test_ultra_hdr_outputs_hold_a_gain_map(run, tmp_path, line):
    assert run(line)[0] == 0
    assert b"hdrgm:GainMapMax" in (tmp_path / "out.jpg").read_bytes()


def test_a_panorama_wraps_because_its_metadata_says_so(run):
    write("view.tif", scene(1, 64, 128), linear=True)
    tags = ["-XMP-GPano:ProjectionType=equirectangular", "-overwrite_original"]
    try:
        subprocess.run(["exiftool", *tags, "view.tif"], check=True, capture_output=True)
    except FileNotFoundError:
        pytest.skip("exiftool is not installed")
    assert run_job(Job(("view.tif",), "out.jpg", Recipe.of())).settings["wrap"] is True
    assert probe("out.jpg").metadata.equirectangular
    assert run_job(Job(("scene.exr",), "flat.jpg", Recipe.of())).settings["wrap"] is False


def test_bash_completes_commands_and_flags(tmp_path):
    script = subprocess.check_output(command("completion", "bash"), text=True)

    def completed(*words):
        asking = f"COMP_WORDS=({' '.join(words)}); COMP_CWORD={len(words) - 1}; _shtab_evenlight"
        program = f'{script}\n{asking}\necho "${{COMPREPLY[@]}}"'
        return subprocess.check_output(["bash"], input=program, text=True, cwd=tmp_path).split()

    assert completed("evenlight", "ton") == ["tonemap"]
    assert completed("evenlight", "tonemap", "--ultra") == ["--ultra-hdr"]
    assert completed("evenlight", "tonemap", "--operator", "fa") == ["fattal"]


SLOW_WORK = """
from evenlight.cli import console
from evenlight.tasks.tiles.workspace import Workspace
console._PATIENCE = console._LINE_INTERVAL = 0
with console.reporting(quiet=False):
    list(Workspace().map("counting", abs, range(4)))
"""


def test_progress_is_plain_lines_in_a_log():
    log = subprocess.run([sys.executable, "-c", SLOW_WORK], capture_output=True, text=True).stderr
    assert "counting: 4 of 4\n" in log
    assert "\x1b" not in log


def test_progress_is_a_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen([sys.executable, "-c", SLOW_WORK], stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # The terminal closes with the program.
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    assert "counting" in shown.decode()
    assert "━" in shown.decode()
