"""Merge accuracy on brackets simulated from real scenes, beside OpenCV.

    python benchmarks/merge_accuracy.py [FOLDER_OF_HDR_SCENES] [--scenes N] [--only PART...]

Each scene is reduced to at most 640 px and photographed with shot and read noise. Errors in
radiance are in stops, over the pixels that some frame can show, with the overall scale removed.
"""

import argparse
import logging
import math
import sys
from pathlib import Path
from unittest import mock

import cv2
import numpy as np
from common import DATA, ROOT

from evenlight.tasks.brackets.bracket import merge_arrays, merge_files
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.read import open_image
from evenlight.tasks.tiles.workspace import Workspace

sys.path.insert(0, str(ROOT / "tests"))
from support import camera

# Response curve, stops of each frame, electrons at clipping, JPEG quality.
CAMERAS = [
    ("srgb", (0, 2, 4, 6, 8), 20000, 95),
    ("s-curve", (0, 2, 4, 6, 8), 5000, 90),
    ("gamma 1.8", (0, 3, 6), 20000, None),
    ("log", (0, 3, 6), 2000, 90),
]
TAGGED_SETS = [
    *("brackets/memorial", "brackets/night_sony_a6400", "brackets/taipei_night"),
    *("brackets/window_nikon_e995", "brackets/iphone7_iso", "sets/still/frobisher"),
    *("sets/still/villa", "sets/moving/banterle_ghost", "sets/moving/forrest"),
    "sets/moving/pingpong",
]


def load(path):
    """The scene, scaled so that an exposure of 1 clips one pixel in 500."""
    scene = np.maximum(np.nan_to_num(open_image(str(path))[:, :][..., :3], posinf=0), 0)
    scale = 1 / math.ceil(max(scene.shape) / 640)
    scene = cv2.resize(scene, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    return scene / np.quantile(scene.max(axis=2), 0.998)


def opencv_merges(frames, times):
    times = np.float32(times)
    for calibrate, merge in (
        (cv2.createCalibrateDebevec, cv2.createMergeDebevec),
        (cv2.createCalibrateRobertson, cv2.createMergeRobertson),
    ):
        response = calibrate().process(frames, times)
        yield np.nan_to_num(merge().process(frames, times, response))


def radiance(scenes):
    print("error in log radiance, stops: RMS (and median), each the median over scenes")
    print(f"{'camera':32}{'Evenlight':>16}{'Debevec':>16}{'Robertson':>16}   below the better")
    everything = []
    for curve, stops, electrons, jpeg in CAMERAS:
        times, rows = np.exp2(stops), []
        for scene in scenes:
            frames = camera.bracket(scene, times, curve, electrons=electrons, jpeg=jpeg)
            shown = (scene.max(axis=2) < 0.9) & (scene.min(axis=2) * times[-1] > 0.005)
            merges = [merge_arrays(frames, times), *opencv_merges(frames, times)]
            errors = [abs(camera.log_errors(merged, scene, shown)) for merged in merges]
            rows.append([(np.sqrt((error**2).mean()), np.median(error)) for error in errors])
        print_row(f"{curve}, {len(stops)} frames, {f'JPEG {jpeg}' if jpeg else '8-bit'}", rows)
        everything += rows
    print_row("all", everything)
    rms = np.array(everything)[..., 0]
    gain = 1 - rms[:, 0] / rms[:, 1:].min(axis=1)
    print(
        f"against the better of the two for each bracket: RMS {np.median(gain):.0%} lower "
        f"(median); lower in {(gain > 0).sum()} of {len(gain)}; worst case {gain.min():+.0%}"
    )


def print_row(name, rows):
    typical = np.median(rows, axis=0)
    gain = 1 - typical[0] / typical[1:].min(axis=0)
    cells = "".join(f"{rms:8.3f} ({median:.3f})" for rms, median in typical)
    print(f"{name:32}{cells}   {gain[0]:.0%} ({gain[1]:.0%})")


def middle_exposed(scene):
    return scene * np.float32(0.08 / np.median(scene.max(axis=2)))


def alignment(scenes):
    rng, errors, still = np.random.default_rng(1), [], []
    times = (0.25, 1, 4)
    for scene in map(middle_exposed, scenes):
        moves = [
            camera.shake(
                scene.shape, rng.uniform(-20, 20, 2), *rng.uniform(-1, 1, 2) * (1.5, 0.005)
            )
            for _ in times
        ]
        views = [camera.seen_through(scene, move) for move in moves]
        frames = camera.bracket(views, times, "s-curve", electrons=5000, jpeg=90)
        fit = camera.fit_bracket(frames, times)
        back = np.linalg.inv(moves[fit.reference])
        errors += [
            camera.misalignment(fit.homographies[k], moves[k] @ back, scene.shape)
            for k in range(len(times))
            if k != fit.reference
        ]
        tripod = camera.bracket(scene, times, "s-curve", electrons=5000, jpeg=90)
        still += [(h == np.eye(3)).all() for h in camera.fit_bracket(tripod, times).homographies]
    print(
        f"alignment (shifts to 20 px, turns to 1.5 degrees, perspective), RMS over the frame: "
        f"median {np.median(errors):.3f} px, worst {max(errors):.3f} px, "
        f"{sum(error <= 0.25 for error in errors)} of {len(errors)} within 0.25 px; "
        f"{sum(still)} of {len(still)} tripod frames left untouched"
    )


def exposure(scenes):
    rng, errors = np.random.default_rng(2), []
    stops = np.array([-4, -2, 0, 2])
    for scene in map(middle_exposed, scenes):
        frames = camera.bracket(scene, np.exp2(stops), "linear", bits=16)
        tags = np.exp2(stops + rng.uniform(-0.5, 0.5, len(stops)))
        errors.append(np.ptp(np.log2(camera.fit_bracket(frames, tags).exposures) - stops))
    print(
        "tags off by up to half a stop, linear input, error in the worst ratio: "
        f"median {np.median(errors):.3f} stop, worst {max(errors):.3f} stop"
    )


def ghosts(scenes):
    times, left = (0.25, 1, 4), []
    for scene in map(middle_exposed, scenes):
        views, places = camera.with_passer_by(scene, len(times))
        frames = camera.bracket(views, times, "s-curve", electrons=5000, jpeg=90)
        fit = camera.fit_bracket(frames, times)
        still = camera.bracket(views[fit.reference], times, "s-curve", electrons=5000, jpeg=90)
        merges = (
            fit.radiance[:, :],
            merge_arrays(frames, times, deghost=False),
            merge_arrays(still, times, base_frame=fit.reference),  # Noise can pass for a ghost.
        )
        left.append(
            [camera.ghost_opacity(merged, views, places, fit.reference, times) for merged in merges]
        )
    (typical, without, _), (worst, _, ghostless) = np.median(left, axis=0), max(left)
    print(
        f"pasted object, opacity of its strongest ghost: median {typical:.1%}, worst {worst:.1%} "
        f"({without:.0%} without deghosting; the worst scene, held still, reads {ghostless:.1%})"
    )


def motion(scenes):
    times = (0.25, 1, 4)
    print("inside moving regions: RMS stops with masks alone and with flow, median over scenes")
    for kind in camera.MOTIONS:
        rows = []
        for scene in map(middle_exposed, scenes):
            views, moving = camera.with_motion(scene, len(times), kind)
            frames = camera.bracket(views, times, "s-curve", electrons=5000)
            with mock.patch(
                "evenlight.tasks.brackets.deghosting.ghosts.worth_following", return_value=[]
            ):
                masked = camera.fit_bracket(frames, times)
            fits = masked, camera.fit_bracket(frames, times)
            rows.append([camera.error_in_motion(fit, views, moving, times) for fit in fits])
        gains = 20 * np.log10(np.divide(*np.transpose(rows)))
        before, after = np.median(rows, axis=0)
        print(
            f"{kind:10}{before:8.3f}{after:8.3f}   "
            f"{np.median(gains):.1f} dB less (worst {gains.min():.1f})"
        )


def untagged(_):
    """Real sets, merged with their exposure times and then from their pixels alone."""
    errors = []
    for name in TAGGED_SETS:
        listed = DATA / name / "image_list.txt"
        paths = [str(path) for path in sorted((DATA / name).iterdir()) if path != listed]
        settings = MergeSettings(exposures=str(listed) if listed.exists() else None, deghost=False)
        tagged = merge_files(paths, settings, Workspace()).exposures
        unknown = np.full(len(paths), np.nan)
        with mock.patch("evenlight.tasks.brackets.model.log_exposures", return_value=unknown):
            bare = merge_files(paths, settings, Workspace()).exposures
        errors.append(np.ptp(np.log(bare)) / np.ptp(np.log(tagged)) - 1)
        print(f"{name:32}{errors[-1]:+.0%}")
    print(f"range of exposures without tags: median error {np.median(np.abs(errors)):.1%}")


def main():
    parts = {
        part.__name__: part for part in (radiance, alignment, exposure, ghosts, motion, untagged)
    }
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "hdr")
    parser.add_argument("--scenes", type=int, help="use only the first N")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    scenes = [load(path) for path in sorted(args.folder.iterdir())[: args.scenes]]
    print(f"{len(scenes)} scenes, OpenCV {cv2.__version__}")
    for name in args.only:
        parts[name](scenes)


if __name__ == "__main__":
    main()
