import os
import subprocess
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from evenlight.tasks.storage import store, upload
from evenlight.tasks.storage.locations import filesystem
from support.faults import s3_relay  # noqa: F401
from support.servers import s3_bucket  # noqa: F401

MEASURED_UPLOAD = """
import sys, psutil, threading, time
from evenlight.tasks.storage.upload import put, upload
put(sys.argv[2], b"loads the libraries")
process = psutil.Process()
before = peak = process.memory_info().rss
sender = threading.Thread(target=upload, args=sys.argv[1:])
sender.start()
while sender.is_alive():
    peak = max(peak, process.memory_info().rss)
    time.sleep(0.005)
print(peak - before)
"""


@pytest.fixture
def bucket(request):
    return request.getfixturevalue("s3_bucket")


def unfinished(bucket):
    found = filesystem(bucket).call_s3("list_multipart_uploads", Bucket=bucket[5:])
    return [each["Key"] for each in found.get("Uploads", ())]


@given(st.integers(0, 5 << 40))
@example(524_288_000_001)
@example(5 << 40)
def test_any_size_fits_s3s_limits_on_parts(size):
    step = upload.part_bytes(size)
    assert 5 << 20 <= step <= 5 << 30
    assert step * 10_000 >= size


def test_files_and_folders_arrive_whole_with_their_types(bucket, tmp_path):
    files = {
        "a [1]?.HTML": (b"<p>", "text/html; charset=utf-8"),
        "empty": (b"", "application/octet-stream"),
        "deep/er/b.jpeg": (b"x", "image/jpeg"),
        "large.ptif": (os.urandom((32 << 20) + 1), "image/tiff"),
    }
    (tmp_path / "deep/er").mkdir(parents=True)
    for name, (data, _) in files.items():
        (tmp_path / name).write_bytes(data)
    store.copy_all(str(tmp_path), f"{bucket}/copy")
    s3 = filesystem(bucket)
    assert len(s3.find(bucket)) == len(files)
    for name, expected in files.items():
        url = f"{bucket}/copy/{name}"
        assert (s3.cat_file(url), s3.info(url)["ContentType"]) == expected


def test_an_object_too_large_for_one_copy_is_copied_in_parts(bucket, monkeypatch):
    monkeypatch.setattr(upload, "_LARGEST_PART", 5 << 20)
    monkeypatch.setattr(upload, "_COPIED_PART", 5 << 20)
    upload.put(f"{bucket}/a [1]", data := os.urandom((5 << 20) + 1))
    store.copy(f"{bucket}/a [1]", url := f"{bucket}/b.tif", len(data))
    info = filesystem(url).info(url)
    assert (store.read(url), info["ContentType"]) == (data, "image/tiff")
    assert info["ETag"].endswith('-2"')


def test_a_folder_is_removed_alone_even_where_deleting_together_is_refused(request, bucket):
    relay = request.getfixturevalue("s3_relay")
    for key in ("a [1]/x", "a [1]/y/z", "a [1]2/x", "a 1/x"):
        upload.put(f"{bucket}/{key}", b"")
    relay.fail(400, method="POST")
    store.remove(f"{bucket}/a [1]")
    assert store.names_under(bucket) == ["a 1/x", "a [1]2/x"]


def test_a_stopped_upload_leaves_the_old_object_and_no_parts(bucket, tmp_path):
    def check():
        raise KeyboardInterrupt

    (tmp_path / "large").write_bytes(bytes(33 << 20))
    upload.put(url := f"{bucket}/out", b"old")
    with pytest.raises(KeyboardInterrupt):
        upload.upload(tmp_path / "large", url, check)
    assert (filesystem(url).cat_file(url), unfinished(bucket)) == (b"old", [])


def test_only_the_objects_own_abandoned_parts_are_dropped(bucket):
    for key in ("out.tif", "out.tiff"):
        upload.request("create_multipart_upload", f"{bucket}/{key}")
    upload.abort_abandoned(f"{bucket}/out.tif")
    assert unfinished(bucket) == ["out.tiff"]


@pytest.mark.long
def test_an_upload_holds_little_of_the_file(bucket, tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(size := 300 << 20)
    url = f"{bucket}/large"
    grown = int(subprocess.check_output([sys.executable, "-c", MEASURED_UPLOAD, file.name, url]))
    assert filesystem(url).size(url) == size
    filesystem(url).rm_file(url)
    assert grown < 100 << 20
