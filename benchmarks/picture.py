"""The default picture beside enfuse and pfstmo's mantiuk08, by the shared material's gauges.

    python benchmarks/picture.py [--only METHOD...] [--rooms] [--blind FOLDER]

With --blind, each scene also gets a sheet of ours and the two peers', whole and at 100%, in a
shuffled order that key.txt gives away. For HDR scenes, enfuse gets the gauges' virtual bracket.
"""

import argparse
import logging
import random
import sys
import tempfile
import warnings
from pathlib import Path

import cv2
import numpy as np
from common import DATA, ROOT, row, scenes, table
from quality import peer, pfstmo

from evenlight.tasks import read, tmqi, write
from evenlight.tasks.operators.tones.illuminant import estimate_light
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job

sys.path.insert(0, str(ROOT / "tests"))
from support.gauged import frames_in, gauged, gauges, levels, light, light_errors

METHODS = ("natural", "fusion", "mantiuk", "shan", "auto", "enfuse", "mantiuk08")
JUDGED = ("natural", "enfuse", "mantiuk08")
LARGE = ("brackets/night_sony_a6400", "brackets/iphone7_iso", "sets/hard/fm_a", "sets/hard/sice4")
UNGAUGED = ("brackets", "sets/moving", "sets/hard", "panoramas")
CELL = 420
WINDOW = (0.35, 0.51, 0.42, 0.6)  # Top, bottom, left and right, as shares.


def ours(sources, output, **settings):
    run_job(Job(tuple(map(str, sources)), str(output), Recipe.of(**settings), overwrite=True))


def made(method, frames, radiance, work):
    output = work / f"{method}.png"
    if method == "enfuse":
        shots = [read(f)[..., :3] for f in frames] or gauges().virtual_bracket(light(radiance))
        names = [work / f"frame{number}.png" for number in range(len(shots))]
        for name, shot in zip(names, shots, strict=True):
            write(name, shot, overwrite=True)
        peer(["enfuse", "-o", output, *names], work)
    elif method == "mantiuk08":
        pfstmo(method, radiance, output)
    else:
        ours(frames or [radiance], output, operator=method)
    return output


def blind_sheet(pictures, sheet):
    order = random.SystemRandom().sample(JUDGED, len(JUDGED))
    columns = []
    for picture in (read(pictures[method])[..., :3] for method in order):
        top, left = (max(side // 2 - CELL // 4, 0) for side in picture.shape[:2])
        parts = gauges().reduced(picture, CELL), picture[top : top + CELL // 2, left : left + CELL]
        columns.append(
            np.vstack([np.pad(p, ((2, 2), (0, CELL + 4 - p.shape[1]), (0, 0))) for p in parts])
        )
    write(sheet, np.uint8(np.hstack(columns)), overwrite=True)
    with (sheet.parent / "key.txt").open("a") as key:
        print(sheet.stem, *order, file=key)


def develop_all(name, frames, radiance, methods, work, blind):
    if frames:
        ours(frames, radiance := work / "merged.exr")
    pictures = {method: made(method, frames, radiance, work) for method in methods}
    if blind:
        blind_sheet(pictures, blind / f"{name}.png")
    return pictures, radiance


def measure(name, frames, *others):
    pictures, radiance = develop_all(name, frames, *others)
    scene, shots, whole = light(radiance), list(map(levels, frames)), read(radiance)
    return [
        (*gauged(levels(path), scene, shots), tmqi(whole, read(path)[..., :3]).quality)
        for path in pictures.values()
    ]


def report(title, methods, scores):
    table(title, "MEF-SSIM", "worst against enfuse", "fog", "glow", "colour", "TMQI")
    for place, method in enumerate(methods):
        mef, fog, glow, colour, quality = np.nanmean(scores[:, place], axis=0)
        peers = scores[:, methods.index("enfuse"), 0] if "enfuse" in methods else np.nan
        worst = np.min(scores[:, place, 0] - peers)
        cells = f"{mef:.3f} {worst:+.3f} {fog:.2f} {glow:.1f} {colour:.1f} {quality:.3f}".split()
        row(method, *("" if "nan" in cell else cell for cell in cells))


def likeness(work):
    table("full size against a 1,024 px copy, dB", "of the frames", "of their merged radiance")
    for name in LARGE:
        frames, whole, small = frames_in(DATA / name), work / "whole.png", work / "small.png"
        copies = [work / f"copy{number}.jpg" for number in range(len(frames))]
        for frame, copy in zip(frames, copies, strict=True):
            pixels = read(frame, lazy=True)
            reduced = np.uint8(np.rint(gauges().reduced(pixels.values, 1024)))
            write(copy, labelled(reduced, pixels), overwrite=True, quality=98)
        ours(frames, whole)
        ours(copies, small)
        first = gauges().likeness(levels(whole), levels(small))
        ours(frames, merged := work / "merged.exr")
        radiance = read(merged, lazy=True)
        copy = labelled(np.float32(gauges().reduced(radiance.values, 1024)), radiance)
        write(work / "copy.exr", copy, overwrite=True)
        ours([merged], whole)
        ours([work / "copy.exr"], small)
        row(
            Path(name).name,
            f"{first:.1f}",
            f"{gauges().likeness(levels(whole), levels(small)):.1f}",
        )


def labelled(pixels, like):
    return type(like)(pixels, dims=like.dims, attrs=like.attrs)


def rooms(work):
    """`gauges.finish` of the listing preset, beside the professionals' own pictures."""
    folder, made = DATA / "rooms", {}
    cases = {path.name: frames_in(path) for path in sorted(folder.glob("brackets/*"))}
    cases |= {path.stem: [path] for path in sorted(folder.glob("pairs/*-before.jpg"))}
    for name, sources in cases.items():
        operator = "natural" if len(sources) > 1 else "enhance"
        ours(sources, output := work / "room.png", operator=operator, preset="listing")
        made[name] = levels(output)
    theirs = [levels(path) for path in (*folder.glob("finished/*"), *folder.glob("pairs/*-after*"))]
    table("rooms, medians", "level", "black", "cast", "contrast", "green of living's window")
    for name, pictures, living in (
        ("listing", made.values(), made["living"]),
        ("professionals", theirs, levels(folder / "finished/living.jpg")),
    ):
        scores = np.median([gauges().finish(picture) for picture in pictures], axis=0)
        top, bottom, left, right = np.multiply(WINDOW, np.repeat(living.shape[:2], 2)).astype(int)
        green = 255 * living[top:bottom, left:right, 1].mean()
        row(name, *"{:.2f} {:.2f} {:.1f} {:.3f}".format(*scores).split(), f"{green:.0f}")


def white_balance():
    table("white balance, degrees", "mean", "worst quarter")
    for name, estimate in ("none", lambda _: np.ones(3)), ("auto", estimate_light):
        errors = light_errors(estimate)
        row(name, f"{errors.mean():.2f}", f"{errors[-len(errors) // 4 :].mean():.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--likeness", action="store_true", help="only that table")
    parser.add_argument("--rooms", action="store_true", help="only listing and white balance")
    parser.add_argument("--blind", type=Path, help="a folder outside the repository")
    args = parser.parse_args()
    if args.blind and (args.blind.resolve().is_relative_to(ROOT) or set(JUDGED) - set(args.only)):
        parser.error(f"--blind needs {', '.join(JUDGED)}, and a folder outside the repository")
    if args.blind:
        args.blind.mkdir(parents=True)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", RuntimeWarning)  # The mean of a gauge that does not apply.
    cv2.setNumThreads(1)
    groups = {
        "sets/still": [(p.name, frames_in(p), None) for p in sorted(DATA.glob("sets/still/*"))],
        "hdr": [(path.stem, [], path) for path in scenes()],
    }
    with tempfile.TemporaryDirectory() as work:
        if not args.likeness:
            rooms(Path(work))
            white_balance()
        if args.rooms:
            return
        for title, cases in {} if args.likeness else groups.items():
            scores = [measure(*case, args.only, Path(work), args.blind) for case in cases]
            report(f"{title}, {len(cases)} scenes", list(args.only), np.array(scores))
        likeness(Path(work))
        if args.blind:  # The gauges need frames in register, so these are only looked at.
            for folder in (p for kind in UNGAUGED for p in sorted(DATA.glob(f"{kind}/*"))):
                case = (frames_in(folder), None) if folder.is_dir() else ([], folder)
                name = f"{folder.parent.name}-{folder.stem}"
                develop_all(name, *case, JUDGED, Path(work), args.blind)


if __name__ == "__main__":
    main()
