"""Running every operator on a small copy of a scene, for the comparison page."""

import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.errors import EvenlightError, InputError
from ..evaluate.tmqi import tmqi
from ..files.metadata import Metadata
from ..files.read import open_image
from ..operators.settings import OPERATORS
from ..reports.comparison import Entry, comparison_page
from ..reports.previews import plain_exposure
from ..storage.locations import is_folder, is_remote
from ..storage.staging import refuse_existing, staged
from ..tiles.raster import Array
from ..tiles.workspace import Workspace, gather
from .auto import CANDIDATES, small_copy
from .capture import Capture
from .choices import make_choices
from .recipe import Recipe
from .tone import measure_scene, render

log = logging.getLogger(__name__)

_COPY_SIDE = 1400  # A square of this side is within convex's limit.


def write_comparison(
    path: str, output: str, settings: Mapping[str, Any], *, overwrite: bool = False
) -> list[Entry]:
    """`settings` are those of a recipe that every operator shares."""
    source, workspace = open_image(path), Workspace()
    if not output.lower().endswith((".html", ".htm")):
        raise InputError(f"{output}: the page's name must end in .html")
    if is_folder(output) or os.path.realpath(output) == os.path.realpath(path):
        raise InputError(f"{output}: is a folder or the input, and is never replaced")
    if not is_remote(output) and not os.path.isdir(folder := os.path.dirname(output) or "."):
        raise InputError(f"{output}: the folder {folder} does not exist")
    refuse_existing(output, overwrite)
    shared = {"wrap": source.info.metadata.equirectangular, **settings}
    Recipe.of(**shared)  # A bad setting is refused once, before any work.
    radiance = source if source.seekable else source.load(workspace)
    copy = small_copy("reducing", radiance, _COPY_SIDE, workspace)
    entries = []

    def add(name: str, summary: str, chosen: Mapping[str, Any], picture: Array) -> None:
        flags = _flags({**chosen, **settings}) if chosen else ""
        entries.append(Entry(name, summary, flags, picture, tmqi(copy, picture, workspace)))

    add("plain", "one exposure, without tone mapping", {}, plain_exposure(copy))
    for name, operator in OPERATORS.items():
        if name == "enhance" and source.info.kind == "hdr":
            continue
        try:
            recipe = Recipe.of(**shared, operator=name)
            recipe = make_choices(Capture(radiance, source.info.metadata), recipe, workspace)
            chosen = {"operator": name}
            if name == "auto":
                chosen = next(c for c in CANDIDATES if c.items() <= recipe.settings.items())
            picture = render(measure_scene(Capture(copy, Metadata()), recipe, workspace), np.uint8)
            add(name, operator.summary, chosen, gather(picture, workspace))
        except EvenlightError as error:
            log.warning("%s is left out: %s", name, error)
    with staged(output, overwrite=overwrite) as target:
        page = comparison_page(os.path.basename(path.rstrip("/")), source.shape, entries)
        target.write_text(page, encoding="utf-8", errors="replace")
    return entries


def _flags(settings: Mapping[str, Any]) -> str:
    switches = {True: "--{}", False: "--no-{}"}
    return " ".join(
        switches[value].format(name) if isinstance(value, bool) else f"--{name} {value}"
        for name, value in settings.items()
    )
