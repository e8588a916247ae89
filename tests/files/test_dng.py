"""DNG: floats, JPEG XL, and the corrections that a file asks for."""

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile

from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.files.camera.raw import read_camera_raw
from evenlight.tasks.files.read import probe
from evenlight.tasks.files.source import turned
from support.files import picture, read
from support.makers import RGGB, area, dng, fractions, mosaic, opcode

SIZE = (48, 72)
SMOOTH = (picture(*SIZE, dtype=np.uint16) / np.float32(65535)).astype(np.float32)
DEEP = SMOOTH * np.exp2(np.linspace(-18, 0, SIZE[1], dtype=np.float32))[:, None]
X_TRANS = np.reshape([*map(int, "110112112110201021112110110112021201")], (6, 6))
NOTHING = ([], [opcode(8, "8II2d", *area(*SIZE, planes=3), 1, 0, 1)])
INNER = np.s_[4:-4, 4:-4]


@pytest.fixture
def save(tmp_path):
    def saved(*arguments, **options):
        (tmp_path / "a.dng").write_bytes(dng(*arguments, **options))
        return str(tmp_path / "a.dng")

    return saved


def whole(light):
    return np.rint(light * 65535).astype(np.uint16)


@pytest.mark.parametrize(("dtype", "error"), [("f2", 2e-3), ("f4", 1e-3)])
def test_linear_floats_keep_eighteen_stops_and_their_stated_exposure(save, dtype, error):
    tags = (50717, "I", 3, (32768,) * 3), fractions(50730, [5])
    path = save((DEEP * 32768).astype(dtype), *tags, compression="zlib", predictor=3, tile=(32, 32))
    np.testing.assert_allclose(read(path), 32 * DEEP, rtol=error + 2e-3)
    assert probe(path).kind == "hdr"


@pytest.mark.parametrize("predictor", [1, 3, 34894])
def test_floats_of_24_bits(save, predictor):
    light = mosaic(np.full((*SIZE, 3), 2.0**-20, np.float32) * [1, 2, 3]).astype(np.float32)
    rows = np.frombuffer(imagecodecs.float24_encode(light, byteorder="<"), "u1").reshape(*SIZE, 3)
    if predictor > 1:  # Each row's high bytes come first, as differences.
        rows, step = rows[..., ::-1].swapaxes(1, 2).reshape(SIZE[0], -1), 1 + (predictor > 3)
        rows = np.hstack([rows[:, :step], rows[:, step:] - rows[:, :-step]])
    path = save(light, compression="zlib", predictor=3, rowsperstrip=SIZE[0])
    with open(path, "ab") as file:
        start, length = file.tell(), file.write(imagecodecs.zlib_encode(rows.tobytes()))
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag, value in {258: 24, 317: predictor, 273: start, 279: length}.items():
            tiff.pages[0].tags[tag].overwrite(value)
    np.testing.assert_allclose(read(path) * 2**20, np.ones((*SIZE, 3)) * [1, 2, 3], rtol=3e-3)


@pytest.mark.parametrize("pattern", [RGGB, ((1, 2), (0, 1)), X_TRANS], ids=["rggb", "gbrg", "x"])
def test_a_float_mosaic_keeps_its_shadows_and_its_white_balance(save, pattern):
    neutral = (0.5, 1, 0.625)
    seen = mosaic(DEEP * np.float32(neutral), pattern)
    error = read(save(seen, fractions(50728, neutral), pattern=pattern))[INNER] / DEEP[INNER] - 1
    assert np.abs(error).mean(axis=(0, 2)).max() < 0.04


def test_floats_may_pass_their_white_level_but_a_blown_sky_is_neutral(save):
    np.testing.assert_allclose(read(save(SMOOTH * 50)), SMOOTH * 50, rtol=3e-3)
    blown = read(save(np.ones((*SIZE, 3), "f4"), fractions(50728, (0.5, 1, 0.625))))
    np.testing.assert_allclose(blown, 2, rtol=1e-3)


def test_jpeg_xl_tiles_of_an_interleaved_mosaic(save):
    plain = whole(mosaic(SMOOTH))
    rows = np.vstack([plain[::2], plain[1::2]])
    tags = (50975, "H", 1, 2), (52547, "H", 1, 2)
    how = {"compression": 52546, "compressionargs": {"lossless": True}, "tile": (32, 32)}
    found = read(save(np.hstack([rows[:, ::2], rows[:, 1::2]]), *tags, **how))
    assert np.abs(found - SMOOTH)[INNER].max() < 0.01


def test_our_development_agrees_with_libraws(save):
    """With black levels, a table, masked borders, a crop, a turn, and a real camera's colours."""
    seen = np.pad(np.rint(mosaic(SMOOTH) * 400 + 64), ((2, 0), (4, 0), (0, 0))).astype(np.uint16)
    tags = [
        (50712, "H", 1024, [4 * code for code in range(1024)]),
        (50713, "H", 2, (2, 2)),
        (50714, "H", 4, (250, 256, 256, 262)),
        (50717, "H", 1, 4000),
        (50829, "H", 4, (2, 4, 50, 76)),
        (50719, "H", 2, (7, 5)),
        (50720, "H", 2, (58, 36)),
        (274, "H", 1, 6),
        fractions(50721, (0.69, -0.11, -0.08, -0.38, 1.16, 0.25, -0.05, 0.15, 0.6)),
        fractions(50728, (0.5, 1, 0.7)),
    ]
    theirs = read(save(seen, *tags))
    ours = read(path := save(seen, *tags, lists=NOTHING))
    assert ours.shape == theirs.shape == (58, 36, 3) == (probe(path).height, probe(path).width, 3)
    assert np.abs(ours - theirs).max() < 0.01


def test_lossless_jpeg_tiles_of_two_columns_to_a_pixel(save):
    plain = whole(mosaic(SMOOTH))[:, :64]
    path = save(plain, lists=NOTHING, tile=(48, 64))
    expected = read(path)
    tile = imagecodecs.jpeg8_encode(plain.reshape(48, 32, 2), lossless=True, bitspersample=16)
    with open(path, "ab") as file:
        start, length = file.tell(), file.write(tile)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag, value in {259: 7, 324: start, 325: length}.items():
            tiff.pages[0].tags[tag].overwrite(value)
    np.testing.assert_array_equal(read(path), expected)


@pytest.mark.parametrize("turn", range(1, 9))
def test_the_default_crop_is_taken_before_the_picture_is_turned(save, turn):
    tags = (50719, "H", 2, (9, 4)), (50720, "H", 2, (50, 30)), (274, "H", 1, turn)
    expected = turned(SMOOTH[4:34, 9:59], turn)
    np.testing.assert_allclose(read(save(whole(mosaic(SMOOTH)), *tags)), expected, atol=0.01)


def test_lens_shading_is_undone_for_each_colour_of_the_mosaic(save):
    y, x = (np.indices(SIZE) + 0.5) / np.reshape(SIZE, (2, 1, 1))
    seen, maps = np.empty((*SIZE, 1)), []
    for number, (top, left) in enumerate(np.ndindex(2, 2)):
        down, across = 0.3 * number, 1 - 0.2 * number
        seen[top::2, left::2, 0] = (0.5 / (1 + down * y + across * x))[top::2, left::2]
        corners = (1, 1 + across, 1 + down, 1 + down + across)
        place = area(*SIZE, top, left, pitch=2)
        maps.append(opcode(9, "8I2I4dI4f", *place, 2, 2, 1, 1, 0, 0, 1, *corners))
    path = save(whole(seen), lists=([], maps))
    np.testing.assert_allclose(read(path), 0.5, atol=1e-3)
    np.testing.assert_allclose(read_camera_raw(path).rgb, 0.5, atol=1e-3)  # As brackets read it.


def offsets():
    """From an optical centre at (0.4, 0.5), in units of the farthest corner's distance."""
    y, x = np.indices(SIZE) - np.reshape([0.5 * 47, 0.4 * 71], (2, 1, 1))
    reach = np.hypot(x, y).max()
    return x / reach, y / reach, reach


def test_a_radial_vignette_is_undone(save):
    x, y, _ = offsets()
    seen = SMOOTH / (1 + 0.5 * (x**2 + y**2) + 0.25 * (x**2 + y**2) ** 5)[..., None]
    lists = [], [], [opcode(3, "7d", 0.5, 0, 0, 0, 0.25, 0.4, 0.5)]
    np.testing.assert_allclose(read(save(whole(seen), lists=lists)), SMOOTH, atol=1e-3)


@pytest.mark.parametrize("kind", ["rectilinear", "wider", "fisheye"])
def test_a_warp_fetches_each_pixel_from_where_the_lens_put_it(save, kind):
    """Red holds each photosite's column, and green its row, so the result shows its sources."""
    x, y, reach = offsets()
    r = np.hypot(x, y)
    older = opcode(
        1, "I20d", 3, 0.9, -0.1, 0, 0, 0.01, 0.02, *[0.8, -0.1, 0, 0, 0.01, 0.02] * 2, 0.4, 0.5
    )
    if kind == "rectilinear":
        across = (0.9 - 0.1 * r**2) * x + 0.01 * 2 * x * y + 0.02 * (r**2 + 2 * x**2)
        down = (0.8 - 0.1 * r**2) * y + 0.02 * 2 * x * y + 0.01 * (r**2 + 2 * y**2)
        warps = [older]
    elif kind == "wider":
        across, down = x / (1.1 + 0.2 * r), y / (1.1 + 0.2 * r)
        warps = [opcode(14, "I21dI", 1, 1.1, 0.2, *[0] * 15, 0, 1, 0.4, 0.5, 1), older]
    else:
        scale = (0.9 * np.arctan(r) + 0.1 * np.arctan(r) ** 3) / r
        across, down = scale * x, scale * y
        warps = [opcode(2, "I6d", 1, 0.9, 0.1, 0, 0, 0.4, 0.5)]
    places = np.dstack([x, y, 0 * x]) * reach / 100 + 0.5
    found = read_camera_raw(save(whole(places), lists=([], [], warps))).rgb
    sources = (found[..., :2] - 0.5) * 100
    np.testing.assert_allclose(sources, np.dstack([across, down]) * reach, atol=0.1)


def test_bad_photosites_lines_tables_and_trimming(save):
    seen = np.full((*SIZE, 1), 16384, np.uint16)
    seen[10, 10], seen[20, 21], seen[:, 30] = 0, 65535, 9
    seen[5] *= 2
    bad = [opcode(4, "2I", 0, 0), opcode(5, "9I", 0, 1, 1, 20, 21, 0, 30, 48, 31)]
    scale = opcode(12, "8IIf", *area(6, 72, top=5), 1, 0.5)
    table = opcode(7, "8II65536H", *area(*SIZE), 65536, *np.minimum(2 * np.arange(65536), 65535))
    path = save(seen, lists=([scale, *bad], [table], [opcode(6, "4I", 2, 4, 40, 60)]))
    assert (probe(path).height, probe(path).width) == (38, 56)
    np.testing.assert_allclose(read(path), 0.5, atol=1e-3)


def test_an_unknown_correction_is_named(save, caplog):
    read(save(whole(SMOOTH), lists=([opcode(99, "I", 0)],)))
    assert "correction of kind 99 is not supported" in caplog.text


def test_an_old_rawpy_is_blamed_and_not_the_file(save, monkeypatch):
    class Old(rawpy.RawPy):
        other = property()

    monkeypatch.setattr(rawpy, "RawPy", Old)
    with pytest.raises(EvenlightError, match=r"rawpy .* upgrade") as raised:
        probe(save(whole(mosaic(SMOOTH))))
    assert not isinstance(raised.value, InputError)
