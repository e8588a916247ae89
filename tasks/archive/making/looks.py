"""Sequences: one look for all the frames of a folder, kept so that later frames match."""

from collections import defaultdict

from ...base.errors import EvenlightError
from ...base.processes import Helpers
from ...pipeline.recipe import Recipe
from ..records.item import Item
from ..records.outputs import OutputStore
from .listening import listening


def measure_looks(plan: list[Item], shelf: OutputStore, helpers: Helpers) -> None:
    """See that the ledger has the look of each sequence that has frames to do.

    A look is measured afresh if all the pictures of its sequence are deleted or redone.
    """
    sequences = defaultdict(list)
    for item in plan:
        if item.sequence:
            sequences[item.sequence].append(item)
    for key, items in sequences.items():
        actions = {item.action for item in items}
        afresh = actions & {"missing", "redo"} and not actions & {"skip", "changed", "wait", "done"}
        if key in shelf.ledger.looks and not afresh:
            continue
        kept = [item for item in items if item.action == "skip"]  # Their look was lost.
        while to_do := [item for item in items if item.to_do]:
            asked = [item.sources for item in (*kept, *to_do)], to_do[0].recipe
            look, why = helpers.call(_measure, asked, ("", "measuring the sequence crashed"))
            if not why:
                shelf.ledger.put("looks", [(key, look)])
                break
            # A bad frame fails alone, if the message tells which it is.
            blamed = [item for item in to_do if any(f"{path}:" in why for path in item.sources)]
            if kept and not blamed:
                kept = []
                continue
            for item in blamed or to_do:
                shelf.fail(item, why)


@listening()
def _measure(asked: tuple[list[tuple[str, ...]], Recipe]) -> tuple[str, str]:
    from ...pipeline.sequence import measure_look

    try:
        return measure_look(*asked).to_json(), ""
    except EvenlightError as error:
        return "", str(error)
    except MemoryError:
        return "", "out of memory while measuring the sequence"
