"""Files that were once misread or refused, and outputs that other programs could not use."""

import io
import os
import re
import subprocess
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.containers.heif_items import pack_items, read_items
from evenlight.tasks.files.containers.ifd import Field
from evenlight.tasks.files.read import open_codes, probe
from evenlight.tasks.files.readers import photo
from evenlight.tasks.files.tags.metadata import describe
from evenlight.tasks.files.tags.record import recorded
from evenlight.tasks.files.write import write_picture, write_radiance
from support.files import linear, needs, picture, radiance, read
from support.makers import dng, loaded, mosaic


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"streamed": True}], ids=str
)
def test_a_jpeg_is_whole_without_its_end_marker_but_without_nothing_more(
    tmp_path, monkeypatch, options
):
    noise = np.random.default_rng(0).integers(0, 256, (24, 16, 3), np.uint8)
    Image.fromarray(noise).save(path := tmp_path / "in.jpg", quality=30, **options)
    data, whole = path.read_bytes(), read(path)
    if "streamed" in options:
        monkeypatch.setattr(photo, "_STREAM_FROM", 1)
    for missing in (1, 2):
        path.write_bytes(data[:-missing])
        np.testing.assert_array_equal(read(path), whole)
    markers = [found.start() for found in re.finditer(rb"\xff[\xc4\xd0\xda]", data)]
    for length in (*markers, *range(len(data) - 4, data.index(b"\xff\xda"), -17)):
        path.write_bytes(data[:length])
        with pytest.raises(InputError):
            read(path)


def test_a_gain_map_is_whole_without_its_end_marker(tmp_path):
    light = linear(picture()).astype(np.float32) * 3
    write_picture(str(path := tmp_path / "in.jpg"), picture(), hdr=light)
    whole = read(path)
    path.write_bytes(path.read_bytes()[:-2])
    np.testing.assert_array_equal(read(path), whole)


@pytest.mark.parametrize("suffix", ["avif", "heic"])
def test_premultiplied_colour_is_divided_by_alpha_once(tmp_path, suffix):
    path, colour = tmp_path / f"in.{suffix}", (122, 80, 42, 128)
    image = Image.new("RGBA", (64, 64), colour)
    if suffix == "avif":
        stored = np.tile(np.uint8([61, 40, 21, 128]), (64, 64, 1))
        path.write_bytes(marked_premultiplied(imagecodecs.avif_encode(stored, 100)))
    else:
        pillow_heif.from_pillow(image.convert("RGBa")).save(path, quality=-1, chroma=444)
    assert b"prem" in path.read_bytes()
    np.testing.assert_allclose(open_codes(str(path))[:, :][9, 9], colour, atol=3)


def marked_premultiplied(data):
    items = loaded(data)
    items[items.primary].references[b"prem"] = [items.alpha(items.primary)]
    return pack_items(items, [b"avif", b"mif1", b"miaf"])


BAYER = np.array([[0, 1], [1, 2]])


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize(
    "pattern",
    [BAYER.repeat(2, 0).repeat(2, 1), BAYER.repeat(3, 0).repeat(3, 1), np.tile(BAYER, (2, 2))],
    ids=["quad", "nona", "repeated"],
)
def test_a_dng_with_a_larger_mosaic_has_its_colours(tmp_path, pattern, dtype):
    light = linear(picture(72, 96))
    samples = mosaic(light, pattern) * (65535 if dtype == np.uint16 else 1)
    (path := tmp_path / "in.dng").write_bytes(dng(samples.astype(dtype), pattern=pattern))
    error = np.abs(read(path) - light)[4:-4, 4:-4]
    step = np.abs(np.diff(light, axis=1)).max()  # Colour is known to within a repeat.
    assert error.max() < step * len(pattern) / 2
    assert error.mean() < 0.01


def test_a_large_mosaic_of_four_colours_is_refused(tmp_path):
    pattern, planes = (
        np.arange(4).reshape(2, 2).repeat(2, 0).repeat(2, 1),
        (50710, "B", 4, (0, 1, 2, 6)),
    )
    (path := tmp_path / "in.dng").write_bytes(
        dng(np.ones((32, 32, 1), "u2"), planes, pattern=pattern)
    )
    with pytest.raises(InputError, match="kind of sensor"):
        probe(str(path))


@pytest.mark.parametrize(("gamut", "primaries"), [("srgb", 1), ("display-p3", 12)])
def test_an_avif_with_a_gain_map_has_code_points_and_no_profile(tmp_path, gamut, primaries):
    light = linear(picture()).astype(np.float32) * 3
    write_picture(str(path := tmp_path / "out.avif"), picture(), hdr=light, gamut=gamut)
    items = read_items(io.BytesIO(path.read_bytes()))
    assert items[items.primary].bodies(b"colr") == [
        b"nclx" + bytes([0, primaries, 0, 13, 0, 6, 128])
    ]
    assert probe(str(path)).metadata.made_by_evenlight


def test_a_dng_keeps_radiance_and_colours_beyond_srgb(tmp_path):
    image = radiance(70, 1100)
    image[0, 0] = 1.2249, -0.0421, -0.0196
    write_radiance(path := str(tmp_path / "out.dng"), image)
    np.testing.assert_allclose(read(path), image, rtol=1e-3, atol=2e-3)


def test_a_merge_converted_to_dng_is_as_bright_as_its_middle_frame(tmp_path):
    record = {"camera": {"version": 1, "greys": [6.0, 8.0, 10.0]}}
    write_radiance(merge := str(tmp_path / "in.exr"), np.full((8, 8, 3), 256, "f4"), recipe=record)
    out = str(tmp_path / "out.dng")
    assert main(["convert", merge, out]) == 0
    np.testing.assert_allclose(read(out), 0.18, rtol=1e-3)
    greys = recorded(probe(out).metadata.xmp)["camera"]["greys"]
    assert np.exp2(greys) == pytest.approx([0.045, 0.18, 0.72], rel=1e-3)


@pytest.mark.long
@needs("darktable-cli")
def test_darktable_opens_a_dng_with_its_brightness_and_colours(tmp_path):
    image = linear(picture(70, 1100)).astype(np.float32)
    image[:8] = 40  # It keeps light beyond white.
    camera = describe({271: Field.of_text("Canon"), 272: Field.of_text("Canon EOS 6D")})
    write_radiance(str(tmp_path / "in.dng"), image, metadata=camera)
    command = ["darktable-cli", "in.dng", "out.tif", "--icc-type", "LIN_REC709", "--core"]
    command += ["--configdir", "config", "--cachedir", "cache", "--disable-opencl"]
    for setting in ("imageio/format/tiff/bpp=32", "darkroom/workflow=none"):
        command += ["--conf", f"plugins/{setting}"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), image, rtol=0.02, atol=0.005)


@pytest.mark.skipif(not os.path.exists("/proc/self/clear_refs"), reason="needs Linux")
@pytest.mark.long
def test_the_header_says_what_decoding_takes(tmp_path):
    image = Image.fromarray(np.tile(picture(500, 500), (4, 6, 1)))
    image.save(tmp_path / "a.jpg", progressive=True, subsampling=0)
    image.save(tmp_path / "a.webp", method=0)
    (tmp_path / "a.jp2").write_bytes(imagecodecs.jpeg2k_encode(np.asarray(image), level=30))
    for path in tmp_path.iterdir():
        done = subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True)
        stated = probe(str(path)).decoding_bytes + 3 * image.width * image.height
        assert 0.7 < int(done.stdout) / stated < 1.1, path.name


PEAK = """
import pathlib, re, sys
from evenlight.tasks.files.read import open_image

def size(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

stored = open_image(sys.argv[1]).stored
pathlib.Path("/proc/self/clear_refs").write_text("5")
before = size("VmRSS")
stored.array()
print(size("VmHWM") - before)
"""
