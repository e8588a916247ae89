"""`--recipe`: settings from a file, a catalog, or a picture that we made."""

import json
from pathlib import Path

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import InputError, enhance, read, tonemap, write
from evenlight.tasks.archive.config.catalog import open_catalog
from evenlight.tasks.archive.config.recipe_file import recipe_in, recipe_text, with_recipe
from support.scenes import colour_room

STORED = str(Path(__file__).parents[1] / "fixtures/v3/recipe.yaml")
LOOK = {"preset": "vivid", "ev": 0.5, "warmth": -0.2}


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("scene.exr", colour_room())


def saved(text, name="look.yaml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def test_a_stored_recipe_serves_the_commands_python_and_archives_and_flags_override_it():
    assert main(["tonemap", "scene.exr", "a.png", "--recipe", STORED, "--ev", "0"]) == 0
    wanted = tonemap(colour_room(), dtype=np.uint8, **LOOK | {"ev": 0})
    np.testing.assert_array_equal(read("a.png"), wanted)
    np.testing.assert_array_equal(
        tonemap(colour_room(), dtype=np.uint8, recipe=STORED, ev=0), wanted
    )
    np.testing.assert_array_equal(enhance(wanted, recipe=STORED), enhance(wanted, **LOOK))
    (source,) = open_catalog(".", "../out", {"recipe": STORED}).sources
    assert (source.recipe.grading.ev, source.photo_recipe.output.quality) == (0.5, 80)


@pytest.mark.parametrize(
    "text",
    [
        "version: 1\nEV: 0,5\nmask: m.png",
        "version: 1\nrecipe: {ev: 0.5, mask: m.png}",
        "version: 1\nsources: [in]\noutput: out\nrecipe: {ev: 0.5, mask: m.png}",
    ],
)
def test_each_form_gives_the_same_and_finds_files_beside_it(tmp_path, text):
    wanted = {"ev": 0.5, "mask": (tmp_path / "looks/m.png").as_posix()}
    assert recipe_in(saved(text, "looks/a.yaml")) == wanted


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".hdr"])
def test_make_this_like_that_one(caplog, suffix):
    flags = "--preset vivid --ev 0.5 --warmth -0.2 --crop 3:2 --white-balance 20,20 --artist Me"
    assert main(["tonemap", "scene.exr", f"that{suffix}", *flags.split()]) == 0
    assert recipe_in(f"that{suffix}") == LOOK
    assert "its crop, white_balance suited that picture alone" in caplog.text


def test_another_operator_keeps_what_means_the_same_and_names_the_rest(caplog):
    path = saved("version: 1\nrecipe: {operator: durand, contrast: 50, ev: 1}")
    assert with_recipe({"recipe": path}) == {"operator": "durand", "contrast": 50, "ev": 1}
    assert with_recipe({"recipe": path, "operator": "gu"}) == {"operator": "gu", "ev": 1}
    assert "the operator gu does not take its contrast" in caplog.text


def test_what_is_saved_is_read_back():
    strokes = json.dumps(
        {"version": 1, "strokes": [{"radius": 0.1, "points": [[0.5, 0.25]] * 999}]}
    )
    for settings in {}, {"dodge": strokes, "copyright": "no: © 010 #1", "crop": "3:2", "ev": 1e-5}:
        assert recipe_in(saved(recipe_text(settings))) == settings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ev: 1", "no version"),
        ("version: 2\nrecipe: {later: 1}", "needs a newer Evenlight"),
        ("version: 1\nrecipe:\n  shadws: 1", r"line 3: .* \(did you mean shadows\?\)"),
        ("version: 1\nrecipe: {ev: 1}\nwarmth: 1", "line 3: the recipe has no key warmth"),
        ("version: 1\nev: 9", "line 2: ev must be from -3 to 3"),
        ("", "is empty"),
    ],
)
def test_a_bad_recipe_is_refused_by_name_and_line(text, cause):
    with pytest.raises(InputError, match=f"look.yaml: .*{cause}"):
        recipe_in(saved(text))


def test_someone_else_s_picture_holds_no_recipe():
    with pytest.raises(InputError, match=r"scene\.exr: holds no recipe"):
        recipe_in("scene.exr")
