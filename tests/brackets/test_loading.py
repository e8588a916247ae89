import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.bracket import merge_files
from evenlight.tasks.brackets.inputs.headers import merged_info
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.colour.colorspace import FROM_REC709
from evenlight.tasks.files.read import probe
from evenlight.tasks.tiles.workspace import Workspace
from support import camera
from support.frame_files import DistantWorkspace

SCENE = camera.textured_scene()
TIMES = (1 / 4, 1, 4)


def merged(paths, workspace=None):
    return merge_files(paths, MergeSettings(), workspace or Workspace(1))


def write_png(path, codes, chunk=None):
    info = PngImagePlugin.PngInfo()
    if chunk:
        info.add(*chunk)
    Image.fromarray(codes).save(path, pnginfo=info, compress_level=1)
    return str(path)


@pytest.mark.parametrize(
    ("matrix", "curve", "chunk"),
    [
        (FROM_REC709["display-p3"], "srgb", (b"cICP", bytes([12, 13, 0, 1]))),
        (np.eye(3), "gamma 1.8", (b"gAMA", (55556).to_bytes(4))),
    ],
)
def test_frames_in_different_colour_spaces_are_converted(tmp_path, matrix, curve, chunk):
    scene = SCENE * np.float32([1.6, 0.8, 0.5])
    frames = camera.bracket(scene, TIMES)
    paths = [write_png(tmp_path / f"{k}.png", frame) for k, frame in enumerate(frames)]
    write_png(paths[1], camera.photograph(scene @ matrix.T, 1, curve), chunk)
    result, shown = merged(paths), scene.max(axis=2) < 3
    radiance = result.radiance[:, :]
    assert result.inconsistency is None
    assert np.quantile(abs(camera.log_errors(radiance, scene, shown)), 0.95) < 0.1
    assert np.ptp(np.log2(np.median(radiance / scene, axis=(0, 1)))) < 0.04
    assert np.median(abs(result.views[1][:, :] - frames[1] / 255)) < 0.01
    distant = DistantWorkspace()
    assert np.array_equal(distant.store("all", merged(paths, distant).radiance), radiance)


def write_layer(path, codes, left, top):
    places = [(286, "2I", 1, (left, 150)), (287, "2I", 1, (top, 150))]
    tifffile.imwrite(path, codes, photometric="rgb", resolution=(150, 150), extratags=places)
    return str(path)


def test_cropped_layers_are_placed_by_their_offsets(tmp_path):
    crops = np.s_[0:280, 10:400], np.s_[20:300, 0:380], np.s_[5:290, 30:390]
    paths = [
        write_layer(tmp_path / f"{k}.tif", frame[crop], 500 + crop[1].start, 70 + crop[0].start)
        for k, (frame, crop) in enumerate(zip(camera.bracket(SCENE, TIMES), crops, strict=True))
    ]
    info, result = merged_info(list(map(probe, paths)), paths), merged(paths)
    assert (info.height, info.width, 3 + info.has_alpha) == result.radiance.shape == (300, 400, 4)
    assert info.metadata.offset == result.metadata.offset == (500, 70)
    radiance, covered = result.radiance[:, :], np.zeros((300, 400), bool)
    for crop in crops:
        covered[crop] = True
    assert np.array_equal(radiance[..., 3], covered)
    shown = covered & (SCENE.max(axis=2) < 0.8)
    assert np.quantile(abs(camera.log_errors(radiance, SCENE, shown)), 0.99) < 0.25


def test_layers_that_lie_absurdly_far_apart_are_refused(tmp_path):
    codes = np.zeros((8, 8, 3), np.uint8)
    paths = [write_layer(tmp_path / f"{at}.tif", codes, at, at) for at in (0, 90_000)]
    with pytest.raises(InputError, match="lie far apart"):
        merged(paths)
