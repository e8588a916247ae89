"""The report, opened from disk in headless Chromium."""

import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

from evenlight.tasks.archive.records.ledger import Ledger, Record
from evenlight.tasks.archive.report.page import render
from support.archives import save_hdr, scene

pytestmark = pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("chromedriver")), reason="needs Chromium"
)
MARKUP = "<img src=x onerror=\"document.title='markup'\"> #1 100% & <!--<script>"


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"]
    flags += ["disable-background-networking", "disable-component-update", "window-size=1200,1000"]
    flags += ["host-resolver-rules=MAP * ~NOTFOUND"] + ["no-sandbox"] * (os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as driver:
        yield driver


def find(browser, selector):
    return browser.find_elements("css selector", selector)


def names(browser):
    return [heading.text for heading in find(browser, "article h2")]


def test_pictures_names_and_the_viewer(browser, run, source, output):
    save_hdr(source / f"{MARKUP}.hdr", radiance=scene(1, 900, 1400))
    (source / "empty.exr").touch()
    assert run(source, output, format="dzi", operator="reinhard").processed == 1
    browser.get((output / "report.html").as_uri())
    assert names(browser) == ["empty.dzi", f"{MARKUP}.dzi"] and browser.title == "out"
    assert "empty.exr: the file is empty" in find(browser, ".cause")[0].text
    assert "TMQI 0." in find(browser, ".scores")[0].text
    wait = WebDriverWait(browser, 30, 0.1)
    wait.until(
        lambda _: (
            [bool(each.get_property("naturalWidth")) for each in find(browser, "img")] == [True] * 2
        )
    )
    find(browser, "summary")[0].click()
    assert "operator\nreinhard" in find(browser, "dl")[0].text

    tiles = output / f"{MARKUP}_files" / "11"
    overlap = int(Ledger(str(output)).outputs[f"{MARKUP}.dzi"].details["pyramid"]["Overlap"])
    expected = np.asarray(Image.open(next(tiles.glob("1_1.*"))).convert("RGB"))
    side = len(expected) - 2 * overlap

    def shows_the_tile(right):
        shown = Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("RGB")
        left = side - overlap + (shown.width - 1400 + 1) // 2 + right
        top = side - overlap + (shown.height - 900 + 1) // 2
        part = np.asarray(shown.crop((left, top, left + 200, top + 200)))
        return np.abs(part.astype(int) - expected[:200, :200]).mean() < 0.5

    find(browser, ".zoom")[0].click()
    find(browser, "#zoom-full")[0].click()
    wait.until(lambda _: shows_the_tile(0))
    ActionChains(browser).drag_and_drop_by_offset(find(browser, "canvas")[0], 60, 0).perform()
    wait.until(lambda _: shows_the_tile(60))
    find(browser, "#zoom-out")[0].click()
    wait.until(lambda _: find(browser, "#viewer-scale")[0].text != "100%")
    assert not browser.get_log("browser")


def test_ten_thousand_items(browser, output):
    ledger = Ledger(str(output))
    details = {
        "width": 1,
        "height": 1,
        "seconds": 1,
        "settings": {},
        "finished": "2024-05-01T12:00Z",
    }
    for index in range(10_000):
        scores = {"tmqi": 0.5 + (index * 7919 + 1) % 10_000 / 30_000}
        ledger.outputs[f"{index}.jpg"] = Record(
            [f"in/{index}.exr"], "hdr", "done", details=details | {"scores": scores}
        )
    worst = min(ledger.outputs, key=lambda name: ledger.outputs[name].details["scores"]["tmqi"])
    ledger.outputs["77.jpg"] = replace(
        ledger.outputs["77.jpg"], state="failed", cause="</script>cut"
    )
    for name, more in {
        "5.jpg": {"scores": {"tmqi": 0.99, "mef_ssim": 0.4}},
        "6.jpg": {"scores": {"tmqi": 0.1, "mef_ssim": 0.97}},
        "7.jpg": {"warnings": ["<b>fused</b>"]},
    }.items():
        ledger.outputs[name].details.update(more)
    ledger.notes["in/a.png"], ledger.unsupported["in/b.xcf"] = "a bracket?", "in/b.xcf: not read"
    ledger.runs["last"] = {"started": "2024-05-02T02:30Z"}
    output.mkdir()
    (output / "report.html").write_text(render("Large", ledger), "utf-8")
    browser.get((output / "report.html").as_uri())

    assert "broke off" in find(browser, "#run")[0].text
    assert names(browser)[:5] == ["77.jpg", "a.png", "7.jpg", "5.jpg", worst]
    assert len(find(browser, "article")) == 60
    assert find(browser, ".warning")[0].text == "<b>fused</b>"
    assert find(browser, ".scores")[1].text == "MEF-SSIM 0.400 · TMQI 0.990"
    find(browser, "#next")[0].click()
    assert find(browser, "#page")[0].text == "61\u2013120 of 10,002"
    find(browser, "#search")[0].send_keys("9999.EXR")
    assert names(browser) == ["9999.jpg"]
    browser.refresh()
    find(browser, "button[value=Failed]")[0].click()
    assert [cause.text for cause in find(browser, ".cause")] == ["</script>cut"]
    find(browser, "button[value=Unsupported]")[0].click()
    assert names(browser) == ["b.xcf"]
    assert not browser.get_log("browser")
