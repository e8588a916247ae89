"""Photoshop, JPEG XL, JPEG 2000, PPM and older TIFFs, and headers that claim too much."""

import struct
import subprocess
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.colour.icc import output_profile
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.containers.boxes import box, children
from evenlight.tasks.files.read import open_codes, open_image, probe
from evenlight.tasks.files.source import turned
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.write import write_radiance
from support.files import needs, picture, radiance, read
from support.fuzz import seed_files
from support.makers import jpeg, psd

P3_RED = [1.2249, -0.0421, -0.0196]
RATED = xmp.packet(xmp.description("xmp", "http://ns.adobe.com/xap/1.0/", {"Rating": 4}))


@pytest.fixture
def save(tmp_path):
    def saved(data):
        (tmp_path / "image").write_bytes(data)
        return str(tmp_path / "image")

    return saved


def codes(path):
    return open_codes(str(path))[:, :]


@pytest.mark.parametrize("compression", range(4))
@pytest.mark.parametrize(("dtype", "big"), [("u1", False), ("u2", True), ("f4", False)])
def test_photoshop_in_every_depth_and_compression(save, dtype, big, compression):
    pixels = radiance(channels=4) if dtype == "f4" else picture(channels=4, dtype=dtype)
    image = open_codes(save(psd(pixels, compression=compression, big=big)))
    # The fourth channel is a saved selection.
    np.testing.assert_array_equal(image[37:66, 5:80], pixels[37:66, 5:80, :3])
    assert (image.seekable, image.info.kind == "hdr") == (compression < 2, dtype == "f4")


@pytest.mark.parametrize(("mode", "number"), [("L", 1), ("P", 2), ("RGB", 3), ("CMYK", 4)])
def test_photoshop_modes_match_pillow(save, mode, number):
    image = Image.fromarray(picture()).convert(mode)
    palette = np.uint8(image.getpalette() or []).reshape(-1, 3).T
    palette = (
        np.pad(palette, ((0, 0), (0, 256 - palette.shape[1]))).tobytes() if mode == "P" else b""
    )
    path = save(psd(np.atleast_3d(image), number, compression=1, palette=palette))
    with Image.open(path) as theirs:
        assert np.abs(codes(path) - np.asarray(theirs.convert("RGB"), int)).max() <= 1


def test_photoshop_lab(save):
    np.testing.assert_allclose(
        read(save(psd(np.uint8([[[138, 209, 198]]]), 9))), [[[1, 0, 0]]], atol=0.01
    )


@pytest.mark.parametrize(
    ("dtype", "big"), [("u1", False), ("u1", True), ("u2", False), ("u2", True)]
)
def test_photoshops_white_backing_is_taken_out_of_transparent_pixels(save, dtype, big):
    pixels = picture(channels=4, dtype=dtype)
    peak, flat = np.iinfo(dtype).max, pixels.copy()
    flat[..., :3] = np.rint(peak - (peak - pixels[..., :3]) * (pixels[..., 3:] / peak))
    assert np.abs(codes(save(psd(flat, big=big, transparent=True))) - pixels.astype(int)).max() <= 5


def test_photoshops_profile_and_metadata(save):
    exif = ifd.exif_block({272: ifd.Field.of_text("One")})
    resources = {1039: output_profile("display-p3"), 1058: exif, 1060: RATED}
    path = save(psd(np.uint8([[[255, 0, 0]]]), resources=resources))
    np.testing.assert_allclose(read(path)[0, 0], P3_RED, atol=1e-3)
    assert (probe(path).metadata.camera, probe(path).metadata.xmp) == ("One", RATED)
    with pytest.raises(InputError, match="Maximize Compatibility"):
        probe(save(psd(picture(channels=4), transparent=True, resources={1057: b"\0\0\0\1\0"})))


def test_a_band_of_a_psb_is_read_alone(save):
    image = open_image(save(psd(np.zeros((3000, 4000, 1), np.uint8), 1, compression=1, big=True)))
    tracemalloc.start()
    assert not image[2000:2008, :].any()
    assert tracemalloc.get_traced_memory()[1] < 2_000_000
    tracemalloc.stop()


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("form", ["jxl", "jp2", "j2k"])
def test_jpeg_xl_and_2000_keep_every_code(save, form, bits, channels):
    wide = picture(33, 47, channels, np.uint16)
    pixels = (wide >> (16 - bits)).astype("u1" if bits == 8 else "u2")
    if form == "jxl":
        data = imagecodecs.jpegxl_encode(pixels, lossless=True, bitspersample=bits, effort=1)
    else:
        data = imagecodecs.jpeg2k_encode(
            pixels, codecformat=form, bitspersample=bits, reversible=True
        )
    found = codes(save(data))
    wanted = pixels[..., [0, 0, 0, 1][: channels + 2]] if channels < 3 else pixels
    np.testing.assert_array_equal(found >> (8 * found.itemsize - bits), wanted)


def test_float_and_animated_jpeg_xl(save):
    path = save(imagecodecs.jpegxl_encode(radiance(), lossless=True, effort=1))
    np.testing.assert_array_equal(read(path), radiance())
    assert probe(path).kind == "hdr"
    frames = np.stack([picture(), 255 - picture(), picture() // 2])
    np.testing.assert_array_equal(
        codes(save(imagecodecs.jpegxl_encode(frames, lossless=True))), picture()
    )


@needs("cjxl")
@pytest.mark.parametrize(
    ("name", "flags"), [("a.jpg", []), ("a.png", ["-d", "0"]), ("a.png", ["-d", "0.1"])]
)
@pytest.mark.parametrize(
    "curve", [{"gamma": 1.8}, {"transferfunction": np.float32([0, 0.1, 0.4, 1])}]
)
def test_what_cjxl_makes_reads_as_its_source_does(tmp_path, name, flags, curve):
    corners = [0.62, 0.33, 1, 0.31, 0.58, 1, 0.16, 0.08, 1]
    profile = imagecodecs.cms_profile(
        "rgb", whitepoint=[0.3127, 0.329, 1], primaries=corners, **curve
    )
    exif = b"Exif\0\0" + ifd.exif_block(
        {274: ifd.Field.of(ifd.SHORT, 6), 272: ifd.Field.of_text("One")}
    )
    extra = {"exif": exif} if name == "a.jpg" else {}
    Image.fromarray(picture() // 4).save(tmp_path / name, icc_profile=profile, **extra)
    subprocess.run(["cjxl", name, "a.jxl", *flags], cwd=tmp_path, check=True, capture_output=True)
    assert np.abs(read(tmp_path / "a.jxl") - read(tmp_path / name)).mean() < 1e-3
    assert probe(str(tmp_path / "a.jxl")).metadata.camera == ("One" if extra else None)


def test_a_jpeg_2000s_profile_is_applied_once_and_unclipped(save):
    *start, (_, header), stream = children(
        imagecodecs.jpeg2k_encode(np.full((8, 8, 3), [255, 0, 0], np.uint8), codecformat="jp2")
    )
    header = box(
        b"jp2h", box(*children(header)[0]), box(b"colr", b"\2\0\0", output_profile("display-p3"))
    )
    packet = box(b"uuid", bytes.fromhex("be7acfcb97a942e89c71999491e3afac"), RATED)
    path = save(b"".join([*(box(*each) for each in start), header, packet, box(*stream)]))
    np.testing.assert_allclose(read(path)[0, 0], P3_RED, atol=1e-3)
    assert probe(path).metadata.xmp == RATED


@pytest.mark.parametrize(
    ("data", "wanted"),
    [
        (b"P6 2 1 255\n\n\x20\x30\0\0\xff", [[10, 32, 48], [0, 0, 255]]),
        (b"P5\r\n# remark\r\n2 1\r\n1023\n\x03\xff\0\1", [[65535] * 3, [64] * 3]),
        (b"P3 2 1 15\n15 0 3 # remark\n 0 0\t0", [[255, 0, 51], [0, 0, 0]]),
        (b"P2 2 1 65535\n300 65535\n", [[300] * 3, [65535] * 3]),
        (b"P4 2 1\n\x80", [[0] * 3, [255] * 3]),
        (b"P1 2 1\n01", [[255] * 3, [0] * 3]),
    ],
)
def test_netpbm(save, data, wanted):
    assert codes(save(data)).tolist() == [wanted]


@pytest.mark.parametrize("turn", range(1, 9))
def test_subsampled_ycbcr_tiff(save, turn):
    luma = picture(8, 12, 1)[..., 0]
    blocks = luma.reshape(4, 2, 6, 2).swapaxes(1, 2).reshape(24, 4)
    data = np.hstack([blocks, np.full((24, 2), [128, 138], np.uint8)]).tobytes()
    stated = {256: 12, 257: 8, 258: (8, 8, 8), 262: 6, 273: 8, 274: turn, 277: 3, 279: len(data)}
    tags = {tag: ifd.Field.of(ifd.SHORT, value) for tag, value in stated.items()}
    found = codes(save(ifd.header(8 + len(data)) + data + ifd.pack(tags, 8 + len(data))))
    assert np.abs(found - turned(luma[..., None] + [14, -7, 0], turn)).max() <= 1


def test_old_style_jpeg_tiff(save):
    data = jpeg(picture(32, 48))
    data += bytes(len(data) % 2)
    stated = {256: 48, 257: 32, 258: (8, 8, 8), 259: 6, 262: 6, 277: 3, 512: 1, 530: (1, 1)}
    stated |= {273: 8, 279: len(data), 513: 8, 514: len(data)}
    tags = {tag: ifd.Field.of(ifd.SHORT, value) for tag, value in stated.items()}
    path = save(ifd.header(8 + len(data)) + data + ifd.pack(tags, 8 + len(data)))
    assert np.abs(codes(path) - picture(32, 48).astype(int)).max() <= 4


def test_every_kind_of_file_is_refused_when_cut(tmp_path, save):
    for name, data in seed_files(tmp_path).items():
        # What ends our TIFFs is their metadata, whose loss is no reason to refuse the pixels.
        for kept in (len(data) // 2, len(data) * 9 // 10 - 1)[: 1 if name == "seed.tif" else 2]:
            with pytest.raises(InputError, match="image: "):
                read(save(data[:kept]))
                pytest.fail(f"{kept} bytes of {name} were read")


def claiming_900_megapixels(folder):
    side, small = 30_000, picture(16, 16)
    yield b"#?RADIANCE\n\n-Y 30000 +X 30000\n" + bytes(4000)
    yield b"#?RADIANCE\n\n-Y 450 +X 2000000\n" + b"\x80" * 4000
    yield b"PF\n30000 30000\n-1\n" + bytes(4000)
    yield b"P6 30000 30000 255\n" + bytes(4000)
    for compression in range(3):
        data = psd(small, compression=compression)
        yield data[:14] + struct.pack(">II", side, side) + data[22:]
    yield jpeg(small).replace(b"\x08\0\x10\0\x10", struct.pack(">BHH", 8, side, side))
    data, size = imagecodecs.png_encode(small), b"IHDR" + struct.pack(">IIBB3x", side, side, 8, 2)
    yield data[:12] + size + struct.pack(">I", zlib.crc32(size)) + data[33:]
    data = imagecodecs.bmp_encode(small)
    yield data[:18] + struct.pack("<II", side, side) + data[26:]
    write_radiance(str(folder / "a.exr"), radiance(16, 16))
    for corner in ((side, side), (1_999_999, 15)):
        yield (
            (folder / "a.exr")
            .read_bytes()
            .replace(struct.pack("<2i", 15, 15), struct.pack("<2i", *corner))
        )
    for compression in (None, "zlib", "lzw"):
        tifffile.imwrite(folder / "a.tif", small, compression=compression)
        with tifffile.TiffFile(folder / "a.tif", mode="r+") as tiff:
            for tag in (256, 257, 278):
                tiff.pages[0].tags[tag].overwrite(side)
        yield (folder / "a.tif").read_bytes()


def test_a_header_that_claims_more_than_the_file_can_hold_fails_its_probe(tmp_path, save):
    for data in claiming_900_megapixels(tmp_path):
        with pytest.raises(InputError, match="truncated"):
            probe(save(data))
            pytest.fail(f"{data[:30]} passed")
