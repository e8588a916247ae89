"""The editor's use of the pipeline: a kept analysis, and a recipe's picture at every halving."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import cv2
import numpy as np

from ..archive.making.listening import listening
from ..archive.records.record import fingerprint
from ..base.errors import InputError
from ..display.look import Look
from ..files.read import probe
from ..geometry.framing import Framing
from ..geometry.options import crop_rectangle
from ..geometry.warp import framed
from ..pipeline.analysis import Analysis
from ..pipeline.fitting import make_choices
from ..pipeline.kept import analysis_settings
from ..pipeline.recipe import Recipe
from ..pipeline.shaping import Shaping
from ..pipeline.tone import guidance, render, solve
from ..reports.previews import exposed, plain_gain
from ..storage import store
from ..storage.failures import reading
from ..storage.locations import is_zarr
from ..tiles.raster import Array, Raster
from ..tiles.workspace import Workspace, gather
from ..version import VERSION
from .library import Picture

MOST_WHOLE_PIXELS = 60_000_000  # For an operator that must work out all of the picture to show any.

_GRID_CELLS = 16


class TooLarge(InputError):
    """Only another operator could show this picture."""


def stamp_of(paths: Sequence[str]) -> str:
    """Changes when a file does, even if it keeps its size and its time."""
    found = []
    for path in paths:
        with reading(path):
            files = list(store.walk(path)) if is_zarr(path) else [store.entry(path)]
        if not all(files):
            raise InputError(f"{path}: no such file")
        found.append((path, sorted((f.name, f.stamp, f.touched) for f in files if f)))
    return fingerprint(found)


def analysis_key(stamp: str, recipe: Recipe) -> str:
    settings = analysis_settings(recipe)
    named = [path for name, path in recipe.files.items() if name in settings]
    return fingerprint(VERSION, stamp, settings, stamp_of(named))


class Developed:
    """A recipe fitted to an analysis. At level n, pictures are halved n times."""

    def __init__(self, analysis: Analysis, picture: Picture, recipe: Recipe) -> None:
        self._analysis, self._picture, self._recipe = analysis, picture, recipe
        look = Look.from_json(picture.look) if picture.look else None
        chosen = make_choices(analysis, recipe, look)
        self.is_quick = chosen.operator.is_local
        if not self.is_quick and np.prod(analysis.scene.shape) > MOST_WHOLE_PIXELS:
            raise TooLarge(
                f"{picture.name} is made by {chosen.operator.name}, which cannot show a part of so "
                "large a picture by itself."
            )
        self._model = solve(guidance(analysis, chosen, look))
        geometry = recipe.geometry
        upright, warnings = analysis.scene.remembered(
            ("framing", geometry.lens, geometry.upright, geometry.quarter_turn, chosen.layout.wrap),
            partial(_corrected_framing, analysis, chosen, picture.name),
        )
        self.notes = [*filter(None, [analysis.capture.inconsistency]), *warnings]
        self.framing = upright.reframed(geometry.rotate, geometry.crop)
        self._levels: dict[tuple[int, bool], Raster] = {}
        self._rendering = threading.RLock()

    def after(self, level: int, draft: bool = False) -> Raster:
        return framed(self._rendered(level, draft and self.is_quick), self.framing)

    def before(self, level: int) -> Raster:
        """One plain exposure: a photo as it is, and a bracket as bright as its base frame."""
        levels = (self._analysis.capture.radiance, *self._analysis.halvings)
        if level >= len(levels):
            return _halved(self.before(level - 1))
        gain = self._analysis.capture.base_exposure
        if gain is None:
            is_photo = probe(self._picture.sources[0]).kind != "hdr"
            gain = 1 if is_photo else plain_gain(gather(levels[-1]))
        return framed(exposed(levels[level], gain), self.framing)

    def describe(self) -> dict[str, Any]:
        framing, base_frame = self.framing, self._analysis.capture.base_frame
        size, source = np.array(framing.shape[::-1]), np.array(framing.source_shape[::-1])
        shares = np.linspace(0, 1, _GRID_CELLS + 1)
        grid = np.stack(np.meshgrid(shares, shares), axis=2)

        def mapped(move: Callable[[Array], Array], start: Array, end: Array) -> Any:
            moved = move((grid * start).reshape(-1, 2)).reshape(grid.shape) / end
            return np.nan_to_num(moved).round(6).tolist()

        geometry = self._recipe.geometry
        height, width = framing.reframed(geometry.rotate).shape
        crop = crop_rectangle(geometry.crop or f"0,0,{width},{height}", width, height)
        return {
            "width": int(size[0]),
            "height": int(size[1]),
            "source": source.tolist(),
            "toSource": mapped(framing.to_source, size, source),
            "fromSource": mapped(framing.from_source, source, size),
            "crop": (np.array(crop) / ((width, height) * 2)).tolist(),
            "baseFrame": base_frame and os.path.basename(base_frame),
            "gamut": self._recipe.output.gamut,
            "operator": self._recipe.operator.name,
            "isQuick": self.is_quick,
            "takes": list(self._recipe.settings),
            "notes": self.notes,
        }

    def _rendered(self, level: int, draft: bool) -> Raster:
        with self._rendering:
            if (level, draft) not in self._levels:
                if level > (len(self._analysis.halvings) if self.is_quick else 0):
                    picture: Raster = _halved(self._rendered(level - 1, draft))
                else:
                    picture = render(self._model, np.uint8, level, draft=draft)
                self._levels[level, draft] = picture if self.is_quick else gather(picture)
            return self._levels[level, draft]


def _corrected_framing(analysis: Analysis, recipe: Recipe, name: str) -> tuple[Framing, list[str]]:
    """With the warnings about its lens and verticals. Finding those reads all of the radiance."""
    with listening() as warnings:
        uncut = recipe.replacing(rotate=recipe.geometry.quarter_turn, crop=None)
        return Shaping.of(analysis.capture, uncut, Workspace(), name).framing, warnings


def _halved(picture: Raster) -> Array:
    height, width = (-(-side // 2) for side in picture.shape[:2])
    return cv2.resize(gather(picture), (width, height), interpolation=cv2.INTER_AREA)
