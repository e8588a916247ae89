"""Display-referred files: orientation, colour profiles, bit depths."""

import io
import os
import pickle
import struct

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import pyvips
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.colour.colorspace import quantise, srgb_encode
from evenlight.tasks.files.colour.icc import output_profile
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.read import open_codes, open_image, probe
from evenlight.tasks.files.readers import photo, vips
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.files import linear, picture, read

P3_RED = [1.2249, -0.0421, -0.0196]
ADOBE_GREEN = [-0.3984, 1, -0.0429]


@pytest.mark.parametrize("turn", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif", "heic"])
def test_orientation_is_applied_once(tmp_path, suffix, turn):
    path, image = str(tmp_path / f"image.{suffix}"), Image.fromarray(picture(64, 96))
    exif = image.getexif()
    exif[274] = turn
    if suffix == "heic":
        heif = pillow_heif.from_bytes("RGB", image.size, image.tobytes())
        heif.save(path, exif=exif.tobytes(), quality=90)
    else:
        image.save(path, exif=exif.tobytes(), quality=95) if suffix != "tif" else image.save(
            path, exif=exif
        )
    expected, codes = np.asarray(ImageOps.exif_transpose(image)), open_codes(path)
    assert codes.shape == expected.shape
    assert np.abs(codes[5:40, 9:60].astype(int) - expected[5:40, 9:60]).mean() < 3


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [
        *(("png", mode) for mode in ("1", "L", "LA", "P", "RGBA")),
        *(("bmp", mode) for mode in ("1", "P", "RGB")),
        *(("jpg", mode) for mode in ("L", "CMYK")),
        *(("avif", mode) for mode in ("L", "RGBA")),
        ("webp", "RGBA"),
    ],
)
def test_modes_match_pillow(tmp_path, suffix, mode):
    path = tmp_path / f"image.{suffix}"
    Image.fromarray(picture(channels=4 if "A" in mode else 3)).convert(mode).save(path)
    with Image.open(path) as image:
        expected = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))
    np.testing.assert_allclose(read(path), linear(expected), atol=0.01)


def test_sixteen_bit_png_keeps_every_code(tmp_path):
    path, codes = tmp_path / "deep.png", picture(channels=4, dtype=np.uint16)
    path.write_bytes(imagecodecs.png_encode(codes))
    np.testing.assert_array_equal(open_codes(str(path))[:, :], codes)
    np.testing.assert_allclose(read(path), linear(codes), atol=1e-6)


@pytest.mark.parametrize(
    ("transfer", "code", "light"), [(13, 512, 0.2145), (16, 769, 4.92), (18, 767, 1)]
)
def test_ten_bit_avif_follows_its_transfer_curve(tmp_path, transfer, code, light):
    path, codes = tmp_path / "deep.avif", np.full((16, 16, 3), code, np.uint16)
    path.write_bytes(
        imagecodecs.avif_encode(codes, 100, bitspersample=10, primaries=9, transfer=transfer)
    )
    np.testing.assert_allclose(read(path), light, rtol=0.01)
    assert probe(str(path)).kind == ("photo" if transfer == 13 else "hdr")


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "jpg", "avif"])
def test_wide_gamut_colours_are_not_clipped(tmp_path, suffix):
    path, profile = tmp_path / f"red.{suffix}", pyvips.Image.profile_load("p3")
    Image.new("RGB", (16, 16), "red").save(path, icc_profile=bytes(profile), lossless=True)
    np.testing.assert_allclose(read(path)[8, 8], P3_RED, atol=0.015)
    np.testing.assert_allclose(open_codes(str(path)).to_rec709[:, 0], P3_RED, atol=1e-3)


def test_a_camera_marks_adobe_rgb_without_a_profile(tmp_path):
    tags = {ifd.EXIF: {ifd.INTEROP: {1: ifd.Field.of_text("R03")}}}
    Image.new("RGB", (8, 8), "lime").save(
        tmp_path / "a.jpg", exif=b"Exif\0\0" + ifd.exif_block(tags)
    )
    np.testing.assert_allclose(read(tmp_path / "a.jpg")[0, 0], ADOBE_GREEN, atol=0.01)


def test_a_profiles_own_curve_is_used(tmp_path):
    for model, mode in (("gray", "L"), ("rgb", "RGB")):
        primaries = (
            {"primaries": [0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1]} if mode == "RGB" else {}
        )
        profile = imagecodecs.cms_profile(
            model, whitepoint=[0.3127, 0.329, 1], gamma=1.8, **primaries
        )
        Image.new(mode, (4, 4), "#404040").save(tmp_path / "a.png", icc_profile=profile)
        np.testing.assert_allclose(read(tmp_path / "a.png"), (64 / 255) ** 1.8, rtol=2e-3)


def test_cmyk_goes_through_its_profile(tmp_path):
    profile, path = bytes(pyvips.Image.profile_load("cmyk")), tmp_path / "print.jpg"
    Image.fromarray(picture()).convert("CMYK").save(path, icc_profile=profile)
    with Image.open(path) as inks:
        flags, srgb = ImageCms.Flags.BLACKPOINTCOMPENSATION, ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(inks, io.BytesIO(profile), srgb, 1, "RGB", flags=flags)
    assert np.abs(255 * srgb_encode(read(path).clip(0, 1)) - np.asarray(shown)).mean() < 1.5


def test_png_gamma_counts_when_there_is_no_profile(tmp_path):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 100_000))
    Image.new("L", (2, 2), 51).save(tmp_path / "a.png", pnginfo=chunks)
    np.testing.assert_allclose(read(tmp_path / "a.png"), 0.2, rtol=1e-6)


def test_a_broken_profile_is_ignored_with_a_warning(tmp_path, caplog):
    Image.fromarray(picture()).save(
        tmp_path / "a.tif", icc_profile=output_profile("display-p3")[:140]
    )
    np.testing.assert_allclose(read(tmp_path / "a.tif"), linear(picture()), atol=1e-6)
    assert "profile is unusable" in caplog.text


def test_our_srgb_profile_changes_no_code_against_little_cms():
    ours, theirs = io.BytesIO(output_profile("srgb")), ImageCms.createProfile("sRGB")
    moved = ImageCms.profileToProfile(Image.fromarray(picture()), ours, theirs)
    np.testing.assert_array_equal(moved, picture())


@pytest.mark.parametrize("suffix", ["jpg", "png"])
def test_huge_photos_stream_in_any_order(tmp_path, monkeypatch, suffix):
    path = str(tmp_path / f"tall.{suffix}")
    Image.fromarray(picture(2001, 40)).save(path)
    expected = read(path)
    monkeypatch.setattr(photo, "_STREAM_FROM", 1)
    monkeypatch.setattr(vips, "decode_whole", len)  # Decoding it whole would now fail.
    image = open_image(path)
    for rows in (np.s_[3:70], np.s_[1500:2001], np.s_[1490:1501], np.s_[10:11]):
        np.testing.assert_array_equal(
            pickle.loads(pickle.dumps(image))[rows, 3:30], expected[rows, 3:30]
        )
    np.testing.assert_array_equal(gather(image, Workspace(2)), expected)
    os.truncate(path, os.path.getsize(path) - 100)
    with pytest.raises(InputError, match="truncated"):
        open_image(path)  # Before any pixels are asked for.


@pytest.mark.parametrize("progressive", [False, True])
def test_a_cut_jpeg_is_refused_even_if_its_end_marker_was_put_back(tmp_path, progressive):
    path = tmp_path / "cut.jpg"
    Image.fromarray(picture(200, 200)).save(path, progressive=progressive)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4] + b"\xff\xd9")
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_stray_bytes_between_a_jpegs_segments_are_harmless(tmp_path):
    path = tmp_path / "padded.jpg"
    Image.fromarray(picture()).save(path)
    expected, data = read(path), path.read_bytes()
    path.write_bytes(
        data[:-2].replace(b"\xff\xda", b"\0\0\0\xff\xda") + bytes(40) + b"\xff\xd9tail"
    )
    np.testing.assert_array_equal(read(path), expected)


def test_dither_removes_bands_and_leaves_whole_codes_alone():
    sky = np.tile(np.linspace(100, 103, 600, dtype=np.float32) / 255, (128, 1))
    codes = quantise(sky, np.uint8)
    assert np.abs(codes.mean(axis=0) - 255 * sky[0]).max() < 0.06  # Rounding is off by 0.5.
    np.testing.assert_array_equal(quantise(sky[7:, 11:], np.uint8, 7, 11), codes[7:, 11:])
    for dtype in (np.uint8, np.uint16):
        every = np.tile(np.arange(np.iinfo(dtype).max + 1, dtype=dtype), (20, 1))
        np.testing.assert_array_equal(quantise(every / every.max(), dtype), every)
