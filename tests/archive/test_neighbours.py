"""What lies beside a bracket on a real card, and is no part of it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from evenlight.tasks.archive.discover.parts import natural
from evenlight.tasks.archive.groups.folder import group_folder
from evenlight.tasks.archive.groups.frames import Frame
from evenlight.tasks.archive.groups.headers import Header, read_header
from evenlight.tasks.archive.groups.likeness import measure
from support.archives import save_bracket, save_photo
from support.data import DATA, needs_data

MODE, FLASH, RENDERING = 41986, 37385, 41985
BRACKET = "IMG_1.jpg IMG_2.jpg IMG_3.jpg"


def frame(name, level=0.0, when=0.0, kind="photo", **more):
    return Frame(name, "", Header(kind, "camera", level, 0.0, 0.01, when, **more))


def bracket(**more):
    return [frame(f"IMG_{n}.jpg", level, **more) for n, level in enumerate((0, -2, 2), 1)]


def by_tags(frames, mode="auto", chosen=()):
    frames = sorted(frames, key=lambda each: natural(each.path))
    return group_folder(frames, [], mode, lambda pairs: [[1.0]] * len(pairs), chosen)


def by_pixels(folder, mode="auto"):
    paths = sorted(map(str, folder.iterdir()), key=natural)
    frames = [Frame(path, "", read_header(path)) for path in paths]
    return group_folder(frames, [], mode, lambda ps: [measure((a[0], b[0])) for a, b in ps])


def items(grouping):
    return {" ".join(Path(frame.path).name for frame in item) for item in grouping.items}


def rewrite(path, target=None, change=lambda image: image, exif=(), orientation=1):
    with Image.open(path) as image:
        tags = image.getexif()
        tags.get_ifd(0x8769).update(exif)
        tags[274] = orientation
        change(image.convert("RGB")).save(target or path, exif=tags, quality=95)


@given(st.integers(-4, 4), st.integers(-30, 30), st.integers(1, 4))
def test_ordinary_shots_never_join_what_the_camera_calls_a_bracket(level, when, count):
    first = 4 if when >= 0 else 0
    shots = [frame(f"IMG_{first}{'abcd'[n]}.jpg", level, when) for n in range(count)]
    assert items(by_tags(bracket(bracketed=True) + shots)) == {BRACKET, *(s.path for s in shots)}


@given(
    st.lists(
        st.builds(
            Header,
            kind=st.sampled_from(["photo", "raw"]),
            camera=st.just("camera"),
            level=st.none() | st.integers(-2, 2),
            when=st.none() | st.integers(0, 8),
            bracketed=st.none() | st.booleans(),
            sequence=st.none() | st.integers(1, 3),
            flash=st.booleans(),
            software=st.sampled_from(["", "GIMP"]),
        ),
        max_size=16,
    ),
    st.lists(st.none() | st.floats(-1, 1), min_size=4, max_size=4),
)
def test_whatever_the_evidence_each_file_is_in_one_item(headers, comparison):
    frames = [Frame(f"{n}.jpg", "", header) for n, header in enumerate(headers)]
    found = group_folder(frames, [], "auto", lambda pairs: [comparison] * len(pairs)).items
    assert sorted(frame.path for item in found for frame in item) == sorted(f.path for f in frames)
    assert all(len({frame.header.flash for frame in item}) == 1 for item in found)


def test_sequence_numbers_part_sets_that_would_be_one_ladder():
    ladder = [frame(f"{n}.jpg", 2 * n, n, sequence=n % 3 + 1) for n in range(6)]
    assert items(by_tags(ladder)) == {"0.jpg 1.jpg 2.jpg", "3.jpg 4.jpg 5.jpg"}
    by_hand = [frame(f"{n}.jpg", 2 * n, 5 * n, sequence=1) for n in range(3)]
    assert items(by_tags(by_hand)) == {"0.jpg 1.jpg 2.jpg"}


@pytest.mark.parametrize("level", [0, -2, 2])
@pytest.mark.parametrize(
    ("name", "signs"),
    [
        ("IMG_{}-edited.jpg", {}),
        ("IMG_{} (2).jpg", {}),
        ("IMG_{}_1.jpg", {}),
        ("Copy of IMG_{}.jpg", {}),
        ("IMG_E{}.jpg", {}),
        ("IMG_{}.tif", {}),
        ("A print.jpg", {}),
        ("IMG_0.jpg", {"software": "GIMP", "edited": True}),
        ("IMG_0.jpg", {"composite": True}),
    ],
)
def test_a_copy_with_a_frame_s_tags_is_a_photo_of_its_own(name, signs, level):
    copy = frame(name.format((0, -2, 2).index(level) + 1), level, bracketed=True, **signs)
    assert items(by_tags([*bracket(bracketed=True), copy])) == {BRACKET, copy.path}


def test_what_is_no_copy_stays_in_its_bracket():
    exported = bracket(software="Photoshop", edited=True)
    exported[0] = frame("IMG_1.jpg")  # Only the others went through an editor.
    other_card = [frame(f"IMG_{n}-1.jpg", level, 9000) for n, level in enumerate((0, -2, 2), 1)]
    assert items(by_tags(exported + other_card)) == {BRACKET, BRACKET.replace(".", "-1.")}
    in_one_second = [frame(f"{n}.jpg", (0, -2, 2)[n % 3]) for n in range(6)]
    assert items(by_tags(in_one_second)) == {"0.jpg 1.jpg 2.jpg", "3.jpg 4.jpg 5.jpg"}


def test_a_black_and_white_copy_with_no_other_sign(tmp_path):
    first, *_ = save_bracket(tmp_path, 1, seed=1, at=0)
    rewrite(first, tmp_path / "IMG_0.jpg", lambda image: image.convert("L"))
    assert items(by_pixels(tmp_path)) == {BRACKET, "IMG_0.jpg"}


@pytest.mark.parametrize("tags", [{FLASH: 25}, {FLASH: 1}, {RENDERING: 1}, {RENDERING: 3}])
def test_a_flash_frame_or_the_camera_s_own_hdr_that_would_fit_the_ladder(tmp_path, tags):
    *_, last = save_bracket(tmp_path, 1, seed=1, at=0, stops=(-3, -1, 1, 3))
    assert len(by_pixels(tmp_path).items) == 1
    rewrite(last, exif=tags)
    assert items(by_pixels(tmp_path)) == {BRACKET, "IMG_4.jpg"}


@pytest.mark.parametrize(("step", "count"), [(2, 2), (2 / 3, 6), (-1, 3)])
def test_equally_bright_frames_in_changing_light(tmp_path, step, count):
    for n in range(count):
        with Image.open(save_photo(tmp_path / "0.png", stops=0.05 * (n % 2))) as image:
            lit = image.convert("RGB")
        rewrite(save_photo(tmp_path / f"{n}.jpg", stops=n * step, at=20 * n), change=lambda _: lit)  # noqa: B023
    (tmp_path / "0.png").unlink()
    found = by_pixels(tmp_path)
    assert len(found.items) == count
    assert [f"these {count} does not follow" in note for note in found.notes.values()] == [True]


@pytest.mark.parametrize(("pace", "step"), [(5, 0.5), (10, -2 / 3), (60, 1), (240, 0.5)])
def test_a_ramped_time_lapse_is_single_frames_and_one_of_brackets_is_not(pace, step):
    ramp = [frame(f"{n}.jpg", n * step, n * pace + n % 2 / 2) for n in range(24)]
    assert len(by_tags(ramp).items) == 24
    for delay in (0, pace / 3):  # Fired in one go, or at one steady pace.
        sets = [
            frame(f"{n}-{k}.jpg", n * step + stops, n * pace + k * delay)
            for n in range(8)
            for k, stops in enumerate((0, -2, 2))
        ]
        assert [len(item) for item in by_tags(sets).items] == [3] * 8


@pytest.mark.parametrize("turn", range(2, 9))
def test_frames_whose_orientation_tags_differ(tmp_path, turn):
    rewrite(save_bracket(tmp_path, 1, seed=1, at=0)[1], orientation=turn)
    assert items(by_pixels(tmp_path)) == {BRACKET}


def test_a_camera_that_was_really_turned_sees_another_view(tmp_path):
    last = save_bracket(tmp_path, 1, seed=1, at=0, stops=(-3, -1, 1, 3))[-1]
    rewrite(last, change=lambda image: Image.fromarray(np.asarray(image)[::-1, ::-1]))
    assert items(by_pixels(tmp_path)) == {BRACKET, "IMG_4.jpg"}


@given(
    st.sampled_from(["DSC0{:04}.JPG", "IMG_{:04}.CR3", "_DSC{:04}.NEF"]),
    st.integers(9991, 9999),
    st.sampled_from([0, 1]),
    st.sampled_from(["auto", 3]),
    st.booleans(),
)
def test_file_numbers_that_pass_9999(form, first, restart, mode, has_clock):
    names = [form.format(n if n < 10000 else n - 10000 + restart) for n in range(first, first + 9)]
    frames = [
        frame(name, (0, -2, 2)[n % 3], n // 3 * 6 if has_clock else None)
        for n, name in enumerate(names)
    ]
    expected = {" ".join(sorted(names[n : n + 3])) for n in (0, 3, 6)}
    assert items(by_tags(frames, mode)) == expected


def test_a_drone_s_numbers_pass_999():
    names = ["DJI_0998.JPG", "DJI_0999.JPG", "DJI_0001.JPG", "DJI_0002.JPG"]
    frames = [frame(name) for name in names]
    assert items(by_tags(frames, 3)) == {"DJI_0001.JPG DJI_0998.JPG DJI_0999.JPG", "DJI_0002.JPG"}


@pytest.mark.parametrize(
    ("raw", "jpeg", "is_one"),
    [
        ("PXL_1.RAW-02.ORIGINAL.dng", "PXL_1.RAW-01.COVER.jpg", True),
        ("PXL_1.RAW-02.ORIGINAL.dng", "PXL_1.RAW-01.MP.COVER.jpg", True),
        ("PXL_1.NIGHT.RAW-02.ORIGINAL.dng", "PXL_1.NIGHT.RAW-01.COVER.jpg", True),
        ("PXL_1.dng", "PXL_1.MP.jpg", True),
        ("IMG_1.dng", "MVIMG_1.jpg", True),
        ("IMG_1_RAW.dng", "IMG_1.jpg", True),
        ("PXL_1.dng", "PXL_1.edited.jpg", False),
        ("PXL_1.dng", "PXL_1.MP~2.jpg", False),
        ("2024.05.04.dng", "2024.05.05.jpg", False),
    ],
)
def test_the_names_that_phones_give_to_one_shot(raw, jpeg, is_one):
    found = by_tags([frame(raw, kind="raw"), frame(jpeg)])
    assert items(found) == ({raw} if is_one else {raw, jpeg})


def test_content_alone_makes_a_bracket_only_if_asked(tmp_path):
    for n, (seed, stops) in enumerate([(1, 0), (2, 0), (2, -2), (2, 2), (3, 0), (3, 0)]):
        save_photo(tmp_path / f"IMG_{n}.jpg", seed, stops=stops)
    assert len(by_pixels(tmp_path).items) == 6
    found = by_pixels(tmp_path, "content")
    assert items(found) == {"IMG_0.jpg", BRACKET, "IMG_4.jpg", "IMG_5.jpg"} and not found.notes


@pytest.mark.parametrize("mode", ["auto", "none"])
def test_the_user_s_word_comes_first(mode):
    frames = [*bracket(), frame("flash.jpg", 5, 900, flash=True), frame("flash.dng", 5, 900, "raw")]
    found = by_tags(frames, mode, [["IMG_1.jpg"], ["IMG_2.jpg", "flash.jpg", "gone.jpg"]])
    assert items(found) == {"IMG_1.jpg", "flash.dng IMG_2.jpg", "IMG_3.jpg"}
    assert list(found.notes) == ["gone.jpg"]


@needs_data
@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ("neighbour_swallowed", [1, 3]),
        ("finished_copy", [1, 3]),
        ("turned_frame", [3]),
        ("flash_photo", [1, 1]),
        ("changing_light", [1, 1]),
        ("raw_pair_names", [1]),
        ("number_rollover", [3, 3, 3]),
    ],
)
def test_reported_cards(kind, sizes):
    found = items(by_pixels(DATA / "cards" / kind))
    assert sorted(len(item.split()) for item in found) == sizes
    assert found & {"DSC00101.JPG", "IMG_0001-edited.JPG"} or sizes != [1, 3]
    assert "DSC00001.JPG DSC09998.JPG DSC09999.JPG" in found or kind != "number_rollover"


@needs_data
@pytest.mark.long
def test_whole_simulated_cards():
    script = Path(__file__).parents[2] / "benchmarks/grouping.py"
    done = subprocess.run([sys.executable, script, "--cards", "4"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
