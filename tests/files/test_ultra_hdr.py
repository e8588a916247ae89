import io
import subprocess

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from evenlight.tasks.files.colour.colorspace import quantise, srgb_encode
from evenlight.tasks.files.read import open_codes, probe
from evenlight.tasks.files.write import write_picture
from support.files import exiftool, linear, needs_exiftool, picture


@pytest.fixture
def scene(tmp_path):
    """A file, its picture, and the light behind it, which peaks near five stops over white."""
    hdr = (linear(picture(150, 200)) * 2 ** np.linspace(-1, 5, 200)[:, None]).astype(np.float32)
    codes = quantise(srgb_encode(hdr / (1 + hdr)), np.uint8)
    write_picture(str(tmp_path / "out.jpg"), codes, hdr=hdr)
    return tmp_path / "out.jpg", codes, hdr


def test_libultrahdr_restores_the_highlights(scene):
    path, _, hdr = scene
    restored = imagecodecs.ultrahdr_decode(path.read_bytes())[..., :3].astype(np.float32)
    error = np.abs(np.log2(restored[hdr > 1] / hdr[hdr > 1]))
    assert restored.max() > 20
    assert np.median(error) < 0.04
    assert np.percentile(error, 99) < 0.15


def test_other_readers_see_the_ordinary_picture(scene, tmp_path):
    path, codes, _ = scene
    write_picture(str(tmp_path / "plain.jpg"), codes)
    np.testing.assert_array_equal(
        open_codes(str(path))[:, :], open_codes(str(tmp_path / "plain.jpg"))[:, :]
    )


@needs_exiftool
def test_the_xmp_and_the_index_describe_the_same_gain_map(scene, tmp_path):
    path, codes, hdr = scene
    second = subprocess.check_output(["exiftool", "-b", "-MPImage2", path])
    assert path.read_bytes().endswith(second)
    assert exiftool(path)["DirectoryItemLength"] == len(second)
    (tmp_path / "gain.jpg").write_bytes(second)
    tags = exiftool(tmp_path / "gain.jpg")
    stops = np.interp(
        Image.open(io.BytesIO(second)), [0, 255], [tags["GainMapMin"], tags["GainMapMax"]]
    )
    restored = (linear(codes) + tags["OffsetSDR"]) * 2**stops - tags["OffsetHDR"]
    assert np.abs(np.log2(restored[hdr > 1] / hdr[hdr > 1])).mean() < 0.03


def test_a_copy_without_the_gain_map_does_not_claim_one(scene, tmp_path):
    path, codes, _ = scene
    write_picture(str(tmp_path / "copy.jpg"), codes, metadata=probe(str(path)).metadata)
    assert b"hdr-gain-map" not in (tmp_path / "copy.jpg").read_bytes()
