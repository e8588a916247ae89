"""Running every preset and operator on a small copy of a scene, for the comparison page."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import EvenlightError, InputError
from ..evaluate.fusion_quality import mef_ssim
from ..evaluate.tmqi import tmqi
from ..files.read import probe
from ..operators.settings import OPERATORS, PRESETS, Enhance, Natural
from ..reports.comparison import Entry, comparison_page
from ..reports.previews import plain_exposure
from ..storage.locations import is_folder, is_remote
from ..storage.staging import refuse_existing, staged
from ..tiles.raster import Array
from ..tiles.workspace import Workspace, gather
from .analysis import analyse
from .auto import CANDIDATES, small_copy
from .capture import open_capture
from .fitting import fit
from .frames import frames_of
from .recipe import Recipe
from .tone import render

log = logging.getLogger(__name__)

_COPY_SIDE = 1400  # A square of this side is within convex's limit.


def write_comparison(
    paths: Sequence[str], output: str, settings: Mapping[str, Any], *, overwrite: bool = False
) -> list[Entry]:
    """Of an image, a bracket or its folder. `settings` are those that every operator shares."""
    sources, workspace = frames_of(paths, output), Workspace()
    kind = probe(sources[0]).kind
    _check_page(output, sources, overwrite)
    shared = Recipe.of(**settings)  # A bad setting is refused once, before any work.
    capture = open_capture(sources, shared, workspace)
    if capture.inconsistency:
        log.warning("%s", capture.inconsistency)
    copy = small_copy("reducing", capture.radiance, _COPY_SIDE, workspace)
    views = [small_copy("reducing", view, _COPY_SIDE, workspace) for view in capture.views]
    small = analyse(replace(capture, radiance=copy, views=views), workspace)

    def entry(name: str, summary: str, chosen: Mapping[str, Any], picture: Array) -> Entry:
        likeness = mef_ssim(views, picture, workspace) if views else None
        given = {**chosen, **settings} if chosen else {}
        return Entry(name, summary, given, picture, tmqi(copy, picture, workspace), likeness)

    entries = [entry("plain", "one exposure, without tone mapping", {}, plain_exposure(copy))]
    for name, summary, chosen in _choices(is_photo=kind != "hdr" and not views):
        try:
            model = fit(small, Recipe.of(**settings, **chosen))
            if name == "auto":
                fitting = (c for c in CANDIDATES if c.items() <= model.recipe.settings.items())
                chosen = max(fitting, key=len)
            picture = render(model, np.uint8)
            entries.append(entry(name, summary, chosen, gather(picture, workspace)))
        except EvenlightError as error:
            log.warning("%s is left out: %s", name, error)
    with staged(output, overwrite=overwrite) as target:
        title = os.path.basename(paths[0].rstrip("/"))
        page = comparison_page(title, capture.radiance.shape, entries)
        target.write_text(page, encoding="utf-8", errors="replace")
    return entries


def _choices(*, is_photo: bool) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The default, its presets, and then the other operators."""
    for name, operator in OPERATORS.items():
        if operator is not Enhance or is_photo:
            yield name, operator.summary, {"operator": name}
        if operator is Natural:
            others = (preset for preset in PRESETS if preset != Natural.preset)
            yield from ((each, PRESETS[each].summary, {"preset": each}) for each in others)


def _check_page(output: str, sources: Sequence[str], overwrite: bool) -> None:
    if not output.lower().endswith((".html", ".htm")):
        raise InputError(f"{output}: the page's name must end in .html")
    if is_folder(output) or os.path.realpath(output) in map(os.path.realpath, sources):
        raise InputError(f"{output}: is a folder or the input, and is never replaced")
    if not is_remote(output) and not os.path.isdir(folder := os.path.dirname(output) or "."):
        raise InputError(f"{output}: the folder {folder} does not exist")
    refuse_existing(output, overwrite)
