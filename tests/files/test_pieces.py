"""Large outputs, which workers write in pieces: on any storage, in any order, and after a kill."""

import errno
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from evenlight.tasks.base.errors import EvenlightError
from evenlight.tasks.files.write import output_format, write_picture
from evenlight.tasks.files.writers import pyramid, staging
from evenlight.tasks.storage import locks, store
from evenlight.tasks.storage.locations import filesystem
from evenlight.tasks.tiles.raster import Computed
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.stored import StoredWorkspace
from support.faults import s3_relay  # noqa: F401
from support.mounts import small_disk
from support.servers import s3_bucket  # noqa: F401

SUFFIXES = [".tif", ".ptif", ".zarr", ".dzi"]
SHAPE = (1300, 270, 3)  # Six pieces at full size, three at half, two, and the rest in one.

KILLED_WRITER = """
import os, signal, sys, numpy as np
from evenlight.tasks.files.write import write_picture
from evenlight.tasks.files.writers import pyramid
from evenlight.tasks.tiles.raster import Computed
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.stored import StoredWorkspace
pyramid.PIECE_PIXELS, codes = 1, np.load(sys.argv[3])
def compute(box):
    if box.top == 1024:
        os.kill(os.getpid(), signal.SIGKILL)
    return codes[box.slices]
workspace = StoredWorkspace(Scratch(sys.argv[2]), 1)
write_picture(sys.argv[1], Computed(codes.shape, codes.dtype, compute), workspace=workspace)
"""


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pyramid, "PIECE_PIXELS", 1)


@pytest.fixture
def bucket(request):
    return request.getfixturevalue("s3_bucket")


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def scratch(tmp_path):
    return str(tmp_path / "scratch")


def noise(suffix, shape=SHAPE, seed=0):
    dtype = output_format(f"a{suffix}").picture_dtype
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max, shape, dtype, True)


def watched(codes, tops, failing_at=None):
    def compute(box):
        if box.top == failing_at:
            raise KeyboardInterrupt
        tops.append(box.top)
        return codes[box.slices]

    return Computed(codes.shape, codes.dtype, compute)


def stored(scratch):
    return StoredWorkspace(Scratch(scratch), 1)


def contents(folder):
    return {name: store.read(f"{folder}/{name}") for name in store.names_under(str(folder))}


def in_memory(tmp_path, codes, suffix):
    (tmp_path / "expected").mkdir()
    write_picture(str(tmp_path / f"expected/a{suffix}"), codes)
    return contents(tmp_path / "expected")


def levels_of(path):
    """As other programs read them."""
    if path.suffix == ".zarr":
        group = zarr.open_group(path, mode="r")
        datasets = group.attrs["ome"]["multiscales"][0]["datasets"]
        return [group[each["path"]][:].transpose(1, 2, 0) for each in datasets]
    if path.suffix != ".dzi":
        with tifffile.TiffFile(path) as file:
            return [page.asarray() for page in file.pages]
    levels = []
    for folder in sorted(path.parent.glob("*_files/[0-9]*"), key=lambda each: -int(each.name)):
        tiles = {tuple(map(int, file.stem.split("_"))): file for file in folder.iterdir()}
        across, down = np.add(max(tiles), 1)
        rows = ([imagecodecs.imread(tiles[x, y]) for x in range(across)] for y in range(down))
        levels.append(np.vstack([np.hstack(row) for row in rows]))
    return levels


def assert_same_levels(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@settings(max_examples=12)
@given(
    st.integers(1, 2100),
    st.integers(1, 300),
    st.sampled_from([1, 40_000, 150_000]),
    st.sampled_from([".ptif", ".zarr", ".dzi"]),
)
def test_levels_are_halvings_of_the_whole_however_it_is_divided(
    tmp_path_factory, height, width, piece_pixels, suffix
):
    pyramid.PIECE_PIXELS = piece_pixels
    path, expected = (
        tmp_path_factory.mktemp("p") / f"a{suffix}",
        [noise(suffix, (height, width, 4))],
    )
    write_picture(str(path), expected[0])
    while max(expected[-1].shape[:2]) > (1 if suffix == ".dzi" else 256):
        expected.append(pyramid.halved(expected[-1]))
    assert_same_levels(levels_of(path), expected)


@given(st.integers(1, 300_000), st.integers(1, 2_000_000), st.sampled_from([256, 512]))
def test_each_halving_is_read_by_one_piece_that_it_fits(height, width, rows):
    pyramid.PIECE_PIXELS = 4_000_000
    groups = pyramid.passes(pyramid.divide(pyramid.level_shapes((height, width), 1), rows, True))
    pieces = [piece for group in groups for piece in group]
    assert [piece.number for piece in pieces] == list(range(len(pieces)))
    assert len(pieces) <= 2 * height * width / 4e6 + 2 * len(groups)
    read = [number for piece in pieces for number in piece.sources]
    assert read == [piece.number for piece in pieces if piece.is_source]
    for piece in pieces[len(groups[0]) :]:
        first, last = pieces[piece.sources[0]].spans[0], pieces[piece.sources[-1]].spans[0]
        assert (first.top // 2, -(-last.bottom // 2)) == piece.spans[0][1:3]


class Shuffled(StoredWorkspace):
    """Runs every task twice, in any order, and sees that each sends little back."""

    def _run(self, function, items, lead=None):
        results, order = {}, np.random.default_rng(1).permutation(2 * len(items)) // 2
        for number in order:
            results[number] = function(items[number])
        assert len(pickle.dumps(results)) < 2000
        return (results[number] for number in range(len(items)))


class Echoing(StoredWorkspace):
    """A second copy of each task ends just after the first, whose result is the one taken."""

    def _run(self, function, items, lead=None):
        for item in items:
            first, _ = function(item), function(item)
            yield first


@pytest.mark.parametrize("one_disk", [True, False])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_late_copy_that_rounds_differently_does_no_harm(
    out, scratch, monkeypatch, suffix, one_disk
):
    if not one_disk:
        monkeypatch.setattr(staging.StagingArea, "can_rename_to_stage", lambda *_: False)
    codes, random = noise(suffix, (600, 270, 4)) | 0x7F, np.random.default_rng(2)

    def compute(box):
        block = codes[box.slices]
        return block - (random.random(block.shape) < random.random())

    path, workspace = out / f"a{suffix}", Echoing(Scratch(scratch))
    write_picture(str(path), Computed(codes.shape, codes.dtype, compute), workspace=workspace)
    assert set(np.unique(codes - levels_of(path)[0])) == {0, 1}


@pytest.mark.parametrize("one_disk", [True, False])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_tasks_may_run_twice_in_any_order_and_return_no_pixels(
    tmp_path, out, scratch, monkeypatch, caplog, suffix, one_disk
):
    if not one_disk:
        monkeypatch.setattr(staging.StagingArea, "can_rename_to_stage", lambda *_: False)
    workspace = Shuffled(Scratch(scratch))
    before = contents(scratch)
    write_picture(str(out / f"a{suffix}"), noise(suffix), workspace=workspace)
    assert contents(out) == in_memory(tmp_path, noise(suffix), suffix)
    assert contents(scratch) == before
    assert not caplog.records


@pytest.mark.parametrize(
    ("scratch_in_s3", "output_in_s3"),
    [(True, True), *(pytest.param(a, not a, marks=pytest.mark.long) for a in (True, False))],
)
@pytest.mark.parametrize("suffix", [".ptif", ".zarr", ".dzi"])
def test_s3_holds_the_same_pixels_and_resumes(
    tmp_path, out, scratch, bucket, suffix, scratch_in_s3, output_in_s3
):
    scratch = f"{bucket}/scratch [1]" if scratch_in_s3 else scratch
    folder = f"{bucket}/été [1]" if output_in_s3 else str(out)
    path, codes, tops = f"{folder}/a{suffix}", noise(suffix, (600, 520, 3)), []
    write_picture(path, noise(suffix, (9, 1100, 3)))
    old = contents(folder)
    with pytest.raises(KeyboardInterrupt):
        write_picture(path, watched(codes, tops, 512), workspace=stored(scratch), overwrite=True)
    assert contents(folder) == old
    write_picture(path, watched(codes, tops), workspace=stored(scratch), overwrite=True)
    assert tops == [0, 256, 512]
    assert not [name for name in store.names_under(scratch) if "output" in name]

    new, expected = contents(folder), in_memory(tmp_path, codes, suffix)
    for name, data in new.items():
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).write_bytes(data)
    assert_same_levels(levels_of(out / f"a{suffix}"), levels_of(tmp_path / f"expected/a{suffix}"))
    assert new == expected or (suffix == ".dzi" and b'TileSize="512"' in new["a.dzi"])
    if output_in_s3:
        kinds = {filesystem(bucket).info(f"{folder}/{name}")["ContentType"] for name in new}
        assert (
            kinds
            == {
                ".ptif": {"image/tiff"},
                ".zarr": {"application/json", "application/octet-stream"},
                ".dzi": {"application/xml", "image/jpeg"},
            }[suffix]
        )


@pytest.mark.long
@pytest.mark.parametrize("suffix", [".ptif", ".dzi"])
def test_a_killed_run_goes_on_from_its_finished_pieces(tmp_path, out, scratch, suffix):
    path, codes, tops = str(out / f"a{suffix}"), noise(suffix), []
    np.save(tmp_path / "codes.npy", codes)
    command = [sys.executable, "-c", KILLED_WRITER, path, scratch, tmp_path / "codes.npy"]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert not list(out.glob("[!.]*"))
    write_picture(path, watched(codes, tops), workspace=stored(scratch))
    assert tops == [1024, 1280]
    assert contents(out) == in_memory(tmp_path, codes, suffix)


@pytest.mark.parametrize("damage", [b"", b"\0" * 64, None], ids=["empty", "zeros", "missing"])
@pytest.mark.parametrize(
    ("suffix", "file"),
    [
        (".zarr", "done/writing_a_zarr-????????/0-1"),
        (".zarr", "halving-0"),
        (".zarr", "files/image/c/0/0/0"),
        (".dzi", "files/11/1_0.jpeg"),
        (".ptif", "pack-0-*"),
    ],
)
def test_a_damaged_piece_is_made_again(tmp_path, out, scratch, suffix, file, damage):
    path, codes, tops = str(out / f"a{suffix}"), noise(suffix), []
    with pytest.raises(KeyboardInterrupt):
        write_picture(path, watched(codes, [], 512), workspace=stored(scratch))
    (victim,) = Path(scratch).glob(f"output_*/{file}")
    data = victim.read_bytes()
    victim.unlink()
    if damage is not None:
        victim.write_bytes(damage and data[:16] + damage + data[16 + len(damage) :])
    write_picture(path, watched(codes, tops), workspace=stored(scratch))
    assert tops == [0, 512, 768, 1024, 1280]
    assert contents(out) == in_memory(tmp_path, codes, suffix)


@pytest.mark.parametrize("suffix", [".ptif", ".zarr", ".dzi"])
def test_the_driver_copies_for_workers_without_the_disk_and_says_so(
    tmp_path, out, scratch, monkeypatch, caplog, suffix
):
    class Elsewhere(StoredWorkspace):
        def map(self, name, function, items):
            out.rename(tmp_path / "hidden")
            results = [function(item) for item in items]
            (tmp_path / "hidden").rename(out)
            return iter(results)

    monkeypatch.setattr(staging.StagingArea, "can_rename_to_stage", lambda *_: False)
    write_picture(str(out / f"a{suffix}"), noise(suffix), workspace=Elsewhere(Scratch(scratch)))
    (message,) = caplog.messages
    assert f"a{suffix}: a worker cannot write there (it does not see that disk)" in message
    assert contents(out) == in_memory(tmp_path, noise(suffix), suffix)


@pytest.mark.parametrize("failing", range(4))
def test_an_old_pyramid_survives_a_failure_in_any_rename(out, monkeypatch, failing):
    write_picture(path := str(out / "a.dzi"), noise(".dzi", (9, 9, 3)))
    old, rename, calls = contents(out), os.replace, iter(range(99))

    def unreliable(source, target):
        if out in (Path(source).parent, Path(target).parent) and next(calls) == failing:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return rename(source, target)

    monkeypatch.setattr(os, "replace", unreliable)
    with pytest.raises(EvenlightError, match="cannot be written"):
        write_picture(path, noise(".dzi", (20, 9, 3)), overwrite=True)
    assert contents(out) == old


@pytest.mark.parametrize("suffix", [".zarr", ".ptif"])
def test_a_full_disk_is_named(tmp_path, out, suffix):
    with small_disk(tmp_path / "small", 1 << 20) as disk:
        workspace = stored(f"{disk}/.evenlight-0.scratch/job")
        with pytest.raises(EvenlightError, match=f"a{suffix}: .* the disk of {disk} is full"):
            write_picture(str(out / f"a{suffix}"), noise(suffix), workspace=workspace)


@pytest.mark.long
@pytest.mark.parametrize("suffix", [".png", ".ptif", ".zarr"])
def test_a_run_that_loses_its_lease_stops_and_changes_nothing(bucket, scratch, monkeypatch, suffix):
    write_picture(url := f"{bucket}/out/a{suffix}", noise(suffix, (9, 9, 3)))
    old, codes, tops = contents(f"{bucket}/out"), noise(suffix), []
    theirs = json.dumps({"format_version": 1, "owner": "other", "expires": 1e12}).encode()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.3)

    def compute(box):
        tops.append(box.top)
        filesystem(url).pipe_file(f"{url}.lock", theirs)
        time.sleep(0.3)
        return codes[box.slices]

    raster = Computed(codes.shape, codes.dtype, compute)
    with pytest.raises(locks.LockLost):
        write_picture(url, raster, workspace=stored(scratch), overwrite=True)
    assert len(tops) < 3
    assert contents(f"{bucket}/out") == {**old, f"a{suffix}.lock": theirs}


@pytest.mark.long
@pytest.mark.parametrize(("suffix", "most"), [(".ptif", 3), (".zarr", 3), (".dzi", 8)])
def test_requests_for_each_megapixel(request, bucket, monkeypatch, suffix, most):
    monkeypatch.setattr(pyramid, "PIECE_PIXELS", 4_000_000)
    relay, dtype = request.getfixturevalue("s3_relay"), output_format(f"a{suffix}").picture_dtype
    workspace, grey = stored(f"{bucket}/scratch"), np.broadcast_to(dtype.type(9), (4096, 8192, 3))
    relay.requests.clear()
    write_picture(f"{bucket}/a{suffix}", grey, workspace=workspace)
    assert len(relay.requests) / (4096 * 8192 / 1e6) < most
