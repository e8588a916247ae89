import codecs
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.brackets.inputs.exposure_list import parse_exposure_list, read_exposure_list
from evenlight.tasks.brackets.inputs.exposures import Setting, log_exposures
from evenlight.tasks.files.text import read_text

FRAMES = ["shoot/b 2.JPG", "shoot/été, 1.jpg"]
PLAIN = ["a.png", "b.png"]


def times(text, frames=PLAIN):
    return [setting.time for setting in parse_exposure_list(text, frames)]


@pytest.mark.parametrize(
    "text",
    [
        "a.png 1/250\nb.png 0.5",
        "b.png 0,5\n\n  a.png\t0,004  # the sky\n",
        "a.png,0.004\nb.png,.5",
        'Name,Time\n"a.png","0,004"\n"b.png","0,5"',
        "a.png, 0,004\nb.png, 0,5",
        "sep=;\nDatei;Belichtung\nA.PNG;0,004;\nB.PNG;0,5;\n;;",
        "| file | time |\n|---|---|\n| a.png | 1/250 s |\n| b.png | 1/2 sec |",
        "a: 4 ms\nb: 500ms",
        "a.png = 4e-3\nb.png = 5E-1",
        'a.png 1 / 250\nb.png 0.5"',
        "C:\\My Photos\\a.png;1/250\n/home/me/b.png;½",
        "a.ppm 1/250\nb.ppm 1/2\nc.ppm 4",
        "1/250 a.png\n1/2 b.png",
        "# Filename exposure 1/shutter_speed\na.png 0.004 250\nb.png 0.5 2",
        "# Filename 1/shutter_speed f/stop\na.png 250 8\nb.png 2 8",
        "File,ISO,Exposure time (s)\na.png,100,0.004\nb.png,100,0.5",
        "File ISO Exposure time (s)\na.png 100 0.004\nb.png 100 0.5",
        "file,time (ms)\na.png,4\nb.png,500",
        "file\tnote\ttime\na.png\t\t0.004\nb.png\tsharp\t0.5",
        "Bracket of 2 May\n2\n# a.png 9\na.png 1/250\nb.png 1/2",
        "seconds\n1/250\n0,5",
        "1/250 1/2",
        "0.004, 0.5",
    ],
)
def test_ways_of_typing_one_list(text):
    assert times(text) == pytest.approx([0.004, 0.5])


def test_names_with_spaces_commas_and_either_form_of_accent():
    assert times("e\u0301te\u0301, 1.jpg,1/4,000\nb 2.jpg,2", FRAMES) == [2, 1 / 4000]


def test_bare_times_follow_the_names_and_not_the_order_given():
    assert times("1\n2\n4", ["f10.png", "f9.png", "f11.png"]) == [2, 1, 4]


def test_stops_apertures_and_isos():
    assert times("file ev\na.png -2\nb.png +1") == [0.25, 2]
    expected = [Setting(1, 2.8, 1600), Setting(1, None, 100)]
    assert parse_exposure_list("a.png 1 f/2.8 ISO 1600\nb.png 1 iso100", PLAIN) == expected
    assert parse_exposure_list("n;time;aperture;iso\na;1;2,8;1.600\nb;1;0;100", PLAIN) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.png 1", "no exposure time for b.png"),
        ("", "no exposure time for a.png"),
        ("a.png 1\nb.png fast", "line 2: 'fast' is not an exposure time"),
        ("a.png 1/0\nb.png 1", "line 1: '1/0'"),
        ("a.png -1\nb.png 1", "line 1: '-1'"),
        ("a.png;01-Feb\nb.png;1", "line 1: '01-feb'"),
        ("a.png 1\nb.png 2\na.png 4", "line 3: a.png is listed twice"),
        ("a.png,1,5\nb.png,3", "line 1: 1,5 could be one number or two"),
        ("1 0.5\n2 4", "line 1: several numbers and no frame's name"),
        ("n;time;iso\na;1;about 64\nb;2;100", "line 2: 'about 64' is not an aperture or an ISO"),
        ("1\n2\n4", "3 times without names for 2 frames"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(InputError, match=f"list.txt: .*{message}"):
        read_exposure_list(str(tmp_path / "list.txt"), PLAIN)


@given(
    st.lists(st.integers(1, 8000), min_size=2, max_size=6),
    st.sampled_from([" ", "   ", "\t", ";", "; ", ",", "|"]),
    st.sampled_from(["fraction", "point", "comma"]),
    st.randoms(use_true_random=False),
)
def test_any_list_reads_back(speeds, separator, style, rng):
    frames = [f"IMG_{k}.jpg" for k in range(len(speeds))]
    lines = []
    for frame, speed in zip(frames, speeds, strict=True):
        value = f"1/{speed}" if style == "fraction" else repr(1 / speed)
        value = f'"{value.replace(".", ",")}"' if style == "comma" else value
        lines.append(frame + separator + value)
    rng.shuffle(lines)
    assert times("\n".join(lines), frames) == pytest.approx([1 / speed for speed in speeds])


def test_mangled_lists_give_times_or_a_message():
    rng = random.Random(0)
    pieces = [*"\n\t ,;|\"'#/\\.:-+e0019\0½٣", "a.png", "b", "ms", "iso", "f/", "ev", "9" * 400]
    outcomes = set()
    for _ in range(3000):
        text = list(rng.choice(["file,time,iso\na.png,1/250,100\nb.png,0.5,200", "a 1\nb 2"]))
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 2)] = [rng.choice(pieces)]
        try:
            settings = parse_exposure_list("".join(text), PLAIN)
        except InputError:
            outcomes.add("refused")
        else:
            assert all(map(math.isfinite, log_exposures(settings)))
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_in_any_usual_encoding(tmp_path, encoding, end):
    (tmp_path / "t").write_bytes(f"été.jpg 1{end}b.jpg 2{end}".encode(encoding))
    assert read_text(tmp_path / "t") == "été.jpg 1\nb.jpg 2\n"


def test_what_is_not_text_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(b"\xff\xd8\xff\xe0\0\x10JFIF\0\1\1\0\0\1")
    (tmp_path / "cut").write_bytes(codecs.BOM_UTF16_LE + b"a\0b")
    for name, message in (("binary", "not a text"), ("cut", "UTF-16"), ("absent", "no such file")):
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            read_text(tmp_path / name)


def test_exposure_joins_time_aperture_and_iso():
    settings = [Setting(1 / 100, 4, 200), Setting(1 / 100, 0, None), Setting(None, 4, 200)]
    first, manual_lens, untimed = log_exposures(settings)
    assert math.exp(first) == pytest.approx(2 / 1600)
    assert manual_lens == first
    assert math.isnan(untimed)


@pytest.mark.parametrize("heading", ["", "file,time,iso,note\n"])
@pytest.mark.parametrize("note", [" long one ", "long one", " long, slow one"])
def test_a_note_may_have_spaces(heading, note):
    if heading and "," in note:
        note = f'"{note}"'
    text = f"{heading}a.png,8,100,{note}\nb.png,0.5,100, short\n"
    assert [it.time for it in parse_exposure_list(text, ["a.png", "b.png"])] == [8, 0.5]


def test_a_huge_list_is_refused_unparsed(tmp_path):
    path = tmp_path / "times.txt"
    path.write_text("a.png 1\n" * 30_000)
    with pytest.raises(InputError, match=r"times.txt: too long .* 20,000 lines"):
        read_exposure_list(str(path), ["a.png"])
    with open(path, "wb") as file:
        file.truncate(60 << 20)
    with pytest.raises(InputError, match=r"too large for an exposure list \(over 1 MB\)"):
        read_exposure_list(str(path), ["a.png"])
