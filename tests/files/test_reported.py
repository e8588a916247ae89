"""The kinds of file that users of other tools reported, with the values that are right."""

import numpy as np
import pytest

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.read import open_codes, open_image, probe
from support.data import DATA, needs_data
from support.files import read

pytestmark = needs_data
REPORTED = DATA / "reported"
FILES = [path for path in sorted(REPORTED.glob("*/*.*")) if path.name != "reference.HEIC"]


@pytest.mark.parametrize(
    ("name", "truth", "error"),
    [
        ("float_dng/hdrmerge_16.dng", "scene_truth.exr", 0.03),
        ("float_dng/float16_linear_lr.dng", "scene_truth.exr", 5e-4),
        ("jxl_dng/jxl_linear.dng", "scene_truth.exr", 5e-4),
        ("icc_pq/scene_pq_icc_cicp.tif", "pq_truth.exr", 5e-4),
        ("cicp/pq_cicp_narrow.png", "pq_truth.exr", 5e-4),
        ("float_tiff_curve/dt_f32_srgb.tif", "pq_truth.exr", 5e-4),
        ("exr_interop/interop_ap1.exr", "scene_truth.exr", 5e-4),
        ("unread/scene_pq.jxl", "pq_truth.exr", 0.05),
        ("gain_map/seine_sdr_gainmap_srgb.avif", "seine_hdr_srgb.avif", 0.04),
    ],
)
def test_the_light_is_the_truth(name, truth, error):
    found = read(REPORTED / name)
    ratio = found / np.maximum(read(REPORTED / "truth" / truth), 1e-6)
    scale = np.median(ratio) if name.endswith(".dng") else 1
    assert np.median(np.abs(ratio / scale - 1)) < error
    assert "gain_map" in name or found.max(axis=2).min() > 0


@pytest.mark.parametrize(
    ("name", "measure", "wanted"),
    [
        ("dng_tags/phone_gainmap_op2.dng", np.min, 0.5),
        ("dng_tags/phone_gainmap_op2.dng", np.max, 0.5),
        ("gain_map/seine_sdr_gainmap_srgb.jpg", np.max, 2.44),
        ("gain_map/seine_sdr_gainmap_srgb.jpg", np.median, 0.668),
        ("gain_map/apple_gainmap_new.jpg", np.max, 2.857),  # At 0.724 of the map, in Rec.709.
        ("icc_pq/seine_adobe_p3pq.tif", np.max, 3.48),
        ("icc_pq/seine_adobe_p3pq.tif", np.median, 0.677),
        ("cicp/profile_gray_gamma28.avif", np.median, 0.091),
        ("exr_layer/blender_fileoutput_0001.exr", lambda green: green[60, 80], 0.0408),
    ],
)
def test_green_has_its_value(name, measure, wanted):
    assert measure(read(REPORTED / name)[..., 1]) == pytest.approx(wanted, rel=0.01)


@pytest.mark.long
def test_an_iphones_heic_has_its_gain():
    photo = open_image(str(REPORTED / "gain_map/reference.HEIC"), gain_map=False)
    gain = photo.with_gain_map()[:, :][..., 1] / np.maximum(photo[:, :][..., 1], 1e-6)
    assert np.median(gain) == pytest.approx(2.03, rel=0.01)  # At 0.522 of the map, in Rec.709.


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("unread/32bit.psb", (0.483, 0.512, 0.555)),
        ("unread/testcard_rgb16.jp2", np.multiply((0.552, 0.533, 0.510), 65535)),
        ("old_tiff/dscf0013.tif", (91.9, 85.7, 77.6)),
        ("old_tiff/smallliz.tif", (199.5, 63.6, 35.9)),
    ],
)
def test_the_codes_have_their_means(name, means):
    codes = open_codes(str(REPORTED / name))[:, :]
    np.testing.assert_allclose(codes.mean(axis=(0, 1), dtype=float), means, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("dng_tags/defaultcrop.dng", (240, 240, "raw")),
        ("avif_crop/blue-and-magenta-crop.avif", (180, 100, "photo")),
        ("avif_other/animated.avif", (160, 120, "photo")),
        ("avif_other/primary_is_second.heic", (64, 64, "photo")),
        ("icc_pq/scene_pq_icc_cicp.tif", (256, 384, "hdr")),
    ],
)
def test_the_header_gives_the_size_and_the_kind(name, stated):
    info = probe(str(REPORTED / name))
    assert (info.width, info.height, info.kind) == stated
    assert read(REPORTED / name).shape[:2] == (info.height, info.width)


def test_a_hugin_layer_has_its_place():
    assert probe(str(REPORTED / "hugin_cropped/exposure_0.tif")).metadata.offset == (439, 156)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_every_file_is_refused_when_cut(path, tmp_path):
    cut = tmp_path / path.name
    cut.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match=path.name):
        read(cut)
