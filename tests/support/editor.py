"""`evenlight edit` in a process of its own, and the page's side of it."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import numpy as np

from support.browser import PATIENCE


class Server:
    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        assert self.address.startswith("http://127.0.0.1:"), process.communicate()
        self.client = httpx.Client(base_url=self.address, timeout=PATIENCE, trust_env=False)

    def post(self, call, /, **request):
        body, kind = json.dumps(request), {"Content-Type": "application/json"}
        return self.client.post(f"api/{call}", content=body, headers=kind)

    def call(self, call, /, **request):
        answer = self.post(call, **request)
        assert answer.is_success, answer.text
        return answer.json()

    def open(self, picture, **edits):
        return until(lambda: self.call("open", picture=picture, edits=edits).get("opened"))

    def view(self, picture, level=0, box=None, **edits):
        """`box` is top, bottom, left and right."""
        opened = self.open(picture, **edits)
        box = box or (0, opened["height"], 0, opened["width"])
        edges = dict(zip(("top", "bottom", "left", "right"), box, strict=True))
        answer = self.post(
            "view", picture=picture, edits=edits, side="after", level=level, box=edges
        )
        assert answer.status_code == 200, answer.text
        width = int(answer.headers["Image-Width"])
        return np.frombuffer(answer.content, np.uint8).reshape(-1, width, 4)[..., :3]

    def edits(self, picture):
        return self.call("describe", picture=picture)["edits"]

    def finished_job(self):
        def ended():
            job = self.call("state", picture=None)["job"]
            return job and job["state"] != "running" and job

        return until(ended)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


@contextmanager
def editing(home, *arguments, port=0):
    """The cache and the edits go into `home`."""
    command = [sys.executable, "-m", "evenlight.cli", "edit", "--no-browser", "--quiet"]
    folders = {"XDG_CACHE_HOME": str(home / "cache"), "XDG_DATA_HOME": str(home / "data")}
    with subprocess.Popen(
        [*command, "--port", str(port), *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | folders,
    ) as process:
        try:
            with (server := Server(process)).client:
                yield server
        finally:
            process.kill()


def settled(browser):
    """Waits for the view to catch up, and returns its pixels and their place in the window."""
    browser.until(lambda: browser.all("#stage[data-quality=sharp] > canvas[aria-busy=false]"))
    return browser.drawn()


def set_number(browser, name, value):
    browser.click(f"#{name}-number")
    browser.keys(str(value), "\n")
