"""What reaches the terminal: no control character, no traceback, and a hint where one helps."""

import errno
import logging
import re
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.cli import console, status
from evenlight.cli.main import main
from evenlight.tasks.base.progress import report
from evenlight.tasks.base.text import printable
from support.faults import s3_relay  # noqa: F401
from support.servers import s3_bucket  # noqa: F401

NAME = "a\x1b]0;title\x07\r\x9b2J\u202e\udcff[bold].exr"
SHOWN = r"a\x1b]0;title\x07\r\x9b2J\u202e\udcff[bold].exr"


@given(st.text(st.characters()))
def test_printable_text_has_no_controls_and_is_stable(text):
    shown = printable(text)
    assert not re.search("[\x00-\x1f\x7f-\x9f]", shown)
    assert len(shown.splitlines()) <= 1
    assert printable(shown) == shown


def test_ordinary_names_are_left_alone():
    for name in ("été 1.jpg", "写真\u3000一.jpg", "a\u200cb.jpg", r"C:\new"):
        assert printable(name) == name


def test_a_name_is_escaped_whoever_prints_it(monkeypatch, capsys):
    def run(_):
        print(NAME)
        print(NAME, file=sys.stderr)
        logging.getLogger("evenlight.test").warning("%s\n", NAME)
        report(NAME, 1, 2)
        raise OSError(errno.ENOSPC, "No space left on device", NAME)

    monkeypatch.setattr(status, "run", run)
    monkeypatch.setattr(console, "_LINE_INTERVAL", 0)
    assert main(["status", "."]) == 1
    out, error = capsys.readouterr()
    assert out == f"{SHOWN}\n"
    assert error.splitlines() == [
        SHOWN,
        rf"warning: {SHOWN}\n",
        f"{SHOWN}: 1 of 2",
        f"evenlight: {SHOWN}: the disk is full (no space left on device)",
    ]


def test_the_bar_shows_a_name_as_text(monkeypatch, capsys):
    monkeypatch.setattr(console, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "200")
    with console.reporting(quiet=False):
        report(NAME, 1, 2)
    assert SHOWN in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "complaint", "page"),
    [
        ("tonemap a.exr b.jpg --overwite", "did you mean --overwrite?", "evenlight tonemap"),
        ("tonemap --operater=gu a.exr b.jpg", "did you mean --operator?", "evenlight tonemap"),
        ("tonemap a b --whitebalance auto", "did you mean --white-balance?", "evenlight tonemap"),
        ("tonemap a b --colour-balance 1", "no flag --colour-balance (", "evenlight tonemap"),
        ("merge a b --exposure 1", "did you mean --ev?", "evenlight merge"),
        ("merge a.jpg --ouput b.jpg", "did you mean --output?", "evenlight merge"),
        ("archive a b --dry_run", "did you mean --dry-run?", "evenlight archive"),
        ("archive a b -quiet", "did you mean --quiet?", "evenlight archive"),
        ("archive a b --dry", "did you mean --dry-run?", "evenlight archive"),
        ("archive a b --operator durant", "did you mean durand?", "evenlight archive"),
        ("status a --zzz", "no flag --zzz (", "evenlight status"),
        (f"status a {NAME}", f"unexpected argument {SHOWN}", "evenlight status"),
        ("archive a b --patience -1", "not a number of seconds", "evenlight archive"),
        ("tonmap a.exr b.jpg", "did you mean tonemap?", "evenlight"),
        ("--verson", "did you mean --version?", "evenlight"),
    ],
)
def test_a_slip_gets_a_hint_and_the_right_help_page(line, complaint, page, capsys):
    with pytest.raises(SystemExit) as stop:
        main(line.split(" "))
    error = capsys.readouterr().err
    assert (stop.value.code, error.count("\n")) == (2, 1)
    assert complaint in error
    assert error.endswith(f"(see {page} --help)\n")


@pytest.mark.parametrize(
    "line", ["tonemap {}/a.exr out.jpg", "tonemap a.pfm {}/out.jpg", "archive . {}/out"]
)
def test_an_outage_that_lasts_is_one_line(request, line, tmp_path, monkeypatch, capsys):
    bucket = request.getfixturevalue("s3_bucket")
    request.getfixturevalue("s3_relay").fail("drop")
    monkeypatch.chdir(tmp_path)
    Path("a.pfm").write_bytes(b"PF\n4 4\n-1\n" + bytes(range(64)) * 3)
    assert main([*line.format(bucket).split(), "--patience", "0", "--quiet"]) == 1
    said = [line for line in capsys.readouterr().err.splitlines() if "evenlight" in line]
    assert len(said) == 1
    assert f"{bucket}: the store does not answer" in said[0]
