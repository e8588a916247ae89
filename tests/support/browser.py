"""Headless Chromium. One is started for a test run, and benchmarks use the same."""

import atexit
import base64
import io
import os
import shutil
from functools import cache

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException, TimeoutException
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

MARKUP = "<img src=x onerror=\"document.title='markup'\"> #1 100% & <!--<script>"
PATIENCE = 180  # Seconds, on a loaded machine with kernels still to compile.

_FLAGS = (
    *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"),
    *("disable-background-networking", "disable-component-update", "no-proxy-server"),
    "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser(webdriver.Chrome):
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        for flag in (*_FLAGS, *["no-sandbox"] * (os.geteuid() == 0)):
            options.add_argument(f"--{flag}")
        super().__init__(options, webdriver.ChromeService(shutil.which("chromedriver")))
        self.set_script_timeout(PATIENCE)

    def screen(self, width, height, *, touch=False):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": touch})

    def all(self, selector):
        return self.find_elements("css selector", selector)

    def one(self, selector):
        return self.until(lambda: self.all(selector))[0]

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.execute_script(script, selector)

    def click(self, selector):
        self.until(lambda: (found := self.one(selector)).is_enabled() and found.is_displayed())
        self.one(selector).click()

    def keys(self, *keys, holding=None):
        chain = ActionChains(self, duration=0)
        if holding:
            chain.key_down(holding).send_keys(*keys).key_up(holding).perform()
        else:
            chain.send_keys(*keys).perform()

    def drag(self, *points):
        """With the mouse, through points of the window."""
        steps = [("mousePressed", points[0]), *(("mouseMoved", point) for point in points[1:])]
        for kind, (x, y) in [("mouseMoved", points[0]), *steps, ("mouseReleased", points[-1])]:
            event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1}
            self.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def touch(self, *steps):
        """Each step gives the places of all the fingers."""
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, fingers in zip(kinds, [*steps, []], strict=True):
            points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
            self.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def until(self, condition):
        wait = WebDriverWait(self, PATIENCE, 0.05, [StaleElementReferenceException])
        try:
            return wait.until(lambda _: condition())
        except TimeoutException:
            page = self.execute_script("return document.body.innerText")
            raise AssertionError(
                f"waited in vain; the page says:\n{page}\n{self.errors()}"
            ) from None

    def errors(self):
        return [entry["message"] for entry in self.get_log("browser") if entry["level"] == "SEVERE"]

    def screenshot(self):
        return np.asarray(Image.open(io.BytesIO(self.get_screenshot_as_png())).convert("RGB"))

    def drawn(self):
        """The viewer's pixels, cut to the picture, and where in the window its corner lies."""
        canvas = self.one(".viewer canvas")
        address = self.execute_script("return arguments[0].toDataURL()", canvas)
        image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))
        box, place = image.getbbox() or (0, 0, 1, 1), canvas.rect
        return np.asarray(image.crop(box))[..., :3], (place["x"] + box[0], place["y"] + box[1])


@cache
def _shared():
    atexit.register((started := Browser()).quit)
    return started


@pytest.fixture
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium and chromedriver")
    shared = _shared()
    shared.screen(1200, 900)
    shared.errors()
    yield shared
    shared.get("about:blank")
