import numpy as np
import OpenEXR
import pytest

from evenlight import tasks
from evenlight.cli.main import main
from evenlight.tasks.base.errors import EvenlightError, InputError
from support.files import read


def layered(path, names, as_parts=False):
    """Each layer's pixels hold its place among the names."""
    layers = {name: np.full((4, 4), place, "f4") for place, name in enumerate(names)}
    if as_parts:
        parts = [
            OpenEXR.Part({}, dict.fromkeys("RGB", plane), name) for name, plane in layers.items()
        ]
        OpenEXR.File(parts).write(str(path))
    else:
        planes = {f"{n}.{c}".lstrip("."): plane for n, plane in layers.items() for c in "RGB"}
        OpenEXR.File({}, planes).write(str(path))
    return str(path)


@pytest.mark.parametrize("as_parts", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        ["AO", "DiffCol", "Image"],
        ["ViewLayer.AO", "ViewLayer.Combined", "Composite.Combined"],
        ["Main.Noisy Image", "Main.Denoising Albedo", "Main.Combined"],
        ["albedo", "diffuse_rgb", "beauty"],
        ["AO", "normal", "shot12"],
        ["right", "left"],
    ],
    ids=lambda names: names[-1],
)
def test_the_finished_picture_is_chosen(tmp_path, names, as_parts):
    assert read(layered(tmp_path / "a.exr", names, as_parts))[0, 0, 0] == len(names) - 1


def test_the_choice_is_told_and_can_be_changed(tmp_path, capsys):
    path, out = layered(tmp_path / "a.exr", ["View.AO", "View.Emit", ""]), str(tmp_path / "b.exr")
    assert main(["convert", path, out]) == 0
    assert (
        "layer 'rgba'; --layer chooses another: 'View.AO', 'View.Emit'" in capsys.readouterr().err
    )
    assert main(["convert", path, out, "--overwrite", "--layer", "emit"]) == 0
    assert read(out)[0, 0, 0] == tasks.read(path, layer="View.Emit")[0, 0, 0] == 1
    assert main(["tonemap", path, f"{out}.png", "--layer", "AO", "--operator", "reinhard"]) == 0
    assert not read(f"{out}.png").any()
    with pytest.raises(InputError, match=r"has no layer 'Mist', only 'rgba', 'View\.AO'"):
        tasks.read(path, layer="Mist")


def test_an_old_openexr_is_blamed_and_not_the_file(tmp_path, monkeypatch):
    def only_by_name(*_, **__):
        raise RuntimeError("Unable to open")

    path = layered(tmp_path / "a.exr", [""])
    monkeypatch.setattr(OpenEXR, "File", only_by_name)
    with pytest.raises(EvenlightError, match=r"OpenEXR .* upgrade") as raised:
        read(path)
    assert not isinstance(raised.value, InputError)
