"""Takes the manual's screenshot of the editor, on the demo's bracket. It needs Chromium."""

import sys
import tempfile
import time
from pathlib import Path

from PIL import Image

from evenlight.tasks.demo import camera, scene

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import Browser
from support.editor import editing, set_number, settled

with tempfile.TemporaryDirectory() as name, Browser() as browser:
    frames = camera.photograph(scene.render(), folder := Path(name))
    with editing(folder, *frames) as server:
        browser.screen(1600, 960)
        browser.get(server.address)
        settled(browser)
        set_number(browser, "shadows", 0.35)
        set_number(browser, "warmth", 0.1)
        browser.click("#compare")
        settled(browser)
        time.sleep(10)  # For the thumbnails.
        Image.fromarray(browser.screenshot()).save(
            Path(__file__).with_name("editor.jpg"), quality=88
        )
