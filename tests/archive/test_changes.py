"""Adjustments of single pictures, further outputs, the user's groups, and time-lapses."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.archive import review
from evenlight.tasks.archive.adjustments import Adjustments
from evenlight.tasks.archive.making import work
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.base.errors import InputError
from support.archives import (
    counts,
    pictures,
    reasons,
    retime,
    run_here,
    save_bracket,
    save_hdr,
    save_photo,
    scene,
)

pytestmark = pytest.mark.usefixtures("inline_helpers")

STROKES = json.dumps({"version": 1, "strokes": [{"radius": 0.2, "points": [[0.5, 0.5]] * 600}]})


def level(path):
    return np.asarray(Image.open(path), float).mean()


def catalog_of(source, text=""):
    path = source.parent / "catalog.yaml"
    path.write_text(f"version: 1\nsources: {source.name}\noutput: out\nsettle: 0\n{text}")
    return path


def adjust(*arguments):
    return main(["adjust", *map(str, arguments)])


@pytest.fixture
def shoot(source):
    save_hdr(source / "house/kitchen.hdr", radiance=scene(1, 48, 64))
    save_hdr(source / "house/hall.hdr", radiance=scene(2, 48, 64))
    save_photo(source / "garden.jpg", 3, stops=-1)
    catalog = catalog_of(source)
    assert counts(run_here(catalog)) == (3, 0, 0)
    return catalog


def test_adjusting_remakes_just_those_pictures_until_it_is_reset(shoot, output, capsys):
    names = "house/kitchen.jpg", "garden.jpg"
    plain = [level(output / name) for name in names]
    assert adjust(shoot, "kitchen*", "garden.jpg", "--ev", 0.7) == 0
    assert adjust(output, "kitchen.hdr", "--warmth", 0.2) == 0
    capsys.readouterr()
    assert adjust(output) == 0
    assert "house/kitchen.jpg: ev 0.7, warmth 0.2\n2 to be remade" in capsys.readouterr().out
    assert reasons(shoot) == dict.fromkeys(names, "changed")
    assert counts(run_here(shoot)) == (2, 1, 0) and reasons(shoot) == {}
    assert all(level(output / name) > was + 10 for name, was in zip(names, plain, strict=True))
    with review.opened(str(shoot)) as ledger:
        assert ledger.outputs["garden.jpg"].details["adjusted"] == {"ev": 0.7}
        assert review.subject(ledger, "garden.jpg").settings == {"operator": "enhance"}
        assert review.pending(ledger) == []
    assert adjust(output, "*", "--reset") == 0 and counts(run_here(shoot)) == (2, 1, 0)
    assert [level(output / name) for name in names] == plain


def test_an_adjustment_outlasts_everything(shoot, source, output, tmp_path):
    def made_with(name):
        with review.opened(str(output)) as ledger:
            return {key: ledger.outputs[name].details["settings"][key] for key in ("ev", "burn")}

    Image.new("L", (64, 48), 255).save(painting := tmp_path / "paint.png")
    adjust(output, "kitchen*", "--ev", 1, "--dodge", STROKES, "--burn", painting)
    painting.unlink()
    assert counts(run_here(shoot, redo=True)) == (3, 0, 0)
    wanted = made_with("house/kitchen.jpg")
    assert wanted["ev"] == 1 and wanted["burn"]
    shutil.rmtree(output / ".evenlight")
    assert counts(run_here(shoot)) == (0, 3, 0)
    source = source.rename(tmp_path / "moved")
    assert counts(run_here(catalog_of(source, "recipe: {ev: -1}"))) == (3, 0, 0)
    assert made_with("house/kitchen.jpg") == wanted and made_with("house/hall.jpg")["ev"] == -1
    (source / "house").rename(source / "sold")
    catalog = catalog_of(source, "format: png")
    assert counts(run_here(catalog)) == (3, 0, 0)
    assert made_with("sold/kitchen.png")["ev"] == 1 and reasons(catalog) == {}
    assert Adjustments(str(output)).get("sold/kitchen.png")["dodge"] == STROKES
    adjust(output, "kitchen*", "--reset")
    assert counts(run_here(catalog)) == (1, 2, 0) and made_with("sold/kitchen.png")["ev"] == 0


def test_bad_adjustments_are_refused_and_cost_no_picture(shoot, output, capsys):
    for arguments, message in [
        (["nothing*", "--ev", 1], "no picture matches"),
        (["--ev", 1], "name the pictures"),
        (["*", "--ev", 9], "ev must be from"),
        (["*", "--strength", 1], "has no setting strength"),
        (["hall*", "--dodge", "absent.png"], "absent.png: no such file"),
    ]:
        assert adjust(output, *arguments) == 2 and message in capsys.readouterr().err
    assert not list(output.glob("adjustments/**/*.*"))
    made, file = (output / "garden.jpg").read_bytes(), output / "adjustments/garden.jpg.yaml"
    for text, message in [
        ("version: 2", "needs a newer Evenlight"),
        ("version: 1\nrecipe:\n  evv: 1", "line 3: recipe has no key evv"),
        ("version: 1\nrecipe: {ev: 99}", "ev must be from"),
    ]:
        file.write_text(text)
        (failure,) = run_here(shoot).failures
        assert message in failure["cause"] and "garden.jpg.yaml" in failure["cause"]
        assert (output / "garden.jpg").read_bytes() == made
    file.write_bytes("Version: 1\r\nrecipe:\r\n  EV: 0,5\r\n".encode("utf-16"))
    assert counts(run_here(shoot)) == (1, 2, 0)


def test_two_writers_lose_nothing_of_each_other_s(shoot, output):
    from concurrent.futures import ThreadPoolExecutor

    def brighten(_):
        review.adjust(ledger, "garden.jpg", lambda old: {"ev": old.get("ev", 0) + 0.25})

    with review.opened(str(output)) as ledger, ThreadPoolExecutor(3) as pool:
        list(pool.map(brighten, range(6)))
    assert Adjustments(str(output)).get("garden.jpg") == {"ev": 1.5}


@pytest.mark.long
def test_applying_makes_the_adjusted_pictures_alone(run, source, output, capsys):
    for name in ("a/1", "a/2", "b/1"):
        save_hdr(source / f"{name}.hdr")
    run(source, output, quality=70)
    for name in ("a/new", "b/new"):
        save_hdr(source / f"{name}.hdr")
    assert adjust(output, "a/1.jpg", "--ev", 1, "--apply", "--json") == 0
    assert json.loads(capsys.readouterr().out)["processed"] == 1
    assert reasons(source, output, quality=70) == {"a/new.jpg": "new", "b/new.jpg": "new"}


def test_the_look_reaches_single_photos_and_a_method_says_that_it_does_not(source, output):
    save_photo(source / "a.jpg", stops=-1)
    run_here(source, output)
    for settings in ({"shadows": 1}, {"preset": "listing"}, {"warmth": 1}, {"crop": "1:1"}):
        assert reasons(source, output, **settings) == {"a.jpg": "changed"}
    (note,) = run_here(source, output, operator="reinhard").notes
    assert "operator has no effect on single photos" in note


def test_further_outputs_come_from_one_render_and_each_is_looked_after(source, output, monkeypatch):
    jobs = []
    monkeypatch.setattr(work, "run_job", lambda *job, run=work.run_job: jobs.append(1) or run(*job))
    save_bracket(source / "room", 10, seed=1, at=0)
    run_here(catalog_of(source, "outputs: [{folder: full}]"))
    main_picture, web = output / "full/room/IMG_10.jpg", output / "web/room/IMG_10.webp"
    before = main_picture.stat().st_ino
    further = "{folder: web, format: webp, size: 64, quality: 70}, {folder: print, format: tif}"
    catalog = catalog_of(source, f"outputs: [{{folder: full}}, {further}]")
    assert counts(run_here(catalog)) == (1, 0, 0) and main_picture.stat().st_ino == before
    assert Image.open(web).size == (64, 48) and len(pictures(output)) == 3 and len(jobs) == 2
    assert counts(run_here(catalog)) == (0, 1, 0) and status(str(output))["done"] == 1

    plain = level(web)
    adjust(output, "web/room/IMG_10.webp", "--ev", 1)
    assert counts(run_here(catalog)) == (1, 0, 0) and level(web) > plain + 10 and len(jobs) == 3
    web.unlink()
    assert reasons(catalog) == {"web/room/IMG_10.webp": "missing"}
    run_here(catalog)
    (output / ".evenlight/ledger.sqlite").unlink()
    assert counts(run_here(catalog)) == (0, 1, 0)
    web.write_text("mine")
    summary = run_here(catalog, redo=True)
    assert (summary.processed, summary.failures[0]["output"]) == (1, "web/room/IMG_10.webp")
    assert web.read_text() == "mine" and status(str(output))["failed"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outputs: [{size: 9}, {quality: 9}]", "same folder and format"),
        ("outputs: [{folder: ../up}]", "folder must be a visible folder"),
        ("outputs: [{format: gif}]", "format must be one of"),
        ("groups: [a.jpg, b.jpg]", "a list of lists"),
        ("groups: [[a.jpg, x/b.jpg]]", "in one folder"),
        ("groups: [[a.jpg], [A.JPG]]", "named twice"),
    ],
)
def test_faults_in_outputs_and_groups_have_their_line(source, text, message):
    with pytest.raises(InputError, match=f"line 5: .*{message}"):
        reasons(catalog_of(source, text))


def test_the_catalog_settles_a_wrong_guess(source, output):
    save_bracket(source / "x", 10, seed=1, at=0)
    for name, stops in (("dark", -2), ("light", 1)):
        save_photo(source / f"{name}.jpg", 2, stops=stops)
    assert run_here(catalog_of(source)).processed == 3
    catalog = catalog_of(source, "groups: [[dark.jpg, LIGHT.JPG], [x/IMG_12.jpg], [absent.jpg]]")
    summary = run_here(catalog)
    assert counts(summary) == (3, 0, 0) and "absent.jpg: is named in" in summary.notes[0]
    with review.opened(str(output)) as ledger:
        frames = {name: len(row.sources) for name, row in ledger.outputs.items() if row.current}
    assert frames == {"dark.jpg": 2, "x/IMG_10.jpg": 2, "x/IMG_12.jpg": 1}


def test_a_guessed_bracket_that_will_not_merge_becomes_single_photos(source, output, monkeypatch):
    from evenlight.tasks.brackets import bracket

    def refuse(paths, *_):
        raise InputError(f"{paths[0]} and {paths[1]} do not show the same scene")

    monkeypatch.setattr(bracket, "merge_files", refuse)
    save_bracket(source, 10, seed=1, at=0)
    assert run_here(source, output.with_name("declared"), brackets=3).failed == 1
    for expected in ((3, 0, 0), (0, 3, 0), (0, 3, 0)):
        summary = run_here(source, output)
        assert counts(summary) == expected and "made as single pictures" in summary.notes[0]
    retime(source, lambda when: when + 10**12)  # The merge is tried again, to no other end.
    assert counts(run_here(source, output)) == (0, 3, 0)
    assert pictures(output) == ["IMG_10.jpg", "IMG_11.jpg", "IMG_12.jpg"]


def test_a_time_lapse_is_steadied_and_later_frames_redo_only_their_neighbours(source, output):
    def shoot(numbers):
        for number in numbers:
            codes = (0.7 + 0.08 * (-1) ** number) * scene(1, 48, 64).clip(0, 1) ** (1 / 2.2)
            Image.fromarray((255 * codes).astype(np.uint8)).save(source / f"{number:02}.png")

    def flicker(folder):
        return np.abs(np.diff([level(path) for path in sorted(folder.glob("*.png"))], 2)).mean()

    settings = {"sequence": True, "format": "png", "evaluate": False}
    shoot(range(12))
    assert counts(run_here(source, output, **settings)) == (12, 0, 0)
    assert flicker(output) < flicker(source) / 5
    assert counts(run_here(source, output, **settings)) == (0, 12, 0)
    shoot(range(12, 15))
    assert counts(run_here(source, output, **settings)) == (10, 5, 0)
    assert flicker(output) < flicker(source) / 5
    with review.opened(str(output)) as ledger:
        assert json.loads(review.subject(ledger, "03.png").look)["steadying"]
    assert counts(run_here(source, output, **settings | {"sequence": "panorama"})) == (15, 0, 0)
