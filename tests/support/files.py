"""Small images, and ways to write and inspect files that do not use our own code."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest

from evenlight.tasks.files.read import open_image


def needs(program):
    """Skips where the program is absent, but not in CI, which is to install it."""
    is_absent = not shutil.which(program) and os.environ.get("CI") != "true"
    return pytest.mark.skipif(is_absent, reason=f"{program} is absent")


needs_exiftool = needs("exiftool")


def read(path):
    return open_image(str(path))[:, :]


def radiance(height=70, width=90, channels=3, seed=0):
    """Noise over twelve stops, with a flat patch. Alpha has holes, edges and solid parts."""
    rng = np.random.default_rng(seed)
    image = 2 ** rng.uniform(-6, 6, (height, width, 1)) * rng.uniform(
        0.3, 1, (height, width, channels)
    )
    image[: height // 2, : width // 3] = 0.25
    if channels == 4:
        image[..., 3] = rng.choice([0, 0.25, 1], (height, width))
        image[image[..., 3] == 0] = 0
    return image.astype(np.float32)


def picture(height=70, width=90, channels=3, dtype=np.uint8):
    """Smooth, and different in every channel and direction."""
    y, x = np.mgrid[:height, :width]
    planes = [np.sin(x / 23 + y / 57), np.cos(y / 17), np.sin(x / 41 - y / 29 + 1), np.cos(x / 13)]
    return np.rint((0.5 + 0.4 * np.dstack(planes[:channels])) * np.iinfo(dtype).max).astype(dtype)


def linear(codes):
    """The light that sRGB codes stand for."""
    value = codes / np.iinfo(codes.dtype).max
    light = np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    light[..., 3:] = value[..., 3:]
    return light


def exiftool(path, *arguments):
    command = ["exiftool", "-json", "-n", *arguments, str(path)]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)[0]


def pq_light(encoded):
    """SMPTE ST 2084, with 203 nits at 1."""
    root = np.asarray(encoded, float) ** (32 / 2523)
    return (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (
        8192 / 1305
    ) / 0.0203
