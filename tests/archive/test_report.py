"""The report, opened from disk in headless Chromium."""

# ruff: noqa: F811

import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from selenium.webdriver import Keys

from evenlight.tasks.archive.records.ledger import Ledger
from evenlight.tasks.archive.records.record import Record
from evenlight.tasks.archive.report import parts
from evenlight.tasks.archive.report.page import note_refusal, write_report
from support.archives import save_hdr, scene
from support.browser import MARKUP, browser  # noqa: F401

RUN = {"started": "2024-05-02T02:30Z"}


def made(source, finished="2024-05-01T12:00Z", **details):
    facts = {"width": 1, "height": 1, "seconds": 1, "settings": {}, "finished": finished}
    return Record([source], "hdr", "done", details=facts | details)


def report(output, outputs, run=RUN, **tables):
    """Changes the ledger, and ends as a run does."""
    (output / ".evenlight").mkdir(parents=True, exist_ok=True)
    with Ledger(str(output), writable=True) as ledger:
        for table, rows in {"outputs": outputs, "runs": {"last": run}, **tables}.items():
            ledger.put(table, rows.items())
        write_report(SimpleNamespace(name="Large", output=str(output)), ledger)
        ledger.mark_reported()
        ledger.commit(last=True)
    return (output / "report.html").as_uri()


def names(browser):
    browser.one("main[aria-busy=false]")
    return browser.texts("article h3")


def drawn(browser):
    """The large picture, from the screen: a canvas keeps its pixels secret if they are a file's."""
    show = (
        "document.querySelectorAll('.viewer > :not(canvas)').forEach((e) => e.style.opacity = %d)"
    )
    browser.execute_script(show % 0 + "; document.activeElement.blur()")
    stage = browser.screenshot()[-round(browser.one(".viewer").rect["height"]) :]
    browser.execute_script(show % 1)
    rows, columns = np.nonzero((stage != 0x17).any(axis=2))
    return (
        stage[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        if len(rows)
        else stage
    )


def test_pictures_names_and_the_large_view(browser, run, source, output):
    save_hdr(source / f"{MARKUP}.hdr", radiance=scene(1, 1200, 1700))
    save_hdr(source / "second.hdr", radiance=scene(2, 300, 400))
    (source / "empty.exr").touch()
    assert run(source, output, format="dzi", operator="reinhard").processed == 2
    browser.get(address := (output / "report.html").as_uri())
    assert names(browser) == ["empty.exr", f"{MARKUP}.dzi", "second.dzi"] and browser.title == "out"
    assert "empty.exr: the file is empty" in browser.one(".cause").text
    assert "TMQI 0." in browser.one(".scores").text
    browser.until(lambda: all(each.get_property("naturalWidth") for each in browser.all("img")))
    browser.click("summary")
    assert "operator\nreinhard" in browser.one("dl").text

    tiles = output / f"{MARKUP}_files" / "11"
    with Ledger(str(output)) as ledger:
        pyramid = ledger.outputs[f"{MARKUP}.dzi"].details["pyramid"]
    corner = int(pyramid["TileSize"]) - int(pyramid["Overlap"])
    expected = np.asarray(Image.open(next(tiles.glob("1_1.*"))).convert("RGB"))[:200, :200]

    def shows_the_tile(right):
        shown = drawn(browser)
        left = corner + (shown.shape[1] - 1700 + 1) // 2 + right
        top = corner + (len(shown) - 1200 + 1) // 2
        part = shown[max(top, 0) : top + 200, max(left, 0) : left + 200]
        return part.shape == expected.shape and np.abs(part.astype(int) - expected).mean() < 0.5

    browser.click("h3 button")
    browser.click("#zoom-full")
    browser.until(lambda: shows_the_tile(0))
    browser.drag((300, 300), (360, 300))
    browser.until(lambda: shows_the_tile(60))
    browser.keys("0", Keys.RIGHT)
    browser.until(lambda: browser.texts("#large-name") == ["second.dzi"])
    browser.until(lambda: drawn(browser).shape == (300, 400, 3))
    browser.keys("b")
    (path,) = (
        p for p in output.glob(".evenlight/previews/*/*-before.jpg") if Image.open(p).width == 400
    )
    before = np.asarray(Image.open(path)).astype(int)
    browser.until(lambda: np.abs(drawn(browser) - before)[:, :195].mean() < 0.5)
    assert np.abs(drawn(browser) - before)[:, 205:].mean() > 3
    browser.back()
    browser.until(lambda: not browser.one("#large").is_displayed())
    assert browser.current_url == address and browser.errors() == []

    shutil.rmtree(tiles)
    browser.screen(320, 568, touch=True)
    browser.refresh()
    browser.click(".pictures")
    browser.until(lambda: drawn(browser).shape[1] == 320)
    assert all(b.rect["x"] + b.rect["width"] <= 320 for b in browser.all("#large button"))
    browser.screen(568, 320, touch=True)
    browser.until(lambda: len(drawn(browser)) == round(browser.one(".viewer").rect["height"]) < 226)
    browser.touch(*([(284 - apart, 220), (284 + apart, 220)] for apart in (20, 60, 100)))
    browser.until(lambda: "tiles are missing" in browser.one("#large-trouble").text)
    shown = drawn(browser)
    assert shown.shape[1] == 568 and shown.mean() > 40
    browser.click("#large-close")
    browser.until(lambda: browser.current_url == address)


def test_ten_thousand_pictures(browser, output):
    def name(index):
        return f"{index // 1000}/{index // 100 % 10}/{index:04}.jpg"

    scores = {name(index): 0.5 + (index * 7919 + 1) % 10_000 / 30_000 for index in range(10_000)}
    outputs = {key: made(f"in/{key[-8:-4]}.exr", scores={"tmqi": x}) for key, x in scores.items()}
    outputs[name(7777)] = Record(
        ["in/7777.exr", "in/x.exr"], "bracket", "failed", cause="</script>"
    )
    outputs[name(5)].details["scores"] = {"tmqi": 0.1, "mef_ssim": 0.97}
    outputs[name(9005)].details["scores"] = {"tmqi": 0.99, "mef_ssim": 0.4}
    outputs[name(7)].details["warnings"] = ["<b>fused</b>"]
    outputs[name(4321)].details.update(adjusted={"ev": 0.7}, finished="2024-05-02T02:31Z")
    remarks = {"notes": {"in/a.png": "a bracket?"}, "unsupported": {"in/b.xcf": "is not read"}}
    browser.get(report(output, outputs, **remarks))

    assert names(browser) == ["7777.exr and 1 more frame", "a.png", name(7), name(4321)]
    assert "broke off" in browser.one("#run").text
    assert browser.texts(".cause, article .warning") == ["</script>", "a bracket?", "<b>fused</b>"]
    assert browser.texts(".adjusted") == ["Adjustedev 0.7"]
    assert browser.texts(".folder")[6:8] == ["61,000 pictures", "7999 pictures1 failed"]

    browser.all(".folder")[7].click()
    browser.until(lambda: browser.texts(".trail h2") == ["7"])
    browser.all(".folder")[7].click()
    browser.until(lambda: names(browser) == [name(index) for index in range(7700, 7760)])

    browser.click("#tabs [value=pictures]")
    browser.until(lambda: browser.texts("#page") == ["1\u201360 of 9,999"])
    browser.one("#order").send_keys("Worst b")
    browser.until(lambda: names(browser) == [name(9005), name(5)])
    assert browser.texts(".scores")[0] == "MEF-SSIM 0.400 · TMQI 0.990"
    browser.click("#order [value=tmqi]")
    worst = sorted(scores.keys() - {name(5), name(9005), name(7777)}, key=scores.get)
    browser.until(lambda: names(browser) == worst[:60])
    browser.click("#next")
    browser.until(lambda: names(browser) == worst[60:120])

    browser.one("#search").send_keys("99.EXR")
    found = [each for each in worst if each.endswith("99.jpg")]
    browser.until(lambda: names(browser) == found[:60])
    browser.click("#next")
    browser.until(lambda: names(browser) == found[60:])
    (output / found[-1]).parent.mkdir(parents=True)
    Image.new("RGB", (8, 8)).save(output / found[-1])
    browser.all("h3 a")[-1].click()
    browser.until(lambda: browser.current_url.endswith(found[-1]))
    browser.back()
    assert names(browser) == found[60:] and browser.execute_script("return scrollY") > 500
    chosen = [browser.one(control).get_property("value") for control in ("#search", "#order")]
    assert chosen == ["99.EXR", "tmqi"]
    assert browser.errors() == []

    for cause in ("an earlier one", "in: <i>no</i> such folder"):
        note_refusal(str(output), cause)
    browser.refresh()
    assert names(browser) == found[60:]
    (refusal,) = browser.texts("#refusal")
    assert "could not start: in: <i>no</i> such folder" in refusal
    browser.get(report(output, {}))
    browser.click("#tabs [value=unsupported]")
    browser.until(lambda: names(browser) == ["b.xcf"])
    assert not browser.all("#refusal")


def test_a_run_writes_only_the_parts_that_changed(output):
    def files():
        return {path.name: path.stat().st_mtime_ns for path in (output / parts.FOLDER).iterdir()}

    outputs = {f"{index:04}.jpg": made("in/a.exr") for index in range(2000)}
    report(output, outputs)
    first = files()
    report(output, {}, {"started": "2024-05-03T02:30Z"})
    assert files() == first and len(first) == 11
    report(output, {"0900.jpg": replace(outputs["0900.jpg"], state="failed")})
    assert len(files().items() - first.items()) == 2 and len(files()) == 11
    shutil.rmtree(output / parts.FOLDER)
    report(output, {})
    assert len(files()) == 11


NAMES = st.text("a/é\U0001f600\uff01\udc80", min_size=1, max_size=3)


@settings(max_examples=15)
@given(st.lists(st.dictionaries(NAMES, st.sampled_from(["done", "failed", None])), max_size=5))
def test_the_parts_follow_any_changes(tmp_path_factory, nights):
    output, expected = tmp_path_factory.mktemp("report"), {}
    for changes in nights:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(parts, "PART_ROWS", 2)
            report(output, {n: s and replace(made("a"), state=s) for n, s in changes.items()})
        expected = {name: state for name, state in (expected | changes).items() if state}
        index = parts._read_index(str(output / parts.INDEX))
        scripts = [(output / part["file"]).read_text().partition("=")[2] for part in index]
        rows = [row for script in scripts for row in json.loads(script)["rows"]]
        assert [(row["name"], row["state"]) for row in rows] == sorted(expected.items())
        assert len(list((output / parts.FOLDER).iterdir())) == len(index) + 1
