"""Originals that move or go away, ledgers that are lost, and arguments the wrong way round."""

import os
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw

from evenlight.cli.main import main
from evenlight.flows.archive.run import archive
from evenlight.tasks.archive.config.options import FORMATS
from evenlight.tasks.archive.discover import stamps
from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.record import Record
from evenlight.tasks.archive.records.summary import status
from evenlight.tasks.base.errors import InputError
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from support.archives import (
    counts,
    pictures,
    reasons,
    retime,
    run_here,
    save_bracket,
    save_hdr,
    save_photo,
    scene,
    sidecar,
)

pytestmark = pytest.mark.usefixtures("inline_helpers")


@pytest.fixture
def made(source, output):
    """A finished archive of a.hdr and b.hdr. Gives its ledger's file."""
    save_hdr(source / "a.hdr", 1)
    save_hdr(source / "b.hdr", 2)
    assert counts(run_here(source, output)) == (2, 0, 0)
    return output / ".evenlight/ledger.sqlite"


def by_hand(source, target, **settings):
    run_job(Job((str(source),), str(target), Recipe.of(**settings), overwrite=True))


@given(st.integers(10**18, 2 * 10**18), st.sampled_from([100, 10**3, 10**7, 10**9, 2 * 10**9]))
def test_a_rounded_time_is_the_same_and_a_later_one_is_not(when, tick):
    when |= 1
    for rounded in (when // tick * tick, -(-when // tick) * tick):
        assert stamps.alike(f"5:{when}", f"5:{rounded}")
        assert not stamps.alike(f"5:{when}", f"6:{rounded}")
    assert not stamps.alike(f"5:{when}", f"5:{when + 1000}")
    assert not stamps.alike(f"5:{when}", f"5:{(when // 10**9 + 3) * 10**9}")
    assert not stamps.alike(f"5:{when // 10**9 * 10**9}", f"5:{(when // 10**9 + 1) * 10**9}")


def test_originals_are_known_by_content_whatever_their_times(made, source, output, tmp_path):
    retime(source, lambda when: when // 10**9 * 10**9)
    assert reasons(source, output) == {}
    retime(source, lambda when: when - 3600 * 10**9)  # FAT, when summer time ends.
    assert reasons(source, output) == {}
    copy = shutil.copytree(source, tmp_path / "copy", copy_function=shutil.copyfile)
    data = (copy / "b.hdr").read_bytes()
    (copy / "b.hdr").write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    assert reasons(copy, output) == {"b.jpg": "changed"}
    assert reasons(copy, output, quality=50) == {"a.jpg": "changed", "b.jpg": "changed"}
    save_hdr(tmp_path / "another card/a.hdr", 3)
    assert reasons(tmp_path / "another card", output) == {"a-hdr.jpg": "new"}


def test_a_zarr_source_edited_in_place_and_a_sidecar(source, output):
    import zarr

    store = zarr.create_array(source / "a.zarr", data=scene(1), chunks=(32, 32, 3))
    save_photo(source / "photo.jpg")
    sidecar(source / "photo.jpg.xmp", 1)
    assert counts(run_here(source, output)) == (2, 0, 0)
    sidecar(source / "photo.jpg.xmp", 1)
    retime(source, lambda when: when // 10**9 * 10**9)
    assert reasons(source, output) == {}
    store[:8, :8] = np.float32(3)
    sidecar(source / "photo.jpg.xmp", 5)
    assert reasons(source, output) == {"a.jpg": "changed", "photo.jpg": "changed"}
    assert counts(run_here(source, output)) == (2, 0, 0)
    (source / "photo.jpg.xmp").unlink()
    assert reasons(source, output) == {"photo.jpg": "changed"}


def test_a_ledger_cut_anywhere_or_garbled_loses_no_picture(made, source, output, caplog):
    whole, before = made.read_bytes(), (output / "a.jpg").stat().st_mtime_ns
    for end in (0, 9, *range(4096, len(whole), 5 * 4096), len(whole) - 1):
        made.write_bytes(whole[:end])
        assert reasons(source, output) == {}, end
        made.write_bytes(whole[:end] + bytes(4096) + whole[end + 4096 :])
        assert reasons(source, output) == {}, end
    made.write_bytes(garbled := whole.replace(b'a.hdr"],"kind"', bytes(14)))
    assert counts(run_here(source, output)) == (0, 2, 0)
    assert "is damaged" in caplog.text and "took back 1 " in caplog.text
    assert made.with_suffix(".sqlite.damaged").read_bytes() == garbled

    assert (output / "a.jpg").stat().st_mtime_ns == before
    adopted = (output / "a.jpg").read_bytes()
    assert counts(run_here(source, output, quality=50)) == (2, 0, 0)
    assert [path.read_bytes() for path in output.glob(".evenlight/replaced/*/*")] == [adopted]


@pytest.mark.parametrize("previews", [True, False])
def test_a_stranger_s_file_is_never_adopted(made, source, output, previews):
    made.unlink() if previews else shutil.rmtree(made.parent)
    assert reasons(source, output) == {}
    ours = output / "a.jpg"

    def resave(**keeping):
        with Image.open(ours) as image:
            ImageDraw.Draw(image).rectangle((40, 40, 60, 60), "red")
            image.save(ours, **{name: image.info[name] for name in keeping})

    for replace in (
        lambda: resave(xmp=True),
        lambda: by_hand(source / "b.hdr", ours),
        lambda: by_hand(source / "a.hdr", ours, operator="reinhard"),
        lambda: shutil.copy(save_photo(output.parent / "camera.jpg", 1), ours),
        *([lambda: resave(xmp=True, exif=True)] if previews else []),
    ):
        by_hand(source / "a.hdr", ours)
        replace()
        assert reasons(source, output) == {"a.jpg": "fails"}


def test_a_whole_ledger_adopts_nothing_and_a_lost_one_misses_no_change(made, source, output):
    by_hand(save_hdr(source / "c.hdr", 3), output / "c.jpg")
    assert reasons(source, output) == {"c.jpg": "fails"}
    made.unlink()
    save_hdr(source / "a.hdr", radiance=scene(1) * 2)
    os.utime(output / "a.jpg", (0, 0))
    assert reasons(source, output) == {"a.jpg": "changed", "c.jpg": "fails"}
    assert reasons(source, output, quality=5)["b.jpg"] == "changed"


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "listing", "lens": True, "upright": True, "size": 64},
        {"white_balance": "30,40", "crop": "1:1", "rotate": 90, "shadows": 0.5, "artist": "É"},
    ],
)
def test_pictures_with_any_settings_are_adopted(source, output, settings):
    save_hdr(source / "a.hdr")
    save_photo(source / "photo.jpg", 2)
    assert counts(run_here(source, output, **settings)) == (2, 0, 0)
    (output / ".evenlight/ledger.sqlite").unlink()
    assert reasons(source, output, **settings) == {}
    shutil.rmtree(output / ".evenlight")
    assert reasons(source, output, **settings) == {}


@pytest.mark.long
@pytest.mark.parametrize("form", [*FORMATS, "png hdr", "jpg ultra_hdr"])
def test_every_format_is_adopted(source, output, form):
    form, *extras = form.split()
    settings = {"format": form} | dict.fromkeys(extras, True)
    save_hdr(source / "a.hdr", radiance=scene(1, 300, 700))
    save_hdr(source / "a.pic", 2)
    save_bracket(source, 10, seed=4, at=0)
    assert counts(run_here(source, output, **settings)) == (3, 0, 0)
    (output / ".evenlight/ledger.sqlite").unlink()
    assert reasons(source, output, **settings) == {}
    shutil.rmtree(output / ".evenlight")
    (source / "a.hdr").unlink()  # The name that a.pic was given no longer follows from the rest.
    assert reasons(source, output, **settings) == {}


def test_an_emptied_source_fails_the_run_and_retires_nothing(made, source, output, tmp_path):
    away = source.rename(tmp_path / "away")
    source.mkdir()
    (source / ".DS_Store").touch()
    for place in (source, source / "*.hdr"):
        (failure,) = run_here(place, output).failures
        assert "empty or not mounted" in failure["cause"] and "--allow-empty" in failure["cause"]
        assert (status(str(output))["done"], status(str(output))["retired"]) == (2, 0)
    assert reasons(away, output) == {}
    assert (
        counts(run_here(source, output, allow_empty=True))
        == counts(run_here(source, output))
        == (0, 0, 0)
    )
    assert status(str(output))["retired"] == 2


def test_one_empty_disk_among_several(source, output, tmp_path):
    for name in ("in/a", "second/b", "mounted/c"):
        save_hdr(tmp_path / f"{name}.hdr")
    (source / "link").symlink_to(tmp_path / "mounted")
    catalog = tmp_path / "catalog.yaml"
    catalog.write_text("version: 1\nsources: [in, second, 'in/*.exr']\noutput: out")
    assert counts(run_here(catalog)) == (3, 0, 0)
    (tmp_path / "second/b.hdr").unlink()
    shutil.rmtree(tmp_path / "mounted")
    save_hdr(source / "d.hdr")
    summary = run_here(catalog)
    assert counts(summary) == (1, 1, 2) and status(str(output))["retired"] == 0
    failed = [failure["sources"] for failure in summary.failures]
    assert failed == [[str(source / "link")], [str(tmp_path / "second")]]


def test_the_output_before_the_source_is_refused(made, source, output, tmp_path, capsys):
    def refused(first, second):
        assert main(["archive", str(first), str(second)]) == 2
        assert "give the source first" in capsys.readouterr().err
        assert sorted(os.listdir(second)) == ["a.hdr", "b.hdr"]

    refused(output, source)
    source, output = source.rename(tmp_path / "moved"), output.rename(tmp_path / "moved too")
    refused(output, source)
    shutil.rmtree(output / ".evenlight")
    refused(output, source)
    (tmp_path / "empty").mkdir()
    refused(tmp_path / "empty", source)
    with pytest.raises(InputError, match="give the source first"):
        archive(output, source, dry_run=True)


def test_after_a_swapped_run_the_right_order_still_works(made, source, output, caplog):
    (source / ".evenlight").mkdir()
    later = {"finished": "2999-01-01T00:00:00+00:00"}
    record = Record([str(output / "a.exr")], "hdr", "done", digests=["0"], details=later)
    with Ledger(str(source), writable=True) as ledger:
        ledger.put("outputs", [("a.jpg", record)])
        ledger.commit()
    assert reasons(source, output) == {} and "a ledger among originals" in caplog.text
    with pytest.raises(InputError, match="give the source first"):
        reasons(output, source)


def test_a_ledger_among_originals_is_told_of(made, source, output):
    save_hdr(source / "2024/c.hdr")
    (source / "2024/.evenlight").mkdir()
    Ledger(str(source / "2024"), writable=True)
    shutil.copytree(output, source / "older")
    summary = archive(source, output, dry_run=True, settle=0)
    assert [item["output"] for item in summary.planned] == ["2024/c.jpg"]
    assert ["a ledger among originals" in note for note in summary.notes] == [True]
    save_hdr(source / "older/d.hdr")
    assert "did not make d.hdr" in archive(source, output, dry_run=True, settle=0).notes[1]
    assert pictures(output) == ["a.jpg", "b.jpg"]
