"""PQ pictures and JPEG XL, as decoders other than ours see them."""

import subprocess
import sys

import cv2
import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks.files.read import probe
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.files.write import write_picture, write_pq, write_radiance
from support.files import exiftool, linear, needs, needs_exiftool, picture, pq_light, read

SCENE = (linear(picture(64, 96)) * 2 ** np.linspace(-3, 5, 96)[:, None]).astype(np.float32)
TO_REC2020 = np.array(
    [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
)


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def decoded(path):
    """Codes from 0 to 1, by way of a PNG."""
    if path.suffix != ".png":
        run(
            {".avif": "avifdec", ".jxl": "djxl"}[path.suffix],
            path,
            path := path.with_suffix(".png"),
        )
    codes = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
    return codes[..., [2, 1, 0, 3][: codes.shape[2]]] / np.iinfo(codes.dtype).max


@needs_exiftool
@pytest.mark.parametrize(
    "suffix",
    [
        ".png",
        pytest.param(".avif", marks=needs("avifdec")),
        pytest.param(".jxl", marks=needs("djxl")),
    ],
)
def test_pq_holds_the_light_and_the_metadata(tmp_path, suffix):
    path, alpha = (
        tmp_path / f"out{suffix}",
        np.tile(np.float32([1, 0.5]), (64, 1)).repeat(48, axis=1),
    )
    write_pq(str(path), np.dstack([SCENE, alpha]), metadata=Metadata(camera="Zoë"), recipe={"a": 1})
    codes = decoded(path)
    assert np.abs(pq_light(codes[..., :3]) / (SCENE @ TO_REC2020.T) - 1).mean() < 0.025
    assert np.abs(codes[..., 3] - alpha).mean() < 0.005
    found = exiftool(path)
    assert (found["Model"], found["Recipe"]) == ("Zoë", '{"a": 1}')
    if suffix == ".jxl":
        assert "Rec.2100 primaries, PQ transfer" in run("jxlinfo", path)
    else:
        assert (found["ColorPrimaries"], found["TransferCharacteristics"]) == (9, 16)
    assert probe(str(path)).kind == "hdr"


@needs("djxl")
def test_jpeg_xl_at_full_quality_loses_nothing(tmp_path):
    codes = picture(channels=4, dtype=np.uint16)
    write_picture(str(tmp_path / "out.jxl"), codes, quality=100)
    np.testing.assert_array_equal(np.rint(decoded(tmp_path / "out.jxl") * 65535), codes)


@pytest.mark.parametrize("gamut", ["srgb", "display-p3"])
def test_hdr_shows_what_ultra_hdr_does(tmp_path, monkeypatch, gamut):
    monkeypatch.chdir(tmp_path)
    write_radiance("in.exr", SCENE)
    for ending in ("plain.png", "pq.png --hdr", "ultra.jpg --ultra-hdr"):
        assert main(f"tonemap in.exr {ending} --operator reinhard --gamut {gamut}".split()) == 0
    plain, bright = read("plain.png"), read("pq.png")
    assert bright.max() > 2
    assert np.abs(read("ultra.jpg") - bright).mean() < 0.02 * bright.mean()
    assert (bright > plain - 0.012).all()


@pytest.mark.parametrize(
    ("ending", "advice"),
    [
        ("out.jpg --hdr", "use --ultra-hdr"),
        ("out.jxl --ultra-hdr", "use --hdr"),
        ("out.exr --hdr", "needs a .avif, .jxl or .png"),
        ("out.avif --hdr --ultra-hdr", "choose one"),
    ],
)
def test_a_format_that_cannot_hold_the_highlights_says_what_can(
    tmp_path, monkeypatch, capsys, ending, advice
):
    monkeypatch.chdir(tmp_path)
    write_radiance("in.exr", SCENE)
    for command in ("convert", "tonemap"):
        assert main(f"{command} in.exr {ending}".split()) == 2
        assert advice in capsys.readouterr().err


def test_writing_jpeg_xl_says_nothing_on_leaving(tmp_path):
    write_picture(str(tmp_path / "in.png"), picture())
    command = [sys.executable, "-m", "evenlight.cli", "convert", "in.png", "out.jxl"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stderr == b""
