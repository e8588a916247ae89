"""The CPU that the large-image writers take, beside the libraries that could do their work.

    python benchmarks/writers.py [PICTURE]

PICTURE is a finished picture that fits in memory: by default, a real 24 MP bracket, merged.
Everything runs on one thread.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

os.environ["VIPS_CONCURRENCY"] = "1"

import pyvips
import tifffile
import zarr
from common import DATA, EVENLIGHT, hardware, measure, row, table

from evenlight.tasks.files.colour.encoding import encoded
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.write import output_format, write_picture
from evenlight.tasks.tiles.workspace import Workspace, gather


def ours(path, codes):
    write_picture(str(path), codes, workspace=Workspace(1))


def tifffile_strips(path, codes):
    deflate = {"compression": "zlib", "compressionargs": {"level": 1}, "predictor": True}
    tifffile.imwrite(path, codes, rowsperstrip=32, maxworkers=1, **deflate)


def libvips_pyramid(path, codes):
    image = pyvips.Image.new_from_array(codes, interpretation="rgb16")
    tiles = {"tile": True, "tile_width": 256, "tile_height": 256}
    image.tiffsave(str(path), pyramid=True, bigtiff=True, compression="deflate", level=1, **tiles)


def libvips_deepzoom(path, codes):
    image = pyvips.Image.new_from_array(codes, interpretation="srgb")
    image.dzsave(str(path.with_suffix("")), tile_size=256, overlap=0, suffix=".jpeg[Q=92]")


def zarr_levels(path, codes):
    """Its halvings merely skip pixels, and so cost nothing."""
    blosc = zarr.codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
    planes = codes.transpose(2, 0, 1)
    for level in range((max(codes.shape) // 256).bit_length() + 1):
        data = planes[:, :: 2**level, :: 2**level]
        chunk, shard = (len(data), 256, 256), (len(data), 256, -(-data.shape[2] // 256) * 256)
        zarr.create_array(
            path / str(level), data=data, chunks=chunk, shards=shard, compressors=blosc
        )


PEERS = {
    ".tif": tifffile_strips,
    ".ptif": libvips_pyramid,
    ".dzi": libvips_deepzoom,
    ".zarr": zarr_levels,
}


def cost(write, suffix, codes):
    """Milliseconds of CPU for each megapixel, and bytes for each pixel: the better of two runs."""
    costs, pixels = [], codes.shape[0] * codes.shape[1]
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            write(Path(folder, f"out{suffix}"), codes)
            seconds = time.process_time() - start
            size = sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
        costs.append((1e9 * seconds / pixels, size / pixels))
    return min(costs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", type=Path)
    frames = sorted((DATA / "sets/hard/sice4").glob("*.[jJ][pP][gG]"))
    with tempfile.TemporaryDirectory() as folder:
        if not (picture := parser.parse_args().picture):
            picture = Path(folder, "picture.tif")
            measure(EVENLIGHT, "merge", *frames, "-o", picture)
        light = gather(open_image(str(picture)))
    print(hardware())
    table("format", "ms per MP", "bytes a pixel", "peer", "its ms", "its bytes", "CPU, peer / ours")
    for suffix, peer in PEERS.items():
        codes = gather(encoded(light, output_format(f"a{suffix}").picture_dtype))
        mine, theirs = cost(ours, suffix, codes), cost(peer, suffix, codes)
        figures = [f"{value:.1f}" for value in (*mine, *theirs, theirs[0] / mine[0])]
        row(suffix, *figures[:2], peer.__name__.partition("_")[0], *figures[2:])


if __name__ == "__main__":
    main()
