"""A picture that cannot be made again is never lost, nor anything that the user put there."""

import errno
import itertools
import os
import random
import shutil
from contextlib import suppress

import pytest

from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.base import system
from evenlight.tasks.base.errors import EvenlightError
from evenlight.tasks.storage import store
from support.archives import (
    counts,
    pictures,
    reasons,
    run_here,
    save_bracket,
    save_hdr,
    save_photo,
    scene,
)
from support.data import DATA, needs_data
from support.mounts import small_disk

pytestmark = pytest.mark.usefixtures("inline_helpers")


def contents(folder):
    return {name: (folder / name).read_bytes() for name in pictures(folder)}


def put_aside(output):
    return [path.read_bytes() for path in output.glob(".evenlight/replaced/**/*.*")]


DAMAGE = {
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:1500]),
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "another photo": lambda path: save_photo(path, 9),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_bracket_with_a_damaged_frame_fails_and_keeps_its_picture(source, output, damage):
    frames = save_bracket(source, 10, seed=1, at=0)
    assert counts(run_here(source, output)) == (1, 0, 0)
    made = contents(output)
    for frame in frames[:2]:
        whole = frame.read_bytes()
        DAMAGE[damage](frame)
        summary = run_here(source, output)
        assert counts(summary) == (0, 0, 1) and frame.name in summary.failures[0]["cause"]
        assert counts(run_here(source, output, quality=50)) == (0, 0, 1)
        frame.write_bytes(whole)
        assert counts(run_here(source, output)) == (0, 1, 0) and contents(output) == made


@needs_data
@pytest.mark.long
def test_a_real_bracket_with_a_truncated_frame(source, output):
    shutil.copytree(DATA / "sets/still/villa", source / "villa", copy_function=shutil.copyfile)
    assert counts(run_here(source, output, evaluate=False)) == (1, 0, 0)
    made, frame = contents(output), source / "villa/medium.jpg"
    whole = frame.read_bytes()
    for length in (len(whole) // 2, 1000):
        frame.write_bytes(whole[:length])
        assert counts(run_here(source, output, evaluate=False)) == (0, 0, 1)
    assert contents(output) == made


@pytest.mark.parametrize("gone", [0, 1])
def test_a_bracket_that_has_lost_a_frame_keeps_its_picture(source, output, gone):
    frames = save_bracket(source, 10, seed=1, at=0)
    run_here(source, output)
    made = contents(output)
    frames[gone].unlink()
    summary = run_here(source, output, quality=50)
    assert counts(summary) == (0, 1, 0) and frames[gone].name in summary.notes[0]
    assert run_here(source, output, redo=True).processed == 1
    assert contents(output).items() > made.items() and counts(run_here(source, output)) == (0, 1, 0)


def test_a_second_card_with_the_same_names_replaces_nothing(tmp_path, output):
    for card, seed in (("A", 1), ("B", 2)):
        save_hdr(tmp_path / card / "same.hdr", 7)
        save_photo(tmp_path / card / "other view.jpg", seed, at=0)
        save_photo(tmp_path / card / "same tripod.jpg", 3, at=seed * 9000)
    run_here(tmp_path / "A", output)
    made = contents(output)
    shutil.rmtree(tmp_path / "A")
    assert counts(run_here(tmp_path / "B", output)) == (2, 1, 0)
    assert contents(output).items() > made.items()


def test_another_card_in_the_same_slot_puts_the_old_pictures_aside(source, output):
    save_hdr(source / "a.hdr", 1)
    run_here(source, output)
    assert counts(run_here(source, output, quality=80)) == (1, 0, 0) and not put_aside(output)
    first = contents(output)
    save_hdr(source / "a.hdr", 2)
    assert "keeps 1 replaced picture" in run_here(source, output, quality=80).notes[0]
    assert put_aside(output) == [first["a.jpg"]]


def test_a_full_disk_under_the_output_leaves_the_old_picture_whole(source, output):
    save_hdr(source / "sub/a.hdr", radiance=scene(1, 200, 300))
    with small_disk(output / "sub", 256 << 10) as disk:
        run_here(source, output)
        made = (disk / "a.jpg").read_bytes()
        with suppress(OSError), open(disk / "filler", "wb", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))
        (failure,) = run_here(source, output, quality=100).failures
        assert "no space" in failure["cause"] and (disk / "a.jpg").read_bytes() == made
        (disk / "filler").unlink()
        assert counts(run_here(source, output, quality=100)) == (1, 0, 0)


@pytest.mark.parametrize(("form", "folder"), [("zarr", "a.zarr"), ("dzi", "a_files")])
def test_a_store_or_pyramid_is_known_by_all_its_files(source, output, form, folder):
    save_hdr(source / "a.hdr", radiance=scene(1, 48, 64))
    run_here(source, output, format=form)
    made = contents(output)
    tile = max((name for name in made if name.startswith(folder)), key=lambda name: name.count("/"))
    for name in (f"{folder}/notes.txt", tile):
        (output / name).write_text("mine")
        (failure,) = run_here(source, output, format=form, redo=True).failures
        assert name in failure["cause"] and (output / name).read_text() == "mine"
        (output / name).unlink()
        assert counts(run_here(source, output, format=form)) == (1, 0, 0)
    (output / tile).unlink()
    assert reasons(source, output, format=form) == {f"a.{form}": "missing"}
    assert counts(run_here(source, output, format=form)) == (1, 0, 0) and contents(output) == made


@pytest.mark.parametrize("form", ["jpg", "dzi"])
def test_lost_previews_are_drawn_again_from_the_picture(source, output, form):
    save_hdr(source / "a.hdr")
    run_here(source, output, format=form)
    made, previews = contents(output), sorted(output.glob(".evenlight/previews/*/*"))
    previews[0].unlink()
    assert counts(run_here(source, output, format=form)) == (0, 1, 0) and previews[0].exists()
    shutil.rmtree(output / ".evenlight/previews")
    run_here(source, output, format=form)
    assert all(path.exists() for path in previews) and contents(output) == made
    (output / ".evenlight/ledger.sqlite").unlink()  # They are true enough to vouch for it.
    assert reasons(source, output, format=form) == {}


class Killed(BaseException):
    pass


class History:
    """An archive and its owner. Every original ever saved shows a scene of its own."""

    def __init__(self, root, seed, monkeypatch):
        self.root, self.random, self.patch = root, random.Random(seed), monkeypatch
        self.source, self.output, self.serial = root / "card0", root / "out", itertools.count(1)
        self.settings = {"evaluate": False, "quality": 90}
        self.made = {}  # A picture's bytes: the originals that it was made from.
        self.theirs = {}  # The user's own files in the output.
        self.fill(self.source)

    def fill(self, card):
        save_bracket(card, 10, next(self.serial), at=0)
        save_hdr(card / "a.hdr", radiance=scene(next(self.serial), 32, 48))
        save_hdr(card / "sub/b.hdr", radiance=scene(next(self.serial), 32, 48))

    def original(self):
        return self.random.choice(sorted(self.source.rglob("*.*")) or [self.source / "a.hdr"])

    def picture(self):
        return self.output / self.random.choice(pictures(self.output) or ["a.jpg"])

    def edit(self):
        if (path := self.original()).suffix == ".hdr":
            save_hdr(path, radiance=scene(next(self.serial), 32, 48))
        else:
            save_photo(path, next(self.serial))

    def damage(self):
        with suppress(FileNotFoundError):
            DAMAGE[self.random.choice(["cut short", "emptied", "zeroed"])](self.original())

    def delete(self):
        self.original().unlink(missing_ok=True)

    def move(self):
        target = self.root / f"card{next(self.serial)}"
        shutil.copytree(self.source, target, copy_function=shutil.copyfile)
        shutil.rmtree(self.source)
        self.source = target

    def second_card(self):
        shared, card = self.original(), self.root / f"card{next(self.serial)}"
        self.fill(card)
        with suppress(FileNotFoundError):
            shutil.copy2(shared, card / shared.relative_to(self.source))
        if self.random.random() < 0.5:
            shutil.rmtree(self.source)
        self.source = card

    def retouch(self):
        (path := self.picture()).parent.mkdir(parents=True, exist_ok=True)
        self.forget(path)
        path.write_bytes(mine := b"retouched %d" % next(self.serial))
        self.theirs[path] = mine

    def discard(self):
        self.forget(path := self.picture())
        path.unlink(missing_ok=True)

    def forget(self, path):
        self.theirs.pop(path, None)
        with suppress(FileNotFoundError):
            self.made.pop(path.read_bytes(), None)

    def change_settings(self):
        self.settings["quality"] -= 1

    def lose_ledger(self):
        (self.output / ".evenlight/ledger.sqlite").unlink(missing_ok=True)

    def run(self, fault=None, **more):
        """A fault strikes at a random renaming: a kill once, and a full disk from then on."""
        left, replace = self.random.randrange(16), system.replace

        def failing(*paths):
            nonlocal left
            if (left := left - 1) < 0:
                if fault is Killed and self.random.random() < 0.5:
                    replace(*paths)
                raise (
                    fault() if fault is Killed else OSError(errno.ENOSPC, "No space left", paths[1])
                )
            replace(*paths)

        with self.patch.context() as patch:
            if fault:
                patch.setattr(system, "replace", failing)
            with suppress(*([Killed, OSError, EvenlightError] if fault else [])):
                return run_here(self.source, self.output, **self.settings, **more)
        return None

    def check(self):
        originals = {path.read_bytes() for path in self.root.glob("card*/**/*.*")}
        there = {*contents(self.output).values(), *put_aside(self.output)}
        for picture, frames in list(self.made.items()):
            if picture not in there:
                assert frames <= originals
                del self.made[picture]
        assert self.theirs == {path: path.read_bytes() for path in self.theirs}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 10))]
)
def test_no_history_loses_a_picture(tmp_path, monkeypatch, seed):
    from evenlight.tasks.archive.making import work

    def noting(job, workspace, run_job=work.run_job):
        outcome = run_job(job, workspace)
        staged[store.read(job.output)] = {store.read(path) for path in job.sources}
        return outcome

    history, staged = History(tmp_path, seed, monkeypatch), {}
    monkeypatch.setattr(work, "run_job", noting)
    steps = [
        "edit",
        "damage",
        "delete",
        "move",
        "second_card",
        "retouch",
        "discard",
        "change_settings",
        "lose_ledger",
    ]
    for night in range(12):
        for step in history.random.sample(steps, 2 * bool(night)):
            getattr(history, step)()
        fault = history.random.choice([None, None, Killed, OSError]) if night else None
        history.run(fault, redo=history.random.random() < 0.2)
        history.check()
        history.made |= {
            data: staged[data] for data in contents(history.output).values() if data in staged
        }
    history.run()
    history.check()
    assert history.run().processed == 0 and status(str(history.output))["waiting"] == 0
    assert not [name for name in pictures(history.output) if os.path.basename(name)[0] == "."]
