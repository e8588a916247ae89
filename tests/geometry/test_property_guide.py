"""docs/property.md, word for word, on reduced copies of three real rooms."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks import read
from support.data import DATA, needs_data
from support.servers import prefect_api  # noqa: F401

ROOT = Path(__file__).parents[2]
ROOMS = ("foyer", "living", "pantry")  # The living room's frames record no exposures.


def delivered(folder):
    return {path.parent.name: read(path) for path in Path("delivery", folder).glob("*/*.jpg")}


@needs_data
@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
def test_a_card_is_delivered_and_two_rooms_are_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "catalogs" / "property.yaml", ".")
    for room in ROOMS:
        Path("card", room).mkdir(parents=True)
        for path in (DATA / "rooms" / "brackets" / room).iterdir():
            with Image.open(path) as frame:
                frame.thumbnail((800, 800))
                frame.save(Path("card", room, path.name), exif=frame.getexif(), quality=95)
    guide = (ROOT / "docs" / "property.md").read_text(encoding="utf-8")
    first, *rest = map(shlex.split, re.findall("^evenlight (.*)", guide, re.MULTILINE))

    assert main(first) == 0
    assert len(list(Path("delivery").glob("[fw]*/*/*.jpg"))) == 2 * len(ROOMS)
    before = {folder: delivered(folder) for folder in ("full", "web")}
    assert [main(line) for line in rest] == [0] * len(rest)
    for folder, old in before.items():
        new = delivered(folder)
        assert new["pantry"].mean() > old["pantry"].mean() + 12
        red, _, blue = new["foyer"].mean(axis=(0, 1)) - old["foyer"].mean(axis=(0, 1))
        assert red - blue > 5
        assert np.array_equal(new["living"], old["living"])
