import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.files.read import open_codes
from evenlight.tasks.files.write import write_radiance
from support.files import linear, picture, radiance, read


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(picture(channels=4)).save("in.png")
    write_radiance("in.exr", radiance())


def convert(*arguments):
    assert main(["convert", *arguments]) == 0


@pytest.mark.parametrize("middle", ["a.exr", "a.tif", "a.zarr"])
def test_a_photo_comes_back_with_the_same_codes(middle):
    convert("in.png", middle, "--gamut", "display-p3")
    np.testing.assert_allclose(read(middle), linear(picture(channels=4)), atol=1e-4)
    convert(middle, "out.png")
    np.testing.assert_array_equal(open_codes("out.png")[:, :], picture(channels=4))


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.pfm"])
def test_radiance_stays_radiance(name):
    convert("in.exr", name)
    np.testing.assert_array_equal(read(name), radiance())


def test_clipping_is_announced(capsys):
    convert("in.exr", "out.png")
    assert "evenlight tonemap" in capsys.readouterr().err
    np.testing.assert_allclose(read("out.png"), radiance().clip(0, 1), atol=0.01)


def test_jpeg_to_jpeg_imports_no_heavy_library():
    Image.fromarray(picture()).save("in.jpg")
    script = (
        "import sys; from evenlight.cli.main import main; main(['convert', 'in.jpg', 'out.jpg']);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "pyvips" in loaded
    assert not {"numba", "PIL", "tifffile", "zarr", "fsspec", "scipy", "rawpy"} & set(loaded)
