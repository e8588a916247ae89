"""`--memory` is a cap: measured peaks against the plan."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import write
from evenlight.tasks.files.write import OUTPUT_FORMATS, output_format
from evenlight.tasks.operators.settings import OPERATORS
from support.scenes import colour_room

WIDE, SMALL, BRACKET = ["wide.hdr"], ["small.hdr"], ["0.jpg", "1.jpg", "2.jpg"]
CASES = [
    (WIDE, ".zarr", {"operator": "natural"}),
    (WIDE, ".png", {"operator": "shan"}),
    (WIDE, ".ptif", {"operator": "gu"}),
    (WIDE, ".dzi", {"operator": "fattal"}),
    (WIDE, ".hdr", {"operator": "chen"}),
    (WIDE, ".webp", {"operator": "durand"}),
    (WIDE, ".pfm", {"operator": "auto"}),
    (WIDE, ".jpg", {"operator": "reinhard", "ultra_hdr": True}),
    (WIDE, ".jpg", {"operator": "fusion"}),
    (SMALL, ".jpg", {"operator": "convex"}),
    (SMALL, ".jxl", {"operator": "mantiuk"}),
    (SMALL, ".avif", {"operator": "reinhard"}),
    (["1.jpg"], ".tif", {"operator": "enhance"}),
    (BRACKET, ".exr", {}),
    (BRACKET, ".dng", {}),
    (BRACKET, ".jpg", {}),
]


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder, room = tmp_path_factory.mktemp("images"), colour_room(256, 1024)
    wide = np.pad(room, [(0, 256), (0, 7168), (0, 0)], "symmetric")
    write(folder / "wide.hdr", wide)
    write(folder / "small.hdr", wide[:, :3900].copy())
    for name, exposure in zip(BRACKET, (0.01, 0.08, 0.64), strict=True):
        write(folder / name, (255 * np.minimum(wide * exposure, 1) ** 0.45).astype(np.uint8))
    return folder


def test_every_operator_and_writer_has_a_case():
    assert {settings.get("operator") for *_, settings in CASES} >= {*OPERATORS}
    assert {output_format(f"a{suffix}") for _, suffix, _ in CASES} == {*OUTPUT_FORMATS.values()}


@pytest.mark.long
@pytest.mark.skipif(not os.path.exists("/proc/self/clear_refs"), reason="needs Linux")
@pytest.mark.parametrize(("sources", "suffix", "settings"), CASES, ids=str)
def test_the_peak_is_within_the_plan(images, tmp_path, sources, suffix, settings):
    job = [str(images / name) for name in sources], str(tmp_path / f"out{suffix}"), settings
    command = [sys.executable, "-m", "support.peaks", json.dumps(job)]
    for _ in range(2):  # A first run may have to compile.
        found = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
        if all(peak <= planned for peak, planned in found.values()):
            break
    assert all(planned / 2 < peak <= planned for peak, planned in found.values()), found


@pytest.mark.parametrize(("output", "flags"), [("a.jpg", ["--operator", "convex"]), ("a.avif", [])])
def test_what_needs_the_whole_image_is_refused_if_that_does_not_fit(
    images, tmp_path, capsys, output, flags
):
    paths = str(images / "small.hdr"), str(tmp_path / output)
    assert main(["tonemap", *paths, "--memory", "400MB", *flags])
    assert "needs the whole image at once" in capsys.readouterr().err
    assert os.listdir(tmp_path) == []
