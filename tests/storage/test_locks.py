import errno
import fcntl
import json
import os
import shutil
import tempfile
import time

import pytest

from evenlight.tasks.storage import locks
from evenlight.tasks.storage.locations import exists, filesystem
from evenlight.tasks.storage.locks import Busy, LockLost, claimed, confirm_held, in_turn

LEASE = 1.0


@pytest.fixture
def place(s3_relay, s3_bucket, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", LEASE)
    return f"{s3_bucket}/out"


def is_refused_to_a_run_with_its_own_temporary_folder(place, folder):
    with pytest.MonkeyPatch.context() as other:
        other.setattr(tempfile, "tempdir", str(folder))
        try:
            with claimed(place):
                return False
        except Busy:
            return True


@pytest.mark.long
def test_renewal_outlives_an_outage(place, s3_relay, tmp_path):
    with claimed(place):
        s3_relay.fail("drop")
        time.sleep(1.2 * LEASE)
        s3_relay.mend()
        filesystem(place).pipe_file(f"{place}/piece", b"")  # Waits for the renewal.
        time.sleep(1.2 * LEASE)
        assert is_refused_to_a_run_with_its_own_temporary_folder(place, tmp_path)
    assert not exists(f"{place}.lock")


@pytest.mark.long
def test_lost_replies_do_not_lose_the_lease(place, s3_relay, tmp_path):
    s3_relay.fail("lose the reply", times=1, method="PUT")
    with claimed(place):
        s3_relay.fail("lose the reply", times=1, method="PUT")
        time.sleep(1.5 * LEASE)
        confirm_held(place)
        assert is_refused_to_a_run_with_its_own_temporary_folder(place, tmp_path)
    assert not exists(f"{place}.lock")


def test_temporary_folders_of_one_name_are_told_apart(s3_bucket, tmp_path):
    place, folder = f"{s3_bucket}/out", tmp_path / "tmp"
    folder.mkdir()
    with pytest.MonkeyPatch.context() as first:
        first.setattr(tempfile, "tempdir", str(folder))
        with claimed(place):
            folder.rename(tmp_path / "hidden")  # As a private mount hides it.
            folder.mkdir()
            assert is_refused_to_a_run_with_its_own_temporary_folder(place, folder)


def test_the_lease_of_a_run_killed_here_is_taken_at_once(s3_bucket):
    place = f"{s3_bucket}/out"
    assert locks._Lease(place, alone_here=True).take()
    with claimed(place):
        confirm_held(place)


def test_a_run_that_lost_its_lease_writes_no_more(place, s3_bucket):
    store = filesystem(place)
    theirs = json.dumps({"format_version": 1, "owner": "other", "expires": time.time() + 99})
    with pytest.raises(LockLost), in_turn(place, "waiting", guards=f"{s3_bucket}/pictures"):
        store.pipe_file(f"{place}.lock", theirs.encode())
        time.sleep(0.7 * LEASE)
        with pytest.raises(LockLost):
            store.pipe_file(f"{s3_bucket}/pictures/a.jpg", b"")
        with pytest.raises(LockLost):
            confirm_held(place)
        store.pipe_file(f"{s3_bucket}/pictures of another job", b"")
    assert not exists(f"{s3_bucket}/pictures/a.jpg")
    assert store.cat_file(f"{place}.lock").decode() == theirs


def test_a_removed_lock_is_lost_and_its_successor_is_left_alone(tmp_path):
    path = str(tmp_path / "out")
    with claimed(path) as folder:
        confirm_held(path)
        shutil.rmtree(folder)
        (folder / "theirs").mkdir(parents=True)
        with pytest.raises(LockLost):
            confirm_held(path)
    assert (folder / "theirs").exists()


def fail_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [errno.ENOTSUP, errno.ENOLCK, errno.EINVAL, 524])
def test_a_file_system_without_locks_is_not_busy(tmp_path, monkeypatch, number):
    fail_flock(monkeypatch, number)
    with claimed(str(tmp_path / "out")) as folder:
        assert folder.is_dir()


def test_any_other_failure_to_lock_is_reported_and_not_waited_for(tmp_path, monkeypatch):
    fail_flock(monkeypatch, errno.EIO)
    with pytest.raises(OSError, match="out"), in_turn(str(tmp_path / "out"), "waiting"):
        pass
