"""The editor in headless Chromium: how soon a slider's move is seen, and how true the view is.

python benchmarks/editor.py FOLDER [--sizes 6000x4000 40000x25000] [--moves 9]
python benchmarks/editor.py FOLDER --agreement [FILE...]

FOLDER keeps the mosaics and the editor's cache: about 22 GB for a gigapixel.
"""

import argparse
import json
import shlex
import sys
import time
from pathlib import Path
from urllib.parse import quote

import cv2
import numpy as np
from common import EVENLIGHT, ROOT, belgium_mosaic, hardware, measure, row, scenes, table

from evenlight.tasks import psnr, read

sys.path.insert(0, str(ROOT / "tests"))
from support import browser as browsers
from support.editor import editing, settled

VIEW = 1920, 1080

# Milliseconds from a slider's event until a draft, and a sharp view, are on the canvas.
MOVE = """
const [value, done] = arguments;
const stage = document.getElementById("stage"), slider = document.getElementById("shadows");
const start = performance.now();
let first;
const watcher = new MutationObserver(() => {
  if (stage.dataset.quality === "stale") return;
  first ??= performance.now() - start;
  if (stage.dataset.quality !== "sharp") return;
  watcher.disconnect();
  done([first, performance.now() - start]);
});
watcher.observe(stage, { attributeFilter: ["data-quality"] });
slider.value = value;
slider.dispatchEvent(new Event("input"));
"""
WHEEL = """
const canvas = document.querySelector("#stage canvas"), deltaY = -300 * Math.log2(arguments[0]);
canvas.dispatchEvent(new WheelEvent("wheel", { deltaY, clientX: 960, clientY: 540 }));
"""


def first_view(browser, server):
    browser.get(server.address)
    browser.one("#stage:is([data-quality=draft], [data-quality=sharp])")


def fill_the_view(browser):
    """Makes the window so large that the picture's part of it is `VIEW`."""
    for _ in range(2):
        inner = browser.execute_script("return [innerWidth, innerHeight]")
        canvas = browser.one("#stage canvas").rect
        shown = canvas["width"], canvas["height"]
        browser.screen(*(round(a + b - c) for a, b, c in zip(inner, VIEW, shown, strict=True)))


def moves(browser, values):
    times = []
    for value in values:
        browser.one("#stage > canvas[aria-busy=false]")
        times.append(browser.execute_async_script(MOVE, value))
    return " / ".join(f"{median:.0f}" for median in np.median(times, axis=0))


def latency(browser, folder, sizes, count):
    table(
        *("picture", "first opening, s", "opening again, s", "of which the page, s"),
        *("fitted: draft / sharp, ms", "100%", "51%, the costliest zoom", "server's peak, MB"),
    )
    values = iter(np.random.default_rng(0).permutation(np.arange(1, 100)) / 100)  # None repeats.
    for size in sizes:
        source = belgium_mosaic(folder, *map(int, size.split("x")))
        openings, peaks = [], []
        for is_again in (False, True):
            start = time.perf_counter()
            with editing(folder, source, "--cache-size", "100GB") as server:
                listening = time.perf_counter()
                first_view(browser, server)
                openings.append(time.perf_counter() - start)
                page = time.perf_counter() - listening
                settled(browser)
                time.sleep(3)  # For the presets' thumbnails.
                if is_again:
                    times = zooms(browser, [[next(values) for _ in range(count)] for _ in range(3)])
                status = Path(f"/proc/{server.process.pid}/status").read_text()
                peaks.append(int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6)
        row(size, *(f"{each:.1f}" for each in (*openings, page)), *times, f"{max(peaks):.0f}")


def zooms(browser, values):
    fill_the_view(browser)
    fitted = moves(browser, values[0])
    browser.click("#zoom-full")
    full = moves(browser, values[1])
    browser.execute_script(WHEEL, 0.51)
    return fitted, full, moves(browser, values[2])


def agreement(browser, folder, paths):
    """The canvas against the exported PNG, reduced to the same size by the means of its codes."""
    table("scene", "zoom", "dB", "values that differ at 100%")
    found = []
    with editing(folder, *paths, "-o", folder) as server:
        for name in (path.name for path in paths):
            line = server.call("command", picture=name, edits={}, name="export.png")["command"]
            measure(EVENLIGHT, *shlex.split(line)[1:], "--overwrite")
            written = read(folder / "export.png")[..., :3]
            differing = np.count_nonzero(server.view(name) != written)
            # A window that shows the picture at 40% or less, so that a halving is used.
            browser.get("about:blank")
            browser.screen(1600, min(round(0.4 * len(written)), 800) + 72)
            browser.get(f"{server.address}#{quote(json.dumps({'picture': name}))}")
            settled(browser)
            browser.click("#alone")
            time.sleep(0.5)
            shown, _ = settled(browser)
            reduced = cv2.resize(written, shown.shape[1::-1], interpolation=cv2.INTER_AREA)
            found.append(psnr(reduced, shown))
            row(name, *browser.texts("#zoom-scale"), f"{found[-1]:.1f}", differing)
    row("median, lowest", "", f"{np.median(found):.1f}, {min(found):.1f}", "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sizes", nargs="+", default=["6000x4000", "40000x25000"])
    parser.add_argument("--moves", type=int, default=9)
    parser.add_argument("--agreement", nargs="*", type=Path, help="default: the real scenes")
    args = parser.parse_args()
    args.folder.mkdir(exist_ok=True)
    browsers.PATIENCE = 3600
    print(hardware())
    with browsers.Browser() as chromium:
        chromium.screen(*VIEW)
        if args.agreement is not None:
            agreement(chromium, args.folder.resolve(), args.agreement or scenes())
        else:
            latency(chromium, args.folder.resolve(), args.sizes, args.moves)
