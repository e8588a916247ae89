"""Whole simulated memory cards: is any photo swallowed by a bracket, and is every bracket found?

Each card holds all the real brackets that state their exposures, shuffled, with their own
intervals, as small JPEGs of one camera. Around them lie the neighbours that real cards have.
"""

import argparse
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import cycle, pairwise
from pathlib import Path

import cv2
import numpy as np
from common import DATA
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from evenlight.tasks.archive.discover.parts import natural
from evenlight.tasks.archive.groups.folder import group_folder
from evenlight.tasks.archive.groups.frames import Frame
from evenlight.tasks.archive.groups.headers import read_header
from evenlight.tasks.archive.groups.likeness import measure
from evenlight.tasks.tiles.raster import Array

SIZE = 300, 200
FOUND_AT_LEAST = 0.98
COPY_NAMES = ["{}-edited.JPG", "{} (1).JPG", "Copy of {}.JPG", "{}_1.jpg", "best {n}.jpg", None]


@dataclass(frozen=True)
class Photo:
    pixels: Array
    level: float
    seconds: float
    when: float
    bias: float = 0.0
    kind: str = "frame"
    bracketed: bool = False
    flash: bool = False
    custom: bool = False
    software: str = ""
    orientation: int = 1


def small(path: Path) -> Array:
    with Image.open(path) as image:
        image.draft("RGB", SIZE)
        return np.asarray(image.convert("RGB").resize(SIZE, Image.Resampling.BOX))


def real_brackets() -> dict[str, list[Photo]]:
    sets = {}
    for pattern in ("sets/*/*", "brackets/*", "rooms/brackets/*"):
        for folder in sorted(DATA.glob(pattern)):
            frames = [
                Photo(small(path), said.level, said.seconds, said.when, said.bias)
                for path in sorted(folder.iterdir())
                if (said := read_header(str(path))).level is not None
                and said.when
                and not said.flash
            ]
            # The last frame of bathroom_flash was lit by a flash that the camera did not record.
            frames = sorted(frames, key=lambda frame: frame.when)
            frames = frames[:-1] if folder.name == "bathroom_flash" else frames
            if len({frame.level for frame in frames}) > 1:
                sets[folder.name] = [replace(f, when=f.when - frames[0].when) for f in frames]
    return sets


def exposed(pixels: Array, stops: float) -> Array:
    return np.asarray(np.clip(pixels * 2 ** (stops / 2.2), 0, 255), np.uint8)


def with_person(pixels: Array, dice: random.Random) -> Array:
    canvas, x, shirt = pixels.copy(), dice.randint(60, 240), [dice.randint(20, 230) for _ in "rgb"]
    cv2.ellipse(canvas, (x, 190), (35, 75), 0, 0, 360, shirt, -1)
    cv2.circle(canvas, (x, 100), 18, (215, 165, 135), -1)
    return canvas


def scene(frames: list[Photo], others: Iterator[Array], dice: random.Random) -> Iterator[Photo]:
    """A bracket that begins at time 0, and its neighbours."""
    is_automatic = all(b.when - a.when < 1.1 + 2 * a.seconds for a, b in pairwise(frames))
    middle = replace(sorted(frames, key=lambda frame: frame.level)[len(frames) // 2], bias=0.0)
    end = frames[-1].when + frames[-1].seconds
    for frame in frames:
        turn = dice.choice([3, 6, 8]) if dice.random() < 0.05 else 1
        yield replace(frame, bracketed=is_automatic, orientation=turn)
    if dice.random() < 0.3:
        copied = dice.choice(frames)
        grey = np.dstack([copied.pixels.mean(axis=2).astype(np.uint8)] * 3)
        pixels = dice.choice([grey, exposed(copied.pixels, 0.7)])
        editor = dice.choice(["", "GIMP 2.10"])
        yield replace(copied, pixels=pixels, kind="copy", bracketed=is_automatic, software=editor)
    if is_automatic and dice.random() < 0.3:
        fused = cv2.createMergeMertens().process([frame.pixels for frame in frames])
        pixels = exposed(fused.clip(0, 1) * 255, 0)
        yield replace(middle, pixels=pixels, when=end, kind="camera HDR", custom=True)
    for edge, away in ((0.0, -1), (end, 1)):
        when = edge + away * dice.uniform(4, 20)
        kind = dice.choice(["", "ordinary", "burst", "flash", "changing light"])
        stops = dice.choice([0, 0, -2 / 3, 1 / 3, 1])
        # Beside a set made by hand, one more shot of its view is one more frame.
        is_same_view = is_automatic or kind == "flash"
        view = middle.pixels if is_same_view else next(others)
        shot = replace(middle, level=middle.level + stops, seconds=0.01, when=when, kind=kind)
        if kind == "flash":
            yield replace(shot, pixels=exposed(view, 0.5), level=shot.level - 3, flash=True)
        elif kind == "changing light":
            pixels, step = next(others), dice.choice([2 / 3, 1, 1.7])
            for n in range(dice.randint(2, 6)):
                lit = exposed(pixels, dice.uniform(-0.1, 0.1))
                yield replace(shot, pixels=lit, level=n * step, when=when + away * n * 30)
        elif kind:
            for n in range(dice.randint(3, 5) if kind == "burst" else 1):
                pixels = exposed(with_person(view, dice), stops)
                yield replace(shot, pixels=pixels, when=when + away * n * 0.2)


def save(photo: Photo, path: Path, states_mode: bool, has_subseconds: bool) -> None:
    moment, exif = datetime(2024, 5, 1) + timedelta(seconds=photo.when), Image.Exif()
    exif.update({272: "Model A", 274: photo.orientation, 305: photo.software or "Firmware 1.0"})
    tags = {
        33434: IFDRational(photo.seconds),
        33437: IFDRational((photo.seconds / 2**photo.level * 100) ** 0.5),
        34855: 100,
        36867: f"{moment:%Y:%m:%d %H:%M:%S}",
        37380: IFDRational(round(photo.bias * 100), 100),
        37385: 25 if photo.flash else 16,
        41985: int(photo.custom),
    }
    exif.get_ifd(0x8769).update(tags)
    if states_mode:
        exif.get_ifd(0x8769)[41986] = 2 if photo.bracketed else 0
    if has_subseconds:
        exif.get_ifd(0x8769)[37521] = f"{moment:%f}"[:2]
    Image.fromarray(photo.pixels).save(path, exif=exif, quality=90)


def write_card(
    folder: Path, sets: dict[str, list[Photo]], others: list[Array], seed: int
) -> tuple[dict[str, set[str]], dict[str, str]]:
    """The files of each bracket, and each file's kind. Half the cameras state no bracket mode."""
    dice, clock = random.Random(seed), 0.0
    number = dice.choice([dice.randint(1, 9000), dice.randint(9900, 9998)])
    brackets: dict[str, set[str]] = {name: set() for name in sets}
    kinds, views = {}, cycle(dice.sample(others, len(others)))
    for name in dice.sample(sorted(sets), len(sets)):
        photos = list(scene(sets[name], views, dice))
        photos.sort(key=lambda photo: (photo.kind == "copy", photo.when))
        start, stems = clock + dice.uniform(5, 120) - photos[0].when, {}
        for photo in photos:
            form = dice.choice(COPY_NAMES) if photo.kind == "copy" else None
            if form:
                file = form.format(stems[photo.when], n=number)
            else:
                number = number % 9999 + 1
                stems[photo.when] = stems.get(photo.when) or f"IMG_{number:04}"
                file = f"IMG_{number:04}.JPG"
            timed = replace(photo, when=start + photo.when)
            save(timed, folder / file, states_mode=seed % 2 == 0, has_subseconds=seed % 4 > 1)
            kinds[file], clock = photo.kind, max(clock, timed.when + photo.seconds)
            if photo.kind == "frame":
                brackets[name].add(file)
    return brackets, kinds


def grouped(folder: Path) -> list[set[str]]:
    paths = [str(folder / name) for name in sorted((p.name for p in folder.iterdir()), key=natural)]
    frames = [Frame(path, "", read_header(path)) for path in paths]
    found = group_folder(frames, [], "auto", lambda ps: [measure((a.path, b.path)) for a, b in ps])
    return [{Path(frame.path).name for frame in item} for item in found.items]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cards", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0, help="of the first card")
    args = parser.parse_args()
    sets = real_brackets()
    others = [small(path) for path in sorted(DATA.glob("rooms/finished/*"))]
    photos, swallowed, found = Counter[str](), Counter[str](), 0
    for seed in range(args.seed, args.seed + args.cards):
        with tempfile.TemporaryDirectory() as folder:
            brackets, kinds = write_card(Path(folder), sets, others, seed)
            items = grouped(Path(folder))
        photos.update(kinds.values())
        found += sum(files in items for files in brackets.values())
        for item in items:
            touched = [name for name, files in brackets.items() if files & item]
            home = max((brackets[name] & item for name in touched), key=len, default=set())
            swallowed.update(kinds[file] for file in item - home if len(item) > 1)
            if (touched or len(item) > 1) and item not in brackets.values():
                print(f"card {seed}, {touched}: {[(f, kinds[f]) for f in sorted(item)]}")
    print("| kind | files | swallowed |\n|---|---|---|")
    for kind, count in photos.most_common():
        print(f"| {kind} | {count} | {swallowed[kind]} |")
    share = found / (len(sets) * args.cards)
    print(f"{found} of {len(sets) * args.cards} brackets found whole ({share:.1%})")
    return int(swallowed.total() > 0 or share < FOUND_AT_LEAST)


if __name__ == "__main__":
    sys.exit(main())
