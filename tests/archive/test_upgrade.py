"""An archive that the first release made, with its originals, as git has checked them out."""

import json
import os
import shutil
import time
from pathlib import Path

import pytest

from evenlight.tasks.archive.adjustments import Adjustments
from evenlight.tasks.archive.discover import discovery
from evenlight.tasks.archive.groups.folder import Grouping, group_folder
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.pipeline.recipe import OPERATOR
from support.archives import counts, pictures, reasons, retime, run_here, save_hdr, scene, sidecar

pytestmark = pytest.mark.usefixtures("inline_helpers")

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1" / "whole-archive"
MADE_IN = "/tmp/archive-work/v1"
TONE_MAPPED = ["IMG_10.jpg", "scene.jpg", "lapse/1.jpg", "lapse/2.jpg"]


@pytest.fixture
def old(tmp_path):
    """Its catalog, in another place and with other times."""
    shutil.copytree(FIXTURE, tmp_path, copy_function=shutil.copyfile, dirs_exist_ok=True)
    (tmp_path / "photos/scan.ppm").rename(tmp_path / "scan.ppm")
    return tmp_path / "catalog.yaml"


@pytest.fixture
def in_place(old):
    """As if it had been made here: only the ledger's paths and the files' times differ."""
    ledger = old.parent / "finished/.evenlight/ledger.jsonl"
    ledger.write_text(ledger.read_text().replace(MADE_IN, str(old.parent)))
    retime(old.parent, lambda _: 0)
    for table, path, row in map(json.loads, ledger.read_text().splitlines()[1:]):
        if table == "files":
            if path.endswith(".ppm"):
                (old.parent / "scan.ppm").rename(path)
            os.utime(path, ns=(0, int(row[0].partition(":")[2])))
    (old.parent / "photos/scan.ppm").rename(old.parent / "scan.ppm")
    return old


def with_recipe(catalog, recipe):
    changed = catalog.with_name("changed.yaml")
    changed.write_text(f"{catalog.read_text()}recipe: {{{recipe}}}\n")
    return changed


def operators(catalog):
    rows = Ledger(str(catalog.parent / "finished")).outputs.items()
    return {name: row.details["settings"]["operator"] for name, row in rows if name != "photo.jpg"}


def test_it_is_up_to_date(old):
    before = {path: path.read_bytes() for path in old.parent.rglob("*.jpg")}
    assert counts(run_here(old)) == counts(run_here(old)) == (0, 5, 0)
    assert before == {path: path.read_bytes() for path in old.parent.rglob("*.jpg")}
    assert status(str(old.parent / "finished"))["retired"] == 0


@pytest.mark.parametrize("recipe", ["operator: shan", "beta1: 0.6", "quality: 92, window: 3"])
def test_saying_what_was_the_default_redoes_nothing(old, recipe):
    assert reasons(with_recipe(old, recipe)) == {}


def test_flags_too(old):
    assert reasons(old, operator="shan") == reasons(old, kappa=0.05) == {}
    assert reasons(with_recipe(old, "window: 3"), operator="shan") == {}
    for asked in ({"kappa": 0.1}, {"operator": "natural"}, {"shadows": 0.3}, {"quality": 80}):
        assert reasons(old, **asked).items() >= dict.fromkeys(TONE_MAPPED, "changed").items()


@pytest.mark.parametrize("tick", [100, 10**9, 2 * 10**9])
def test_times_rounded_in_place(in_place, tick):
    retime(in_place.parent, lambda when: when // tick * tick)
    assert reasons(in_place) == {}


def test_another_file_of_the_same_name_and_size_is_not_taken_for_the_old_one(old):
    path = old.parent / "photos/scene.hdr"
    size = path.stat().st_size
    data = save_hdr(path, radiance=scene(2, 48, 64)).read_bytes()
    path.write_bytes(data.replace(b"\n", b"\n#" + b"-" * (size - len(data) - 2) + b"\n", 1))
    assert path.stat().st_size == size and reasons(old) == {"scene-hdr.jpg": "new"}


def test_an_edit_in_place_that_keeps_the_size(in_place):
    path = in_place.parent / "photos/scene.hdr"
    path.write_bytes(path.read_bytes()[:-9] + b"\x80" + path.read_bytes()[-8:])
    assert reasons(in_place) == {"scene.jpg": "changed"}


def test_only_a_sidecar_edited_since_counts(in_place):
    assert reasons(in_place) == {}
    sidecar(path := in_place.parent / "photos/photo.xmp", 5)
    later = max(time.time(), Ledger(str(in_place.parent / "finished")).first_release_ran + 1)
    os.utime(path, (later, later))
    assert reasons(in_place) == {"photo.jpg": "changed"}


def test_its_pictures_are_adopted_without_their_ledger(old):
    (old.parent / "finished/.evenlight/ledger.jsonl").unlink()
    assert reasons(old) == {}
    shutil.rmtree(old.parent / "finished/.evenlight")
    assert reasons(old) == {}
    assert reasons(old, kappa=0.1) == dict.fromkeys(TONE_MAPPED, "fails")


def test_old_pictures_and_sequences_stay_until_they_are_redone(old):
    new, finished = OPERATOR.default, old.parent / "finished"
    assert counts(run_here(old)) == (0, 5, 0)
    (look,) = Ledger(str(finished)).looks.values()
    shutil.copy(old.parent / "lapse/1.hdr", old.parent / "lapse/3.hdr")
    save_hdr(old.parent / "photos/later.hdr", radiance=scene(3, 48, 64))
    sidecar(old.parent / "photos/scene.xmp", 4)
    assert counts(run_here(old, redo="lapse/2.*")) == (4, 3, 0)
    kept = dict.fromkeys([*TONE_MAPPED, "lapse/3.jpg"], "shan")
    assert operators(old) == kept | {"later.jpg": new}
    assert list(Ledger(str(finished)).looks.values()) == [look]
    assert reasons(old) == {}

    assert counts(run_here(old, redo=["lapse", "IMG_11.jpg"])) == (4, 3, 0)
    assert operators(old) == dict.fromkeys([*kept, "later.jpg"], new) | {"scene.jpg": "shan"}
    assert reasons(old) == {} and new != "shan"
    assert reasons(old, operator=new) == {"scene.jpg": "changed"}
    assert set(reasons(old, operator="shan")) == set(operators(old)) - {"scene.jpg"}


def test_a_file_that_the_first_release_could_not_read_is_taken_now(in_place):
    (in_place.parent / "scan.ppm").rename(in_place.parent / "photos/scan.ppm")
    assert reasons(in_place) == {"scan.jpg": "new"}


@pytest.fixture
def second(tmp_path):
    """The catalog of an archive with ledger 2."""
    made = FIXTURE.parents[1] / "v2" / "whole-archive"
    shutil.copytree(made, tmp_path, copy_function=shutil.copyfile, dirs_exist_ok=True)
    return tmp_path / "catalog.yaml"


def test_the_second_release_s_archive_redoes_nothing_until_it_is_asked(second, caplog):
    """Its photo and own.hdr were made without the recipes that now reach them."""
    finished = second.parent / "finished"
    before = {name: (finished / name).read_bytes() for name in pictures(finished)}
    assert reasons(second) == {} and "photo.jpg" in reasons(second, ev=1)
    assert counts(run_here(second)) == counts(run_here(second)) == (0, 7, 0)
    assert "2 pictures were made when part of their recipe did not reach them" in caplog.text
    assert before == {name: (finished / name).read_bytes() for name in pictures(finished)}
    assert "photo.jpg" in reasons(second, shadows=0.5)

    (finished / "hall_files/notes.txt").write_text("mine")
    assert counts(run_here(second, redo="hall.*")) == (1, 6, 0)
    assert [path.read_text() for path in finished.glob(".evenlight/replaced/**/*.txt")] == ["mine"]
    shutil.rmtree(finished / ".evenlight")
    assert reasons(second) == {}


def test_an_old_group_that_now_looks_wrong_stays_with_a_note(second, monkeypatch):
    def last_apart(frames, *arguments):
        items, notes = group_folder(frames, *arguments)
        pieces = (piece for item in items for piece in (item[:2], item[2:]))
        return Grouping(list(filter(None, pieces)), notes)

    monkeypatch.setattr(discovery, "group_folder", last_apart)
    for _ in range(2):
        summary = run_here(second)
        assert counts(summary) == (0, 7, 0)
        assert "grouped as IMG_10.jpg+IMG_11.jpg and IMG_12.jpg" in summary.notes[0]
    summary = run_here(second, redo="IMG_10.jpg")
    assert counts(summary) == (2, 6, 0) and reasons(second) == {}


def test_a_version_3_ledger_and_its_adjustment_open(second):
    shutil.copytree(
        FIXTURE.parents[1] / "v3" / "archive", second.parent / "finished", dirs_exist_ok=True
    )
    assert status(str(second.parent / "finished"))["done"] == 7
    assert reasons(second) == {"scene.jpg": "changed"}
    assert Adjustments(str(second.parent / "finished")).get("scene.jpg") == {"ev": 0.7}
