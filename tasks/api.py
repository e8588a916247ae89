"""The public functions. Images are NumPy arrays or xarray DataArrays, in RGB order.

Radiance is linear Rec.709 in floats. A picture is sRGB-encoded: uint8, uint16, or floats in 0..1.
Settings have the names of the command line's flags, with underscores.
"""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .archive.config.recipe_file import with_recipe
from .arrays import Image, labelled
from .base.errors import InputError
from .brackets.inputs.headers import named_frame
from .brackets.options import MergeSettings
from .evaluate import difference
from .evaluate import tmqi as index
from .evaluate.tmqi import Tmqi
from .files.colour.decoding import unit
from .files.colour.encoding import encoded
from .files.options import OutputSettings
from .files.read import open_image
from .files.tags.metadata import Metadata
from .files.write import output_format, write_picture, write_radiance
from .keywords import EnhanceKeywords, ExpandKeywords, OperatorName, StrPath, ToneKeywords
from .operators.settings import Guided
from .operators.solving.shan import compression
from .pipeline.analysis import analyse
from .pipeline.capture import Capture
from .pipeline.export import scaled
from .pipeline.fitting import fit
from .pipeline.idle import warn_of_recipe
from .pipeline.recipe import FOR_FILES, LayoutSettings, Recipe
from .pipeline.shaping import Shaping
from .pipeline.tone import Model, render
from .solve.tiled import solve
from .solve.windows import Terms, WindowSystem
from .tiles.grid import Box
from .tiles.raster import Array, Raster, pointwise, read_extended
from .tiles.workspace import Workspace, gather

if TYPE_CHECKING:
    import dask.array
    from xarray import DataArray

log = logging.getLogger(__name__)

AnyImage: TypeAlias = "ArrayLike | DataArray | dask.array.Array"


@overload
def read(
    path: StrPath, *, linear: bool = ..., lazy: Literal[False] = ..., layer: str | None = ...
) -> Array: ...
@overload
def read(
    path: StrPath, *, linear: bool = ..., lazy: Literal[True], layer: str | None = ...
) -> "DataArray": ...
def read(
    path: StrPath, *, linear: bool = False, lazy: bool = False, layer: str | None = None
) -> "Array | DataArray":
    """Read an image, upright, as (rows, columns, 3), or 4 with alpha.

    HDR and RAW files give radiance. Other files give a picture in sRGB, as uint8 or uint16.

    Args:
        path: A file, a zarr store or an s3:// URL.
        linear: Give radiance from any file. Colours beyond sRGB survive as negative values, and a
            gain map is applied.
        lazy: Give a Dask-backed DataArray with the dimensions y, x and channel, and the metadata in
            its `attrs`. The other functions take one of any size without loading it whole.
        layer: The layer of an EXR.

    >>> write("grey.exr", np.full((2, 3, 3), 0.5))
    >>> read("grey.exr").shape, read("grey.exr", lazy=True).dims
    ((2, 3, 3), ('y', 'x', 'channel'))
    """
    source = open_image(os.fspath(path), layer, gain_map=linear)
    pixels: Raster = source
    if source.info.kind == "photo" and not linear:
        depth = np.uint8 if source.stored.dtype == np.uint8 else np.uint16
        pixels = encoded(source, np.dtype(depth))
    return labelled(pixels, source) if lazy else gather(pixels)


def write(
    path: StrPath,
    image: AnyImage,
    *,
    linear: bool = False,
    overwrite: bool = False,
    quality: int = OutputSettings.quality,
) -> None:
    """Write radiance or a picture, whole or not at all.

    Args:
        path: Its suffix names the format. .exr, .hdr, .pfm, .dng, .tif and .zarr can hold radiance.
        image: Floats are radiance if the format holds nothing else, or if any is above 1.
        linear: Take floats as radiance in any case.
        overwrite: Replace the file if it exists.
        quality: Of JPEG and other lossy formats, from 1 to 100.

    >>> write("white.png", np.ones((2, 3)))
    >>> read("white.png")[0, 0].tolist()
    [255, 255, 255]
    """
    path, given = os.fspath(path), Image(image)
    form, workspace = output_format(path), given.workspace()
    quality = OutputSettings.among({"quality": quality}).quality
    values = given.values()
    if form.is_hdr or (given.is_float and (linear or _exceeds_white(values, workspace))):
        if not form.holds_radiance:
            raise InputError(f"{path}: {form.name} cannot hold radiance; tonemap it, or write .exr")
        write_radiance(
            path, given.light(), metadata=given.metadata, workspace=workspace, overwrite=overwrite
        )
        return
    if values.dtype != form.picture_dtype:
        values = encoded(given.light(floats_are_encoded=True), form.picture_dtype)
    write_picture(
        path,
        values,
        metadata=given.metadata,
        workspace=workspace,
        overwrite=overwrite,
        quality=quality,
    )


def merge(
    frames: Sequence[ArrayLike] | Sequence[StrPath],
    exposures: Sequence[float] | StrPath | None = None,
    *,
    response: StrPath | None = None,
    align: bool = True,
    deghost: bool = True,
    base_frame: int | StrPath | None = None,
    normalise: bool = False,
) -> Array:
    """Merge a bracket into radiance.

    Each pixel is the mean of its frames' light over their exposures, weighted against noise and
    clipping. The camera's response is fitted after Debevec and Malik (1997).

    Args:
        frames: Arrays or paths, in any order.
        exposures: The frames' times, or for paths the name of a list of them. Without it they come
            from EXIF, or else from the pixels.
        response: A saved response curve, to use in place of a fitted one.
        align: Undo the camera's motion.
        deghost: Show whatever moved in one place only.
        base_frame: The frame that decides that place: one of the paths, or an index.
        normalise: Make the result as bright as that frame, and not on the absolute scale.

    >>> light = np.geomspace(0.01, 10, 64 * 48, dtype=np.float32).reshape(48, 64, 1).repeat(3, 2)
    >>> frames = [np.uint8(255 * (light * time).clip(0, 1) ** 0.45) for time in (0.05, 0.4, 3.2)]
    >>> merge(frames, [0.05, 0.4, 3.2], align=False).shape
    (48, 64, 3)
    """
    from .brackets.bracket import merge_arrays, merge_files

    paths = [os.fspath(frame) for frame in frames if isinstance(frame, str | os.PathLike)]
    is_list = isinstance(exposures, str | os.PathLike)
    if len(paths) < len(frames) and is_list:
        raise InputError(f"{exposures}: a list names files; give arrays their times as numbers")
    place = _place_among(paths, len(frames), base_frame)
    if len(paths) < len(frames) or not (is_list or exposures is None):
        arrays: Any = frames if len(paths) < len(frames) else [read(path) for path in paths]
        times: Any = exposures
        return merge_arrays(
            arrays,
            times,
            response=response,
            align=align,
            deghost=deghost,
            base_frame=place,
            normalise=normalise,
        )
    given = {"exposures": exposures, "response": response, "align": align, "deghost": deghost}
    given["base_frame"] = None if place is None else paths[place]
    merged = merge_files(paths, MergeSettings.among(given), Workspace())
    if merged.inconsistency:
        log.warning("%s: %s", paths[0], merged.inconsistency)
    return gather(scaled(merged.radiance, merged.base_exposure) if normalise else merged.radiance)


@overload
def tonemap(
    image: "DataArray",
    operator: OperatorName | None = ...,
    *,
    dtype: DTypeLike = ...,
    **settings: Unpack[ToneKeywords],
) -> "DataArray": ...
@overload
def tonemap(
    image: "dask.array.Array",
    operator: OperatorName | None = ...,
    *,
    dtype: DTypeLike = ...,
    **settings: Unpack[ToneKeywords],
) -> "dask.array.Array": ...
@overload
def tonemap(
    image: ArrayLike,
    operator: OperatorName | None = ...,
    *,
    dtype: DTypeLike = ...,
    **settings: Unpack[ToneKeywords],
) -> Array: ...
def tonemap(
    image: AnyImage,
    operator: OperatorName | None = None,
    *,
    dtype: DTypeLike = np.float32,
    **settings: Unpack[ToneKeywords],
) -> AnyImage:
    """Turn radiance into a picture, of the same kind of array.

    A lazy image is read once, to be analysed, and gives a lazy picture. With `natural`, a slice of
    that renders only the chunks under it, and has the values that the whole picture has there.

    Args:
        image: Radiance, as (rows, columns), or with 1 to 4 channels.
        operator: The method. By default it is `natural`; docs/picture.md helps to choose.
        dtype: float32, uint8 or uint16.
        settings: The flags of `evenlight tonemap`, such as `preset`, `ev`, `white_balance`, `crop`,
            `size` or `recipe`, and the operator's own.

    >>> radiance = np.geomspace(1e-3, 1e3, 48).reshape(6, 8)
    >>> plain, brighter = tonemap(radiance), tonemap(radiance, ev=1)
    >>> plain.shape, bool(brighter.mean() > plain.mean())
    ((6, 8), True)
    """
    given = Image(image)
    return _picture(
        given, given.light(), Recipe.of(**_for_arrays(settings, operator=operator)), dtype
    )


@overload
def enhance(image: "DataArray", **settings: Unpack[EnhanceKeywords]) -> "DataArray": ...
@overload
def enhance(
    image: "dask.array.Array", **settings: Unpack[EnhanceKeywords]
) -> "dask.array.Array": ...
@overload
def enhance(image: ArrayLike, **settings: Unpack[EnhanceKeywords]) -> Array: ...
def enhance(image: AnyImage, **settings: Unpack[EnhanceKeywords]) -> AnyImage:
    """Open the shadows of a dark or backlit picture.

    Args:
        image: A picture. The result has its type.
        settings: The flags of `evenlight enhance`, such as `strength`, `preset` or `warmth`.

    >>> photo = np.random.default_rng(0).integers(20, 50, (48, 64, 3), np.uint8)
    >>> bool(enhance(photo, strength=1).mean() > photo.mean())
    True
    """
    given = Image(image)
    recipe = Recipe.of(**_for_arrays(settings, operator="enhance"))
    return _picture(given, given.light(floats_are_encoded=True), recipe, given.values().dtype)


@overload
def expand(image: "DataArray", **settings: Unpack[ExpandKeywords]) -> "DataArray": ...
@overload
def expand(image: "dask.array.Array", **settings: Unpack[ExpandKeywords]) -> "dask.array.Array": ...
@overload
def expand(image: ArrayLike, **settings: Unpack[ExpandKeywords]) -> Array: ...
def expand(image: AnyImage, **settings: Unpack[ExpandKeywords]) -> AnyImage:
    """Synthesise radiance from a picture, keeping its median luminance (Shan's section 5.2).

    Args:
        image: A picture. Detail that it has clipped is not invented.
        settings: The flags of `evenlight expand`, such as `stops`, the scene's range.

    >>> radiance = expand(np.linspace(0.05, 1, 48 * 64).reshape(48, 64), stops=12)
    >>> bool(radiance.max() > 1)
    True
    """
    given = Image(image)
    recipe = Recipe.expanding(**_for_arrays(settings))
    return _picture(given, given.light(floats_are_encoded=True), recipe, np.float32)


def psnr(reference: AnyImage, image: AnyImage, *, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB: 10 log10(peak^2 / mean squared error).

    Args:
        reference: The truth. Whole numbers count as 0 to 1.
        image: What is scored, of the same shape.
        peak: By default white for a reference of whole numbers, and otherwise its largest value.

    >>> round(psnr(np.ones((4, 4)), np.full((4, 4), 0.9)), 1)
    20.0
    """
    given = Image(reference, "reference")
    return difference.psnr(given.values(), Image(image).values(), given.workspace(), peak=peak)


def tmqi(radiance: AnyImage, picture: AnyImage) -> Tmqi:
    """Yeganeh and Wang's tone-mapped image quality index (2013).

    It is (quality, fidelity, naturalness), each from 0 to 1, where
    quality = 0.8012 fidelity^0.3046 + 0.1988 naturalness^0.7088.

    Args:
        radiance: The scene.
        picture: Its picture. Floats above 1 are taken to run from 0 to 255.

    >>> radiance = np.random.default_rng(0).lognormal(size=(48, 64))
    >>> tmqi(radiance, tonemap(radiance)).fidelity > 0.8
    True
    """
    given, shown = Image(radiance, "radiance"), Image(picture, "picture")
    workspace, values = given.workspace(), shown.values()
    if shown.is_float and _exceeds_white(values, workspace, 2):
        values = pointwise(
            partial(np.multiply, np.float32(1 / 255)), values, channels=values.shape[2]
        )
    return index.tmqi(given.light(), values, workspace)


def solve_windowed(
    luminance: ArrayLike,
    guidance: ArrayLike,
    *,
    epsilon: float = Guided.epsilon,
    window: int = Guided.window,
    tile: int | None = None,
    tolerance: float = Guided.tolerance,
    wrap: bool = False,
    solver: str = Guided.solver,
) -> Array:
    """The minimiser u of Shan, Jia and Brown's eq. 3 (2010), with a mean of zero.

    Each window that lies wholly inside the image adds, with its line p, q at its best,

        sum_j (u_j - p luminance_j - q)^2 + epsilon (p / guidance - 1)^2.

    Args:
        luminance: A plane, as (rows, columns).
        guidance: The slope that the window round each pixel should have, above zero.
        epsilon: How strictly the guidance is followed.
        window: The windows' side, odd, from 3 to 15.
        tile: The side of the tiles that are solved apart and blended. By default 512.
        tolerance: The estimated RMS error, as a share of the result's range.
        wrap: Join the left and right edges.
        solver: multigrid, or pyamg, which is slow and sure.

    >>> ramp = np.tile(np.arange(8.0), (8, 1))
    >>> np.diff(solve_windowed(ramp, np.full((8, 8), 0.5))).mean().round(2).item()
    0.5
    """
    given = {"epsilon": epsilon, "window": window, "tolerance": tolerance, "solver": solver}
    settings, layout = Guided.among(given), LayoutSettings.among({"tile": tile, "wrap": wrap})
    epsilon, window, wrap = settings.epsilon, settings.window, bool(layout.wrap)
    x, c = np.asarray(luminance), np.asarray(guidance)
    if x.ndim != 2 or c.shape != x.shape or min(x.shape) < window:
        raise InputError(
            f"luminance and guidance must be planes of one shape, at least {window}x{window}, "
            f"not {x.shape} and {c.shape}"
        )
    if not (np.isfinite(x).all() and np.isfinite(c).all() and (c > 0).all()):
        raise InputError("luminance must be finite, and guidance finite and above zero")

    def terms(box: Box) -> Terms:
        return compression(epsilon, read_extended(x, box, wrap), read_extended(c, box, wrap))

    system = WindowSystem(x.shape, terms, window, wrap)
    result = gather(
        solve(
            "solving",
            system,
            Workspace(),
            tolerance=settings.tolerance,
            tile=layout.tile,
            solver=settings.solver,
        )
    )
    result -= np.float32(result.mean(dtype=np.float64))
    return result


def _place_among(paths: list[str], count: int, frame: int | StrPath | None) -> int | None:
    if isinstance(frame, str | os.PathLike):
        return named_frame(os.fspath(frame), paths)
    if frame is not None and frame not in range(-count, count):
        raise InputError(f"base_frame must be a path, or a place from 0 to {count - 1}")
    return frame


def _for_arrays(settings: Mapping[str, object], **fixed: object) -> Mapping[str, object]:
    for name in settings:
        if name in FOR_FILES:
            raise InputError(f"{name} is a setting for files; see evenlight.flows.develop")
    merged = with_recipe({**settings, **fixed})  # A recipe file may serve files too.
    return {name: value for name, value in merged.items() if name not in FOR_FILES}


def _picture(given: Image, light: Raster, recipe: Recipe, dtype: DTypeLike) -> AnyImage:
    if np.dtype(dtype) not in (np.float32, np.uint8, np.uint16):
        raise InputError(f"dtype must be float32, uint8 or uint16, not {np.dtype(dtype)}")
    warn_of_recipe(recipe)
    reshapes = bool(recipe.geometry.changed() or recipe.export.size)
    workspace = given.workspace(stores=reshapes or not recipe.operator.is_local)
    capture = Capture.of_file(light, given.metadata).corrected(recipe)
    model = fit(analyse(capture, workspace, given.name), recipe)
    picture, moved = _shaped(model, dtype, given.name) if reshapes else (render(model, dtype), None)
    image: AnyImage = given.like(picture, moved)
    return image


def _shaped(model: Model, dtype: DTypeLike, name: str) -> tuple[Raster, Metadata]:
    recipe, workspace = model.recipe, model.scene.workspace
    shaping = Shaping.of(model.analysis.capture, recipe, workspace, name)
    # Floats are resampled as light, so a picture that is wanted in floats goes by way of codes.
    as_codes = np.dtype(dtype).kind == "f" and not recipe.operator.gives_radiance
    whole = workspace.store("rendering", render(model, np.uint16 if as_codes else dtype))
    shaped = shaping.applied("picture", whole)
    shaped = pointwise(unit, shaped, channels=shaped.shape[2]) if as_codes else shaped
    return shaped, shaping.metadata


def _exceeds_white(values: Raster, workspace: Workspace, white: float = 1.001) -> bool:
    bands = workspace.bands(values.shape)
    return any(
        workspace.map("checking", lambda box: bool((values[box.slices] > white).any()), bands)
    )
