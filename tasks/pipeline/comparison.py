"""Running every preset and operator on a scene, for the comparison page."""

import logging
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..base.errors import EvenlightError, InputError
from ..evaluate.fusion_quality import mef_ssim
from ..evaluate.tmqi import tmqi
from ..files.read import probe
from ..operators.settings import OPERATORS, PRESETS, Enhance, Natural, Solving
from ..reports.comparison import Entry, comparison_page
from ..reports.previews import plain_exposure
from ..storage.locations import is_folder, is_remote, is_within, trimmed
from ..storage.staging import refuse_existing, staged
from ..tiles.raster import Array
from ..tiles.workspace import Workspace, gather
from .analysis import Analysis, analyse
from .auto import CANDIDATES, small_copy
from .capture import open_capture
from .fitting import fit, make_choices
from .frames import frames_of
from .recipe import Recipe
from .tone import on_copy, render

log = logging.getLogger(__name__)

_COPY_SIDE = 1400
_DIFFERS = (
    "Made from the small copy. At full size it works on finer pixels, and will look different."
)


@dataclass(frozen=True)
class _Subject:
    """A capture, analysed whole and as a small copy."""

    whole: Analysis
    small: Analysis

    @classmethod
    def of(cls, sources: Sequence[str], recipe: Recipe, workspace: Workspace) -> "_Subject":
        capture = open_capture(sources, recipe, workspace)
        copy = small_copy("reducing", capture.radiance, _COPY_SIDE, workspace)
        views = [small_copy("reducing", view, _COPY_SIDE, workspace) for view in capture.views]
        small = replace(capture, radiance=copy, views=views)
        return cls(analyse(capture, workspace, sources[0]), analyse(small, workspace, sources[0]))

    @property
    def copy(self) -> Array:
        return gather(self.small.capture.radiance)

    def picture(self, recipe: Recipe) -> tuple[Array, str]:
        """With a warning, if it is not the full-size picture, reduced."""
        operator, is_reduced = recipe.operator, self.small.scene.shape != self.whole.scene.shape
        operator.check_size(math.prod(self.whole.scene.shape))
        if operator.is_local and is_reduced:
            return gather(render(on_copy(fit(self.whole, recipe), self.copy), np.uint8)), ""
        warning = _DIFFERS if is_reduced and isinstance(operator, Solving) else ""
        return gather(render(fit(self.small, recipe), np.uint8)), warning


def write_comparison(
    paths: Sequence[str], output: str, settings: Mapping[str, Any], *, overwrite: bool = False
) -> list[Entry]:
    """Of an image, a bracket or its folder. `settings` are those that every operator shares."""
    sources, workspace = frames_of(paths, output), Workspace()
    info = probe(sources[0])
    _check_page(output, sources, overwrite)
    shared = Recipe.of(**settings)  # A bad setting is refused once, before any work.

    @cache
    def subject(without_gain_map: bool) -> _Subject:
        recipe = shared.replacing(operator=Enhance.name) if without_gain_map else shared
        return _Subject.of(sources, recipe, workspace)

    copy, capture = subject(False).copy, subject(False).small.capture
    if capture.inconsistency:
        log.warning("%s", capture.inconsistency)

    def entry(name: str, summary: str, chosen: Mapping[str, Any], picture: Array) -> Entry:
        likeness = mef_ssim(capture.views, picture, workspace) if capture.views else None
        given = {**chosen, **settings} if chosen else {}
        lines = _catalog_keys(sources, given) if given else {}
        return Entry(name, summary, given, lines, picture, tmqi(copy, picture, workspace), likeness)

    entries = [entry("plain", "one exposure, without tone mapping", {}, plain_exposure(copy))]
    for name, summary, chosen in _choices(is_photo=info.kind != "hdr" and len(sources) == 1):
        try:
            recipe = Recipe.of(**settings, **chosen)
            shown = subject(recipe.operator.takes_photo and info.has_gain_map)
            recipe = make_choices(shown.whole, recipe)
            if name == "auto":
                fitting = (c for c in CANDIDATES if c.items() <= recipe.settings.items())
                chosen = max(fitting, key=len)
            picture, warning = shown.picture(recipe)
            entries.append(replace(entry(name, summary, chosen, picture), warning=warning))
        except EvenlightError as error:
            log.warning("%s is left out: %s", name, error)
    with staged(output, overwrite=overwrite) as target:
        title = os.path.basename(trimmed(paths[0]))
        page = comparison_page(title, subject(False).whole.scene.shape, entries)
        target.write_text(page, encoding="utf-8", errors="replace")
    return entries


def _choices(*, is_photo: bool) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The default, its presets, and then the other operators."""
    for name, operator in OPERATORS.items():
        if is_photo or not operator.takes_photo:
            yield name, operator.summary, {"operator": name}
        if operator is Natural:
            others = (preset for preset in PRESETS if preset != Natural.preset)
            yield from ((each, PRESETS[each].summary, {"preset": each}) for each in others)


def _catalog_keys(sources: Sequence[str], settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a catalog needs, to make this picture of these files."""
    infos = [probe(source) for source in sources]
    if len(infos) == 1 and infos[0].kind == "photo":
        return {"photo_recipe": {"operator": Natural.name, **settings}}
    # An archive finds a bracket by its tags, and only if they tell of one taken in a moment.
    is_tagged = all(info.metadata.exposure_time and info.metadata.captured for info in infos)
    grouping = {} if len(infos) == 1 or is_tagged else {"brackets": len(infos)}
    return grouping | {"recipe": dict(settings)}


def _check_page(output: str, sources: Sequence[str], overwrite: bool) -> None:
    if not output.lower().endswith((".html", ".htm")):
        raise InputError(f"{output}: the page's name must end in .html")
    if is_folder(output) or any(is_within(output, source) for source in sources):
        raise InputError(f"{output}: is a folder or the input, and is never replaced")
    if not is_remote(output) and not os.path.isdir(folder := os.path.dirname(output) or "."):
        raise InputError(f"{output}: the folder {folder} does not exist")
    refuse_existing(output, overwrite)
