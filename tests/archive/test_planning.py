"""What a dry run finds. No server is needed, and none may be started."""

import os
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from evenlight.cli.main import main
from evenlight.flows.archive.run import archive
from evenlight.tasks.base.errors import InputError
from evenlight.tasks.base.processes import Helpers
from support.archives import reported, save_bracket, save_hdr, save_photo


def outputs(source, output, settle=0, **settings):
    summary = archive(source, output, dry_run=True, settle=settle, workers=1, **settings)
    return [item["output"] for item in summary.planned]


def test_only_pictures_are_taken_and_no_two_share_a_name(source):
    for name in ("a.hdr", "A.HDR", "a.pic", "été [1]*/no suffix", "b.THM", "c.hdr.part"):
        save_hdr(source / name)
    for name in (".hidden/a.hdr", "._a.hdr", "@eaDir/a.hdr", "rejects/a.hdr", "out/a.hdr"):
        save_hdr(source / name)
    save_hdr(source / "older/a.hdr")
    (source / "older/.evenlight").mkdir()
    for name in ("a.xmp", "notes.txt", "unknown.bin"):
        (source / name).write_text("words")
    (source / "loop").symlink_to(source)
    os.mkfifo(source / "pipe")
    found = outputs(source, source / "out", exclude="Rejects")
    assert found == ["A.jpg", "a-hdr.jpg", "a-pic.jpg", "été [1]*/no suffix.jpg"]
    assert os.listdir(source / "out") == ["a.hdr"]


def test_globs_and_names_that_look_like_globs(source, output):
    for name in ("2023/a.hdr", "2024/b.HDR", "2024/deep/c.hdr", "[x]/d.hdr", "x/e.hdr"):
        save_hdr(source / name)
    assert outputs(source / "202?/*.hdr", output) == ["2023/a.jpg", "2024/b.jpg"]
    assert outputs(source / "**/[cd].hdr", output) == ["2024/deep/c.jpg", "[x]/d.jpg"]
    assert outputs(source / "[x]", output) == outputs(source / "[x]/d.hdr", output) == ["d.jpg"]


def test_counted_sets_and_a_short_last_one(source, output):
    for index in range(5):
        save_photo(source / f"{index + 8}.jpg", index)
    summary = archive(source, output, dry_run=True, brackets=2, settle=0)
    assert [item["output"] for item in summary.planned] == ["8.jpg", "10.jpg"]
    assert "12.jpg: its set has 1 of 2 frames" in summary.failures[0]["cause"]
    assert outputs(source, output, photos=False) == []


def test_a_growing_file_waits(source, output):
    save_hdr(source / "still.hdr")
    growing, stop = save_hdr(source / "growing.hdr"), threading.Event()

    def grow():
        while not stop.wait(0.05):
            with growing.open("ab") as file:
                file.write(b"\0")

    thread = threading.Thread(target=grow)
    thread.start()
    try:
        assert outputs(source, output, settle=2) == ["still.jpg"]
    finally:
        stop.set()
        thread.join()
    assert outputs(source, output, settle=600) == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells how a file is open")
def test_a_bracket_waits_for_its_stalled_frame(source, output):
    frames = save_bracket(source, 10, seed=1, at=0)
    save_hdr(source / "other.hdr")
    with frames[2].open("wb"):
        summary = archive(source, output, dry_run=True, settle=0)
    assert [item["output"] for item in summary.planned] == ["other.jpg"]
    assert (summary.waiting, summary.failed) == (2, 0)


def test_refusals_come_before_anything_is_created(source, output, tmp_path):
    (tmp_path / "file").touch()
    for arguments, settings, message in [
        ((tmp_path / "unmounted", output), {}, "unmounted: no such file or folder"),
        ((source, source), {}, "holds the originals"),
        ((source,), {}, "give an output folder"),
        ((source, tmp_path / "file"), {}, "file: cannot write there"),
        ((source, "ftp://host/x"), {}, "only folders and s3://"),
        ((source, output), {"qualty": 1}, "did you mean quality"),
        ((source, output), {"format": "png", "ultra_hdr": True}, "format is png, but Ultra HDR"),
        ((source, output), {"hdr": True}, "format is jpg, but hdr needs"),
        ((source, output), {"redo": 3}, "redo must be"),
    ]:
        with pytest.raises(InputError, match=message):
            archive(*arguments, **settings)
    assert sorted(os.listdir(tmp_path)) == ["file", "in"] and not os.listdir(source)
    assert main(["status", str(source)]) == 2


def test_idle_runs_dry_runs_and_status_load_no_server(source, output):
    (source / "empty.exr").touch()
    script = f"""
import sys
from evenlight.cli.main import main
run = ["archive", {str(source)!r}, {str(output)!r}, "--settle", "0"]
assert [main(run), main([*run, "--dry-run"]), main(["status", run[2]])] == [1, 1, 0]
assert not {{"prefect", "distributed"}} & set(sys.modules)
"""
    (path := source.parent / "unguarded.py").write_text(script)
    done = subprocess.run([sys.executable, path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "0 done, 1 failed" in done.stdout and "empty.exr: the file is empty" in done.stdout


def test_what_is_not_read_is_listed_and_no_name_commands_the_terminal(
    inline_helpers, source, output, capsys
):
    for name in ("a\x1b[2J.xcf", "scan.pdf", "clip.mkv", "a.pp3", "notes.txt"):
        (source / name).write_text("words")
    arguments = ["archive", str(source), str(output), "--settle", "0"]
    assert main(arguments) == 0
    assert "0 failed, 2 unsupported files" in capsys.readouterr().out
    assert "scan.pdf: not an image" in reported(output)
    (source / "empty\x07\n.exr").touch()
    assert main(arguments) == 1
    save_hdr(source / "\x1b]0;title\x07\x9b.hdr")
    for command in ([*arguments, "--dry-run"], ["status", str(output)]):
        main(command)
        shown = "".join(capsys.readouterr())
        assert shown.replace("\n", "").isprintable() and "clip.mkv" not in shown
        assert all(name in shown for name in (r"a\x1b[2J.xcf", "scan.pdf", r"empty\x07\n.exr"))


def test_an_item_that_kills_its_helper_fails_alone():
    items = [str(number) for number in range(40)]
    items[18] = "__import__('os')._exit(1)"
    with closing(Helpers(2)) as helpers:
        assert list(helpers.map(eval, items, None)) == [*range(18), None, *range(19, 40)]


@pytest.mark.parametrize(("memory", "workers"), [("8GB", 3), ("1.5GB", 2), ("1MB", 1)])
def test_a_local_cluster_has_no_more_workers_than_items_or_memory_allow(
    source, output, monkeypatch, memory, workers
):
    from evenlight.flows.archive import sizing
    from evenlight.tasks.archive import stages
    from evenlight.tasks.archive.config.catalog import open_catalog
    from evenlight.tasks.archive.config.requests import Requests

    for name in "abc":
        save_hdr(source / f"{name}.hdr")
    monkeypatch.setattr(sizing, "usable_cores", lambda: 8)
    monkeypatch.setattr(sizing, "FLOW_BYTES", 700_000_000)
    monkeypatch.setattr(sizing, "memory_needed", lambda job: 350_000_000)
    catalog = open_catalog(str(source), str(output), {"memory": memory, "settle": 0})
    with stages.opened(catalog, Requests(), writing=True) as run:
        run.look_ahead()
        items = list(run.pending.values())
    assert sizing.size_cluster(catalog.cluster, items, lambda item: None)[0] == workers
