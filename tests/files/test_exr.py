import numpy as np
import OpenEXR
import pytest

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.read import open_image, probe
from evenlight.tasks.files.write import write_radiance
from support.files import radiance, read

COMPRESSIONS = [c for name, c in OpenEXR.Compression.__members__.items() if "NUM" not in name]


def planes(image, names="RGBA"):
    return {
        name: plane.copy() for name, plane in zip(names, np.moveaxis(image, 2, 0), strict=False)
    }


def save(folder, channels, **header):
    path = str(folder / "image.exr")
    OpenEXR.File(header, channels).write(path)
    return path


def tiling(width, height):
    tiles = OpenEXR.TileDescription()
    tiles.xSize, tiles.ySize = width, height
    return {"type": OpenEXR.tiledimage, "tiles": tiles}


@pytest.mark.parametrize("compression", COMPRESSIONS, ids=lambda c: c.name)
@pytest.mark.parametrize("tiled", [False, True])
def test_any_box_equals_the_librarys_whole_image(tmp_path, compression, tiled):
    image = radiance(300, 70).astype(np.float16 if tiled else np.float32)
    path = save(
        tmp_path, planes(image), compression=compression, **(tiling(32, 24) if tiled else {})
    )
    expected, source = OpenEXR.File(path).channels()["RGB"].pixels, open_image(path)
    assert source.seekable
    for box in (np.s_[:, :], np.s_[257:299, 33:69], np.s_[31:33, :1]):
        np.testing.assert_array_equal(source[box], expected[box])


def test_bottom_up_line_order(tmp_path):
    path = save(tmp_path, planes(radiance()), lineOrder=OpenEXR.DECREASING_Y)
    np.testing.assert_array_equal(open_image(path)[20:50, :], radiance()[20:50])


@pytest.mark.parametrize("layout", [{}, tiling(16, 16)])
def test_the_display_window_crops_and_pads(tmp_path, layout):
    def window(*corners):
        return np.int32(corners[:2]), np.int32(corners[2:])

    windows = {"dataWindow": window(-10, 5, 79, 74), "displayWindow": window(0, 0, 99, 49)}
    expected = np.zeros((50, 100, 3))
    expected[5:, :80] = radiance()[:45, 10:]
    np.testing.assert_array_equal(
        read(save(tmp_path, planes(radiance()), **windows, **layout)), expected
    )


def test_the_colour_part_is_found_among_others(tmp_path):
    image, path = radiance(), str(tmp_path / "parts.exr")
    parts = [
        OpenEXR.Part({}, planes(image, "Z"), "depth"),
        OpenEXR.Part(tiling(16, 16), planes(image * 2, ["spec.R", "spec.G", "spec.B"]), "spec"),
        OpenEXR.Part(tiling(32, 32), planes(image), "colour"),
    ]
    OpenEXR.File(parts).write(path)
    np.testing.assert_array_equal(read(path), image)


@pytest.mark.parametrize(("main", "other"), [("", "right."), ("View.Combined.", "View.AO.")])
def test_the_main_view_or_layer_is_chosen(tmp_path, main, other):
    image = radiance()
    channels = planes(image, [main + c for c in "RGB"]) | planes(
        image * 2, [other + c for c in "RGB"]
    )
    np.testing.assert_array_equal(read(save(tmp_path, channels)), image)


def test_depth_alone_is_no_picture(tmp_path):
    with pytest.raises(InputError, match="no colour or luminance"):
        probe(save(tmp_path, planes(radiance(), "Z")))


def test_aces_becomes_rec709_unclipped(tmp_path):
    ap0 = (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767)
    path = save(tmp_path, planes(np.eye(3, dtype=np.float32)[None]), chromaticities=ap0)
    published = [[2.5217, -1.1341, -0.3876], [-0.2765, 1.3727, -0.0962], [-0.0154, -0.1530, 1.1684]]
    np.testing.assert_allclose(read(path)[0].T, published, atol=1e-3)


def test_alpha_is_premultiplied_in_the_file_and_straight_in_memory(tmp_path):
    image, path = radiance(channels=4), str(tmp_path / "alpha.exr")
    write_radiance(path, image)
    stored = OpenEXR.File(path).channels()["RGBA"].pixels
    np.testing.assert_array_equal(stored[..., :3], image[..., :3] * image[..., 3:])
    np.testing.assert_array_equal(read(path), image)


def test_colour_left_under_a_mask_stays_transparent(tmp_path):
    image = radiance(channels=4)
    image[..., 3] = image[..., 3] == 1
    np.testing.assert_array_equal(read(save(tmp_path, planes(image)))[..., 3], image[..., 3])


def test_light_that_covers_nothing_is_kept(tmp_path):
    image = np.dstack([radiance(), np.tile(np.float32([0, 1e-4, 1]), (70, 30))])
    np.testing.assert_array_equal(read(save(tmp_path, planes(image))), radiance())


def test_damaged_pixels_are_refused(tmp_path):
    path = tmp_path / "image.exr"
    save(tmp_path, planes(radiance().round()))
    data = bytearray(path.read_bytes())
    data[-300:-200] = bytes(100)
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read(path)
