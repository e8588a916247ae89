"""Every card of the comparison page tells the truth: its flags and its catalog lines are run."""

import html
import re
import shutil
from functools import cache

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks import psnr, read, write
from evenlight.tasks.demo import camera, scene
from evenlight.tasks.files.colour.colorspace import srgb_encode
from evenlight.tasks.pipeline.comparison import write_comparison

pytestmark = pytest.mark.usefixtures("in_temporary_folder")


@pytest.fixture
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()


@cache
def radiance():
    return scene.render(96, 64)


def sources_of(kind, folder):
    if kind == "hdr":
        write(folder / "a.exr", radiance())
    elif kind == "photo":
        levels = srgb_encode((radiance() / np.median(radiance()) / 30).clip(0, 1))
        Image.fromarray(np.uint8(255 * levels)).save(folder / "a.png")  # Not one of our own.
    else:
        for frame in camera.photograph(radiance(), folder):
            if kind == "untagged":
                Image.fromarray(read(frame)).save(frame, quality=95)
    return sorted(map(str, folder.iterdir()))


def cards(page):
    """By name: the flags and the catalog's lines."""
    with open(page, encoding="utf-8") as file:
        found = re.findall(r'<figure id="(\w+)">(.*?)</figure>', file.read(), re.DOTALL)
    for name, card in found[1:]:
        flags, lines = map(html.unescape, re.findall("<code>(.*?)</code>", card, re.DOTALL))
        yield name, (flags.split(), lines)


@pytest.mark.parametrize("kind", ["hdr", "photo", "tagged", "untagged"])
def test_each_card_s_flags_make_its_picture(tmp_path, kind):
    sources = sources_of(kind, tmp_path / "in")
    entries = {each.name: each for each in write_comparison(sources, "p.html", {"saturation": 0.4})}
    assert ("enhance" in entries) == (kind == "photo")
    for name, (flags, _) in cards("p.html"):
        command = "merge" if sources[1:] else "tonemap"
        assert main([command, *sources, "-o", f"{name}.png", "--quiet", *flags]) == 0
        assert psnr(read(f"{name}.png"), entries[name].picture) > 55, name


@pytest.mark.long
@pytest.mark.parametrize("kind", ["hdr", "photo", "tagged", "untagged"])
def test_each_card_s_catalog_lines_make_its_picture(tmp_path, kind):
    sources = sources_of(kind, tmp_path / "in")
    entries = {each.name: each for each in write_comparison(sources, "p.html", {})}
    catalog = "version: 1\noutput: out\nformat: png\nsettle: 0\nevaluate: false\nsources:\n"
    for name, (_, lines) in cards("p.html"):
        shutil.copytree("in", name)
        catalog += (
            f"  - path: {name}\n    into: {name}\n    " + lines.replace("\n", "\n    ") + "\n"
        )
    (tmp_path / "catalog.yaml").write_text(catalog, encoding="utf-8")
    assert main(["archive", "catalog.yaml", "--quiet"]) == 0
    for name, _ in cards("p.html"):
        (made,) = (tmp_path / "out" / name).rglob("*.png")
        assert psnr(read(made), entries[name].picture) > 55, name


def test_a_large_scene_s_cards_say_what_holds_at_full_size(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("evenlight.tasks.pipeline.comparison._COPY_SIDE", 48)
    monkeypatch.setattr("evenlight.tasks.operators.settings.CONVEX_PIXELS", 96 * 63)
    entries = write_comparison(sources_of("hdr", tmp_path / "in"), "p.html", {})
    assert {each.name for each in entries if each.warning} == {"shan", "gu", "fattal"}
    assert "convex" not in dict(cards("p.html"))
    assert "convex is left out" in caplog.text
