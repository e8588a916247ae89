"""`evenlight evaluate`."""

import argparse
import json

from .flags import Commands, add_command

_LINES = {
    "tmqi": "tmqi         {:.4f}",
    "fidelity": "fidelity     {:.4f}",
    "naturalness": "naturalness  {:.4f}",
    "psnr": "psnr         {:.2f} dB",
    "log_error": "log_error    {:.4f} stops",
}


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "evaluate",
        "score a picture against its HDR scene (TMQI), or an image against its like (PSNR)",
        "evenlight evaluate scene.exr picture.jpg --json",
        run,
    )
    parser.add_argument("reference", metavar="REFERENCE", help="the HDR scene, or the true image")
    parser.add_argument("image", metavar="IMAGE", help="the image to score, of the same size")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--scratch",
        metavar="DIR",
        help="local folder for the work on very large images (default: the temporary folder)",
    )


def run(args: argparse.Namespace) -> int:
    from ..tasks.pipeline.scoring import score_files

    scores = score_files(args.reference, args.image, args.scratch)
    if args.json:
        # Equal images have an infinite PSNR. JSON has no word for it, but this number reads as one.
        print(json.dumps(scores).replace("Infinity", "1e999"))
    else:
        print("\n".join(_LINES[name].format(value) for name, value in scores.items()))
    return 0
