"""What S3 does not promise, and what stores that speak it do differently."""

import datetime
import tempfile

import botocore.auth
import pytest

from evenlight.cli.main import main
from evenlight.tasks.base.errors import EvenlightError
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.storage import locks, store, upload
from evenlight.tasks.storage.locations import open_binary
from support.clock import shift_clock
from support.files import radiance
from support.servers import until

CONDITIONS = {"If-Match", "If-None-Match"}


def ceph(headers):
    return 412 if '"' in headers.get("If-Match", "") else None


def lacking(headers):
    return 501 if CONDITIONS & set(headers) else None


def lacking_if_match(headers):
    return 501 if "If-Match" in headers else None


def refusing_any_tag(headers):
    return 412 if "If-Match" in headers else None


def ignoring(headers):
    return "sign again" if [headers.pop(name) for name in CONDITIONS & set(headers)] else None


def is_busy_elsewhere(place, folder):
    with pytest.MonkeyPatch.context() as other:
        other.setattr(tempfile, "tempdir", str(folder))
        try:
            with locks.claimed(place):
                return False
        except locks.Busy:
            return True


def said(caplog):
    return [record.message for record in caplog.records if record.name.startswith("evenlight")]


@pytest.mark.parametrize(
    "quirk", [None, ceph, lacking, lacking_if_match, refusing_any_tag, ignoring]
)
def test_a_lease_holds_and_a_store_without_conditions_is_named_once(
    s3_relay, s3_bucket, tmp_path, caplog, quirk
):
    s3_relay.quirk = quirk or s3_relay.quirk
    for _ in range(2):
        with locks.claimed(place := f"{s3_bucket}/out"):
            assert is_busy_elsewhere(place, tmp_path)
        assert store.names(s3_bucket) == []
    with pytest.raises(locks.LockLost), locks.claimed(place):
        store.write(f"{place}.lock", b"another's")
    assert store.read(f"{place}.lock") == b"another's"
    warnings = ["lacks or ignores conditional writes" in line for line in said(caplog)]
    assert warnings == ([] if quirk in (None, ceph) else [True])


@pytest.mark.parametrize("quirk", [None, ceph])
def test_an_object_is_read_from_one_version(s3_relay, s3_bucket, quirk):
    s3_relay.quirk = quirk or s3_relay.quirk
    store.write(url := f"{s3_bucket}/a", bytes(2_000_000))
    with open_binary(url) as file:
        assert file.read(1_000_000) == bytes(1_000_000)
        store.write(url, b"1" * 2_000_000)
        with pytest.raises(OSError, match="changed while it was read"):
            file.read()


def test_a_lost_reply_to_completing_an_upload_is_no_failure(s3_relay, minio_bucket):
    with upload.multipart(url := f"{minio_bucket}/a") as parts:
        tag = parts.send(0, b"whole")
        s3_relay.fail("lose the reply", times=1, method="POST")
        etag = parts.complete([tag])
    assert (store.read(url), store.entry(url).stamp) == (b"whole", "5:" + etag.strip('"'))
    with pytest.raises(OSError), upload.multipart(url) as parts:  # The same bytes, but not ours.
        tag = parts.send(0, b"whole")
        parts.abort()
        parts.complete([tag])


def set_clock(patch, seconds):
    shift_clock(patch, seconds)
    signing = botocore.auth.get_current_datetime
    shift = datetime.timedelta(seconds=seconds)
    patch.setattr(botocore.auth, "get_current_datetime", lambda: signing() + shift)


@pytest.mark.parametrize(("seconds", "word"), [(-2 * 86400, "behind"), (1800, "ahead of")])
def test_a_wrong_clock_is_named(minio_bucket, tmp_path, monkeypatch, capsys, seconds, word):
    write_radiance(path := str(tmp_path / "a.pfm"), radiance())
    store.copy(path, url := f"{minio_bucket}/a.pfm")
    set_clock(monkeypatch, seconds)
    with pytest.raises(EvenlightError, match=f"clock is .* {word} the store's"):
        store.entry(url)
    for files in [url, str(tmp_path / "b.pfm")], [path, f"{minio_bucket}/b.pfm"]:
        assert main(["convert", *files]) == 1
        assert f"{word} the store's; set the clock" in capsys.readouterr().err


def test_a_wrong_key_is_not_blamed_on_the_clock(s3_relay, s3_bucket):
    s3_relay.fail(403)
    with pytest.raises(PermissionError):
        store.entry(f"{s3_bucket}/a")


def test_a_lease_runs_out_by_the_stores_clock_alone(minio_bucket, tmp_path, monkeypatch):
    with monkeypatch.context() as slow:
        set_clock(slow, -600)  # S3 allows it, and it is longer than a lease.
        assert locks._Lease(f"{minio_bucket}/held").take()
    assert is_busy_elsewhere(f"{minio_bucket}/held", tmp_path)
    with monkeypatch.context() as fast:
        set_clock(fast, 600)
        fast.setattr(locks, "LEASE_SECONDS", 1)
        assert locks._Lease(f"{minio_bucket}/left").take()
    until(lambda: not is_busy_elsewhere(f"{minio_bucket}/left", tmp_path), seconds=60)
