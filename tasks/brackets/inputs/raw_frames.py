"""Camera RAW frames: linear camera RGB, so that clipping is judged before white balance."""

from collections.abc import Sequence
from functools import partial

import cv2
import numpy as np

from ...files.camera.raw import read_camera_raw
from ...files.source import Whole, turned
from ...tiles.raster import Array, Raster
from ...tiles.workspace import Arrays, Workspace

_CLIPPED = 0.99 * 65535
_DEMOSAIC_RADIUS = 2
_TAINTED_ALPHA = 16  # Valid, but with next to no weight.


def load_raw_frames(
    paths: Sequence[str], turns: Sequence[int], shape: tuple[int, int], workspace: Workspace
) -> tuple[list[Raster], Array, Array]:
    """The frames, and one white balance and colour matrix for all: automatic balance drifts."""
    frames: list[Raster]
    files = list(zip(paths, turns, strict=True))
    if workspace.in_memory:
        developed = list(workspace.map("developing frames", _develop, files))
        frames = [frame["codes"] for frame in developed]
    else:
        developed = list(workspace.checkpointed_map("reading white balances", _colour, paths))
        frames = [
            workspace.store(
                f"developing frame {number}",
                Whole((*shape, 4), np.dtype(np.uint16), partial(_codes, file)),
            )
            for number, file in enumerate(files, 1)
        ]
    balance, matrix = (
        np.median([f[key] for f in developed], axis=0) for key in ("gains", "matrix")
    )
    return frames, balance, matrix


def _develop(file: tuple[str, int]) -> Arrays:
    """From a path, and the EXIF orientation to apply on top of the file's own."""
    raw = read_camera_raw(file[0])
    rgb = turned(raw.rgb, file[1])
    codes = np.empty((*rgb.shape[:2], 4), np.uint16)
    for top in range(0, len(codes), 64):
        codes[top : top + 64, :, :3] = np.clip(rgb[top : top + 64], 0, 1) * 65535 + 0.5
    # Demosaicing mixes a clipped photosite into its neighbours, whose values then look sound.
    clipped = np.maximum(np.maximum(codes[..., 0], codes[..., 1]), codes[..., 2]) > _CLIPPED
    stencil = np.ones((2 * _DEMOSAIC_RADIUS + 1,) * 2, np.uint8)
    tainted = cv2.dilate(clipped.view(np.uint8), stencil)
    codes[..., 3] = np.where(tainted, np.uint16(_TAINTED_ALPHA), np.uint16(65535))
    return {"codes": codes, "gains": raw.white_balance, "matrix": raw.to_rec709}


def _codes(file: tuple[str, int]) -> Array:
    return _develop(file)["codes"]


def _colour(path: str) -> Arrays:
    raw = read_camera_raw(path)
    return {"gains": raw.white_balance, "matrix": raw.to_rec709}
