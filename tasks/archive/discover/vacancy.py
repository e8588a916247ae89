"""Sources and disks that held originals, and now hold none. Most often they are not mounted."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from ..records.ledger import Ledger
from ..records.names import holds, real
from .parts import Part
from .scan import Located


def vacancies(
    sources: list[Located], filled: set[tuple[int, str]], gone: Iterable[str], ledger: Ledger
) -> Iterator[Part]:
    """Each as a folder that has failed.

    `filled` has the id of each source in which something was found, with the `Part.anchor` of that.
    `gone` has an original of each picture that was not met.
    """
    suspects: list[tuple[Located, str, Callable[[str], bool]]] = []
    in_use, disks = {source for source, _ in filled}, list(ledger.disks.items())
    for located in sources:
        source = located.source
        if id(source) not in in_use:
            # With nothing found at all, the originals may have been known by another path.
            suspects.append((located, source.path, located.taker() if filled else bool))
            continue
        for disk in (disk for disk, owner in disks if owner == source.path):
            is_bare = not any(holds(disk, anchor) for _, anchor in filled)
            if is_bare and (real(disk) == disk or not holds(real(located.root), real(disk))):
                suspects.append((located, disk, partial(holds, disk)))
    counts = Counter(
        at
        for path in (gone if suspects else ())
        for at, (*_, held) in enumerate(suspects)
        if held(path)
    )
    for at, count in sorted(counts.items()):
        located, path, _ = suspects[at]
        cause = (
            f"{path}: is empty or not mounted, though it held the originals of {count:,} "
            f"picture{'s' * (count > 1)}; if it was emptied on purpose, run once with --allow-empty"
        )
        yield Part(located.source, path, "", located.root, cause=cause)
