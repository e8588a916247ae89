"""The scratch store: what zarr makes of it, and what is left of it after a bad day."""

import errno
import mmap

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from evenlight.tasks.tiles.grid import Box, cover
from evenlight.tasks.tiles.markers import marked_spans
from evenlight.tasks.tiles.raster import pointwise
from evenlight.tasks.tiles.scratch import Blocks, Damaged, Scratch, block_rows
from evenlight.tasks.tiles.stored import StoredWorkspace
from support.faults import s3_relay  # noqa: F401
from support.servers import s3_bucket  # noqa: F401


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


def refuse_to_map(*arguments, **keywords):
    raise OSError(errno.ENODEV, "No such device")


@pytest.fixture(params=["disk", "unmappable", "s3"])
def scratch(request, tmp_path, monkeypatch):
    if request.param == "unmappable":
        monkeypatch.setattr(mmap, "mmap", refuse_to_map)
    root = request.getfixturevalue("s3_bucket") if request.param == "s3" else tmp_path
    return Scratch(f"{root}/a [b]").create()


@pytest.mark.parametrize(("shape", "columns"), [((300, 2400), 2048), ((257, 300, 3), 300)])
def test_zarr_opens_the_store(tmp_path, shape, columns):
    image, pieces = noise(*shape), cover(Box.whole(shape), 256, columns)
    lazy = pointwise(np.negative, image, channels=(*shape, None)[2])
    StoredWorkspace(Scratch(str(tmp_path))).store("image", lazy, pieces)
    group = zarr.open_group(tmp_path / "images.zarr", mode="r")
    np.testing.assert_array_equal(group["image"][:], -image)
    np.testing.assert_array_equal(group["image"][250:257, 260:290], -image[250:257, 260:290])


def test_any_box_reads_back(scratch):
    image = noise(520, 700)
    stored = StoredWorkspace(scratch).store("plane", image)
    blocks = Blocks(scratch)
    blocks["plane"] = image

    @settings(max_examples=15)
    @given(st.integers(0, 519), st.integers(1, 520), st.slices(700))
    def check(top, height, columns):
        rows, columns = slice(top, min(top + height, 520)), slice(columns.start, columns.stop)
        np.testing.assert_array_equal(stored[rows, columns], image[rows, columns])
        np.testing.assert_array_equal(block_rows(blocks, "plane", rows, 700), image[rows])

    check()
    np.testing.assert_array_equal(blocks["plane"], image)
    scratch.remove()
    assert scratch.files() == []


@pytest.mark.parametrize("kept", [0, 5, 1000])
def test_a_short_file_is_never_read_as_pixels(scratch, kept):
    workspace = StoredWorkspace(scratch)
    stored, blocks = workspace.store("plane", noise(30, 40)), Blocks(scratch)
    blocks["plane"] = noise(30, 40)
    for folder, key in (stored.folder, "c.0.0"), (scratch, "plane"):
        folder.put(key, folder.get(key)[:kept])
    with pytest.raises(Damaged):
        stored[:, :]
    with pytest.raises(Damaged):
        blocks["plane"]
    with pytest.raises(Damaged):
        block_rows(blocks, "plane", slice(20, 30), 40)


@pytest.mark.parametrize("victim", ["images.zarr/plane/c.1.0", "done/plane/1-2"])
def test_only_the_damaged_piece_is_done_again(scratch, victim):
    image, made = noise(600, 20), []

    def store():
        lazy = pointwise(lambda block: made.append(len(block)) or block, image)
        return StoredWorkspace(scratch, 1).store("plane", lazy)

    store()
    scratch.put(victim, b"")
    np.testing.assert_array_equal(store()[:, :], image)
    assert made == [256, 256, 88, 256]


def test_results_come_back_as_they_were_given(tmp_path):
    given = {"a": noise(3, 2).T, "n": np.array(7), "none": np.zeros((0, 3)), "s": np.array(["é\n"])}
    list(StoredWorkspace(Scratch(str(tmp_path))).checkpointed_map("step", lambda _: given, [0]))
    (found,) = StoredWorkspace(Scratch(str(tmp_path))).checkpointed_map("step", None, [0])
    np.testing.assert_equal(found, given)
    assert [a.dtype for a in found.values()] == [a.dtype for a in given.values()]


def test_markers_of_runs_that_were_cut_differently():
    names = ["0-3", "2-4", "4-5", "7-12", "6-6", "stray"]
    assert marked_spans(names, 10) == {0: range(3), 4: range(4, 5)}


def test_a_row_of_tiles_takes_one_request_for_each_band(request):
    relay, bucket = request.getfixturevalue("s3_relay"), request.getfixturevalue("s3_bucket")
    stored = StoredWorkspace(Scratch(bucket)).store("plane", noise(768, 4000))
    relay.requests.clear()
    for left in range(0, 4000, 512):
        stored[224:544, max(left - 32, 0) : left + 544]
    assert len(relay.requests) == 3
