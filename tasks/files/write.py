"""Writing images. The suffix decides the format, and every refusal comes before the work."""

import logging
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ..base import system
from ..base.errors import InputError
from ..storage import store
from ..storage.failures import reading
from ..storage.locations import (
    exists,
    filesystem,
    is_folder,
    is_remote,
    is_within,
    is_zarr,
    trimmed,
)
from ..storage.staging import refuse_existing
from ..tiles.raster import Array, Raster, pointwise
from ..tiles.workspace import Workspace
from .colour.colorspace import GAMUTS, to_rec709
from .colour.decoding import Samples, Space, peak_of, unit
from .colour.encoding import in_pq
from .colour.icc import PQ_GAMUT
from .limits import MAX_PIXELS, MAX_SIDE
from .tags.metadata import Metadata
from .tags.outputs import completed
from .tags.record import recorded
from .writers.output import Output, publish

log = logging.getLogger(__name__)

_BYTE, _WORD = np.dtype(np.uint8), np.dtype(np.uint16)


@dataclass(frozen=True)
class Format:
    name: str
    writer: str  # The module in `writers`.
    picture_dtype: np.dtype[Any]
    holds_alpha: bool = True
    holds_radiance: bool = False
    is_hdr: bool = False  # Holds nothing but radiance.
    streams: bool = True  # Writing never holds the image.
    max_side: int = MAX_SIDE
    holds_gain_map: bool = False
    holds_pq: bool = False
    is_normalised: bool = False  # Its radiance is to have white at 1, not our absolute scale.
    max_pixels: int = MAX_PIXELS


_FORMATS = {
    (".jpg", ".jpeg"): Format(
        "JPEG", "jpeg", _BYTE, holds_alpha=False, max_side=65500, holds_gain_map=True
    ),
    (".png",): Format("PNG", "png", _BYTE, max_side=1_000_000, holds_pq=True),
    (".webp",): Format("WebP", "web", _BYTE, streams=False, max_side=16383),
    (".avif",): Format(
        "AVIF", "avif", _BYTE, streams=False, max_side=16384, holds_gain_map=True, holds_pq=True
    ),
    (".jxl",): Format("JPEG XL", "jxl", _WORD, streams=False, max_side=262_144, holds_pq=True),
    (".tif", ".tiff", ".ptif"): Format("TIFF", "tiff", _WORD, holds_radiance=True),
    (".zarr",): Format("zarr", "ngff", _WORD, holds_radiance=True),
    (".dzi",): Format("DeepZoom", "deepzoom", _BYTE),
    (".exr",): Format("EXR", "exr", _WORD, holds_radiance=True, is_hdr=True),
    (".hdr",): Format("Radiance", "radiance", _WORD, False, holds_radiance=True, is_hdr=True),
    (".dng",): Format(
        "DNG",
        "dng",
        _WORD,
        holds_alpha=False,
        holds_radiance=True,
        is_hdr=True,
        max_side=65000,
        is_normalised=True,
        max_pixels=350_000_000,  # It must fit 4 GB.
    ),
    (".pfm",): Format("PFM", "pfm", _WORD, False, holds_radiance=True, is_hdr=True),
}
OUTPUT_FORMATS = {suffix: each for suffixes, each in _FORMATS.items() for suffix in suffixes}


def output_format(path: str) -> Format:
    suffix = os.path.splitext(trimmed(path))[1].lower()
    if suffix not in OUTPUT_FORMATS:
        raise InputError(f"{path}: an output's name must end in one of {' '.join(OUTPUT_FORMATS)}")
    return OUTPUT_FORMATS[suffix]


def check_output(
    path: str,
    shape: tuple[int, ...],
    *,
    inputs: Iterable[str] = (),
    overwrite: bool = False,
    ultra_hdr: bool = False,
    hdr: bool = False,
) -> None:
    """Raise InputError if an image of this shape cannot or must not be written at `path`."""
    path, form = trimmed(path), output_format(path)
    if max(shape[:2]) > form.max_side:
        raise InputError(
            f"{path}: {form.name} holds at most {form.max_side:,} pixels a side, and this image "
            f"is {shape[1]} x {shape[0]}; write .tif, .dzi or .zarr"
        )
    if shape[0] * shape[1] > form.max_pixels:
        raise InputError(
            f"{path}: {form.name} holds at most {form.max_pixels:,} pixels; write .tif"
        )
    if min(shape[:2]) < 1:
        raise InputError(f"{path}: the image has no pixels")
    if refusal := hdr_refusal(form, ultra_hdr, hdr):
        raise InputError(f"{path}: {refusal}")
    if "://" in path and not is_remote(path):
        raise InputError(f"{path}: only files and s3:// URLs can be written")
    tiles = [os.path.splitext(path)[0] + "_files"] if form.name == "DeepZoom" else []
    with reading(path):
        for source in inputs:
            if any(
                is_within(source, place) or is_within(place, source) for place in (path, *tiles)
            ):
                raise InputError(f"{path}: would change the input {source}; choose another name")
        check_parent(path)
        if is_folder(path) and not (form.name == "zarr" and _is_store(path)):
            raise InputError(f"{path}: is a folder, and is never replaced")
        for folder in filter(exists, tiles):
            if not is_folder(folder) or not all(
                name.isdecimal() or name.endswith(".xml") for name in _names(folder)
            ):
                raise InputError(f"{folder}: is not a folder of tiles, and is never replaced")
        refuse_existing(path, overwrite)


def hdr_refusal(form: Format, ultra_hdr: bool, hdr: bool) -> str | None:
    """Why a format cannot take these two settings, if it cannot."""
    if ultra_hdr and hdr:
        return "hdr and ultra_hdr are two ways to hold the same highlights; choose one"
    if ultra_hdr and not form.holds_gain_map:
        return "Ultra HDR needs a .jpg or .avif output" + "; use --hdr" * form.holds_pq
    if hdr and not form.holds_pq:
        return "hdr needs a .avif, .jxl or .png output" + "; use --ultra-hdr" * form.holds_gain_map
    return None


def check_parent(path: str) -> None:
    if is_remote(path):
        bucket, _, key = path.removeprefix("s3://").partition("/")
        if not key or not filesystem(path).exists(bucket):
            raise InputError(f"{path}: no such bucket, or no access to it")
        return
    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise InputError(f"{path}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: the folder {folder} is read-only")
    if refusal := system.name_refusal(folder, os.path.basename(path)):
        raise InputError(f"{path}: {refusal}")


def _names(folder: str) -> list[str]:
    return [name for name in store.names(folder) if name != ".DS_Store"]


def _is_store(folder: str) -> bool:
    """Whether a folder is empty, a zarr store, or what an interrupted upload left of one."""
    if is_zarr(folder):
        return True
    leftovers = r"image|level\d+" if is_remote(folder) else ""
    return all(re.fullmatch(leftovers, name) for name in _names(folder))


def write_radiance(
    path: str,
    raster: Raster,
    *,
    metadata: Metadata | None = None,
    recipe: Mapping[str, Any] | None = None,
    workspace: Workspace | None = None,
    overwrite: bool = False,
) -> None:
    """Write (H, W, 3 or 4) float32 linear Rec.709 with straight alpha."""
    if not output_format(path).holds_radiance:
        raise InputError(f"{path}: {output_format(path).name} cannot hold radiance; write .exr")
    metadata = metadata or Metadata()
    if recipe is None and "camera" in (source := recorded(metadata.xmp)):  # A merge, converted.
        recipe = {"camera": source["camera"]}
    output = Output(trimmed(path), raster, metadata, recipe, workspace or Workspace())
    _write(output, overwrite)


def write_picture(
    path: str,
    raster: Raster,
    *,
    metadata: Metadata | None = None,
    recipe: Mapping[str, Any] | None = None,
    workspace: Workspace | None = None,
    overwrite: bool = False,
    quality: int = 92,
    gamut: str = "srgb",
    hdr: Raster | None = None,
) -> None:
    """Write (H, W, 3 or 4) codes of `picture_dtype`, with sRGB's curve and `gamut`'s primaries.

    `hdr` is the same picture in linear light, with 1 as its white, and becomes a gain map.
    """
    form, channels = output_format(path), raster.shape[2]
    if raster.dtype != form.picture_dtype:
        raise TypeError(f"a {form.name} picture takes {form.picture_dtype}, not {raster.dtype}")
    if form.is_hdr:
        samples = Samples(Space(matrix=to_rec709(GAMUTS[gamut])), has_alpha=channels == 4)
        raster, gamut = pointwise(samples.linear, raster, channels=channels), "srgb"
    output = Output(
        trimmed(path),
        raster,
        metadata or Metadata(),
        recipe,
        workspace or Workspace(),
        quality,
        gamut,
        hdr,
    )
    _write(output, overwrite)


def write_pq(
    path: str,
    light: Raster,
    *,
    metadata: Metadata | None = None,
    recipe: Mapping[str, Any] | None = None,
    workspace: Workspace | None = None,
    overwrite: bool = False,
    quality: int = 92,
    gamut: str = "srgb",
) -> None:
    """Write a picture for HDR displays, from linear light in `gamut` with 1 as its white."""
    check_output(path, light.shape, overwrite=overwrite, hdr=True)
    codes, metadata = in_pq(light, gamut), metadata or Metadata()
    output = Output(path, codes, metadata, recipe, workspace or Workspace(), quality, PQ_GAMUT)
    _write(output, overwrite)


def _write(output: Output, overwrite: bool) -> None:
    path, form, shape = output.path, output_format(output.path), output.raster.shape
    check_output(path, shape, overwrite=overwrite, ultra_hdr=output.hdr is not None)
    metadata = _placeable(completed(output.metadata, shape), path, shape)
    output = replace(output, metadata=metadata)
    if output.has_alpha and not form.holds_alpha:
        flatten = partial(_flattened, metadata.on_white and not metadata.equirectangular)
        flat = pointwise(flatten, output.raster, channels=3, dtype=output.raster.dtype)
        hdr = None if output.hdr is None else pointwise(flatten, output.hdr, channels=3)
        output = replace(output, raster=flat, hdr=hdr)
    name = "ultrahdr" if form.name == "JPEG" and output.hdr is not None else form.writer
    writer = import_module(f".writers.{name}", __package__)
    publish(writer.write, output, overwrite)
    if metadata.file_date is not None and os.path.isfile(path):
        with suppress(OSError):  # Some mounts refuse. The date is in the picture's tags too.
            os.utime(path, (metadata.file_date, metadata.file_date))


def _placeable(metadata: Metadata, path: str, shape: tuple[int, ...]) -> Metadata:
    """Without map coordinates that the output cannot hold, or that would be false of it."""
    place, form = metadata.georeference, output_format(path)
    if place is None or (place.shape == shape[:2] and form.name == "TIFF"):
        return metadata
    why = "the image's size has changed" if form.name == "TIFF" else "only a .tif holds them"
    log.warning("%s: the map coordinates are left out, since %s", os.path.basename(path), why)
    return replace(metadata, georeference=None)


def _flattened(on_white: bool, pixels: Array) -> Array:
    if pixels.shape[2] == 3:
        return pixels
    alpha = unit(pixels[..., 3:])
    if (alpha == 1).all():
        return pixels[..., :3]
    flat: Array = np.where(alpha > 0, pixels[..., :3], 0) * alpha
    if on_white:
        flat += (1 - alpha) * peak_of(pixels.dtype)
    return flat if pixels.dtype.kind == "f" else np.rint(flat).astype(pixels.dtype)
