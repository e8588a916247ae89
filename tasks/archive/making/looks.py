"""Sequences: the look that a folder's pictures share, kept so that later frames match.

Each frame of a time-lapse has a look of its own, which follows from its near neighbours. So a frame
that is added redoes those, and no others.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from ...base.errors import EvenlightError
from ...base.processes import Helpers
from ...base.progress import counted
from ...pipeline.recipe import Recipe
from ..discover.parts import natural
from ..discover.reading import in_helpers
from ..discover.watchdog import working_on
from ..records.item import Item
from ..records.ledger import Ledger
from ..records.record import Record, fingerprint
from .listening import listening

_Answer = tuple[str, str]  # JSON, or else why there is none.
_AT_ONCE = 200  # Frames whose looks are worked out together.
_CRASHED = "", "measuring the sequence crashed"


def measure_looks(
    plan: list[Item], known: dict[str, Record], ledger: Ledger, helpers: Helpers
) -> None:
    """See that the ledger has the look of each frame that is to be rendered."""
    sequences = defaultdict(list)
    for item in plan:
        if item.sequence and item.settings.key and item.action not in ("fail", "wait"):
            sequences[item.sequence].append(item)
    for key, frames in sequences.items():
        for frame in frames:
            frame.look = record.look if (record := known.get(frame.name)) else ""
            if frame.look and not frame.look.startswith(key):  # It is another kind of sequence now.
                _redo(frame)
        if any(map(_is_rendered, frames)) and (
            look := _shared_look(key, _in_order(frames), ledger, helpers)
        ):
            _give_looks(key, look, _in_order(frames), ledger, helpers)


def _is_rendered(item: Item) -> bool:
    return item.to_do or (item.action == "skip" and any(copy.to_do for copy in item.copies))


def _redo(item: Item) -> None:
    item.action = item.action.replace("skip", "changed")
    for copy in item.copies:
        copy.to_do = True


def _in_order(items: list[Item]) -> list[Item]:
    """By capture time, or by name if one is missing."""
    named = sorted((i for i in items if i.action != "fail"), key=lambda i: natural(i.sources[0]))
    times = {item.name: item.group.frames[0].header.when for item in named}
    return named if None in times.values() else sorted(named, key=lambda i: times[i.name] or 0)


def _shared_look(key: str, frames: list[Item], ledger: Ledger, helpers: Helpers) -> str | None:
    """It is measured afresh if all the pictures of its sequence are deleted or redone."""
    actions = {item.action for item in frames}
    afresh = actions & {"missing", "redo"} and not actions & {"skip", "changed"}
    if not afresh and (look := ledger.looks.get(key)):
        return str(look)
    while any(map(_is_rendered, frames)):
        working_on(frames[0].sources[0])
        sources, first = [item.sources for item in frames], frames[0]
        measure = partial(_measure_look, first.settings.recipe, first.source.sequence_kind)
        look, why = helpers.call(partial(_answer, measure), sources, _CRASHED)
        if look:
            ledger.keep_only("looks", key, {key: look})
            return look
        # A bad frame fails alone, if the message tells which it is.
        blamed = [item for item in frames if any(f"{path}:" in why for path in item.sources)]
        blamed = blamed or [item for item in frames if not _is_rendered(item)] or frames
        for item in filter(_is_rendered, blamed):
            item.action, item.cause = "fail", why
        left_out = {item.name for item in blamed}
        frames = [item for item in frames if item.name not in left_out]
    return None


def _give_looks(key: str, text: str, frames: list[Item], ledger: Ledger, helpers: Helpers) -> None:
    from ...display.deflicker import NEIGHBOURS  # These load NumPy.
    from ...display.look import Look
    from ...pipeline.timelapse import frame_looks

    if not (look := Look.from_json(text)).is_timelapse:
        for frame in frames:
            frame.look = key
        return
    rows = _signatures(key, text, frames, ledger, helpers)
    frames = [frame for frame in frames if _signature_key(key, frame) in rows]
    signatures = [rows[_signature_key(key, frame)] for frame in frames]
    marks = [fingerprint(signature) for signature in signatures]
    lacking = []
    for place, frame in enumerate(frames):
        near = slice(start := max(place - NEIGHBOURS, 0), place + NEIGHBOURS + 1)
        before, frame.look = frame.look, f"{key} look {fingerprint(marks[near], place - start)}"
        if before not in ("", key, frame.look):  # One whose look was lost stays as it is.
            _redo(frame)
        rows[frame.look] = ledger.looks.get(frame.look)
        lacking += [] if rows[frame.look] else [place]
    while lacking:
        working_on(frames[lacking[0]].sources[0])
        some = lacking[: bisect(lacking, lacking[0] + _AT_ONCE)]
        start, lacking = max(some[0] - NEIGHBOURS, 0), lacking[len(some) :]
        looks = frame_looks(look, signatures[start : some[-1] + NEIGHBOURS + 1])
        rows |= {frames[place].look: looks[place - start].to_json() for place in some}
    ledger.keep_only("looks", key, rows | {key: text})


def _signatures(
    key: str, look: str, frames: list[Item], ledger: Ledger, helpers: Helpers
) -> dict[str, str]:
    """A frame that cannot be measured is left out."""
    rows = {name: ledger.looks.get(name) for name in (_signature_key(key, each) for each in frames)}
    new = [frame for frame in frames if not rows[_signature_key(key, frame)]]
    measure = partial(_answer, partial(_measure_frame, frames[0].settings.recipe, look))
    answers = in_helpers(helpers, measure, [each.sources for each in new], _CRASHED, min)
    for frame, (signature, why) in zip(
        new, counted("measuring frames", answers, len(new)), strict=True
    ):
        rows[name := _signature_key(key, frame)] = signature
        ledger.put("looks", [(name, signature or None)], key)
        ledger.commit(urgent=False)
        if why and _is_rendered(frame):
            frame.action, frame.cause = "fail", why
    return {name: signature for name, signature in rows.items() if signature}


def _signature_key(key: str, frame: Item) -> str:
    return f"{key} frame {frame.key}"


@listening()
def _answer(measure: Callable[[Any], str], sources: Any) -> _Answer:
    try:
        return measure(sources), ""
    except EvenlightError as error:
        return "", str(error)
    except MemoryError:
        return "", "out of memory while measuring the sequence"


def _measure_look(recipe: Recipe, kind: str | None, items: list[tuple[str, ...]]) -> str:
    from ...pipeline.sequence import measure_look

    return measure_look(items, recipe, kind).to_json()


def _measure_frame(recipe: Recipe, look: str, sources: tuple[str, ...]) -> str:
    from ...display.look import Look
    from ...pipeline.timelapse import measure_frame

    return measure_frame(sources, recipe, Look.from_json(look))
