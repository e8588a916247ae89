"""`evenlight demo`: the main job from end to end, on a scene of its own."""

import argparse
import logging
from pathlib import Path

from ..tasks.base.errors import InputError
from ..tasks.base.text import printable
from .flags import Commands, add_command
from .pictures import report

log = logging.getLogger(__name__)

_MARK = ".evenlight-demo"
_TILE = 256
_EXACT = 1e-5  # The tolerance of one solve of the whole image, in float64.


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "demo",
        "render a scene, photograph it, and develop the bracket on a local cluster",
        "evenlight demo",
        run,
    )
    parser.add_argument(
        "folder", metavar="DIR", nargs="?", default="demo", help="for its files (default: demo)"
    )


def run(args: argparse.Namespace) -> int:
    folder = Path(args.folder)
    if folder.exists() and any(folder.iterdir()) and not (folder / _MARK).exists():
        raise InputError(f"{folder}: holds other files; name a new folder: evenlight demo DIR")
    (folder / "bracket").mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()

    import numpy as np

    from ..flows import develop
    from ..tasks import read, tonemap, write
    from ..tasks.demo import camera, scene

    log.info("rendering a scene and photographing it")
    radiance = scene.render()
    write(folder / "scene.exr", radiance, overwrite=True)
    frames = camera.photograph(radiance, folder / "bracket")
    outcome = develop(frames, folder / "picture.jpg", overwrite=True, evaluate=True)
    pair = np.hstack([read(frames[len(frames) // 2]), read(outcome.output)])
    halved = pair.reshape(len(pair) // 2, 2, -1, 2, 3).mean(axis=(1, 3)) / 255
    write(folder / "before-after.jpg", halved, overwrite=True, quality=85)
    report(outcome)
    print(f"{printable(str(folder / 'before-after.jpg'))}: one exposure beside the result")

    log.info("solving the paper's own operator exactly, and then tile by tile on the cluster")
    exact = tonemap(radiance, "shan", tile=1 << 15, tolerance=_EXACT, dtype=np.uint16)
    write(folder / "shan-exact.tif", exact, overwrite=True)
    tiled = develop(
        folder / "scene.exr",
        folder / "shan.tif",
        operator="shan",
        tile=_TILE,
        reference=folder / "shan-exact.tif",
        overwrite=True,
    )
    said = f"in tiles of {_TILE} pixels, PSNR {tiled.scores['psnr']:.1f} dB against the exact solve"
    print(f"{printable(tiled.output)}: Shan, Jia and Brown's operator {said}")
    return 0
