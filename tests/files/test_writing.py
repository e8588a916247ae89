"""Outputs, as other programs read them."""

import json
import shutil
import subprocess
import threading
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import cv2
import imagecodecs
import numpy as np
import pytest
import pyvips
import tifffile
import xarray
import zarr
from PIL import Image

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.read import open_codes, open_image, probe
from evenlight.tasks.files.readers.shards import Shards
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.files.write import OUTPUT_FORMATS, write_picture, write_radiance
from evenlight.tasks.files.writers import pyramid, tiff
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.tiles.raster import Computed
from evenlight.tasks.tiles.workspace import Workspace
from support.files import linear, picture, radiance, read

FIXTURES = Path(__file__).parents[1] / "fixtures"
SUFFIXES = sorted(OUTPUT_FORMATS.keys() - {".jpeg", ".tiff"})
ERRORS = {".jpg": 0.01, ".webp": 0.02, ".avif": 0.02, ".jxl": 0.01, ".hdr": 0.002}


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 45, 4), (301, 270, 3), (301, 270, 4)], ids=str)
@pytest.mark.parametrize("suffix", [suffix for suffix in SUFFIXES if suffix != ".dzi"])
def test_pictures_read_back(tmp_path, suffix, shape):
    path, form = str(tmp_path / f"out{suffix.upper()}"), OUTPUT_FORMATS[suffix]
    codes = picture(*shape, form.picture_dtype)
    if not form.holds_alpha and shape[2] == 4:
        codes[..., 3] = np.iinfo(codes.dtype).max
        codes[1, :, 3] = 0 if suffix != ".jpg" else 255
    write_picture(path, codes, quality=97)
    expected = linear(codes)
    if not form.holds_alpha and shape[2] == 4:
        expected = expected[..., :3] * expected[..., 3:]
    assert read(path).shape == expected.shape
    assert np.abs(read(path) - expected).mean() < ERRORS.get(suffix, 1e-6)
    assert [entry.name for entry in tmp_path.iterdir()] == [Path(path).name]


@pytest.mark.parametrize("suffix", [".exr", ".pfm", ".tif", ".ptif", ".zarr"])
def test_radiance_loses_nothing(tmp_path, suffix):
    image, path = radiance(300, 280), str(tmp_path / f"out{suffix}")
    image[0, :4, 0] = -1, np.nan, np.inf, 1e30
    write_radiance(path, image)
    np.testing.assert_array_equal(read(path), image)
    np.testing.assert_array_equal(open_image(path)[250:290, 3:270], image[250:290, 3:270])
    if suffix in (".pfm", ".tif", ".ptif"):
        np.testing.assert_array_equal(cv2.imread(path, -1)[..., ::-1], image)


@pytest.mark.parametrize(
    "suffix", [".jpg", ".png", ".tif", ".zarr", ".exr", ".webp", ".avif", ".jxl"]
)
def test_display_p3_keeps_its_colour(tmp_path, suffix):
    path, dtype = str(tmp_path / f"red{suffix}"), OUTPUT_FORMATS[suffix].picture_dtype
    red = np.tile(np.array([np.iinfo(dtype).max, 0, 0], dtype), (16, 16, 1))
    write_picture(path, red, gamut="display-p3")
    np.testing.assert_allclose(read(path)[8, 8], [1.2249, -0.0421, -0.0196], atol=0.02)


@pytest.mark.parametrize(("quality", "chroma"), [(92, "444"), (80, "420")])
def test_joined_jpeg_strips_decode_as_one_encoding_does(tmp_path, quality, chroma):
    codes = np.random.default_rng(0).integers(0, 256, (333, 101, 3), np.uint8)
    write_picture(str(tmp_path / "out.jpg"), codes, quality=quality)
    whole = imagecodecs.jpeg8_encode(codes, quality, subsampling=chroma)
    with Image.open(tmp_path / "out.jpg") as image:
        np.testing.assert_array_equal(np.asarray(image), imagecodecs.jpeg8_decode(whole))


def test_the_widest_jpeg_opens(tmp_path):
    codes = picture(40, 65500)
    write_picture(str(tmp_path / "wide.jpg"), codes)
    assert np.abs(open_codes(str(tmp_path / "wide.jpg"))[:, :].astype(int) - codes).mean() < 1.5


def test_joined_png_strips_pass_zlibs_checksum(tmp_path):
    codes = np.random.default_rng(0).integers(0, 256, (333, 701, 4), np.uint8)
    write_picture(str(tmp_path / "out.png"), codes)
    data, stream, at = (tmp_path / "out.png").read_bytes(), b"", 8
    while at < len(data):
        length = int.from_bytes(data[at : at + 4])
        stream += data[at + 8 : at + 8 + length] if data[at + 4 : at + 8] == b"IDAT" else b""
        at += length + 12
    assert len(imagecodecs.zlib_decode(stream)) == codes.size + 333
    np.testing.assert_array_equal(imagecodecs.png_decode(data), codes)


def halved(light):
    light = np.pad(light, [(0, len(light) % 2), (0, light.shape[1] % 2), (0, 0)], "edge")
    return (light[::2, ::2] + light[1::2, ::2] + light[::2, 1::2] + light[1::2, 1::2]) / 4


def test_a_large_tiff_is_a_tiled_pyramid_reduced_in_linear_light(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "PYRAMID_FROM", 500_000)
    path = str(tmp_path / "out.tif")
    codes = np.random.default_rng(0).integers(0, 65536, (1031, 523, 3), np.uint16)
    write_picture(path, codes)
    with tifffile.TiffFile(path) as file:
        assert file.is_bigtiff
        assert all(page.is_tiled for page in file.pages)
        levels = [level.asarray() for level in file.series[0].levels]
    assert [len(level) for level in levels] == [1031, 516, 258, 129]
    np.testing.assert_array_equal(levels[0], codes)
    for number in range(1, 4):
        np.testing.assert_allclose(
            linear(levels[number]), halved(linear(levels[number - 1])), atol=4e-5
        )
        np.testing.assert_array_equal(
            pyvips.Image.tiffload(path, page=number).numpy(), levels[number]
        )


@pytest.mark.parametrize(("dtype", "peak"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1)])
def test_transparent_pixels_do_not_tint_a_halving(dtype, peak):
    block = np.array([[[1, 0, 0, 1], [0, 1, 0, 0], [0, 1, 0, 0]]] * 2, dtype) * dtype(peak)
    expected = [[1, 0, 0, 0.5], [0, 0, 0, 0]]
    np.testing.assert_allclose(pyramid.halved(block)[0] / peak, expected, atol=0.002)


@pytest.mark.parametrize("suffix", [".tif", ".ptif"])
@pytest.mark.parametrize("dots", [(150, 1), (11811, 100), (0, 1), (1, 0), (1, 10**6)])
def test_a_tiff_keeps_a_stitchers_offsets(tmp_path, suffix, dots):
    tags = dict.fromkeys((282, 283), ifd.Field.of(ifd.RATIONAL, dots))
    metadata = Metadata(tags=tags, offset=(1_999_003, 0), canvas=(2_000_000, 71))
    write_radiance(path := str(tmp_path / f"out{suffix}"), radiance(), metadata=metadata)
    with tifffile.TiffFile(path) as file:
        found = {tag.name: tag.value for tag in file.pages.first.tags}
    for axis, pixels in zip("XY", metadata.offset, strict=True):
        place, resolution = (np.divide(*found[axis + name]) for name in ("Position", "Resolution"))
        assert place * resolution == pytest.approx(pixels, abs=0.01)
    assert (found["ImageFullWidth"], found["ImageFullLength"]) == metadata.canvas
    again = probe(path).metadata
    assert (again.offset, again.canvas) == (metadata.offset, metadata.canvas)


@pytest.mark.skipif(not shutil.which("enblend"), reason="needs enblend")
def test_enblend_places_our_layers_by_their_offsets(tmp_path):
    whole = picture(90, 200, 4, np.uint16)
    whole[..., 3] = 65535
    for name, left in ("a.tif", 0), ("b.tif", 80):
        metadata = Metadata(offset=(439 + left, 7), canvas=(700, 100))
        write_picture(str(tmp_path / name), whole[:, left : left + 120], metadata=metadata)
    command = ["enblend", "--blend-colorspace=identity", "-o", "out.tif", "a.tif", "b.tif"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert probe(str(tmp_path / "out.tif")).metadata.offset == (439, 7)
    assert np.abs(tifffile.imread(tmp_path / "out.tif").astype(int) - whole).mean() < 100


def test_zarr_is_ome_ngff_and_opens_in_plain_xarray(tmp_path, recwarn):
    path, image = str(tmp_path / "out.zarr"), radiance(600, 301)
    write_radiance(path, image, recipe={"operator": "shan"})
    dataset = xarray.open_zarr(path)
    assert not recwarn.list
    np.testing.assert_array_equal(dataset["image"].transpose("y", "x", "c"), image)
    assert dataset["image"].dims == ("c", "y", "x")
    assert dataset.attrs["evenlight"]["recipe"] == {"operator": "shan"}
    group = zarr.open_group(path, mode="r")
    assert group.attrs["ome"]["version"] == "0.5"
    paths = [level["path"] for level in group.attrs["ome"]["multiscales"][0]["datasets"]]
    assert [group[name].shape for name in paths] == [(3, 600, 301), (3, 300, 151), (3, 150, 76)]
    reduced = xarray.open_zarr(path, group="level1")["image"].transpose("y", "x", "c")
    np.testing.assert_allclose(reduced, halved(image), rtol=1e-6)


@pytest.mark.parametrize("dims", [("y", "x", "rgb"), ("band", "y", "x"), ("x", "y", "c")])
@pytest.mark.parametrize("version", [2, 3])
def test_xarrays_own_stores_are_read(tmp_path, dims, version):
    channel = next(name for name in dims if name not in "yx")
    array = xarray.DataArray(
        radiance(), dims=("y", "x", channel), coords={"y": range(70)}, name="scene"
    )
    array.transpose(*dims).to_zarr(tmp_path / "in.zarr", zarr_format=version, consolidated=False)
    np.testing.assert_array_equal(read(tmp_path / "in.zarr"), radiance())


@pytest.mark.parametrize("store", ["v1/image.zarr", "v2/sharded.zarr"])
def test_the_stores_of_each_release_open(store):
    image = open_image(str(FIXTURES / store))
    np.testing.assert_array_equal(image[:, :], np.arange(24).reshape(2, 4, 3))
    assert (image.info.metadata.iso, image.info.metadata.equirectangular) == (200, True)
    planes = xarray.open_zarr(FIXTURES / store)["image"]
    np.testing.assert_array_equal(planes.transpose("y", "x", "c"), image[:, :])


def test_a_released_merge_still_tells_its_camera():
    image = open_image(str(FIXTURES / "v2/merged.hdr"))
    camera = Capture.of_file(image, image.info.metadata).camera
    np.testing.assert_allclose(camera.greys, [7.424, 9.423, 11.424])
    np.testing.assert_allclose(camera.levels[:, 20], [0.0945, 0.0943, 0.0945])


@pytest.mark.parametrize("edited", [False, True])
def test_our_shards_read_as_zarr_reads_them(tmp_path, edited):
    write_radiance(path := str(tmp_path / "out.zarr"), radiance(1100, 600))
    array = zarr.open_array(f"{path}/image", mode="r+")
    assert array.shards == (3, 1024, 768)
    if edited:  # zarr reorders the chunks, and leaves out those that are empty.
        array[:, 200:600, 250:520] = 0
    shards, expected = Shards.of(f"{path}/image", array), array[:].transpose(1, 2, 0)
    for box in np.s_[:, :], np.s_[255:1025, 257:513], np.s_[1099:, 599:], np.s_[5:5, :]:
        np.testing.assert_array_equal(shards[box], expected[box])


def test_a_damaged_shard_never_crashes_its_reader(tmp_path):
    write_radiance(path := str(tmp_path / "out.zarr"), radiance())
    data, image = (shard := Path(path, "image/c/0/0/0")).read_bytes(), open_image(path)
    refused = set()
    for place in (*range(64), *range(64, len(data), 997), *range(len(data) - 20, len(data))):
        shard.write_bytes(data[:place] + bytes([data[place] ^ 0x40]) + data[place + 1 :])
        try:
            assert image[:, :].shape == image.shape
        except InputError:
            refused.add(place)
    assert refused >= {*range(4, 8), *range(12, 16), *range(len(data) - 20, len(data))}


@pytest.mark.parametrize("kept", [0, 10, -1, "index"])
def test_a_truncated_shard_is_refused(tmp_path, kept):
    write_radiance(path := str(tmp_path / "out.zarr"), radiance())
    data = (shard := Path(path, "image/c/0/0/0")).read_bytes()
    shard.write_bytes(data[:99] + data[-20:] if kept == "index" else data[:kept])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_a_newer_or_incomplete_store_is_refused(tmp_path):
    store = tmp_path / "out.zarr"
    write_radiance(str(store), radiance())
    (store / "image/c/0/0/0").unlink()
    with pytest.raises(InputError, match="chunks are missing"):
        read(store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["evenlight"]["format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="newer Evenlight"):
        read(store)


@pytest.mark.parametrize(("channels", "suffix"), [(3, "jpeg"), (4, "png")])
def test_deepzoom_has_the_tiles_that_libvips_makes(tmp_path, channels, suffix):
    codes = picture(300, 530, channels)
    write_picture(str(tmp_path / "ours.dzi"), codes)
    image = pyvips.Image.new_from_array(codes, interpretation="srgb")
    image.dzsave(str(tmp_path / "theirs"), tile_size=256, overlap=0, suffix=f".{suffix}")
    ours, theirs = (ElementTree.parse(tmp_path / f"{name}.dzi") for name in ("ours", "theirs"))
    assert [(e.tag, e.attrib) for e in ours.iter()] == [(e.tag, e.attrib) for e in theirs.iter()]
    names = {p.relative_to(tmp_path / "theirs_files") for p in tmp_path.glob("theirs_files/*/*")}
    assert names == {
        p.relative_to(tmp_path / "ours_files") for p in tmp_path.glob("ours_files/*/*")
    }
    for name in names:
        a, b = (cv2.imread(str(tmp_path / f"{who}_files" / name), -1) for who in ("ours", "theirs"))
        assert a.shape == b.shape
        if int(name.parent.name) >= 9:
            assert np.abs(a.astype(int) - b).mean() < 4


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_pixel_is_computed_once_and_bytes_never_vary(tmp_path, suffix):
    codes = picture(600, 520, 3, OUTPUT_FORMATS[suffix].picture_dtype)
    reads, lock = np.zeros(codes.shape[:2], int), threading.Lock()

    def compute(box):
        with lock:
            reads[box.slices] += 1
        return codes[box.slices]

    for threads in (1, 3):
        (tmp_path / str(threads)).mkdir()
        path, raster = (
            tmp_path / f"{threads}/out{suffix}",
            Computed(codes.shape, codes.dtype, compute),
        )
        write_picture(str(path), raster, workspace=Workspace(threads))
    assert (reads == 2).all()
    assert contents(tmp_path / "1") == contents(tmp_path / "3")


@pytest.mark.parametrize("suffix", [".ptif", ".zarr", ".exr", ".hdr"])
def test_streaming_never_holds_much_of_the_image(tmp_path, suffix):
    shape, path = (20_000, 400, 3), str(tmp_path / f"out{suffix}")
    flat = Computed(shape, np.dtype("f4"), lambda box: np.ones((*box.shape, 3), "f4"))
    write_radiance(path, flat[:600, :])  # Imports and compiles.
    assert read(path).min() == 1
    tracemalloc.start()
    write_radiance(path, flat, workspace=Workspace(1), overwrite=True)
    image = open_image(path)
    assert all(image[top : top + 250, :].min() == 1 for top in range(0, shape[0], 2500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * np.prod(shape) / 8
