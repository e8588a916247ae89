"""Gain maps: reading each kind, and keeping one."""

import pickle
import struct

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from evenlight import tasks
from evenlight.cli.main import main
from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.colour.gain_map import HDRGM, ISO_URN, GainMap, IsoGain
from evenlight.tasks.files.colour.icc import output_profile
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.containers.heif_items import Property
from evenlight.tasks.files.read import open_codes, open_image, probe
from evenlight.tasks.files.source import turned
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.write import write_picture
from support.files import linear, picture, read
from support.makers import apple_heic, apple_xmp, jpeg, two_jpegs

PHOTO = picture(64, 96)
SLOPE = np.rint(np.tile(np.linspace(0, 255, 96), (64, 1))).astype(np.uint8)
SMALL = np.asarray(Image.fromarray(SLOPE).reduce(4))
STATED = {"Version": "1.0", "GainMapMin": -0.5, "GainMapMax": 2, "Gamma": 2, "OffsetHDR": 0}
ULTRA = jpeg(SMALL, xmp=xmp.packet(xmp.description("hdrgm", HDRGM, STATED)))
ULTRA_LIGHT = (linear(PHOTO) + 1 / 64) * 2 ** (-0.5 + 2.5 * np.sqrt(SLOPE / 255))[..., None]
ANNOUNCEMENT = xmp.packet(xmp.description("hdrgm", HDRGM, {"Version": "1.0"}))


def error(found, wanted):
    return np.abs(found / wanted - 1).mean()


@pytest.fixture
def save(tmp_path):
    def saved(data, name="in.jpg"):
        (tmp_path / name).write_bytes(data)
        return str(tmp_path / name)

    return saved


@pytest.mark.parametrize("turn", [1, 3, 6])
def test_ultra_hdr_follows_its_formula_and_turns_with_the_photo(save, turn):
    exif = b"Exif\0\0" + ifd.exif_block({274: ifd.Field.of(ifd.SHORT, turn)})
    path = save(two_jpegs(PHOTO, ULTRA, exif=exif))
    assert (probe(path).kind, probe(path).has_gain_map) == ("photo", True)
    assert error(tasks.read(path, linear=True), turned(ULTRA_LIGHT, turn)) < 0.015
    for plain in (tasks.read(path), open_codes(path)[:, :]):
        assert np.abs(plain - turned(PHOTO, turn).astype(int)).max() <= 4


def test_libultrahdrs_own_file_decodes_as_it_does_there(save):
    light = np.dstack([ULTRA_LIGHT, np.ones(SLOPE.shape)]).astype(np.float16)
    data = imagecodecs.ultrahdr_encode(light, gamut=0)
    assert error(read(save(data)), imagecodecs.ultrahdr_decode(data)[..., :3]) < 0.05


def iso_record(flags, headrooms, *channels):
    values = [*headrooms, *(value for channel in channels for value in channel)]
    return (
        ISO_URN
        + bytes([0, 0, 0, 0, flags])
        + b"".join(struct.pack(">iI", round(v * 64), 64) for v in values)
    )


def test_an_iso_gain_can_differ_by_channel_and_apply_in_other_primaries(save):
    record = iso_record(0x80, (0, 2), *((0, stops, 1, 0, 0) for stops in (2, 1, 0)))
    second = jpeg(
        np.full((8, 8, 3), 255, np.uint8), (0xE2, record), icc_profile=output_profile("display-p3")
    )
    from_p3 = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
    path = save(two_jpegs(PHOTO, second))
    wanted = linear(open_codes(path)[:, :]) @ np.linalg.inv(from_p3).T * [4, 2, 1] @ from_p3.T
    np.testing.assert_allclose(read(path), wanted, atol=2e-3)


def test_a_map_that_darkens_an_hdr_picture_is_not_applied(save):
    second = jpeg(SMALL, (0xE2, iso_record(0x40, (2, 0), (0, 2, 1, 0, 0))))
    assert not probe(save(two_jpegs(PHOTO, second))).has_gain_map


def apple_light(headroom):
    """Apple's "Applying Apple HDR effect to your photos": the map is on Rec.709's curve."""
    coded = SLOPE[..., None] / 255
    level = np.where(coded < 0.081, coded / 4.5, ((coded + 0.099) / 1.099) ** (1 / 0.45))
    return linear(PHOTO) * (1 + (headroom - 1) * level)


def test_an_older_iphone_states_its_headroom_in_the_maker_note(save):
    entries = struct.pack(">H" + "HHII" * 2 + "I4i", 2, 33, 10, 1, 44, 48, 10, 1, 52, 0, 3, 2, 1, 1)
    note = ifd.Field(ifd.UNDEFINED, b"Apple iOS\0\0\1MM" + entries)
    exif = b"Exif\0\0" + ifd.exif_block({ifd.EXIF: {37500: note}})
    path = save(two_jpegs(PHOTO, jpeg(SMALL, xmp=apple_xmp(None)), exif=exif))
    assert error(read(path), apple_light(4)) < 0.015


def test_a_heics_map_is_cropped_and_turned_with_the_photo(save):
    crop = Property(b"clap", struct.pack(">4IiIiI", 40, 1, 50, 1, 20, 1, -3, 1), True)
    data = apple_heic(
        np.tile(PHOTO, (4, 4, 1)),
        np.tile(SLOPE, (4, 4))[::2, ::2],
        5,
        crop,
        Property(b"irot", b"\1", True),
    )
    wanted = np.rot90(np.tile(apple_light(5), (4, 4, 1))[100:150, 192:232])
    assert error(read(save(data, "in.heic"))[:-3], wanted[:-3]) < 0.02


def test_a_map_is_found_without_its_index_and_missed_aloud(save, caplog):
    first = jpeg(PHOTO, xmp=ANNOUNCEMENT)
    assert error(read(save(first + ULTRA)), ULTRA_LIGHT) < 0.015
    assert not caplog.text
    assert (
        error(read(save(two_jpegs(PHOTO, ULTRA, xmp=ANNOUNCEMENT)[: -len(ULTRA)])), linear(PHOTO))
        < 0.015
    )
    assert "gain map was ignored: it is announced, but missing" in caplog.text


@pytest.mark.parametrize("cut", [10, len(ULTRA) - 30])
def test_a_file_cut_within_its_map_is_refused(save, cut):
    with pytest.raises(InputError, match="truncated"):
        probe(save(two_jpegs(PHOTO, ULTRA)[:-cut]))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 130), st.integers(1, 130), st.integers(0, 63), st.integers(0, 95))
def test_any_box_of_the_hdr_equals_that_part_of_the_whole(height, width, top, left):
    gains = GainMap(picture(height, width)[..., :1] * np.uint8(37), IsoGain((0,), (3,)), np.eye(3))
    light, box = gains.applied(linear(PHOTO).astype("f4")), np.s_[top : top + 9, left : left + 9]
    np.testing.assert_array_equal(light[box], light[:, :][box])


@pytest.mark.parametrize("suffix", [".jpg", ".avif"])
def test_our_own_output_reads_back(tmp_path, suffix):
    path, alpha = str(tmp_path / f"out{suffix}"), np.full((64, 96, 1), 255, np.uint8)
    write_picture(
        path, np.dstack([PHOTO, alpha]), hdr=np.dstack([ULTRA_LIGHT, alpha / 255]).astype("f4")
    )
    assert error(read(path)[..., :3], ULTRA_LIGHT) < 0.025
    with Image.open(path) as plain:
        assert np.abs(np.asarray(plain)[..., :3] - PHOTO.astype(int)).mean() < 2


@pytest.mark.parametrize(
    "line",
    [
        "convert out.exr",
        "convert out.avif",
        "convert out.png --hdr",
        "expand out.exr",
        "expand out.jpg",
    ],
)
def test_commands_use_the_real_hdr(save, tmp_path, line):
    path, (command, name, *flags) = save(two_jpegs(PHOTO, ULTRA)), line.split()
    assert main([command, path, str(tmp_path / name), *flags]) == 0
    assert error(read(tmp_path / name), read(path)) < (1e-6 if "exr" in name else 0.025)


def test_tonemap_starts_from_the_real_hdr(save, tmp_path):
    path, radiance = save(two_jpegs(PHOTO, ULTRA)), str(tmp_path / "in.exr")
    assert main(["convert", path, radiance]) == 0
    for source in (path, radiance):
        assert main(["tonemap", source, f"{source}.png", "--operator", "reinhard"]) == 0
    np.testing.assert_array_equal(read(f"{path}.png"), read(f"{radiance}.png"))


@pytest.mark.parametrize("name", ["out.jpg", "out.avif", "out.jxl --hdr"])
def test_enhance_keeps_each_pixels_gain(save, tmp_path, capsys, name):
    path, (name, *flags) = save(two_jpegs(PHOTO // 2, ULTRA)), name.split()
    assert main(["enhance", path, str(tmp_path / name), *flags]) == 0
    assert "warning" not in capsys.readouterr().err
    assert main(["enhance", path, str(tmp_path / "plain.png")]) == 0
    assert "PNG holds no gain map; add --hdr" in capsys.readouterr().err
    gain = (read(path) + 1 / 64) / (open_image(path, gain_map=False)[:, :] + 1 / 64)
    assert (
        error(read(tmp_path / name) + 1 / 64, (read(tmp_path / "plain.png") + 1 / 64) * gain) < 0.03
    )


def test_a_gain_map_travels_to_workers(save):
    image = open_image(save(two_jpegs(PHOTO, ULTRA)))
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(image))[9:50, 7:], image[:, :][9:50, 7:]
    )
