import errno
import pickle
import threading

import numpy as np
import pytest
import zarr

from evenlight.tasks.base.errors import InputError, Unavailable
from evenlight.tasks.base.patience import patience
from evenlight.tasks.storage import s3
from evenlight.tasks.storage.failures import is_transient, reading
from evenlight.tasks.storage.locations import exists, filesystem, open_binary, zarr_store
from evenlight.tasks.storage.store import entry
from support.servers import free_port


@pytest.mark.parametrize("fault", ["drop", "lose the reply", 500, 502, 503])
def test_every_kind_of_request_outlasts_a_fault(s3_relay, s3_bucket, fault):
    store, url = filesystem(s3_bucket), f"{s3_bucket}/folder/a"
    for request, expected in [
        (lambda: bool(store.pipe_file(url, b"pixels")), True),
        (lambda: store.cat_file(url), b"pixels"),
        (lambda: len(store.find(s3_bucket)), 1),
        (lambda: exists(s3_bucket), True),
    ]:
        s3_relay.fail(fault, times=1)
        assert request() == expected


def test_a_reply_that_is_cut_short_is_fetched_again(s3_relay, s3_bucket):
    url = f"{s3_bucket}/a"
    filesystem(url).pipe_file(url, b"pixels")
    s3_relay.fail("cut", times=2, method="GET")
    assert filesystem(url).cat_file(url) == b"pixels"
    s3_relay.fail("cut", times=2, method="GET")
    with open_binary(url) as file:
        assert file.read() == b"pixels"


def test_zarr_outlasts_an_outage_which_is_named_once(s3_relay, s3_bucket, monkeypatch, caplog):
    monkeypatch.setattr(s3, "_NOTICE_SECONDS", 0)
    url, values = f"{s3_bucket}/été [1].zarr", np.arange(8)
    zarr.create_array(zarr_store(url, read_only=False), data=values, chunks=(2,))
    s3_relay.fail(503)
    threading.Timer(0.6, s3_relay.mend).start()
    np.testing.assert_array_equal(zarr.open(zarr_store(url), mode="r")[:], values)
    said = [record.message for record in caplog.records if record.name.startswith("evenlight")]
    assert len(said) == 1
    assert said[0].startswith(f"{s3_bucket}: the store answers 503")


def test_patience_is_spent_once_and_ends_in_one_line(s3_relay, s3_bucket):
    store, url = filesystem(s3_bucket), f"{s3_bucket}/a"
    s3_relay.fail(503)
    with patience(0.5):
        with pytest.raises(Unavailable, match=r"503 SlowDown; gave up.*is kept") as caught:
            store.cat_file(url)
        assert "\n" not in str(caught.value)
        assert is_transient(pickle.loads(pickle.dumps(caught.value)))
        for ask in (lambda: exists(s3_bucket), lambda: exists(url), lambda: entry(url)):
            s3_relay.requests.clear()
            with pytest.raises(Unavailable), reading(url):
                ask()
            assert len(s3_relay.requests) == 1
        s3_relay.mend()
        assert not exists(url)


def test_a_store_that_is_not_listening_is_a_passing_fault(s3_bucket):
    store = s3.PatientS3(endpoint_url=f"http://127.0.0.1:{free_port()}")
    with patience(0.2), pytest.raises(Unavailable, match="does not answer"):
        store.cat_file(f"{s3_bucket}/a")


@pytest.mark.parametrize("status", [400, 403, 404, 501])
def test_a_refusal_is_not_tried_again(s3_relay, s3_bucket, status):
    s3_relay.fail(status)
    with pytest.raises(OSError) as caught:
        filesystem(s3_bucket).cat_file(f"{s3_bucket}/a")
    assert len(s3_relay.requests) == 1
    assert not is_transient(caught.value)


@pytest.mark.parametrize(
    ("number", "kind"),
    [(errno.EIO, Unavailable), (errno.ESTALE, Unavailable), (errno.ENOENT, InputError)],
)
def test_a_failing_disk_is_not_bad_input(number, kind):
    with pytest.raises(kind, match=r"^a\.exr: "), reading("a.exr"):
        raise OSError(number, "Some cause")
