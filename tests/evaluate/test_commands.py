import json
import shutil

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.evaluate.tmqi import tmqi
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.operators.settings import OPERATORS, PRESETS
from evenlight.tasks.pipeline import scoring
from evenlight.tasks.tiles.workspace import Workspace
from support.planes import room

RADIANCE = room(300, 128)[..., None] * np.array([1.2, 1, 0.7], np.float32)
CODES = (250 * (RADIANCE / (3 + RADIANCE)) ** 0.45).astype(np.uint8)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_radiance("scene.exr", RADIANCE)
    Image.fromarray(CODES).save("picture.png")


def evaluate(capsys, *arguments):
    assert main(["evaluate", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_a_picture_is_scored_on_its_codes(capsys):
    expected = tmqi(open_image("scene.exr"), CODES, Workspace())
    scores = evaluate(capsys, "scene.exr", "picture.png")
    assert scores == dict(zip(["tmqi", "fidelity", "naturalness"], expected, strict=True))
    main(["evaluate", "scene.exr", "picture.png"])
    assert capsys.readouterr().out.split()[:2] == ["tmqi", f"{expected.quality:.4f}"]


def test_like_images_get_psnr(capsys):
    Image.fromarray(CODES + 5).save("lighter.png")
    assert evaluate(capsys, "picture.png", "lighter.png") == {"psnr": pytest.approx(34.1514)}
    assert evaluate(capsys, "scene.exr", "scene.exr") == {"psnr": np.inf, "log_error": 0}


@pytest.mark.parametrize("image", ["picture.png", "other.pfm"])
def test_large_images_pass_through_scratch(capsys, monkeypatch, tmp_path, image):
    write_radiance("other.pfm", RADIANCE**0.9)
    expected = evaluate(capsys, "scene.exr", image)
    monkeypatch.setattr(scoring, "IN_MEMORY_PIXELS", 1000)
    (scratch := tmp_path / "scratch").mkdir()
    before = scratch.stat().st_mtime_ns
    assert evaluate(capsys, "scene.exr", image, "--scratch", "scratch") == pytest.approx(expected)
    assert scratch.stat().st_mtime_ns > before
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate scene.exr small.png", "small.png: is 128x20, but scene.exr is 128x300"),
        ("evaluate picture.png scene.exr", "give the HDR image first"),
        ("evaluate scene.exr absent.png", "absent.png: no such file"),
        ("compare scene.exr page.jpg", "must end in .html"),
        ("compare scene.exr absent/page.html", "does not exist"),
        ("compare scene.exr taken.html", "already exists"),
        ("compare taken.html taken.html --overwrite", "never replaced"),
        ("compare scene.exr page.html --brightness 3", "brightness must be"),
    ],
)
def test_refusals(capsys, command, message):
    Image.fromarray(CODES[:20]).save("small.png")
    shutil.copy("picture.png", "taken.html")
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="chromedriver is absent")
def test_the_comparison_page_in_a_browser(capsys, tmp_path):
    from selenium import webdriver

    shutil.copy("scene.exr", "<b>$a.exr")
    assert main(["compare", "<b>$a.exr", "page.html", "--brightness", "0.3"]) == 0
    printed = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:])
    assert set(printed) == {"plain", *OPERATORS, *PRESETS} - {"enhance", "standard"}

    options = webdriver.ChromeOptions()
    for flag in "headless=new", "no-sandbox", "host-resolver-rules=MAP * ~NOTFOUND":
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        browser.get((tmp_path / "page.html").as_uri())
        assert browser.find_element("tag name", "h1").text == "<b>$a.exr"
        for name, quality in printed.items():
            figure = browser.find_element("id", name)
            assert f"TMQI {quality}" in figure.text
            assert figure.find_element("tag name", "img").get_property("naturalHeight") == 300
        assert "--operator gu --brightness 0.3" in browser.find_element("id", "gu").text
        assert (
            "recipe: {preset: vivid, brightness: 0.3}" in browser.find_element("id", "vivid").text
        )
        browser.find_element("css selector", "#plain img").click()
        browser.switch_to.active_element.send_keys(webdriver.Keys.ARROW_RIGHT)
        assert browser.find_element("class name", "large").get_property("id") == "natural"
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
