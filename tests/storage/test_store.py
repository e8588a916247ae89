"""One store: the same answers from a disk and from S3, and nothing half written in either."""

import errno
import hashlib
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.storage import bucket, store
from evenlight.tasks.storage.locations import open_binary, opened_once
from support.mounts import FuseMount, read_only_view, small_disk

TREE = {"zarr.json": b"{}", "a [1]?/é x": b"one", "a [1]?/deep/empty": b"", "b%41+": b"two"}


@pytest.fixture(params=["disk", "s3"])
def root(request, tmp_path):
    return request.getfixturevalue("s3_bucket") if request.param == "s3" else str(tmp_path)


@pytest.fixture(params=["disk", "s3"])
def other(request, tmp_path):
    return request.getfixturevalue("s3_bucket") if request.param == "s3" else str(tmp_path)


def plant(folder, files):
    for name, data in files.items():
        store.make_folder(os.path.dirname(f"{folder}/{name}"))
        store.write(f"{folder}/{name}", data)
    return str(folder)


def contents(folder):
    return {name: store.read(f"{folder}/{name}") for name in store.names_under(str(folder))}


def test_listings_and_entries_agree_with_what_was_written(root):
    folder = plant(f"{root}/top", TREE)
    plant(f"{root}/top2", {"near": b""})
    assert contents(folder) == TREE
    listed = {each.name: each for each in store.entries(folder)}
    assert {name: each.is_folder for name, each in listed.items()} == {
        "zarr.json": False,
        "a [1]?": True,
        "b%41+": False,
    }
    assert store.entry(f"{folder}/b%41+")[:4] == listed["b%41+"][:4]
    assert store.entry(f"{folder}/a [1]?").is_folder
    assert store.entry(f"{folder}/a") is None
    stamp = store.write(f"{folder}/b%41+", [b"th", memoryview(b"ree")], durable=True)
    assert stamp == store.entry(f"{folder}/b%41+").stamp != listed["b%41+"].stamp
    assert store.digest(f"{folder}/b%41+") == hashlib.sha256(b"three").hexdigest()[:32]
    store.remove(folder)
    assert contents(root) == {"top2/near": b""}
    assert store.names(folder) == []
    with pytest.raises(FileNotFoundError):
        next(store.entries(folder))


def test_any_range_is_what_slicing_gives(root, monkeypatch):
    monkeypatch.setattr(bucket, "_BLOCK_BYTES", 400_000)
    store.write(path := f"{root}/a", data := os.urandom(900_000))
    assert b"".join(store.blocks(path)) == data

    @given(st.integers(0, 1_000_000), st.none() | st.integers(0, 1_000_000))
    def check(start, length):
        assert store.read(path, start, length) == data[start:][:length]
        assert store.read(path, -1 - start) == data[-1 - start :]
        file.seek(start)
        assert file.read(-1 if length is None else length) == data[start:][:length]

    with open_binary(path) as file:
        check()


def test_files_and_folders_move_between_any_two_places(root, other):
    source, target = plant(f"{root}/from", TREE), plant(f"{other}/to", {"stale/x": b""})
    store.move(source, target)
    assert (contents(target), store.entry(source)) == (TREE, None)
    store.write(f"{root}/old", b"old")
    store.move(f"{target}/b%41+", f"{root}/old")
    assert (store.read(f"{root}/old"), store.entry(f"{target}/b%41+")) == (b"two", None)
    assert store.copy(f"{root}/old", f"{target}/copy") == store.entry(f"{target}/copy").stamp
    assert not [name for name in store.names(other) if name.startswith(".")]


@pytest.mark.parametrize("name", ["a.jpg", "a.zarr/image/0"])
def test_a_full_second_disk_keeps_the_old_picture_and_the_new(tmp_path, name):
    top, new = name.partition("/")[0], {name: bytes(300_000)}
    source = plant(tmp_path / "staged", new)
    with small_disk(tmp_path / "disk", 512 << 10) as disk:
        plant(disk, old := {name: b"good", "ballast": bytes(400_000)})
        with pytest.raises(OSError) as caught:
            store.move(f"{source}/{top}", f"{disk}/{top}")
        assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, f"{disk}/{name}")
        assert (contents(disk), contents(source)) == (old, new)
        store.delete([f"{disk}/ballast"])
        os.utime(f"{source}/{name}", (0, 1e9))
        store.move(f"{source}/{top}", f"{disk}/{top}")
        assert store.entry(f"{disk}/{name}").modified == 1e9
        assert (contents(disk), os.listdir(disk), contents(source)) == (new, [top], {})


@pytest.mark.parametrize("in_s3", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_folder_move_that_is_killed_at_any_step_is_finished_by_the_next(
    request, tmp_path, monkeypatch, in_s3
):
    class Killed(BaseException):
        pass

    def dying(call):
        def counted(*arguments, **keywords):
            if next(steps) >= last:  # Nor does any clearing up get through.
                raise Killed
            return call(*arguments, **keywords)

        return counted

    with small_disk(tmp_path / "disk", 1 << 20) as disk:
        roots = [request.getfixturevalue("s3_bucket")] * 2 if in_s3 else [tmp_path, disk]
        for last in count():
            source = plant(f"{roots[0]}/{last}/from", TREE)
            target, steps = plant(f"{roots[1]}/{last}/to", {"old": b""}), count()
            with monkeypatch.context() as patch, suppress(Killed):
                for name in ("replace", "remove", "rmdir"):
                    patch.setattr(os, name, dying(getattr(os, name)))
                patch.setattr(bucket, "_KEYS_IN_A_DELETE", 1)
                patch.setattr(bucket, "request", dying(bucket.request))
                store.move(source, target)
                break
            if store.entry(source):
                store.move(source, target)
            assert (contents(target), contents(source)) == (TREE, {})
        assert last > 5


def test_a_write_that_fails_leaves_the_old_file_and_no_litter(tmp_path):
    def parts():
        yield b"half"
        raise KeyboardInterrupt

    folder = plant(tmp_path / "folder", {"a": b"old"})
    with pytest.raises(KeyboardInterrupt):
        store.write(f"{folder}/a", parts())
    with read_only_view(folder, tmp_path / "view") as view, pytest.raises(OSError) as caught:
        store.write(f"{view}/a", b"new")
    assert (caught.value.errno, caught.value.filename) == (errno.EROFS, f"{view}/a")
    assert contents(folder) == {"a": b"old"}


def test_a_mount_that_is_away_is_not_an_empty_folder(tmp_path):
    with FuseMount(plant(tmp_path / "back", TREE), tmp_path / "mount") as mount:
        assert contents(mount.path) == TREE
        mount.disconnect()
        for ask in (store.names, store.names_under, store.entry):
            with pytest.raises(OSError, match="not connected"):
                ask(f"{mount.path}/a [1]?")


def test_depth_loops_and_pipes_stop_nothing(tmp_path):
    top, outside = plant(tmp_path / "top", {"d/" * 1100 + "a": b""}), tmp_path / "outside"
    plant(outside, {"kept": b""})
    Path(top, "loop").symlink_to(top)
    Path(top, "out").symlink_to(outside)
    os.mkfifo(f"{top}/pipe")
    found = {each.name[-4:]: (each.is_link, each.is_special) for each in store.walk(top)}
    link = (True, False)
    assert found == {"/d/a": (False, False), "loop": link, "out": link, "pipe": (False, True)}
    store.remove(top)
    assert contents(tmp_path) == {"outside/kept": b""}


def test_small_objects_take_one_request_each_way(s3_relay, s3_bucket, tmp_path):
    def opened(url):
        with open_binary(url) as file:
            return file.read(16), file.seek(0, os.SEEK_END), file.seek(0), file.read()

    url, path = f"{s3_bucket}/a", str(tmp_path / "a")
    for call in [
        lambda: store.write(url, bytes(200_000)),
        lambda: store.copy(url, path),
        lambda: store.copy(path, url),
        lambda: store.copy(url, f"{url}2", 200_000),
        lambda: store.digest(url),
        lambda: opened(url),
        opened_once()(lambda: [opened(url), opened(url)]),
        lambda: opened(url),
        lambda: store.entry(url),
        lambda: store.names_under(s3_bucket),
        lambda: store.delete([url, f"{url}2", f"{url}3"]),
    ]:
        s3_relay.requests.clear()
        call()
        assert len(s3_relay.requests) == 1
    assert store.names(s3_bucket) == []


def test_a_listing_arrives_page_by_page(s3_relay, s3_bucket):
    plant(f"{s3_bucket}/top", dict.fromkeys("abcde", b""))
    s3_relay.requests.clear()
    listed = bucket.listed(f"{s3_bucket}/top", deep=True, MaxKeys=2)
    assert [(name, len(s3_relay.requests)) for name, _ in listed] == list(
        zip("abcde", [1, 1, 2, 2, 3], strict=True)
    )


def test_a_name_that_is_not_utf8_is_refused_by_s3_in_words_or_escaped(s3_bucket):
    name = b"caf\xe9.jpg".decode(errors="surrogateescape")
    for call in (store.entry, store.names, lambda url: store.write(url, b"")):
        with pytest.raises(OSError, match="not UTF-8"):
            call(f"{s3_bucket}/{name}")
    assert store.storable(f"é/{name}", s3_bucket) == "é/caf%E9.jpg"
