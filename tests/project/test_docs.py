"""Every `sh` and `python` block of the docs is run, page by page, among files of these names:

scene.exr, panorama.exr, photo.jpg, bracket/*.jpg, photos/, and the paintings mask.png, face.png,
window.png and strokes.png.
Blocks marked `text` install, need another machine, or run until stopped.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from evenlight.tasks import write
from support.archives import save_bracket, save_hdr, save_photo, scene
from support.servers import prefect_api  # noqa: F401

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.fixture
def desk(tmp_path):
    write(tmp_path / "scene.exr", scene(1))
    write(tmp_path / "panorama.exr", scene(2, 150, 300))
    save_photo(tmp_path / "photo.jpg", 3, stops=-3)
    save_bracket(tmp_path / "bracket", 1, 4, at=0)
    save_bracket(tmp_path / "photos", 1, 5, at=0)
    save_hdr(tmp_path / "photos" / "hall.hdr")
    painting = np.zeros((96, 128, 4), np.uint8)
    painting[40:50, 30:60] = 200
    Image.fromarray(painting).save(tmp_path / "strokes.png")
    for name in "mask", "face", "window":
        Image.fromarray(painting[..., 0]).save(tmp_path / f"{name}.png")
    return tmp_path


@pytest.mark.long
@pytest.mark.usefixtures("prefect_api")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, desk):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in examples(page):
        (desk / f"example.{language}").write_text(code)
        command = {
            "sh": ["bash", "-eu", "example.sh"],
            "python": [sys.executable, "example.python"],
            "yaml": ["evenlight", "archive", "example.yaml", "--dry-run"],
        }[language]
        done = subprocess.run(
            command, cwd=desk, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        assert "Traceback" not in done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])
