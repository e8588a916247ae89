"""The editor's server, without a browser."""

import json
import os
import shlex
import subprocess
import sys

import httpx
import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import read, tonemap
from evenlight.tasks.editor import developing
from evenlight.tasks.editor.background import BackgroundJob
from evenlight.tasks.editor.cache import AnalysisCache
from evenlight.tasks.editor.library import Picture
from evenlight.tasks.editor.loose import LooseFiles
from evenlight.tasks.editor.views import read_view
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.pipeline.analysis import analyse
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.tiles.grid import Box
from evenlight.tasks.tiles.raster import Computed
from evenlight.tasks.tiles.workspace import Workspace
from support.archives import save_bracket, save_hdr, save_photo, scene
from support.browser import MARKUP
from support.editor import until

BRACKET = "IMG_1.jpg +2"
STROKES = json.dumps({"version": 1, "strokes": [{"radius": 0.1, "points": [[0.3, 0.5]]}]})
GRADED = {"preset": "vivid", "ev": 0.6, "contrast": 0.3, "warmth": -0.2, "dodge": STROKES}
FRAMED = {"rotate": 93.5, "crop": "10%,5%,80%,70%", "white_balance": "0.40000,0.60000"}


@pytest.mark.parametrize(
    ("picture", "edits"),
    [("a.hdr", GRADED | FRAMED), (BRACKET, {"base_frame": "IMG_2.jpg"} | GRADED)],
)
def test_a_view_is_what_its_command_line_writes(server, home, picture, edits):
    line = server.call("command", picture=picture, edits=edits, name="same.png")["command"]
    words = [sys.executable, "-m", "evenlight.cli", *shlex.split(line)[1:], "--overwrite"]
    subprocess.run(words, check=True)
    written = read(home / "out/same.png")
    assert np.array_equal(server.view(picture, **edits), written)
    assert np.array_equal(
        server.view(picture, box=(13, 71, 37, 90), **edits), written[13:71, 37:90]
    )
    assert not np.array_equal(server.view(picture), written)


def test_a_saved_recipe_makes_the_same_picture(server, home):
    request = {"picture": "b.hdr", "edits": GRADED | FRAMED, "name": "look.yaml"}
    assert not server.call("recipe", **request)["exists"]
    assert server.call("recipe", **request | {"edits": {}})["exists"]
    made, recipe = home / "out/recipe.png", home / "out/look.yaml"
    assert main(["tonemap", str(home / "in/b.hdr"), str(made), "--recipe", str(recipe)]) == 0
    assert np.array_equal(server.view("b.hdr", **request["edits"]), read(made))


def test_the_grids_lead_from_the_picture_to_its_source_and_back(server):
    opened = server.open("b.hdr", rotate=90, crop="0%,50%,100%,50%")
    assert (opened["width"], opened["height"], opened["source"]) == (300, 200, [400, 300])
    assert opened["crop"] == pytest.approx([0, 0.5, 1, 0.5])
    # Turned clockwise, the source's bottom edge is on the left, and its right half at the bottom.
    assert opened["toSource"][0][0] == pytest.approx([0.5, 1])
    assert opened["toSource"][-1][-1] == pytest.approx([1, 0])
    assert opened["fromSource"][0][-1] == pytest.approx([1, 1])


def test_a_changed_original_is_noticed_though_it_keeps_its_time(server, home):
    path = home / "in/changing.hdr"
    first, stamp, times = server.view(path.name), server.open(path.name)["stamp"], path.stat()
    save_hdr(path, radiance=scene(99, 300, 400))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert server.call("state", picture=path.name)["stamp"] != stamp
    assert np.abs(server.view(path.name).astype(int) - first).mean() > 10


def test_two_tabs_keep_each_others_changes(server):
    def save(**changes):
        return server.call("save", picture="e.hdr", changes=changes)

    assert save(ev=[None, 1]) == {"edits": {"ev": 1}, "refused": []}
    second = save(ev=[None, -1], tint=[None, 0.5])
    assert second == {"edits": {"ev": 1, "tint": 0.5}, "refused": ["ev"]}
    assert "ev must be from" in server.post("save", picture="e.hdr", changes={"ev": [1, 9]}).text
    assert save(ev=[1, None], tint=[0.5, None])["edits"] == {}


def test_the_listing_groups_brackets_and_keeps_names(server):
    listing = server.call("list", order="name", folder="", start=0)
    names = [entry["picture"] for entry in listing["entries"]]
    assert listing["folders"] == ["below"]
    assert {BRACKET, "broken.exr", f"{MARKUP}.hdr"} <= set(names) and "IMG_2.jpg" not in names
    assert server.open("below/f.hdr")["width"] == 400


def test_only_its_own_page_is_answered(server):
    url = httpx.URL(server.address)
    origin, session = f"http://127.0.0.1:{url.port}", url.join("api/session")

    def status(method, address, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return server.client.request(method, address, headers=headers).status_code

    assert status("POST", session, origin=origin, sec_fetch_site="same-origin") == 200
    assert status("GET", url, sec_fetch_site="cross-site", sec_fetch_dest="document") == 200
    refused = [
        status("GET", f"{origin}/"),
        status("GET", f"{server.address[:-2]}/"),
        status("GET", f"{origin}/%C3%A9/"),
        status("POST", f"{origin}/api/session"),
        status("GET", url, host=f"photos.example:{url.port}"),
        status("POST", session, origin="http://photos.example"),
        status("POST", session, origin="null"),
        status("POST", session, sec_fetch_site="same-site"),
        status("GET", url, sec_fetch_site="cross-site", sec_fetch_dest="iframe"),
    ]
    assert refused == [403] * len(refused)
    for path in ("editor/calls.py", "editor/page/%2e%2e/calls.py", "docs", "openapi.json"):
        assert status("GET", server.address + path) == 404


def test_nothing_outside_what_was_given_is_read_or_written(server, home):
    secret = str(home / "private/secret.hdr")
    for picture in (secret, "../private/secret.hdr", "below/../../private/secret.hdr"):
        assert "is not among" in server.post("open", picture=picture, edits={}).text
    assert "leads out of the folder" in server.post("thumbnail", picture="link.hdr").text
    assert "is not among" in server.post("list", order="name", folder="..", start=0).text
    for name in ("dodge", "mask", "response", "exposures", "base_frame", "operator", "also"):
        assert "cannot set" in server.post("open", picture="b.hdr", edits={name: secret}).text
        assert (
            "cannot set"
            in server.post("save", picture="b.hdr", changes={name: [None, secret]}).text
        )
    for name in ("../x", f"{home}/x", "..\\x", "a\0", ""):
        for call, suffix in (("export", ".jpg"), ("recipe", ".yaml")):
            answer = server.post(call, picture="b.hdr", edits={}, name=name + suffix)
            assert answer.status_code == 400, name
    assert server.post("recipe", picture="b.hdr", edits={}, name="x.jpg").status_code == 400
    assert not list(home.glob("x*"))
    view = {"picture": "b.hdr", "edits": {}, "side": "after", "level": -1, "box": {}}
    assert server.post("view", **view).text.startswith("level: ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.exr"], "gone.exr: no such file"),
        ([".", "-o", "nowhere"], "nowhere: is not a folder"),
        ([".", "--brackets", "some"], "brackets must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["edit", "--no-browser", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_frames_without_exposures_are_a_bracket_and_their_edits_last(tmp_path):
    frames = [save_photo(tmp_path / f"{stops + 2}.jpg", stops=stops) for stops in (-2, 0, 2)]
    paths = list(map(str, [*frames, *save_bracket(tmp_path, 1, seed=3, at=0)]))
    files = LooseFiles(paths, "auto", str(tmp_path / "edits"))
    assert [each.picture for each in files.listing("name", "", 0).entries] == ["0.jpg +2", BRACKET]
    files.update(files.picture(BRACKET), lambda edits: {"ev": 1.0})
    again = LooseFiles(paths[:2:-1], "auto", str(tmp_path / "edits"))
    assert again.edits(again.picture(BRACKET)) == {"ev": 1.0}


def test_stored_edits_of_version_1_open_and_later_ones_are_refused(tmp_path):
    files = LooseFiles([str(save_hdr(tmp_path / "a.hdr"))], "auto", str(tmp_path / "edits"))
    picture = files.picture("a.hdr")
    files.update(picture, lambda edits: {"ev": 1.0})
    (stored,) = (tmp_path / "edits").glob("*.json")
    with open(os.path.join(os.path.dirname(__file__), "../fixtures/v3/edits.json")) as fixture:
        stored.write_text(text := fixture.read())
    assert files.edits(picture) == {"ev": 0.7, "crop": "10%,0%,80%,100%"}
    for damaged, message in (
        (text.replace('"version": 1', '"version": 2'), "newer"),
        ("{", "damaged"),
    ):
        stored.write_text(damaged)
        with pytest.raises(ValueError, match=message):
            files.update(picture, lambda edits: {})
        assert stored.read_text() == damaged


def test_the_cache_drops_what_was_used_longest_ago_and_never_what_is_open(tmp_path):
    cache = AnalysisCache(str(tmp_path), 2500)
    for age, key in enumerate("abcd"):
        with cache.held(key) as folder, open(os.path.join(folder, "data"), "wb") as file:
            file.write(bytes(1000))
        os.utime(tmp_path / key / "users", (age, age))
    with AnalysisCache(str(tmp_path), 0).held("a"):
        os.utime(tmp_path / "a/users", (0, 0))
        (tmp_path / "b/users/of a killed editor").touch()
        os.utime(tmp_path / "b/users", (1, 1))
        cache.trim()
    assert sorted(path.parent.name for path in tmp_path.glob("*/data")) == ["a", "d"]


def test_an_operator_that_needs_the_whole_picture_is_shown_truly_or_not_at_all(monkeypatch):
    radiance, recipe, picture = scene(3), Recipe.of(operator="reinhard"), Picture("a", ("a.exr",))
    analysis = analyse(Capture.of_file(radiance, Metadata()), Workspace())
    developed = developing.Developed(analysis, picture, recipe)
    expected = tonemap(radiance, "reinhard", dtype=np.uint8)
    assert not developed.is_quick and np.array_equal(developed.after(0), expected)
    means = expected.reshape(24, 4, 32, 4, 3).mean(axis=(1, 3))
    assert np.abs(developed.after(2, draft=True) - means).max() <= 1
    monkeypatch.setattr(developing, "MOST_WHOLE_PIXELS", 1000)
    with pytest.raises(developing.TooLarge, match="made by reinhard"):
        developing.Developed(analysis, picture, recipe)


def test_a_view_that_is_no_longer_wanted_stops():
    pieces = []

    def compute(box):
        pieces.append(box)
        return np.zeros((*box.shape, 3), np.uint8)

    picture = Computed((256 * 200, 64, 3), np.dtype(np.uint8), compute)
    assert read_view(picture, Box.whole(picture.shape), None, lambda: not pieces) is None
    assert 1 <= len(pieces) < 100


CHILD = """
import time
from evenlight.tasks.base.progress import report
from evenlight.tasks.editor.background import run_as_child

def work():
    report("solving", 1, 4)
    time.sleep(600)

run_as_child(work)
"""


def test_a_job_gives_its_progress_and_can_be_cancelled():
    job = BackgroundJob("Exporting", [sys.executable, "-c", CHILD])
    assert until(lambda: job.describe()["progress"]) == {"step": "solving", "done": 1, "total": 4}
    job.cancel()
    assert until(lambda: job.state != "running" and job.state) == "cancelled"
    failing = BackgroundJob("Exporting", [sys.executable, "-c", "exit('evenlight: a.exr: is cut')"])
    failing.wait()
    assert (failing.state, failing.describe()["lines"]) == ("failed", ["a.exr: is cut"])
