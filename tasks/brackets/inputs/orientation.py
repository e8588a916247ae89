"""Frames whose Orientation tags differ, as when the camera points straight up or down."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...files.read import open_codes
from ...files.source import ImageInfo, then_turned, turned, turned_shape
from ...files.tags.regions import turned_regions
from ...tiles.raster import Array
from ...tiles.statistics import reduced
from ...tiles.workspace import Arrays, Workspace

_INVERSES = {6: 8, 8: 6}  # Every other orientation undoes itself.
_SIDE = 48  # Of the copies that are compared.


def further_turns(infos: Sequence[ImageInfo]) -> list[int]:
    """For each upright frame, the EXIF orientation that turns it as most of the tags say.

    A frame that is stored in another shape than those was turned by a program, and is left alone.
    """
    votes = Counter(info.turn for info in infos)
    usual = max(infos, key=lambda info: (votes[info.turn], -info.turn))
    return [
        then_turned(_INVERSES.get(info.turn, info.turn), usual.turn)
        if info.turn != usual.turn and _stored_shape(info) == _stored_shape(usual)
        else 1
        for info in infos
    ]


def checked_turns(
    infos: Sequence[ImageInfo], paths: Sequence[str], workspace: Workspace
) -> list[int]:
    """As `further_turns`. Where a turn keeps the shape, only pixels can tell if it is needed."""
    turns = further_turns(infos)
    unsure = [
        k
        for k, (info, turn) in enumerate(zip(infos, turns, strict=True))
        if turn != 1 and (turn <= 4 or info.width == info.height)
    ]
    if unsure:
        copies = workspace.checkpointed_map("checking orientations", _small_copy, paths)
        greys = [copy["grey"] for copy in copies]
        settled = [turned(grey, turns[k]) for k, grey in enumerate(greys) if k not in unsure]
        for k in unsure:
            if _likeness(greys[k], settled) > _likeness(turned(greys[k], turns[k]), settled):
                turns[k] = 1
    return turns


def turned_info(info: ImageInfo, turn: int) -> ImageInfo:
    if turn == 1:
        return info
    height, width = turned_shape((info.height, info.width), turn)
    metadata = replace(info.metadata, xmp=turned_regions(info.metadata.xmp, turn, width, height))
    turn = then_turned(info.turn, turn)
    return replace(info, width=width, height=height, metadata=metadata, turn=turn)


def _stored_shape(info: ImageInfo) -> tuple[int, ...]:
    return turned_shape((info.height, info.width), info.turn)


def _small_copy(path: str) -> Arrays:
    copy = reduced("reducing", open_codes(path), _SIDE, Workspace(1))
    return {"grey": np.nan_to_num(copy[..., :3].mean(axis=2))}


def _likeness(grey: Array, others: Sequence[Array]) -> float:
    """The best correlation of ranks, which exposure does not change."""

    def ranks(image: Array) -> Array:
        places = np.searchsorted(np.sort(image, axis=None), image.ravel()).astype(float)
        places -= places.mean()
        return np.asarray(places / (np.linalg.norm(places) + 1e-9))

    alike = (other for other in others if other.shape == grey.shape)
    return max((float(ranks(grey) @ ranks(other)) for other in alike), default=0)
