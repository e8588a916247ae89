import errno
import os
import shutil
import subprocess
import threading
from pathlib import Path

import pytest

from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.making.work import is_worth_retrying
from evenlight.tasks.archive.records.ledger import Ledger, Record
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.archive.report.page import render
from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.storage import locks
from support.archives import command

FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1" / "archive"


@pytest.fixture
def path(output):
    (output / ".evenlight").mkdir(parents=True)
    return output / ".evenlight" / "ledger.jsonl"


def test_a_version_1_ledger_opens(output, path):
    shutil.copy(FIXTURE / "ledger.jsonl", path)
    found = status(str(output))
    assert (found["done"], found["failed"]) == (3, 1)
    assert "IMG_10.jpg" in render("old", Ledger(str(output)))


def test_a_version_2_ledger_opens(output, path):
    shutil.copy(FIXTURE.parents[1] / "v2" / "archive" / "ledger.jsonl", path)
    found, ledger = status(str(output)), Ledger(str(output))
    assert (found["done"], found["failed"], len(found["unsupported"])) == (6, 0, 1)
    old, new = ledger.outputs["scene.jpg"], ledger.outputs["scan.jpg"]
    assert old.inherited and old.stamps and not old.checksums
    assert new.checksums and not new.inherited and ledger.outputs["photo.jpg"].sidecars


def test_a_line_cut_short_is_dropped_and_writing_goes_on(output, path):
    record = Record(["a.exr"], "hdr", "done")
    Ledger(str(output), writable=True).put("outputs", [("a.jpg", record), ("b.jpg", record)])
    path.write_bytes(path.read_bytes()[:-9])
    Ledger(str(output), writable=True).put("outputs", [("c.jpg", record)])
    assert Ledger(str(output)).outputs == {"a.jpg": record, "c.jpg": record}


def test_a_later_release_s_ledger_is_refused_and_kept(output, path):
    text, message = '{"version": 3}\n', "version 3 needs a newer Evenlight"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        Ledger(str(output), writable=True)
    assert path.read_text() == text


def test_an_unfolded_journal_in_s3_is_read(s3_bucket):
    writer = Ledger(f"{s3_bucket}/out", writable=True)
    writer.put("pairs", [("a", 0.5), ("b", 0.5)])
    writer.fold()
    writer.put("pairs", [("a", None)])
    writer.put("pairs", [("c", 0.25)])
    assert Ledger(f"{s3_bucket}/out").pairs == {"b": 0.5, "c": 0.25}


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
