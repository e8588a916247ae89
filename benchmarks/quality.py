"""Mean TMQI of every operator and of the peers, all at their default settings.

    python benchmarks/quality.py [FOLDER_OF_HDR_SCENES] [--only TEXT...] [--sheets FOLDER]

Every method writes an 8-bit PNG, which is scored against the scene. Peers get a copy without zero
or negative values. Those not installed are left out, and a mean over fewer scenes says so.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import DATA, ROOT, row, table
from PIL import Image, ImageDraw

from evenlight.tasks.base.errors import EvenlightError
from evenlight.tasks.files.read import IMAGE_SUFFIXES, open_image
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.operators.settings import OPERATORS
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.scoring import score_files
from evenlight.tasks.pipeline.stages import run_job

PFSTMO_LINEAR = ["reinhard02", "durand02", "fattal02", "drago03", "mantiuk06"]
PFSTMO_ENCODED = ["mantiuk08"]
LUMINANCE_HDR = ["reinhard02", "durand", "fattal", "mantiuk06", "mantiuk08"]
CELL = (400, 300)


def ours(operator, scene, output):
    run_job(Job((str(scene),), str(output), Recipe.of(operator=operator)))


def positive_copy(scene, output):
    """Several peers crash or turn out black if a value is zero or negative."""
    pixels = np.nan_to_num(open_image(str(scene))[:, :][..., :3], posinf=0)
    floor = np.quantile(pixels[pixels > 0], 1e-4)
    write_radiance(str(output.with_name("in.exr")), np.maximum(pixels, floor), overwrite=True)
    return "in.exr"  # Relative, since some longer names make pfstmo abort.


def pfstmo(operator, scene, output):
    ppm = output.with_suffix(".ppm")
    steps = [["pfsin", positive_copy(scene, output)], [f"pfstmo_{operator}"]]
    steps += [["pfsgamma", "-g", "2.2"]] * (operator in PFSTMO_LINEAR) + [["pfsoutppm", str(ppm)]]
    peer(["bash", "-o", "pipefail", "-c", " | ".join(map(shlex.join, steps))], output.parent)
    Image.open(ppm).save(output, compress_level=1)


def luminance_hdr(operator, scene, output):
    copy = positive_copy(scene, output)
    peer(
        ["luminance-hdr-cli", "--load", copy, "--tmo", operator, "--output", output], output.parent
    )


def peer(command, folder):
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=600)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise OSError(f"exit code {done.returncode}, {''.join(last_words)}")


def methods():
    found = {name: partial(ours, name) for name in OPERATORS if name != "enhance"}
    for name in PFSTMO_LINEAR + PFSTMO_ENCODED:
        if shutil.which(f"pfstmo_{name}"):
            found[f"pfstmo {name}"] = partial(pfstmo, name)
    if shutil.which("luminance-hdr-cli"):
        found |= {f"Luminance HDR {name}": partial(luminance_hdr, name) for name in LUMINANCE_HDR}
    return found


def measure(name, method, scenes, sheets):
    """Q, S and N for each scene, or NaN where the method failed."""
    scores = np.full((len(scenes), 3), np.nan)
    sheet = Image.new("RGB", (5 * CELL[0], -(-len(scenes) // 5) * CELL[1]))
    for i, scene in enumerate(scenes):
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "picture.png")
            try:
                method(scene, output)
                scores[i] = list(score_files(str(scene), str(output)).values())
            except (EvenlightError, OSError, subprocess.SubprocessError) as error:
                print(f"{name} failed on {scene.name}: {error}", file=sys.stderr)
                continue
            picture = Image.open(output).convert("RGB")
        picture.thumbnail(CELL)
        label = f"{scene.stem} {scores[i, 0]:.3f}"
        ImageDraw.Draw(picture).text((4, 2), label, "white", stroke_width=2, stroke_fill="black")
        sheet.paste(picture, (i % 5 * CELL[0], i // 5 * CELL[1]))
    if sheets:
        sheets.mkdir(parents=True, exist_ok=True)
        sheet.save(sheets / f"{name}.jpg", quality=90)
    return scores


def report(name, scores):
    done = scores[~np.isnan(scores[:, 0])]
    if len(done) < len(scores):
        name += f" ({len(done)} of {len(scores)} scenes)"
    means = [f"{mean:.3f}" for mean in done.mean(axis=0)] if len(done) else [""] * 3
    row(name, *means)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "hdr")
    parser.add_argument("--only", nargs="+", default=[""], help="methods whose names hold these")
    parser.add_argument("--sheets", type=Path, help="write a contact sheet per method here")
    args = parser.parse_args()
    scenes = sorted(p for p in args.folder.glob("*") if p.suffix.lower() in IMAGE_SUFFIXES)
    if not scenes:
        parser.error(f"{args.folder} holds no images")
    if args.sheets and args.sheets.resolve().is_relative_to(ROOT):
        parser.error("the scenes are not ours to publish: put the sheets outside the repository")
    print(f"{len(scenes)} scenes")
    table("method", "Q", "S", "N")
    peers = []
    for name, method in methods().items():
        if any(text in name for text in args.only):
            scores = measure(name, method, scenes, args.sheets)
            report(name, scores)
            if name not in OPERATORS:
                peers.append(scores)
    if peers:
        best = np.nan_to_num(peers)[..., 0].argmax(axis=0)
        chosen = np.array(peers)[best, np.arange(len(scenes))]
        report(f"best of {len(peers)} peers, per scene", chosen)


if __name__ == "__main__":
    main()
