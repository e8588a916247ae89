import errno
import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.making.work import is_worth_retrying
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.ledger_files import LedgerFiles
from evenlight.tasks.archive.records.record import Record
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.base import system
from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.storage import locks, store
from support.archives import command

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEPT = ("outputs", "looks", "files", "sidecars", "disks", "unsupported", "notes")


@pytest.fixture
def path(output):
    (output / ".evenlight").mkdir(parents=True)
    return output / ".evenlight" / "ledger.jsonl"


def picture(name, score=None, **fields):
    details = {"scores": score} if score else {}
    return name, Record([f"/in/{name}"], "hdr", **{"state": "done", "details": details} | fields)


def dump(ledger):
    return {table: dict(getattr(ledger, table).items()) for table in KEPT}


def test_a_version_1_ledger_opens(output, path):
    shutil.copy(FIXTURES / "v1/archive/ledger.jsonl", path)
    found = status(str(output))
    assert (found["done"], found["failed"]) == (3, 1) and os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("old", ["v2/archive", "v2/whole-archive/finished/.evenlight"])
def test_a_version_2_ledger_migrates_whole_whenever_it_is_cut_off(output, path, old, monkeypatch):
    text = (FIXTURES / old / "ledger.jsonl").read_text()
    rows = {table: {} for table in KEPT}
    for table, key, value in map(json.loads, text.splitlines()[1:]):
        value = Record(**value, grouped_earlier=True) if table == "outputs" else value
        rows.get(table, {})[key] = value
    replace, allowed = system.replace, 0

    def cut_off(*paths):
        if next(renames) == allowed:
            raise KeyboardInterrupt
        replace(*paths)

    monkeypatch.setattr(system, "replace", cut_off)
    path.write_text(text)
    while path.read_text() == text:
        with suppress(KeyboardInterrupt):
            renames, allowed = itertools.count(1), allowed + 1
            Ledger(str(output), writable=True).close()
        with Ledger(str(output)) as ledger:
            assert dump(ledger) == rows and not ledger.damage
    assert allowed > 3 and path.with_suffix(".jsonl.2").read_text() == text
    assert json.loads(path.read_text()) == {"version": 3}  # Earlier releases refuse it by this.


def test_a_version_2_journal_in_s3_is_migrated(s3_bucket):
    state = f"{s3_bucket}/out/.evenlight"
    store.write(f"{state}/ledger.jsonl", (FIXTURES / "v2/archive/ledger.jsonl").read_bytes())
    store.write(f"{state}/journal/000000000001.jsonl", b'["outputs","scan.jpg",null]\n')
    assert status(f"{s3_bucket}/out")["done"] == 5
    Ledger(f"{s3_bucket}/out", writable=True).close()
    assert status(f"{s3_bucket}/out")["done"] == 5 and not store.names(f"{state}/journal")


def test_a_later_release_s_ledger_is_refused_and_kept(output, path):
    text, message = '{"version": 4}\n', "version 4 needs a newer Evenlight"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        Ledger(str(output), writable=True)
    assert path.read_text() == text


@pytest.mark.parametrize("place", ["disk", "no locks", "s3"])
def test_a_reader_sees_what_a_run_has_committed(request, output, path, place, monkeypatch):
    if place == "no locks":
        monkeypatch.setattr(LedgerFiles, "_in_place", lambda *_: None)
    output = f"{request.getfixturevalue('s3_bucket')}/out" if place == "s3" else str(output)
    with Ledger(output, writable=True) as writer, Ledger(output) as reader:
        writer.put("outputs", [picture("a.jpg"), picture("caf\udce9.jpg")])
        writer.commit(last=True)
        writer.mark_reported()
        writer.put("outputs", [("a.jpg", None), picture("c.jpg")])
        writer.commit()
        writer.put("outputs", [picture("never committed.jpg")])
        reader.refresh()
        assert [name for name, _ in reader.outputs.items()] == ["c.jpg", "caf\udce9.jpg"]
    with Ledger(output, writable=True) as again:
        assert again.counts()["done"] == 2
        assert list(again.unreported()) == [("outputs", "a.jpg"), ("outputs", "c.jpg")]


def test_a_writer_killed_in_a_commit_leaves_the_last_one(output, path):
    script = f"""
from evenlight.tasks.archive.records.ledger import Ledger
import os
ledger = Ledger({str(output)!r}, writable=True)
ledger.put("notes", [("kept", "kept")])
ledger.commit()
ledger.put("notes", ((str(number), "lost" * 1000) for number in range(2000)))
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert path.with_suffix(".sqlite-journal").stat().st_size
    assert status(str(output))["notes"] == ["kept"]
    with Ledger(str(output), writable=True) as ledger:
        assert list(ledger.notes.values()) == ["kept"] and not ledger.damage


def test_what_the_report_and_the_editor_ask(output, path):
    with Ledger(str(output), writable=True) as ledger:
        ledger.put(
            "outputs",
            [
                picture("é/a.jpg", {"tmqi": 0.9}),
                picture("é/b.jpg", {"tmqi": 0.2}),
                picture("é/x/c.jpg", {"tmqi": 0.1, "mef_ssim": 0.8}),
                picture("é x/failed.jpg", state="failed"),
                picture("é/copy.jpg", copy_of="é/a.jpg"),
                picture("gone/d.jpg", {"tmqi": 0.1}, current=False),
                picture("top.jpg", details={"warnings": ["soft"]}),
            ],
        )
        assert ledger.counts() == {"done": 4, "failed": 1, "waiting": 0, "retired": 1}
        assert ledger.folders() == [("é", 3), ("é x", 1)] and ledger.folders("é") == [("é/x", 1)]
        for rows, names in [
            (ledger.in_folder("é"), ["é/a.jpg", "é/b.jpg"]),
            (ledger.in_folder("é", after="é/a.jpg"), ["é/b.jpg"]),
            (ledger.worst("tmqi"), ["é/b.jpg", "é/a.jpg"]),
            (ledger.worst("mef_ssim"), ["é/x/c.jpg"]),
            (ledger.attention(), ["top.jpg", "é x/failed.jpg"]),
            (ledger.outputs.between("top.jpg", "é/a.jpg"), ["top.jpg", "é x/failed.jpg"]),
        ]:
            assert [name for name, _ in rows] == names


@pytest.mark.parametrize("remote", [False, True])
def test_a_lock_admits_one_run_at_a_time(request, tmp_path, monkeypatch, remote):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.5)
    place = f"{request.getfixturevalue('s3_bucket') if remote else tmp_path}/lock"
    entered = threading.Event()

    def second():
        with locks.in_turn(place, "waiting"):
            entered.set()

    with locks.in_turn(place, "waiting"):
        threading.Thread(target=second).start()
        assert not entered.wait(2.5 if remote else 0.5)  # Longer than an unrenewed lease.
    assert entered.wait(30)


def test_the_lease_of_a_killed_run_lapses(s3_bucket, monkeypatch, caplog):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.5)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(locks.socket, "gethostname", lambda: "another machine")
        overtaken = locks._Lease(f"{s3_bucket}/lock")
        assert overtaken.take()
    with caplog.at_level("INFO"), locks.in_turn(f"{s3_bucket}/lock", "held by another"):
        assert not overtaken.renew()
        assert "held by another" in caplog.text


def test_s3_without_credentials_or_a_bucket_is_one_line(s3_bucket, source):
    bare = {name: value for name, value in os.environ.items() if "ACCESS_KEY" not in name}
    bare |= {"AWS_SHARED_CREDENTIALS_FILE": os.devnull, "AWS_CONFIG_FILE": os.devnull}
    done = subprocess.run(command("status", s3_bucket), env=bare, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "evenlight: S3: Unable to locate credentials\n")
    with pytest.raises(InputError, match="no such bucket"):
        archive(source, f"{s3_bucket}-absent/out")


def test_which_faults_are_tried_again():
    def raised(error, origin=None):
        error.__cause__ = origin
        return is_worth_retrying(error)

    assert raised(InputError(), OSError(errno.EIO, ""))
    assert raised(EvenlightError(), ConnectionResetError())
    assert not raised(InputError(), EOFError())
    assert not raised(EvenlightError(), OSError(errno.ENOSPC, ""))
