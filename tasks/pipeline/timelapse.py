"""A time-lapse: telling one from the views of a panorama, and a look for each of its frames."""

import base64
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import cv2
import numpy as np

from ..display.deflicker import THUMBNAIL, Steadying, followed, with_mean
from ..display.look import Look
from ..files.read import probe
from ..operators.measure.copies import copy_shape, small_luminance
from ..tiles.raster import Array
from ..tiles.statistics import reduced
from ..tiles.workspace import Workspace
from .analysis import Analysis, analyse
from .capture import open_capture
from .fitting import fit
from .recipe import Recipe
from .tone import overview_of, render

# As the light falls these stops below the day's, a frame's mean level is at most white, the day's,
# and a share of the day's.
_DUSK_STOPS, _NIGHT_SHARE = (0, 2, 11), 0.55
_SAME_VIEW = 0.5  # The correlation of neighbours' detail.
_DETAIL_SHAPE, _DETAIL_BLUR = (48, 64), 4


class Signature(NamedTuple):
    """A frame's picture as it would be alone, and the light that it was taken in."""

    thumbnail: Array  # Display levels.
    stops: float

    def to_json(self) -> str:
        codes = np.rint(self.thumbnail * 65535).astype("<u2").tobytes()
        return json.dumps([base64.b64encode(codes).decode(), round(self.stops, 3)])

    @classmethod
    def from_json(cls, text: str) -> Self:
        codes, stops = json.loads(text)
        levels = np.frombuffer(base64.b64decode(codes), "<u2") / np.float32(65535)
        return cls(levels.reshape(*THUMBNAIL, 3), stops)


def analysed(sources: Sequence[str], recipe: Recipe, workspace: Workspace) -> Analysis:
    """A local operator needs no more of a frame than one pass over it."""
    capture = open_capture(sources, recipe, workspace)
    if not recipe.operator.is_local:
        capture = replace(capture, radiance=workspace.store("reading", capture.radiance))
    return analyse(capture.as_taken_by(recipe, workspace), workspace, sources[0])


def measure_frame(sources: Sequence[str], recipe: Recipe, look: Look) -> str:
    """A frame's signature, as text to keep. `look` is the sequence's."""
    analysis = analysed(sources, recipe.replacing(**look.settings), Workspace(1))
    return signature(sources, analysis, recipe, look).to_json()


def signature(
    sources: Sequence[str], analysis: Analysis, recipe: Recipe, look: Look | None
) -> Signature:
    model = fit(analysis, recipe, look)
    if model.recipe.operator.is_local:
        model = overview_of(model)
    small = reduced("measuring the frame", render(model), 256, model.scene.workspace)[..., :3]
    thumbnail = cv2.resize(small, THUMBNAIL[::-1], interpolation=cv2.INTER_AREA)
    return Signature(thumbnail.clip(0, 1), _stops_of_light(sources, analysis))


def _stops_of_light(sources: Sequence[str], analysis: Analysis) -> float:
    """Radiance has the scene's own scale. A single photo's is undone by its exposure tags."""
    stops, tags = math.log2(analysis.scene.key), analysis.capture.metadata
    if len(sources) > 1 or not tags.exposure_time or probe(sources[0]).kind == "hdr":
        return stops
    return stops + math.log2((tags.f_number or 1) ** 2 / tags.exposure_time / (tags.iso or 100))


def frame_looks(look: Look, signatures: Sequence[str]) -> list[Look]:
    """One for each frame, in order. It depends on the `deflicker.NEIGHBOURS` to each side alone."""
    frames = [Signature.from_json(text) for text in signatures]
    wanted = list(map(partial(_at_its_hour, look), frames))
    return [
        replace(look, steadying=Steadying.towards(frame.thumbnail, followed(wanted, place)))
        for place, frame in enumerate(frames)
    ]


def _at_its_hour(look: Look, frame: Signature) -> Array:
    """Night is darker than day, though each frame alone may be as bright."""
    assert look.day
    stops, level = look.day
    most = float(np.interp(stops - frame.stops, _DUSK_STOPS, (1, level, _NIGHT_SHARE * level)))
    return with_mean(frame.thumbnail, most) if frame.thumbnail.mean() > most else frame.thumbnail


def detail_of(analysis: Analysis) -> Array:
    """What a view shows, whatever its light. Rows are levelled, since all views share a horizon."""
    light = small_luminance(analysis.scene, copy_shape(analysis.scene.shape))
    stops = cv2.resize(
        np.nan_to_num(np.log2(light)), _DETAIL_SHAPE[::-1], interpolation=cv2.INTER_AREA
    )
    detail = stops - cv2.GaussianBlur(stops, (0, 0), _DETAIL_BLUR)
    detail = np.tanh(4 * (detail - np.median(detail, axis=1, keepdims=True)))
    return np.asarray(detail / max(float(np.linalg.norm(detail)), 1e-6))


def is_one_view(pairs: Sequence[tuple[Array, Array]]) -> bool:
    """Whether neighbouring frames mostly show the same view. A lone frame loses nothing so."""
    alike = [float((a * b).sum()) for a, b in pairs]
    return not alike or bool(np.median(alike) > _SAME_VIEW)
