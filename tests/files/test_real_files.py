"""Files that other programs and real cameras made."""

import numpy as np
import pytest
import rawpy

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.camera.raw import read_camera_raw
from evenlight.tasks.files.colour.colorspace import srgb_encode
from evenlight.tasks.files.read import looks_like_image, open_codes, open_image, probe
from support.data import DATA, needs_data
from support.files import read

pytestmark = needs_data
FORMATS = DATA / "formats"
FILES = [path for path in sorted(FORMATS.glob("*/*")) if "t09" not in path.name]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_file_reads_as_its_header_says_and_is_refused_when_cut(path, tmp_path):
    info, image = probe(str(path)), open_image(str(path))
    pixels = image[:, :]
    assert pixels.shape == (info.height, info.width, 3 + info.has_alpha)
    assert pixels.dtype == np.float32
    assert (pixels > 0).any()
    box = np.s_[info.height // 3 : info.height // 2, info.width // 4 : info.width // 2]
    np.testing.assert_array_equal(image[box], pixels[box])

    cut = tmp_path / path.name
    cut.write_bytes(path.read_bytes()[: path.stat().st_size // (12 if "Beach" in path.name else 2)])
    with pytest.raises(InputError, match=path.name):
        read(cut)


def test_a_file_whose_pixels_miss_its_display_window_is_refused():
    path = str(FORMATS / "exr/DisplayWindow_t09.exr")
    assert looks_like_image(path)
    with pytest.raises(InputError, match="outside its display window"):
        open_image(path)


@pytest.mark.parametrize(
    ("first", "second", "levels"),
    [
        *(
            (f"radiance/orientation{n}.hdr", "radiance/orientation_expected.png", 0.6)
            for n in "124"
        ),
        *((f"jpeg/orientation_{n}.jpg", "jpeg/orientation_1.jpg", 6) for n in "368"),
        ("jpeg/pizza_adobergb.jpg", "jpeg/pizza_srgb.jpg", 1),
        ("jpeg/pizza_displayp3.jpg", "jpeg/pizza_srgb.jpg", 1),
        ("exr/Chromaticities_XYZ.exr", "exr/Chromaticities_Rec709.exr", 0.1),
        ("exr/Chromaticities_Rec709_YC.exr", "exr/Chromaticities_Rec709.exr", 2),
        ("tiff/flower-rgb-planar-16.tif", "tiff/flower-rgb-contig-16.tif", 0),
        ("pfm/testcard_rgb.pfm", "pfm/testcard_rgb_expected.png", 0.1),
        ("heic/RGB_10bit.heif", "png/RGB_16.png", 1),
    ],
)
def test_twins_agree(first, second, levels):
    shown = [255 * srgb_encode(read(FORMATS / name).clip(0, 1)) for name in (first, second)]
    assert np.abs(shown[0] - shown[1]).mean() <= levels


def test_log_tiffs_hold_the_same_high_range_luminance():
    grey, colour = read(FORMATS / "tiff/off_l16.tif"), read(FORMATS / "tiff/off_luv32.tif")
    assert grey.max() > 15
    assert np.median(np.abs(np.log(colour @ [0.2126, 0.7152, 0.0722] / grey[..., 0]))) < 0.01


def test_a_flame_with_no_alpha_still_shines():
    image = read(DATA / "hdr/CandleGlass.exr")
    assert image.shape[2] == 3
    assert 100 < image[350:400, 360:375].max() == image.max() < 1000


def test_raw_matches_libraws_own_development():
    path = str(FORMATS / "raw/colorchart.dng")
    with rawpy.imread(path) as raw:
        expected = raw.postprocess(
            gamma=(1, 1),
            no_auto_bright=True,
            use_camera_wb=True,
            output_bps=16,
            adjust_maximum_thr=0,
        )
    assert np.abs(read(path).clip(0, 1) - expected / 65535).mean() < 3e-4
    camera = read_camera_raw(path)
    assert camera.white_balance.min() == 1
    assert 0 <= camera.rgb.min() < camera.rgb.max() <= 1
    np.testing.assert_allclose(camera.to_rec709.sum(axis=1), 1, atol=1e-3)


def test_content_decides_that_a_dng_is_raw(tmp_path):
    (tmp_path / "chart.tif").write_bytes((FORMATS / "raw/colorchart.dng").read_bytes())
    assert probe(str(tmp_path / "chart.tif")).kind == "raw"


def test_a_camera_file_gives_its_exposure():
    codes = open_codes(str(DATA / "brackets/night_sony_a6400/DSC04181.JPG"))
    metadata = codes.info.metadata
    assert codes.dtype == np.uint8
    assert (metadata.camera, metadata.exposure_time) == ("SONY ILCE-6400", 1 / 125)
    assert metadata.captured.isoformat() == "2021-03-25T20:04:56"


def test_a_latlong_environment_map_is_equirectangular():
    assert probe(str(DATA / "panoramas/StageEnvLatLong.exr")).metadata.equirectangular
