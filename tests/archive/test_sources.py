"""Sources that freeze, go away, loop, overlap, are huge, or have odd names and clocks."""

import os
import subprocess
import threading

import pytest

from evenlight.cli.main import main
from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.discover import arrival, parts, reading, watchdog
from evenlight.tasks.archive.making import work
from evenlight.tasks.archive.planning import walk
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.base.errors import GaveUp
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
    sidecar,
)
from support.clock import shift_clock
from support.faults import s3_relay  # noqa: F401
from support.mounts import FuseMount
from support.servers import until

pytestmark = pytest.mark.usefixtures("inline_helpers")


def tiny(path, seed=0):
    return save_hdr(path, radiance=scene(seed, 24, 32))


def catalog_of(folder, text):
    (path := folder / "catalog.yaml").write_text(f"version: 1\noutput: out\n{text}")
    return path


@pytest.mark.parametrize("when", ["at the start", "in the walk"])
def test_a_frozen_mount_is_named_and_given_up(source, output, tmp_path, monkeypatch, caplog, when):
    tiny(source / "a.hdr")
    read = reading.read_header
    monkeypatch.setattr(watchdog, "_LEAST_SECONDS", 2.5)
    with FuseMount(source, tmp_path / "mount") as mount:
        if when == "at the start":
            mount.freeze()
        else:
            monkeypatch.setattr(reading, "read_header", lambda path: mount.freeze() or read(path))
        with pytest.raises(GaveUp, match=r"mount.*: does not answer; gave up"):
            run_here(mount.path, output, patience=1)
    assert "does not answer; waiting" in caplog.text
    monkeypatch.setattr(reading, "read_header", read)
    assert counts(run_here(source, output)) == (1, 0, 0)  # The lock was let go.


@pytest.mark.parametrize("leave", ["unmount", "disconnect"])
@pytest.mark.parametrize(("module", "step"), [(reading, "read_header"), (work, "run_job")])
def test_a_mount_that_goes_away_is_waited_for(
    source, output, tmp_path, monkeypatch, caplog, leave, module, step
):
    for number in range(3):
        tiny(source / f"{number}/a.hdr", number)
    monkeypatch.setattr(walk, "BATCH_FILES", 1)
    with FuseMount(source, tmp_path / "mount") as mount:
        real = getattr(module, step)
        back = threading.Thread(
            target=lambda: (
                until(lambda: "waiting up to" in caplog.text, seconds=60) and mount.bring_back()
            )
        )

        def leaving(*arguments):
            if not back.ident:
                getattr(mount, leave)()
                back.start()
            return real(*arguments)

        monkeypatch.setattr(module, step, leaving)
        assert counts(run_here(mount.path, output)) == (3, 0, 0)
        back.join()


def test_pipes_and_link_loops_hold_nothing_up(source, output):
    import zarr

    zarr.create_array(source / "a.zarr", data=scene(1, 24, 32))
    for name, target in (("loop", "."), ("up", ".."), ("self", "self")):
        (source / "a.zarr" / name).symlink_to(target)
    for name in ("1", "2"):
        save_photo(source / f"{name}.jpg", int(name))
    for name in ("1.xmp", "list.txt", "a.zarr/pipe"):
        os.mkfifo(source / name)
    assert counts(run_here(source, output, patience=60)) == (3, 0, 0)


def test_a_link_to_a_sibling_folder_makes_nothing_twice(source, output):
    tiny(source / "m/a.hdr")
    for name in ("a link", "z link"):
        (source / name).symlink_to("m")
    assert counts(run_here(source, output)) == (1, 0, 0) and pictures(output) == ["m/a.jpg"]
    (source / "a link").unlink()
    assert counts(run_here(source, output)) == (0, 1, 0)
    assert reasons(source, output, exclude="m") == {"z link/a.jpg": "new"}


def test_1100_nested_folders(source, output):
    deep = "/".join("d" * 1100)
    try:
        store.make_folder(f"{source}/{deep}")
        store.copy(str(tiny(source.parent / "a.hdr")), f"{source}/{deep}/a.hdr")
        assert counts(run_here(source, output)) == (1, 0, 0)
        assert counts(run_here(source, output)) == (0, 1, 0) and (output / deep / "a.jpg").exists()
    finally:
        subprocess.run(["rm", "-rf", source, output], check=True)


@pytest.mark.parametrize("remote", [False, True])
def test_names_that_are_not_utf_8(request, source, output, remote):
    output = f"{request.getfixturevalue('s3_bucket')}/out" if remote else str(output)
    tiny(source / "caf\udce9/th\udce9.hdr")
    (source / "empty\udce9.hdr").touch()
    assert counts(run_here(source, output)) == (1, 0, 1)
    assert counts(run_here(source, output)) == (0, 1, 1) and status(output)["done"] == 1
    assert store.entry(output + ("/caf%E9/th%E9.jpg" if remote else "/caf\udce9/th\udce9.jpg"))


def test_a_clock_that_is_behind_holds_nothing_back(source, output, monkeypatch, caplog):
    tiny(source / "a.hdr")
    monkeypatch.setattr(arrival, "_LONGEST_WATCH", 0.1)
    shift_clock(monkeypatch, -2 * 86400)
    assert len(archive(source, output, dry_run=True, settle=600).planned) == 1
    assert "set this machine's clock" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_of_overlapping_sources_the_one_with_its_own_recipe_wins(source, output, order):
    for name in ("a", "hall", "2024/b"):
        tiny(source / f"{name}.hdr")
    own = "{path: in/hall.hdr, recipe: {ev: 1}}", "{path: in/2024, into: 2024, recipe: {ev: -1}}"
    catalog = catalog_of(source.parent, f"sources: [{', '.join(['in', *own][::order])}]")
    assert counts(run_here(catalog)) == (3, 0, 0) and counts(run_here(catalog)) == (0, 3, 0)
    with Ledger(str(output)) as ledger:
        found = {name: row.details["settings"]["ev"] for name, row in ledger.outputs.items()}
    assert found == {"a.jpg": 0, "hall.jpg": 1, "2024/b.jpg": -1}
    assert reasons(source, output) == {"hall.jpg": "changed", "2024/b.jpg": "changed"}


def test_two_sources_with_one_name_get_a_picture_each(tmp_path, output, monkeypatch):
    monkeypatch.setattr(walk, "BATCH_FILES", 1)
    for card in "AB":
        tiny(tmp_path / card / "a.hdr")
    for order, expected in (("A, B", (2, 0, 0)), ("B, A", (0, 2, 0))):
        assert counts(run_here(catalog_of(tmp_path, f"sources: [{order}]"))) == expected
    assert pictures(output) == ["a-hdr.jpg", "a.jpg"]


def test_a_huge_folder_is_planned_in_parts_that_split_no_bracket(source, output, monkeypatch):
    for name, value in {"LARGEST_FOLDER": 8, "MEAN_PART": 2, "OVERLAP": 6}.items():
        monkeypatch.setattr(parts, name, value)
    for number in range(8):
        frames = save_bracket(source, 10 + 3 * number, seed=number, at=900 * number)
        sidecar(frames[2].with_suffix(".xmp"), 3)
    assert counts(run_here(source, output, evaluate=False)) == (8, 0, 0)
    assert pictures(output) == [f"IMG_{10 + 3 * number}.jpg" for number in range(8)]
    planned = []

    def noting(self, some, batch, real=walk.Walk._planned_batch):
        planned.extend(some)
        return real(self, some, batch)

    monkeypatch.setattr(walk.Walk, "_planned_batch", noting)
    assert counts(run_here(source, output, evaluate=False)) == (0, 8, 0) and not planned
    tiny(source / "last.hdr")
    assert counts(run_here(source, output, evaluate=False)) == (1, 8, 0)
    with Ledger(str(output)) as ledger:
        assert 1 <= len(planned) <= 2 < len(ledger.parts) and ledger.counts()["retired"] == 0


def test_the_first_picture_is_made_while_the_walk_goes_on(source, output, monkeypatch):
    for name in "ab":
        tiny(source / name / "1.hdr")

    def entries(folder, real=store.entries):
        if folder == str(source / "b"):
            until((output / "a/1.jpg").exists, seconds=120)
        return real(folder)

    monkeypatch.setattr(walk, "BATCH_FILES", 1)
    monkeypatch.setattr(store, "entries", entries)
    assert counts(run_here(source, output)) == (2, 0, 0)


def test_s3_takes_few_requests_and_goes_by_content(s3_bucket, s3_relay, source):  # noqa: F811
    import boto3

    def requests(action):
        before = len(s3_relay.requests)
        action()
        return len(s3_relay.requests) - before

    def upload(numbers):
        for number in numbers:
            store.copy(str(save_photo(source / "a.jpg", number)), f"{places[0]}/{number}.jpg")

    places = f"{s3_bucket}/in", f"{s3_bucket}/out"
    upload([0])
    run_here(*places)
    upload([1, 2])
    two = requests(lambda: run_here(*places))
    upload(range(3, 13))
    each = (requests(lambda: run_here(*places)) - two) / 8
    assert each < 10
    assert requests(lambda: status(places[1])) == 1 and status(places[1])["done"] == 13

    assert main(["adjust", places[1], "1.jpg", "--ev", "1"]) == 0
    assert reasons(*places) == {"1.jpg": "changed"} and run_here(*places).processed == 1

    # The same bytes, sent as a multipart upload, get another ETag.
    client, key = boto3.client("s3"), {"Bucket": s3_bucket.removeprefix("s3://"), "Key": "in/0.jpg"}
    before, data = store.entry(f"{places[0]}/0.jpg").stamp, store.read(f"{places[0]}/0.jpg")
    key["UploadId"] = client.create_multipart_upload(**key)["UploadId"]
    part = {"PartNumber": 1, "ETag": client.upload_part(**key, PartNumber=1, Body=data)["ETag"]}
    client.complete_multipart_upload(**key, MultipartUpload={"Parts": [part]})
    assert store.entry(f"{places[0]}/0.jpg").stamp != before and reasons(*places) == {}
