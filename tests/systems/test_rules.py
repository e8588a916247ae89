"""What Windows demands, as far as any system can check it. `test_windows.py` does the rest."""

import re
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.base import system
from evenlight.tasks.storage import store
from evenlight.tasks.storage.locations import is_within, trimmed
from support.servers import program

ROOT = Path(__file__).parents[2]
POSIX_ONLY = re.compile(
    r"\bimport (fcntl|pwd|grp|resource|termios|select)\b|\bSIG(KILL|HUP|STOP|USR\d|ALRM)\b"
    r"|\bos\.(pathconf|sysconf|gete?uid|fork|killpg|statvfs|pread|pwrite|setsid|uname)\b"
    r"|\b(pass_fds|preexec_fn|start_new_session)=|CDLL\(None\)|add_signal_handler"
)


def test_only_one_module_uses_what_windows_lacks():
    sources = (path for part in ("cli", "flows", "tasks") for path in (ROOT / part).rglob("*.py"))
    users = [path for path in sources if POSIX_ONLY.search(path.read_text("utf-8"))]
    assert users == [ROOT / "tasks/base/system.py"]


@pytest.mark.parametrize(
    ("name", "why", "escaped"),
    [
        ("con.jpg", "reserves the name CON", "%63on.jpg"),
        ("LPT1 .tar.jpg", "reserves the name LPT1", "%4CPT1 .tar.jpg"),
        ("12:30.jpg", "no ':' in", "12%3A30.jpg"),
        ("what?.jpg", "no '?' in", "what%3F.jpg"),
        ("etc.", "no '.' to end", "etc%2E"),
        *((name, None, name) for name in ("contact.jpg", "a.con", "COM10.jpg", ".été [1].jpg")),
    ],
)
def test_names_that_windows_cannot_hold(monkeypatch, name, why, escaped):
    monkeypatch.setattr(system, "WINDOWS", True)
    refusal = system.windows_name_refusal(name)
    assert why in refusal if why else refusal is None
    assert store.storable(f"{name}/{name}", "D:/out") == f"{escaped}/{escaped}"


@given(st.lists(st.sampled_from(["con", "NUL", "a", ".", " ", ":", "\n", "*"]), min_size=1))
def test_an_escaped_name_is_one_that_windows_holds(parts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(system, "WINDOWS", True)
        assert system.windows_name_refusal(store.storable("".join(parts), "D:/out")) is None


def test_wildcards_are_expanded_as_by_windows_own_programs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b [1].jpg", "a [1].jpg", "a 1.jpg"):
        Path(name).touch()
    words = ["? [1].*", "none*", "s3://bucket/*", "-o"]
    monkeypatch.setattr(system, "WINDOWS", False)
    assert system.expand_wildcards(words) == words
    monkeypatch.setattr(system, "WINDOWS", True)
    assert system.expand_wildcards(words) == ["a [1].jpg", "b [1].jpg", *words[1:]]


def test_a_folder_holds_what_lies_in_it_under_any_name(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "link").symlink_to(tmp_path / "in", target_is_directory=True)
    within = {"in": True, "in/new/a": True, "link/a": True, "in2/a": False, "in/../a": False}
    assert {name: is_within(f"{tmp_path}/{name}", f"{tmp_path}/in/") for name in within} == within
    assert [is_within(f"s3://b/{key}", "s3://b/a/") for key in ("a/x", "a2")] == [True, False]
    assert list(map(trimmed, ["/", "a//", "s3://b/"])) == ["/", "a", "s3://b"]


def test_the_hosted_workflow_is_well_formed():
    subprocess.run([program("actionlint"), *ROOT.glob(".github/workflows/*.yml")], check=True)
