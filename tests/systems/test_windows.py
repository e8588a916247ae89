"""Windows's own Python does the users' jobs: under Wine on Linux, and directly on Windows."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import read, write
from evenlight.tasks.demo import camera
from support.scenes import colour_room
from support.servers import program

pytestmark = pytest.mark.long

# Several commands share one start of Python. Each answers with its exit code and what it printed.
COMMANDS = """
import contextlib, io, json, sys
from evenlight.cli.main import main
for words in json.loads(sys.argv[1]):
    out, notes = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(notes):
        code = main(words)
    print(notes.getvalue(), file=sys.stderr)
    print(json.dumps([code, (notes if code else out).getvalue()]))
"""


def python():
    if sys.platform == "win32":
        return [sys.executable]
    for name in ("wine", "x86_64-w64-mingw32-gcc", "micromamba"):
        program(name)
    return [Path(__file__).parents[2] / ".ci/wine"]


def run(*arguments, **environment):
    environment["PREFECT_HOME"] = with_drive(f"{os.environ['PREFECT_HOME']}/windows")
    done = subprocess.run(
        [*python(), *arguments], env=os.environ | environment, capture_output=True, timeout=1500
    )
    print(notes := done.stderr.decode(errors="replace"), file=sys.stderr)
    assert done.returncode == 0 and "Traceback" not in notes
    return done.stdout


def on_windows(*commands):
    return [json.loads(line) for line in run("-c", COMMANDS, json.dumps(commands)).splitlines()]


def with_drive(path):
    path = os.path.abspath(path)
    return path if sys.platform == "win32" else "Z:" + path.replace("/", "\\")


def as_share(path):
    return "\\\\localhost\\" + with_drive(path).replace(":", "$", 1)


def assert_within_one_code(found, expected):
    assert np.abs(read(found).astype(int) - read(expected)).max() <= 1


@pytest.fixture(autouse=True)
def shoot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := Path("été 写真 [1]")).mkdir()
    radiance = colour_room()
    write("scene.exr", radiance)
    return folder, camera.photograph(radiance / np.median(radiance), folder)


def test_paths_locks_and_processes(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("empty"))
    run(with_drive(Path(__file__).with_name("storage_checks.py")))


def test_pictures_are_within_one_code(shoot):
    folder, frames = shoot
    done = on_windows(
        ["merge", f"{folder}\\FRAME*.jpg", "-o", "merged.png"],
        ["tonemap", with_drive("scene.exr"), with_drive("mapped.png")],
        ["enhance", as_share(frames[3]), as_share("enhanced.png")],
        ["convert", "scene.exr", "scene.zarr\\"],
        ["convert", "scene.zarr\\", "scene.ptif"],
        ["convert", "scene.ptif", "scene.zarr", "--overwrite"],
    )
    assert [code for code, _ in done] == [0] * 6, done
    assert not main(["merge", *map(str, frames), "-o", "merged here.png"])
    assert not main(["tonemap", "scene.exr", "mapped here.png"])
    assert not main(["enhance", str(frames[3]), "enhanced here.png"])
    for name in ("merged", "mapped", "enhanced"):
        assert_within_one_code(f"{name}.png", f"{name} here.png")
    np.testing.assert_array_equal(read("scene.zarr"), read("scene.exr"))
    assert not list(Path().glob(".evenlight*"))


def test_originals_are_guarded_however_they_are_spelt(shoot):
    folder, frames = shoot
    write("scene.zarr", read("scene.exr"))
    refusals = {
        "would change the input": [
            ["enhance", str(frames[0]), with_drive(frames[0]).upper(), "--overwrite"],
            ["tonemap", "scene.zarr", "SCENE.ZARR\\image\\a.png"],
        ],
        "Windows reserves the name AUX": [["tonemap", "scene.exr", "aux.jpg"]],
        "Windows allows no ':'": [["tonemap", "scene.exr", "at 12:30.jpg"]],
        "": [["archive", f"{folder}\\", with_drive(folder).upper()]],
    }
    asked = [(words, why) for why, commands in refusals.items() for words in commands]
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for (words, why), (code, said) in zip(asked, on_windows(*(w for w, _ in asked)), strict=True):
        assert (code, why in said) == (2, True), (words, said)
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_a_console_that_is_not_utf8_shows_every_name(shoot):
    words = ["tonemap", "scene.exr", f"{shoot[0]}/scene.png"]
    assert rb"\u5199\u771f" in run("-m", "evenlight.cli", *words, PYTHONIOENCODING="cp437")


def test_an_archive_is_made_once_whichever_system_runs_it(shoot, capsys):
    def archive(source, output):
        return ["archive", source, output, "--format", "png", "--settle", "0", "--json", "--quiet"]

    def processed_here(output):
        assert not main(archive(str(shoot[0]), output))
        return json.loads(capsys.readouterr().out)["processed"]

    assert processed_here("here") == 1
    by_drive = archive(with_drive(shoot[0]), with_drive("there"))
    done = on_windows(by_drive, by_drive, archive(as_share(shoot[0]), as_share("here")))
    assert [code or json.loads(said)["processed"] for code, said in done] == [1, 0, 0], done
    assert processed_here("there") == 0
    assert_within_one_code("there/frame1.png", "here/frame1.png")


def test_a_flow_runs_on_a_local_cluster():
    words = ["tonemap", "scene.exr", "there.png", "--scheduler", "local", "--workers", "1"]
    run("-m", "evenlight.cli", *words)
    assert not main(["tonemap", "scene.exr", "here.png"])
    assert_within_one_code("there.png", "here.png")
    assert not list(Path().glob(".evenlight*"))


def test_the_editor_shows_and_exports_the_same_picture():
    script = with_drive(Path(__file__).with_name("editing.py"))
    run(script, WIN_PD_OVERRIDE_LOCAL_APPDATA=with_drive("application data"))
    assert not main(["tonemap", "scene.exr", "here.png", "--saturation", "0.5"])
    assert_within_one_code("exported.png", "here.png")
    view = np.fromfile("view.rgba", np.uint8).reshape(96, 128, 4)
    np.testing.assert_array_equal(view[..., :3], read("exported.png"))
