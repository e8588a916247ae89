"""A photographer's jobs, in Chromium."""

import json

import httpx
import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import Keys

from evenlight.tasks import read
from support.archives import save_hdr, scene
from support.browser import MARKUP
from support.editor import editing, set_number, settled


def choose(browser, server, picture):
    browser.get(server.address)
    button = f"#pictures button[title={json.dumps(picture)}]"
    browser.click(button)
    browser.one(f"{button}[aria-pressed=true]")


def faults(browser):
    """The damaged file has no thumbnail."""
    return [error for error in browser.errors() if "api/thumbnail" not in error]


def saved(browser, server, picture):
    browser.until(lambda: browser.texts("#saved") == ["All changes saved"])
    return server.edits(picture)


def test_the_screen_shows_what_is_exported(browser, server, home):
    choose(browser, server, "a.hdr")
    plain, _ = settled(browser)
    browser.click("#presets [value=interior]")
    assert browser.one("#shadows-number").get_property("value") == "+0.70"
    set_number(browser, "ev", "0,5")
    slider = browser.one("#warmth")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", slider)
    x, y, width = (slider.rect[side] for side in ("x", "y", "width"))
    browser.drag(*((x + share * width, y + 12) for share in (0.5, 0.55, 0.6, 0.65)))
    edits = saved(browser, server, "a.hdr")
    assert edits == {"preset": "interior", "ev": 0.5, "warmth": pytest.approx(0.3, abs=0.1)}
    fitted, _ = settled(browser)
    assert fitted.mean() > plain.mean() + 5

    (target := home / "out/a.png").write_bytes(b"someone's")
    browser.click("#export")
    browser.one("#export-format").send_keys("PNG")
    browser.until(lambda: "a.png --ev 0.5" in browser.one("#command").get_property("value"))
    browser.click("#export-start")
    browser.until(lambda: "exists already" in browser.one("#export-message").text)
    assert target.read_bytes() == b"someone's"
    browser.click("#replace")
    browser.until(lambda: "done" in browser.one("#notice").text)

    written = read(target)
    reduced = np.asarray(Image.fromarray(written).resize(fitted.shape[1::-1], Image.Resampling.BOX))
    assert np.abs(reduced.astype(int) - fitted).mean() < 2
    browser.click("#zoom-full")
    full, (x, y) = settled(browser)
    top, left = (
        (whole - part) // 2 for whole, part in zip(written.shape[:2], full.shape[:2], strict=True)
    )
    assert np.array_equal(full, written[top : top + len(full), left : left + full.shape[1]])
    browser.drag((x + 300, y + 300), (x + 340, y + 300))
    assert np.array_equal(settled(browser)[0][:, 40:], full[:, :-40])

    browser.keys("0")
    browser.keys("z", holding=Keys.CONTROL)
    assert saved(browser, server, "a.hdr") == {"preset": "interior", "ev": 0.5}
    browser.click("#redo")
    assert saved(browser, server, "a.hdr") == edits
    browser.refresh()
    assert np.array_equal(settled(browser)[0], fitted)
    browser.click("#reset")
    assert np.array_equal(settled(browser)[0], plain)
    assert faults(browser) == []


def test_tools_act_where_they_are_pointed_under_a_crop(browser, server):
    choose(browser, server, "c.hdr")
    whole, (x, y) = settled(browser)
    browser.click("#tool-crop")
    browser.drag((x, y), (x + 50, y + 30), (x + 100, y + 60))
    browser.click("#crop-done")
    assert saved(browser, server, "c.hdr") == {"crop": "25%,20%,75%,80%"}
    cropped, (x, y) = settled(browser)
    assert np.array_equal(cropped, whole[60:, 100:])

    browser.click("#tool-brush")
    browser.drag((x + 60, y + 90), (x + 80, y + 90), (x + 100, y + 90))
    (stroke,) = json.loads(saved(browser, server, "c.hdr")["dodge"])["strokes"]
    assert stroke == {"radius": 0.04, "points": [[0.4, 0.5], [0.45, 0.5], [0.5, 0.5]]}
    browser.keys(Keys.ESCAPE)
    gain = settled(browser)[0].astype(int) - cropped
    assert gain[85:95, 60:100].mean() > 8 and abs(gain[200:, 240:].mean()) < 2
    browser.keys("d")
    browser.click("#brush-erase")
    set_number(browser, "brush-size", 30)
    browser.drag((x + 80, y + 90))
    browser.keys(Keys.ESCAPE)
    assert np.abs(settled(browser)[0].astype(int) - cropped).max() <= 1

    browser.click("#tool-white")
    browser.drag((x + 200, y + 120))
    assert saved(browser, server, "c.hdr")["white_balance"] == "0.75000,0.60000"
    assert not np.array_equal(settled(browser)[0], cropped)
    assert faults(browser) == []


@pytest.mark.long
def test_by_keyboard_alone(browser, server):
    choose(browser, server, "changing.hdr")
    browser.keys(Keys.RIGHT)
    browser.until(lambda: browser.texts("#name") == ["d.hdr"])
    plain, _ = settled(browser)
    browser.keys("b")
    wiped, _ = settled(browser)
    assert (
        np.array_equal(wiped[:, 210:], plain[:, 210:]) and (wiped[:, :190] != plain[:, :190]).any()
    )
    browser.keys("b", "c")
    browser.keys(Keys.LEFT * 20, holding=Keys.SHIFT)
    browser.keys(Keys.RIGHT * 4, Keys.ENTER)
    assert settled(browser)[0].shape == (300, 360, 3)
    browser.keys("d", Keys.UP, Keys.ENTER, Keys.ESCAPE)
    for _ in range(30):
        if browser.switch_to.active_element.get_attribute("id") != "ev":
            browser.keys(Keys.TAB)
    browser.keys(Keys.RIGHT * 3)
    edits = saved(browser, server, "d.hdr")
    assert (edits["ev"], edits["crop"], len(edits)) == (0.03, "2%,0%,90%,100%", 3)

    set_number(browser, "ev", 3)
    set_number(browser, "contrast", 1)
    shown, _ = settled(browser)
    clipped = shown.max(axis=2) == 255
    browser.until(lambda: browser.texts("#clipped-highlights") == [f"Clipped {clipped.mean():.1%}"])
    browser.click("#clipped-highlights")
    assert clipped.any()
    browser.until(lambda: ((browser.drawn()[0] == (255, 40, 40)).all(axis=2) == clipped).all())


def test_a_damaged_file_a_strange_name_and_a_bracket(browser, server):
    choose(browser, server, "broken.exr")
    browser.until(lambda: "broken.exr: the file is empty" in browser.one("#cover").text)
    browser.click("#pictures .entry .thumbnail")
    settled(browser)
    assert browser.texts("#name") == [f"{MARKUP}.hdr"] and not browser.all("img")
    browser.click("#pictures button[title='IMG_1.jpg +2']")
    settled(browser)
    assert len(browser.all("#frames [aria-pressed=true]")) == 1
    browser.click("#frames [value='IMG_3.jpg']")
    assert saved(browser, server, "IMG_1.jpg +2") == {"base_frame": "IMG_3.jpg"}
    settled(browser)


@pytest.mark.long
@pytest.mark.parametrize("size", [(320, 568), (820, 1180), (1024, 768)])
def test_on_a_small_touch_screen(browser, server, size):
    browser.screen(*size, touch=True)
    choose(browser, server, "a.hdr")
    fitted, (x, y) = settled(browser)
    assert fitted.shape[1] > 0.55 * size[0]
    for button in browser.all("#bar button, #tool-crop"):
        assert button.rect["x"] + button.rect["width"] <= size[0]
    x, y = x + fitted.shape[1] / 2, y + len(fitted) / 2
    browser.touch(*([(x - apart, y), (x + apart, y)] for apart in (20, 40, 60)))
    (zoom,) = browser.texts("#zoom-scale")
    assert float(zoom[:-1]) == pytest.approx(300 * fitted.shape[1] / 1400, rel=0.05)


@pytest.mark.long
def test_edits_outlast_a_killed_server(browser, tmp_path):
    source = save_hdr(tmp_path / "a.hdr", radiance=scene(1))
    with editing(tmp_path, source) as first:
        browser.get(first.address)
        settled(browser)
        assert not browser.one("#strip").is_displayed()
        first.call("save", picture="a.hdr", changes={"tint": [None, 0.25]})  # As another tab would.
        browser.until(lambda: browser.one("#tint-number").get_property("value") == "+0.25")
        set_number(browser, "ev", 1)
        assert saved(browser, first, "a.hdr") == {"ev": 1, "tint": 0.25}
        analysis = {
            path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/*/*/*/**/*.json")
        }
    # The move of a slider that was being held when the server died.
    move = "arguments[0].value = 0.5; arguments[0].dispatchEvent(new Event('change'))"
    browser.execute_script(move, browser.one("#contrast"))
    browser.until(lambda: browser.one("#gone").is_displayed())
    assert not browser.one("#ev").is_enabled()

    with editing(tmp_path, source, port=httpx.URL(first.address).port) as second:
        browser.get(second.address)
        settled(browser)
        assert saved(browser, second, "a.hdr") == {"ev": 1, "tint": 0.25, "contrast": 0.5}
    assert analysis and all(path.stat().st_mtime_ns == time for path, time in analysis.items())
