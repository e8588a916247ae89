"""Blind sheets of the default picture against another release's, on every real set.

    python benchmarks/blind.py make FOLDER --other PATH/TO/evenlight [--only NAME...]
    python benchmarks/blind.py count FOLDER VERDICTS

`make` writes FOLDER/sheets, which is all that the judge may see, and FOLDER/key.json. Each sheet
has two pictures, whole and with the same detail below, on sides chosen at random. It goes on where
it stopped. The judge writes one line for each sheet: its name, then `left`, `right` or `tie`, and
then `ruined:left` or `ruined:right` if a picture could not be delivered at all.
"""

import argparse
import json
import random
import secrets
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import cv2
import numpy as np
from common import DATA, EVENLIGHT, ROOT, row, table

BRACKETS = ("sets/*/*", "brackets/*", "rooms/brackets/*")
SCENES = ("hdr/*", "panoramas/*")
WIDTH, HEIGHT, DETAIL_HEIGHT, GAP = 780, 600, 300, 8
SCREEN = (1200, 2400)  # Details are cut from a picture whose longer side is in this range.
SIDES = ("left", "right")


def cases():
    for pattern in *BRACKETS, *SCENES:
        for path in sorted(DATA.glob(pattern)):
            yield path.relative_to(DATA).as_posix(), path


def picture(program, source, output):
    frames = [p for p in sorted(source.glob("*")) if p.suffix != ".txt"]
    words = ["merge", *frames, "-o", output] if frames else ["tonemap", source, output]
    done = subprocess.run([program, *words, "--overwrite"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{program} failed on {source}:\n{done.stderr}")
    image = cv2.imread(str(output))
    side = np.clip(max(image.shape), *SCREEN)
    return within(image, side, side)


def within(image, width, height):
    factor = min(width / image.shape[1], height / image.shape[0])
    method = cv2.INTER_AREA if factor < 1 else cv2.INTER_CUBIC
    return cv2.resize(image, None, fx=factor, fy=factor, interpolation=method)


def sheet(pictures):
    """The detail is where the two differ most, so that neither's fault is passed over."""
    first, second = pictures
    difference = cv2.absdiff(first, cv2.resize(second, first.shape[1::-1])).mean(axis=2)
    _, _, _, (x, y) = cv2.minMaxLoc(cv2.blur(difference, (WIDTH // 4, DETAIL_HEIGHT // 2)))
    top = max(min(y - DETAIL_HEIGHT // 2, len(first) - DETAIL_HEIGHT), 0)
    left = max(min(x - WIDTH // 2, first.shape[1] - WIDTH), 0)
    page = np.full((HEIGHT + GAP + DETAIL_HEIGHT, 2 * WIDTH + GAP, 3), 60, np.uint8)
    for column, image in zip((0, WIDTH + GAP), pictures, strict=True):
        detail = image[top : top + DETAIL_HEIGHT, left : left + WIDTH]
        for line, part in (0, within(image, WIDTH, HEIGHT)), (HEIGHT + GAP, detail):
            page[line : line + len(part), column : column + part.shape[1]] = part
    return page


def make(folder, other, only):
    (folder / "sheets").mkdir(parents=True, exist_ok=True)
    path = folder / "key.json"
    key = json.loads(path.read_text("utf-8")) if path.exists() else {}
    done = {entry["scene"] for entry in key.values()}
    for name, source in cases():
        if name in done or (only and not any(part in name for part in only)):
            continue
        with tempfile.TemporaryDirectory() as work:
            pair = [picture(each, source, Path(work, "out.png")) for each in (EVENLIGHT, other)]
        side, label = random.SystemRandom().choice(SIDES), secrets.token_hex(3)
        page = sheet(pair if side == "left" else pair[::-1])
        cv2.imwrite(str(folder / "sheets" / f"{label}.jpg"), page, [cv2.IMWRITE_JPEG_QUALITY, 95])
        key[label] = {"scene": name, "ours": side}
        path.write_text(json.dumps(key, indent=1), "utf-8")
        print(name, flush=True)


def count(folder, verdicts):
    key = json.loads((folder / "key.json").read_text("utf-8"))
    scenes = {name: [] for name in ("preferred", "tied", "lost", "ours ruined", "other ruined")}
    judged = Counter()
    for line in filter(str.strip, verdicts.read_text("utf-8").splitlines()):
        name, *words = line.lower().split()
        label = Path(name).stem
        if label not in key or not words or words[0] not in (*SIDES, "tie"):
            sys.exit(f"{verdicts}: not a sheet's name and a verdict: {line}")
        scene, ours = key[label]["scene"], key[label]["ours"]
        judged[label] += 1
        scenes[{ours: "preferred", "tie": "tied"}.get(words[0], "lost")].append(scene)
        for side in SIDES:
            if f"ruined:{side}" in words:
                scenes["ours ruined" if side == ours else "other ruined"].append(scene)
    if odd := [label for label in key if judged[label] != 1]:
        sys.exit(f"{verdicts}: each sheet needs one verdict: {', '.join(odd)}")
    table(f"{len(key)} scenes", "count", "which")
    for name, found in scenes.items():
        row(name, str(len(found)), ", ".join(found) if name in ("lost", "ours ruined") else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=("make", "count"))
    parser.add_argument("folder", type=Path, help="outside the repository")
    parser.add_argument("verdicts", type=Path, nargs="?")
    parser.add_argument("--other", help="the evenlight command of the release to compare with")
    parser.add_argument("--only", nargs="+", help="parts of the scenes' paths")
    args = parser.parse_args()
    if args.folder.resolve().is_relative_to(ROOT):
        parser.error("the sheets are made from others' pictures, and belong outside the repository")
    if args.action == "make" and args.other:
        make(args.folder, args.other, args.only)
    elif args.action == "count" and args.verdicts:
        count(args.folder, args.verdicts)
    else:
        parser.error("make needs --other, and count needs the verdicts")


if __name__ == "__main__":
    main()
