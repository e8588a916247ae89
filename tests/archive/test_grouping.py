import os
import shutil

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.discover.parts import natural
from evenlight.tasks.archive.groups.folder import group_folder
from evenlight.tasks.archive.groups.frames import Frame
from evenlight.tasks.archive.groups.headers import Header, broken, read_header
from evenlight.tasks.archive.groups.likeness import likeness, measure
from evenlight.tasks.archive.records.ledger import Ledger
from support.archives import counts, save_bracket, save_photo, scene
from support.data import DATA, needs_data


def group(frames, mode="auto", chosen=()):
    """Of frames that all show one view."""
    return group_folder(frames, [], mode, lambda pairs: [[1.0]] * len(pairs), chosen).items


def sizes(stops, times=None, seconds=None, biases=None, mode="auto"):
    """How frames of one view are divided."""
    count = len(stops)
    columns = stops, biases or [0] * count, seconds or [0.01] * count, times or range(count)
    frames = [
        Frame(f"{index}.jpg", "", Header("photo", "camera", *row))
        for index, row in enumerate(zip(*columns, strict=True))
    ]
    return [len(item) for item in group(frames, mode)]


@pytest.mark.parametrize(
    ("stops", "expected"),
    [
        ([0, -2, 2], [3]),
        ([0, -2, 2] * 3, [3, 3, 3]),
        ([-2, 0, 2, 2, 0, -2], [3, 3]),
        ([0, -2, 2, 1, -1, 3, 0.3, -1.7, 2.3], [3, 3, 3]),
        ([0, -1, 1, -2, 2, 0, -2, 2], [5, 3]),
        ([0, -2, 0, 2], [1, 3]),  # A repeat adds nothing, and may be a photo of its own.
        ([0, -2, 2, 0], [3, 1]),
        ([0, 0, 0, 0, -2, 2], [1, 1, 1, 3]),
        ([0, 0, -2, 2] * 2, [1, 3, 1, 3]),
        ([0.7, 0, -2, 2], [1, 3]),
        ([0, -2, 0, 2] * 2, [4, 4]),
        ([-2, -2, 0, 0, 2, 2], [6]),
        (list(range(12)), [12]),
        ([0, 3] * 2, [2, 2]),
        ([0] * 4, [1] * 4),
        ([0, 0.3, -0.3, 0.7, 0], [1] * 5),  # Automatic metering.
        ([0, 1], [1, 1]),
        ([index // 4 / 3 for index in range(60)], [1] * 60),  # A time-lapse of a sunset.
        ([index / 3 for index in range(20)], [1] * 20),
    ],
)
def test_patterns(stops, expected):
    assert sizes(stops) == expected


def test_a_bracket_goes_on_beyond_the_longest_time():
    seconds = [1, 4, 15, 30, 30]
    assert sizes([-2, 0, 2, 3, 3], [0, 1, 5, 20, 50], seconds, [-4, -2, 0, 2, 4]) == [5]


def test_small_steps_count_when_the_camera_says_it_bracketed():
    assert sizes([0, -0.33, 0.33], biases=[0, -0.33, 0.33]) == [3]


@pytest.mark.parametrize("times", [[0, 30, 150, 632, 662, 782], [30, 150, 630, 662, 782, 1262]])
def test_exposures_longer_than_the_gap_between_sets(times):
    assert sizes([0, 2, 4] * 2, times, [30, 120, 480] * 2) == [3, 3]


def test_pauses():
    assert sizes([-4, -2, 0, 2], [0, 5, 5, 6]) == [1, 3]
    assert sizes([-4, -2, 0, 2], [0, 5, 10, 14]) == [4]
    assert sizes([0, 2, 4, 6], [0, 4, 200, 215]) == [4]
    assert sizes([0, 2, 4, 6], [0, 4, 2000, 2015]) == [2, 2]
    assert sizes([0, 0, -2, 2], [0, 60, 61, 62]) == [1, 3]
    assert sizes([2, 0, -2, 2, 0, -2, 2], [0, 60, 61, 62, 120, 121, 122]) == [1, 3, 3]


@given(
    st.sampled_from([[0, -1, 1], [-1, 0, 1], [1, 0, -1], [0, -2, -1, 1, 2], list(range(7))]),
    st.sampled_from([1, 2, 3]),
    st.lists(st.sampled_from([-0.33, 0, 0.33]), min_size=1, max_size=8),
)
def test_any_camera_bracketing_back_to_back(order, step, drifts):
    stops = [drift + step * each for drift in drifts for each in order]
    assert sizes(stops) == [len(order)] * len(drifts)


@given(st.lists(st.integers(-6, 6), max_size=20), st.sampled_from(["auto", "folder", "none", 3]))
def test_every_frame_is_in_one_item(stops, mode):
    assert sum(sizes(stops, mode=mode)) == len(stops)


def names(items):
    return [[os.path.basename(frame.path) for frame in item] for item in items]


def test_raw_and_jpeg_of_one_shot_count_once():
    frames = [
        Frame(f"{index}.{suffix}", "", Header(kind, "camera", stops, 0, 0.01, index))
        for index, stops in enumerate([0, -2, 2])
        for suffix, kind in (("JPG", "photo"), ("nef", "raw"))
    ]
    frames.append(Frame("2.png", "", Header("photo", when=9999)))  # Only a namesake.
    items = group(frames)
    assert names(items) == [["0.nef", "1.nef", "2.nef"], ["2.png"]]


def test_pq_hif_frames_are_a_bracket_unless_their_raws_are_there():
    frames = [
        Frame(f"{index}.{suffix}", "", Header(kind, "camera", stops, 0, 0.01, index))
        for index, stops in enumerate([0, -2, 2])
        for suffix, kind in (("CR3", "raw"), ("HIF", "hdr"))
    ]
    for mode in ("auto", "folder", 3):
        for given_frames, suffix in ((frames, "CR3"), (frames[1::2], "HIF")):
            items = group(given_frames, mode)
            assert names(items) == [[f"{index}.{suffix}" for index in range(3)]]


def test_float_tiff_frames_are_grouped_and_merged(run, inline_helpers, source, output):
    for index, (seed, stops) in enumerate([(1, -2), (1, 0), (1, 2), (2, 4)]):
        with Image.open(save_photo(output.parent / "tags.jpg", stops=stops, at=index)) as photo:
            tags = photo.getexif().get_ifd(0x8769)
        exposure = tags[33434].numerator, tags[33434].denominator
        extra = [(33434, "2I", 1, exposure), (36867, "s", 0, tags[36867])]
        pixels = np.minimum(scene(seed) * 2.0**stops, 1).astype(np.float32)
        tifffile.imwrite(source / f"{index}.tif", pixels, photometric="rgb", extratags=extra)
    assert counts(run(source, output)) == (2, 0, 0)
    assert [len(row.sources) for row in Ledger(str(output)).outputs.values()] == [3, 1]


def test_untagged_neighbours_that_look_like_a_bracket_are_told_of(inline_helpers, source, output):
    shots = [(1, 0), (2, -2), (2, 0), (2, 2), (3, -2), (4, 0), (4, 0.2), (4, 0.4), (5, 2), (5, 0)]
    for index, (seed, stops) in enumerate(shots):
        save_photo(source / f"{index}.png", seed, stops=stops)
    first, second = archive(source, output, dry_run=True, settle=0, photos=False).notes
    assert "/1.png to 3.png: these 3 look like a bracket" in first and "brackets: 3" in first
    assert "/8.png to 9.png" in second
    assert not archive(source, output, dry_run=True, settle=0, brackets="none").notes


def test_a_broken_frame_does_not_shift_counted_sets():
    frames = [Frame(f"{index}.jpg", "", Header("photo", when=index)) for index in range(4)]
    frames[1] = frames[1]._replace(header=broken("empty"))
    frames.append(Frame("sky.exr", "", Header("hdr")))
    assert names(group(frames, 2)) == [
        ["0.jpg", "1.jpg"],
        ["2.jpg", "3.jpg"],
        ["sky.exr"],
    ]
    assert [len(item) for item in group(frames, "folder")] == [4, 1]


def grouping(folder):
    paths = sorted(map(str, folder.iterdir()), key=natural)
    frames = [Frame(path, "", read_header(path)) for path in paths]
    lists = [path for path in paths if path.endswith((".txt", ".csv"))]
    return group_folder(frames, lists, "auto", lambda ps: [measure((a[0], b[0])) for a, b in ps])


def grouped(folder):
    return [len(item) for item in grouping(folder).items]


def test_content_and_camera_part_what_exposure_and_time_would_join(tmp_path):
    save_bracket(tmp_path, 10, seed=1, at=0, stops=(-3, -2, -1))
    save_bracket(tmp_path, 13, seed=2, at=3, stops=(0, 1, 2))
    for index, stops in enumerate((0, -2, 2)):
        save_photo(tmp_path / f"IMG_{20 + index}.jpg", 3 + index, stops=stops, at=1000 + index)
        save_photo(tmp_path / f"IMG_{30 + index}.jpg", 9, stops=stops, at=2000, camera=str(index))
    assert grouped(tmp_path) == [3, 3] + [1] * 6


def test_a_list_beside_photos_without_exif_gives_their_exposures(tmp_path):
    for name, seed, stops in (("a", 1, -2), ("b", 1, 0), ("c", 1, 2), ("x", 2, 0), ("y", 3, 0)):
        save_photo(tmp_path / f"{name}.png", seed, stops=stops)
    assert grouped(tmp_path) == [1] * 5
    (tmp_path / "times.txt").write_text("a.png 1/240\nb.png 1/60\nc.png 1/15\n")
    (tmp_path / "ratings.csv").write_text("x.png,1\ny.png,5\n")
    assert grouped(tmp_path) == [3, 1, 1]


def test_likeness_survives_exposure_and_shake_but_not_another_view():
    def frame(seed, stops, shift):
        grey = scene(seed, 300, 400)[shift : 280 + shift, shift : 380 + shift, 1]
        return np.clip(grey * 2.0**stops, 0, 1) ** (1 / 2.2)

    assert min(likeness(frame(seed, -2, 0), frame(seed, 2, 15)) for seed in range(8)) > 0.3
    assert max(likeness(frame(seed, 0, 0), frame(seed + 1, 0, 0)) for seed in range(8)) < 0.25
    assert np.isnan(likeness(frame(0, 0, 0), frame(0, 20, 0)))


@needs_data
def test_real_sets_poured_into_one_folder(tmp_path):
    expected = []
    for folder in [*sorted((DATA / "brackets").iterdir()), DATA / "ldr"]:
        files = [path.name for path in folder.iterdir() if path.suffix != ".txt"]
        alone = [name for name in files if folder.name == "ldr" or name == "IMG_2206.JPG"]  # Flash.
        expected += [[name] for name in alone] + list(filter(None, [sorted({*files} - {*alone})]))
        for path in folder.iterdir():
            name = f"{folder.name}.txt" if path.suffix == ".txt" else path.name
            shutil.copyfile(path, tmp_path / name)
    planned = archive(tmp_path, tmp_path / "out", dry_run=True, settle=0).planned
    found = [[os.path.basename(path) for path in item["sources"]] for item in planned]
    assert sorted(found) == sorted(expected)
