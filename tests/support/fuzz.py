"""Damages files and reads them. For a long run: python -m support.fuzz FIRST_SEED COUNT."""

import pickle
import random
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import tifffile

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.files.write import output_format, write_picture
from support import makers
from support.files import picture

_WRITTEN = set()
_EDGES = [
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\1\1\1",
    b"\2\2",
    b"999999",
    b"\n",
]


def seed_files(folder):
    metadata = Metadata(0.01, 4.0, 100, captured=datetime(2024, 1, 2), equirectangular=True)
    for suffix in (".hdr", ".pfm", ".exr", ".tif", ".jpg", ".png", ".avif", ".webp", ".jxl"):
        path = str(folder / f"seed{suffix}")
        write_picture(
            path, picture(40, 12, 4, output_format(path).picture_dtype), metadata=metadata
        )
    tiles = OpenEXR.TileDescription()
    header = {"type": OpenEXR.tiledimage, "tiles": tiles}
    parts = [OpenEXR.Part(dict(header), {n: np.ones((40, 40), "f2")}, n) for n in "ZY"]
    OpenEXR.File(parts).write(str(folder / "seed-parts.exr"))
    tifffile.imwrite(folder / "seed-plain.tif", picture(9, 9), byteorder=">", rowsperstrip=4)
    tifffile.imwrite(folder / "seed-tiles.tif", picture(20, 20), tile=(16, 16), bigtiff=True)
    for suffix in (".jpg", ".avif"):
        codes, bright = picture(16, 16), 4 * picture(16, 16).astype("f4") / 255
        write_picture(str(folder / f"seed-gain{suffix}"), codes, hdr=bright)
    others = {
        "apple.heic": makers.apple_heic(picture(16, 16), picture(8, 8, 1)[..., 0], 4),
        "runs.psd": makers.psd(picture(9, 9, 4), compression=1, transparent=True),
        "zip.psb": makers.psd(picture(9, 9, dtype=np.uint16), compression=3, big=True),
        "binary.ppm": b"P6 9 9 255\n" + picture(9, 9).tobytes(),
        "text.pgm": b"P2\n# remark\n3 2 9\n1 2 3 4 5 6\n",
        "box.jp2": imagecodecs.jpeg2k_encode(picture(16, 16), codecformat="jp2"),
        "float.dng": makers.dng(picture(24, 24, 1) / np.float32(255), lists=makers.EVERY_OPCODE),
    }
    for name, data in others.items():
        (folder / f"seed-{name}").write_bytes(data)
    return {path.name: path.read_bytes() for path in sorted(folder.glob("seed*"))}


def damaged(data, seed):
    rng, data = random.Random(seed), bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at = rng.randrange(min(len(data), rng.choice([80, 600, len(data)])) + 1)
        patch = rng.choice([rng.randbytes(1), rng.randbytes(1), rng.choice(_EDGES)])
        data[at : at + rng.choice([len(patch)] * 8 + [0, 9, len(data)])] = patch
    return bytes(data)


def survives(folder, data):
    """Whether the file was read. Anything but a refusal or a usable image raises."""
    (folder / "damaged").write_bytes(data)
    try:
        image = open_image(str(folder / "damaged"))
        corner = image[:64, :64]
    except InputError as error:
        assert "\n" not in str(error)
        return False
    assert corner.shape == (*(min(side, 64) for side in image.shape[:2]), image.shape[2])
    assert corner.dtype == np.float32
    if (key := pickle.dumps(image.info.metadata)) in _WRITTEN:
        return True
    _WRITTEN.add(key)
    for name in ("out.jpg", "out.exr"):  # Whatever metadata was read must be writable.
        codes = picture(1, 1, 3, output_format(name).picture_dtype)
        write_picture(str(folder / name), codes, metadata=image.info.metadata, overwrite=True)
    return True


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        for name, original in seed_files(Path(scratch)).items():
            seeds = range(first, first + count)
            read = sum(survives(Path(scratch), damaged(original, seed)) for seed in seeds)
            print(f"{name}: {read} read, {count - read} refused", flush=True)
