"""Run by Windows's Python: `edit scene.exr`, asked as its page asks, and ended by Ctrl-C.

It leaves the view in view.rgba, and the export in exported.png.
"""

import json
import signal
import sys
import time
import webbrowser
from concurrent.futures import Future
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from evenlight.cli.main import main

outcome = Future()


def edit(address):
    def call(route, **body):
        link = HTTPConnection(address.netloc, timeout=900)
        headers = {"Content-Type": "application/json"}
        link.request("POST", f"{address.path}api/{route}", json.dumps(body), headers)
        reply = link.getresponse()
        assert reply.status == 200, reply.read()
        return reply.read() if route == "view" else json.loads(reply.read())

    (entry,) = call("list", order=next(iter(call("session")["orders"])), folder="", start=0)[
        "entries"
    ]
    saved = call("save", picture=entry["picture"], changes={"saturation": [None, 0.5]})
    subject = {"picture": entry["picture"], "edits": saved["edits"]}
    while not (opened := call("open", **subject).get("opened")):
        time.sleep(0.2)
    box = {"top": 0, "bottom": opened["height"], "left": 0, "right": opened["width"]}
    Path("view.rgba").write_bytes(call("view", **subject, side="after", level=0, box=box))
    call("export", **subject, name="exported.png")
    while (job := call("state", picture=None)["job"])["state"] == "running":
        time.sleep(0.2)
    assert job["state"] == "done", job


def browse(address):
    try:
        outcome.set_result(edit(urlsplit(address)))
    except Exception as error:
        outcome.set_exception(error)
    signal.raise_signal(signal.SIGINT)
    return True


webbrowser.open = browse
signal.signal(signal.SIGINT, signal.default_int_handler)
code = main(["edit", "scene.exr", "--port", "0"])
outcome.result(0)
sys.exit(code)
