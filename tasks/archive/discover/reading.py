"""What must be read from originals to group them. It is read once, and kept in the ledger."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from ...base.errors import InputError
from ...base.processes import Helpers
from ...storage import store
from ...storage.failures import cause
from ...storage.locations import is_remote
from ...version import VERSION as RELEASE
from ..groups import headers
from ..groups.frames import Frame, Pair
from ..groups.headers import Header, broken, read_header
from ..making.fetching import WORK_BYTES, fetched
from ..making.listening import listening
from ..records.ledger import Ledger
from ..records.record import fingerprint
from .parts import File, Part
from .watchdog import waited_for, working_on

T = TypeVar("T")
R = TypeVar("R")
Measures = list[float | None]
_Files = tuple[tuple[str, str], tuple[str, str]]  # Two paths, with their stamps.

_FETCHED_PAIRS = 24  # Neighbouring pairs share their frames, which are fetched from S3 once.


def known_header(file: File, ledger: Ledger) -> Header | None:
    if not (row := ledger.files.get(file.path)) or row[0] != file.stamp:
        return None
    if row[1:3] == ["hdr", ""]:  # From before ledger 3. Of a whole scene there is no more to know.
        return Header("hdr")
    return Header(*row[2:]) if row[1:2] == [_edition(row[2])] else None


def _edition(kind: str) -> list[Any]:
    """A later release may be able to read what this one passes over."""
    return [headers.VERSION, RELEASE] if kind in ("other", "unknown") else [headers.VERSION]


def read_headers(
    files: Sequence[File], anchors: dict[str, str], helpers: Helpers
) -> dict[str, Header]:
    """`anchors` gives each file's `Part.anchor`."""
    found: dict[str, Header] = {}
    while files:
        answers = in_helpers(helpers, _read_header, files, None, lambda file: file.path)
        for file, header in zip(files, answers, strict=True):
            found[file.path] = header or broken(f"{file.path}: crashed the image reader")
        unread = [file for file in files if found[file.path].cause or found[file.path].is_unknown]
        back = set(filter(waited_for, {anchors[file.path] for file in unread}))
        files = [file for file in unread if anchors[file.path] in back]
    return found


def keep_headers(part: Part, frames: list[Frame], arriving: set[str], ledger: Ledger) -> None:
    # A fault may pass.
    sure = (frame for frame in frames if not frame.header.cause and frame.path not in arriving)
    rows = {f.path: [f.stamp, _edition(f.header.kind), *f.header] for f in sure}
    ledger.keep_only("files", part.key, rows)


def in_helpers(
    helpers: Helpers,
    function: Callable[[T], R],
    items: Sequence[T],
    crashed: R,
    path: Callable[[T], str],
) -> Iterator[R]:
    """`Helpers.map`, with the watchdog told of each file."""
    answers = helpers.map(function, items, crashed)
    for item in items:
        working_on(path(item))
        yield next(answers)


def _read_header(file: File) -> Header:
    try:
        with fetched([file[:2]]) as local:
            header = read_header(local.paths[0])
            return header._replace(camera=local.restored(header.camera))
    except OSError as error:
        return broken(f"{file.path}: {cause(error)}")


class Comparer:
    """Measures the pairs of one part's frames."""

    def __init__(self, part: Part, ledger: Ledger, helpers: Helpers) -> None:
        self._part, self._ledger, self._helpers = part, ledger, helpers
        self._used: dict[str, Measures | None] = {}

    def __call__(self, pairs: Sequence[Pair]) -> list[Measures | None]:
        keys = [fingerprint(*(frame[:2] for frame in pair), headers.VERSION) for pair in pairs]
        used = self._used
        used |= {key: self._ledger.pairs.get(key) for key in keys if key not in used}
        new = {key: pair for key, pair in zip(keys, pairs, strict=True) if not used[key]}
        while new:
            asked = [((a.path, a.stamp), (b.path, b.stamp)) for a, b in new.values()]
            step = _FETCHED_PAIRS if is_remote(self._part.path) else 1
            runs = [asked[start : start + step] for start in range(0, len(asked), step)]
            crashed: list[Measures | None] = []
            answers = in_helpers(self._helpers, _measure, runs, crashed, lambda run: run[0][0][0])
            found = (
                each
                for run, some in zip(runs, answers, strict=True)
                for each in some or [None] * len(run)
            )
            used |= dict(zip(new, found, strict=True))
            new = {key: pair for key, pair in new.items() if not used[key]}
            if new and not waited_for(self._part.anchor):
                self._part.is_certain = False
                break
        return [used[key] for key in keys]

    def keep(self) -> None:
        self._ledger.keep_only("pairs", self._part.key, self._used)


@listening()
def _measure(pairs: list[_Files]) -> list[Measures | None]:
    from ..groups.likeness import measure  # OpenCV is loaded by the helpers alone.

    files = list(dict.fromkeys(file for pair in pairs for file in pair))
    try:
        with fetched(files, most=WORK_BYTES) as local:
            place = dict(zip(files, local.paths, strict=True))
            return [measure((place[first], place[second])) for first, second in pairs]
    except OSError:
        return []


def sidecar_digests(part: Part, ledger: Ledger) -> dict[str, str]:
    """They go by content, since photo managers write them again when nothing has changed."""
    rows = {}
    for path, entry in dict(part.sidecars.values()).items():
        working_on(path)
        rows[path] = ledger.sidecars.get(path, [""])
        if rows[path][0] != entry.stamp:
            try:
                rows[path] = [entry.stamp, store.digest(path)]
            except (OSError, InputError):  # The picture's maker will say why.
                rows[path], part.is_certain = ["", entry.stamp], False
    ledger.keep_only("sidecars", part.key, rows)
    return {path: digest for path, (_, digest) in rows.items()}
