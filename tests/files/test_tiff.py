import numpy as np
import pytest
import pyvips
import tifffile
from PIL import Image

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.read import open_codes, open_image
from support.files import linear, picture, radiance, read


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "image.tif")


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [
        {"byteorder": ">"},
        {"rowsperstrip": 9},
        {"rowsperstrip": 9, "compression": "lzw", "predictor": True},
        {"tile": (32, 16), "compression": "zlib", "bigtiff": True},
    ],
    ids=str,
)
def test_every_layout_gives_any_box(path, layout, dtype, planar):
    data = picture(dtype=dtype) if dtype[0] == "u" else radiance().astype(dtype)
    stored, config = (np.moveaxis(data, 2, 0), "separate") if planar else (data, "contig")
    tifffile.imwrite(path, stored, photometric="rgb", planarconfig=config, **layout)
    image, expected = open_image(path), linear(data) if dtype[0] == "u" else data
    assert image.seekable
    assert image.info.kind == ("photo" if dtype[0] == "u" else "hdr")
    for box in (np.s_[:, :], np.s_[30:69, 15:50]):
        np.testing.assert_allclose(image[box], expected[box], rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (np.uint8([[0, 255]]), {"photometric": "miniswhite"}, [1, 0]),
        (np.array([[False, True]]), {"photometric": "minisblack"}, [0, 1]),
        (np.uint16([[0, 4095]]), {"bitspersample": 12}, [0, 1]),
        (np.uint32([[0, 2**31, 2**32 - 1]]), {}, [0, 0.214041, 1]),
        (np.int16([[-5, 32767]]), {}, [0, 1]),
        (
            np.uint8([[255, 0]]),
            {"colormap": np.tile(np.arange(256, dtype="u2")[::-1] * 257, (3, 1))},
            [0, 1],
        ),
        (np.uint8([[[0, 0, 0, 255], [0, 0, 0, 0]]]), {"photometric": "separated"}, [0, 1]),
    ],
)
def test_unusual_samples(path, data, options, expected):
    tifffile.imwrite(path, data, **options)
    np.testing.assert_allclose(read(path)[0].T, [expected] * 3, atol=1e-5)


@pytest.mark.parametrize(
    ("extra", "expected"), [(0, [0.25] * 3), (1, [0.5] * 4), (2, [0.25] * 3 + [0.5])]
)
def test_the_meaning_of_a_fourth_channel(path, extra, expected):
    pixel = np.float32([[[0.25, 0.25, 0.25, 0.5]]])
    tifffile.imwrite(path, pixel, photometric="rgb", extrasamples=[extra])
    assert read(path)[0, 0].tolist() == expected


@pytest.mark.parametrize("kind", ["jpeg", "lab", "ycbcr"])
def test_other_colour_encodings(path, kind):
    image = pyvips.Image.new_from_array(picture(), interpretation="srgb")
    if kind == "jpeg":
        image.tiffsave(path, compression="jpeg", Q=85, tile=True, tile_width=32, tile_height=32)
    elif kind == "lab":
        Image.fromarray(picture()).convert("LAB").save(path, icc_profile=None)
    else:
        Image.fromarray(picture()).convert("YCbCr").save(path)
    assert np.abs(read(path) - linear(picture())).mean() < 0.012
    assert np.abs(open_codes(path)[:, :].astype(int) - picture()).mean() < 2


@pytest.mark.parametrize(
    ("software", "light"), [("darktable 5", 0.214), (False, 0.214), ("enblend", 0.5)]
)
def test_floats_follow_a_profiles_curve_unless_a_stitcher_wrote_them(path, software, light):
    profile, grey = bytes(pyvips.Image.profile_load("srgb")), np.full((1, 1, 3), 0.5, "f4")
    tifffile.imwrite(path, grey, photometric="rgb", iccprofile=profile, software=software)
    np.testing.assert_allclose(read(path), light, atol=1e-3)


def test_a_preview_before_the_picture_is_passed_over(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(picture(8, 8), subfiletype=1)
        tiff.write(picture())
    np.testing.assert_array_equal(open_codes(path)[:, :], picture())


def test_a_cut_file_is_refused_on_opening(path, tmp_path):
    tifffile.imwrite(path, picture(), tile=(16, 16))
    (tmp_path / "image.tif").write_bytes((tmp_path / "image.tif").read_bytes()[:-10])
    with pytest.raises(InputError, match="truncated"):
        open_image(path)
