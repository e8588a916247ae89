"""Refusals, and outputs that are whole or absent whatever happens."""

import os
import resource
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.files.read import looks_like_image, probe
from evenlight.tasks.files.write import check_output, output_format, write_picture, write_radiance
from evenlight.tasks.tiles.raster import Computed
from support.files import linear, picture, radiance, read

STALLED_WRITER = """
import sys, numpy as np
from evenlight.tasks.files.write import output_format, write_picture
from evenlight.tasks.tiles.raster import Computed
from evenlight.tasks.tiles.workspace import Workspace
dtype = output_format(sys.argv[1]).picture_dtype
def compute(box):
    if box.top:
        print("half way", flush=True)
        sys.stdin.read()
    return np.zeros((*box.shape, 3), dtype)
raster = Computed((600, 999, 3), dtype, compute)
write_picture(sys.argv[1], raster, workspace=Workspace(1), overwrite=True)
"""


def save(path, height=70, **options):
    write_picture(
        str(path), picture(height, dtype=output_format(str(path)).picture_dtype), **options
    )
    return str(path)


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def visible(folder):
    return {path: data for path, data in snapshot(folder).items() if ".partial" not in str(path)}


@pytest.mark.parametrize(
    "name", ["a b", "été 夕焼け", "x[Q=1]", "*?{a,b}%d#", "-x", "a::b", "n" * 240, "\udce9"]
)
@pytest.mark.parametrize("suffix", [".jpg", ".exr", ".tif", ".zarr"])
def test_awkward_names(tmp_path, monkeypatch, name, suffix):
    monkeypatch.chdir(tmp_path)
    assert np.abs(read(save(name + suffix)) - linear(picture())).mean() < 0.01
    assert os.listdir() == [name + suffix]


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".exr", ".hdr", ".tif", ".pfm", ".avif"])
def test_content_decides_the_format(tmp_path, suffix):
    expected = read(save(tmp_path / f"a{suffix}"))
    disguised = (tmp_path / f"a{suffix}").rename(tmp_path / "a.WEBP")
    assert looks_like_image(str(disguised))
    np.testing.assert_array_equal(read(disguised), expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.jpg out.png", "missing.jpg: no such file"),
        ("empty.jpg out.png", "empty.jpg: the file is empty"),
        ("notes.jpg out.png", "notes.jpg: not an image"),
        ("notes.nef out.png", "notes.nef: not an image"),
        ("cut.png out.png", "cut.png: the file is truncated"),
        ("cut.jpg out.png", "cut.jpg: the file is truncated"),
        ("cut.exr out.png", "cut.exr: the file is truncated"),
        ("pipe out.png", "pipe: not a regular file"),
        ("album.zarr out.png", "album.zarr: is a folder"),
        ("in.jpg in.jpg --overwrite", "would change the input"),
        ("in.jpg link.jpg --overwrite", "would change the input"),
        ("in.jpg hard.jpg --overwrite", "would change the input"),
        ("in.jpg in.png", "--overwrite replaces it"),
        ("in.jpg album.zarr --overwrite", "never replaced"),
        ("in.jpg page.dzi --overwrite", "never replaced"),
        ("in.jpg nowhere/out.png", "does not exist"),
        ("in.jpg out.gif", "must end in one of"),
        ("in.jpg out.png --ultra-hdr", "needs a .jpg"),
        ("in.jpg out.jpg --quality 0", "from 1 to 100"),
    ],
)
def test_refusals_are_one_line_and_change_nothing(tmp_path, monkeypatch, capfd, arguments, cause):
    monkeypatch.chdir(tmp_path)
    for suffix in ("jpg", "png", "exr"):
        save(f"in.{suffix}")
        (tmp_path / f"cut.{suffix}").write_bytes((tmp_path / f"in.{suffix}").read_bytes()[:-500])
    for name in ("notes.jpg", "notes.nef", "album.zarr/photo.jpg", "page_files/style.css"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("words " * 999)
    (tmp_path / "empty.jpg").touch()
    os.symlink("in.jpg", "link.jpg")
    os.link("in.jpg", "hard.jpg")
    os.mkfifo("pipe")
    before = snapshot(tmp_path)
    assert main(["convert", *arguments.split(), "--quiet"]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line
    assert snapshot(tmp_path) == before


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o500)
    with pytest.raises(InputError, match="read-only"):
        check_output(str(tmp_path / "out.jpg"), (1, 1))


@pytest.mark.parametrize(("suffix", "side"), [(".jpg", 65500), (".webp", 16383)])
def test_a_format_too_small_for_the_image_is_refused(tmp_path, suffix, side):
    check_output(str(tmp_path / f"out{suffix}"), (9, side))
    with pytest.raises(InputError, match="holds at most"):
        check_output(str(tmp_path / f"out{suffix}"), (9, side + 1))


def test_headers_past_the_limits_are_refused(tmp_path):
    png = bytearray((tmp_path / save(tmp_path / "a.png")).read_bytes())
    png[16:24] = struct.pack(">II", 3_000_000, 3_000_000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    exr = (tmp_path / save(tmp_path / "a.exr")).read_bytes()
    exr = exr.replace(struct.pack("<2i", 89, 69), struct.pack("<2i", 2**30, 2**30))
    bmp = b"BM" + struct.pack("<I4xIIiiHH24x", 0, 54, 40, 90_000, 90_000, 1, 24)
    for data in (png, exr, bmp, b"PF\n9999999 9\n-1\n"):
        (tmp_path / "huge").write_bytes(data)
        with pytest.raises(InputError, match="limit"):
            probe(str(tmp_path / "huge"))


@pytest.mark.parametrize("suffix", [".jpg", ".ptif", ".zarr", ".dzi"])
def test_failed_work_leaves_the_old_output_and_success_leaves_none_of_it(tmp_path, suffix):
    def compute(box):
        if box.top:
            raise KeyboardInterrupt
        return np.zeros((*box.shape, 3), dtype)

    path, dtype = save(tmp_path / f"out{suffix}"), output_format(f"a{suffix}").picture_dtype
    before = snapshot(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write_picture(path, Computed((600, 999, 3), dtype, compute), overwrite=True)
    assert snapshot(tmp_path) == before
    save(path, height=600, overwrite=True)
    save(path, overwrite=True)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("suffix", [".exr", ".zarr"])
def test_running_out_of_room_leaves_nothing(tmp_path, suffix):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(EvenlightError, match="cannot be written") as caught:
            write_radiance(str(tmp_path / f"out{suffix}"), radiance(200, 200))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not isinstance(caught.value, InputError)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".png", ".dzi"])
def test_a_second_writer_is_turned_away_and_a_killed_one_is_cleared_up(tmp_path, suffix):
    path = save(tmp_path / f"out{suffix}")
    before = snapshot(tmp_path)
    command = [sys.executable, "-c", STALLED_WRITER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        try:
            assert writer.stdout.readline() == b"half way\n"
            with pytest.raises(EvenlightError, match="another run"):
                save(path, overwrite=True)
        finally:
            writer.kill()
    assert visible(tmp_path) == before != snapshot(tmp_path)
    save(path, overwrite=True)
    assert snapshot(tmp_path) == before


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path):
    def compute(box):
        (tmp_path / "out.png").write_text("theirs")
        return picture()

    with pytest.raises(InputError, match="already exists"):
        write_picture(str(tmp_path / "out.png"), Computed((70, 90, 3), np.dtype("u1"), compute))
    assert (tmp_path / "out.png").read_text() == "theirs"
