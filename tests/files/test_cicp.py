"""What a file says of its colours: code points, profiles and names."""

import struct
import zlib

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image

from evenlight.tasks.files.colour.icc import PQ_GAMUT, output_profile
from evenlight.tasks.files.containers.heif_items import Items, Property, pack_items
from evenlight.tasks.files.read import open_codes, probe
from support.files import picture, pq_light, read
from support.makers import loaded

REC2020_RED = [1.6605, -0.1246, -0.0182]


def png(path, codes, *points):
    data, chunk = imagecodecs.png_encode(codes), b"cICP" + bytes(points)
    path.write_bytes(data[:33] + struct.pack(">I8sI", 4, chunk, zlib.crc32(chunk)) + data[33:])
    return str(path)


def camera(light, gain=1.0993, knee=0.01805, slope=4.5):
    return np.where(light < knee, slope * light, gain * light**0.45 - gain + 1)


@pytest.mark.parametrize(
    ("transfer", "encode"),
    [
        *((number, camera) for number in (1, 6, 11, 12, 14, 15)),
        (4, lambda light: light ** (1 / 2.2)),
        (5, lambda light: light ** (1 / 2.8)),
        (7, lambda light: camera(light, 1.1115, 0.0228, 4)),
        (8, lambda light: light),
        (9, lambda light: 1 + np.log10(light) / 2),
        (10, lambda light: 1 + np.log10(light) / 2.5),
        (17, lambda light: (48 * light / 52.37) ** (1 / 2.6)),
    ],
)
def test_every_transfer_is_undone(tmp_path, transfer, encode):
    light = np.geomspace(0.011, 1, 60).reshape(4, 5, 3)
    codes = np.rint(encode(light) * 65535).astype(np.uint16)
    np.testing.assert_allclose(
        read(png(tmp_path / "a.png", codes, 1, transfer, 0, 1)), light, rtol=1e-3
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_narrow_range_has_black_at_16_and_white_at_235(tmp_path, dtype):
    codes = (np.array([[4, 16, 89, 235, 250]]) * 256 ** (np.dtype(dtype).itemsize - 1)).astype(
        dtype
    )
    path = png(tmp_path / "a.png", codes, 1, 8, 0, 0)
    np.testing.assert_allclose(read(path)[0, :, 1], [0, 0, 1 / 3, 1, 1], atol=1e-6)
    assert open_codes(path)[:, :][0, 3, 1] == np.iinfo(dtype).max


def renamed(profile, name):
    """Without its code points, as older profiles are."""
    old = "Rec. 2100 PQ".encode("utf-16-be")
    return profile.replace(b"cicp", b"zzzz").replace(old, name.ljust(12).encode("utf-16-be"))


@pytest.mark.parametrize(
    ("profile", "light"),
    [
        (output_profile(PQ_GAMUT), pq_light(0.75)),
        (output_profile(PQ_GAMUT).replace(b"\0\x09\x10\0\1", b"\0\x09\x12\0\1"), 1),
        (renamed(output_profile(PQ_GAMUT), "2100_PQ_FULL"), pq_light(0.75)),
        (renamed(output_profile(PQ_GAMUT), "HLG Rec2020"), 1),
    ],
    ids=["pq", "hlg", "pq by name", "hlg by name"],
)
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_profile_can_name_pq_or_hlg(tmp_path, profile, light, dtype):
    red = np.array([[[0.75 * (65535 if dtype == "u2" else 1), 0, 0]]]).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", red, photometric="rgb", iccprofile=profile)
    assert probe(str(tmp_path / "a.tif")).kind == "hdr"
    np.testing.assert_allclose(read(tmp_path / "a.tif")[0, 0] / light, REC2020_RED, atol=3e-3)


def test_a_float_tiffs_curve_goes_on_past_white(tmp_path):
    corners = [0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1]
    profile = imagecodecs.cms_profile(
        "rgb", whitepoint=[0.3127, 0.329, 1], primaries=corners, gamma=1.8
    )
    tifffile.imwrite(
        tmp_path / "a.tif", np.float32([[[0.5, 3, -0.5]]]), photometric="rgb", iccprofile=profile
    )
    np.testing.assert_allclose(read(tmp_path / "a.tif")[0, 0], [0.2872, 7.225, -0.2872], rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "light"),
    [
        ("lin_rec2020_scene", np.multiply(REC2020_RED, 0.5)),
        ("lin_ap1_scene", [0.8525, -0.0651, -0.012]),
        ("lin_ap0_scene", [1.2608, -0.1382, -0.0077]),
        ("ocio:g22_rec709_display", [0.2176, 0, 0]),
        ("studio:log_secret", [0.5, 0, 0]),
    ],
)
def test_an_exrs_interop_id_names_its_space(tmp_path, caplog, name, light):
    OpenEXR.File({"colorInteropID": name}, {"RGB": np.float32([[[0.5, 0, 0]]])}).write(
        str(tmp_path / "a.exr")
    )
    np.testing.assert_allclose(read(tmp_path / "a.exr")[0, 0], light, atol=1e-3)
    assert ("is unknown" in caplog.text) == ("secret" in name)


def test_the_primary_pictures_colour_and_depth_count(tmp_path):
    deep = imagecodecs.avif_encode(
        np.full((8, 8, 3), 700, np.uint16), 100, bitspersample=10, transfer=16
    )
    first, second = loaded(deep), loaded(imagecodecs.avif_encode(picture(), 100, transfer=13))
    both = Items({**first.by_number, **second.shifted(5)}, 6)
    (tmp_path / "a.avif").write_bytes(pack_items(both, [b"avif", b"mif1", b"miaf"]))
    assert probe(str(tmp_path / "a.avif")).kind == "photo"
    np.testing.assert_array_equal(open_codes(str(tmp_path / "a.avif"))[:, :], picture())


@pytest.mark.parametrize("crop_first", [True, False])
def test_an_avif_is_cropped_and_turned_in_the_order_stated(tmp_path, crop_first):
    items = loaded(imagecodecs.avif_encode(picture(40, 60), 100))
    crop = Property(b"clap", struct.pack(">4IiIiI", 20, 1, 11, 1, -4, 1, 5, 2), True)
    items[1].properties += [crop, Property(b"irot", b"\1", True)][:: 1 if crop_first else -1]
    (tmp_path / "a.avif").write_bytes(pack_items(items, [b"avif", b"mif1", b"miaf"]))
    whole = picture(40, 60)
    wanted = np.rot90(whole[17:28, 16:36]) if crop_first else np.rot90(whole)[27:38, 6:26]
    np.testing.assert_array_equal(open_codes(str(tmp_path / "a.avif"))[:, :], wanted)


@pytest.mark.parametrize("has_still", [True, False])
@pytest.mark.parametrize("channels", [3, 4])
def test_an_animated_avif_gives_its_first_frame(tmp_path, has_still, channels):
    path, first = tmp_path / "a.avif", picture(channels=channels)
    later = [Image.fromarray(255 - first)] * 3
    Image.fromarray(first).save(path, save_all=True, append_images=later, quality=95, speed=10)
    if not has_still:
        data = path.read_bytes().replace(b"meta", b"free", 1)
        path.write_bytes(data[:64].replace(b"avif", b"avis") + data[64:])
    assert np.abs(open_codes(str(path))[:, :] - first.astype(int)).mean() < 2
