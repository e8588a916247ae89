"""An output that is one file of pieces end to end, which the workers write.

A piece's place follows from the sizes of those before it, and no task may wait for another. So a
piece that is ready before its place is known waits as a pack, and a later task moves it.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, count, takewhile
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ...base.errors import EvenlightError
from ...storage import objects
from ...storage.locations import is_remote
from ...storage.objects import Bytes
from ...storage.upload import Multipart, abort_abandoned, multipart, part_bytes
from .output import Output
from .pieces import Lengths, Segment, Tiling, make_pieces
from .pyramid import Piece, Span
from .staging import Packs, Room, changed, room_for

HEADER_BYTES = 16
_PAGE = 1 << 16  # On NFS, two machines that write in one page may undo each other's work.
_PART_BYTES = 32 << 20
_MOVES_IN_A_TASK = 2

# From every segment's offset and length, and the even offset after them: the header and the rest.
Frame: TypeAlias = Callable[[list[int], list[int], int], tuple[bytes, bytes]]


def next_start(end: int) -> int:
    """Where the piece after one that ends here begins."""
    return -(-end // _PAGE) * _PAGE


def write_file(
    target: Path, output: Output, levels: list[list[Span]], tiling: Tiling, frame: Frame
) -> None:
    with room_for(target, output) as room:
        file = _InPlace.prepared(room) if room.renames else None
        made = make_pieces(output, levels, tiling, room.path, file or room.packs)
        sizes = [sum(lengths) for _, lengths in made]
        starts = _starts(sizes)
        offsets = [
            offset
            for start, (_, lengths) in zip(starts, made, strict=False)
            for offset in accumulate(lengths[:-1], initial=start)
        ]
        end = starts[-2] + sizes[-1]
        end += end % 2
        header, trailer = frame(offsets, [each for _, lengths in made for each in lengths], end)
        if file:
            file.finish(output, sizes)
            objects.write_at(file.path, 0, [header])
            objects.write_at(file.path, end, [trailer], is_end=True)
            os.rename(file.path, target)
            return
        packs = room.packs
        objects.write(packs.of("header"), [header])
        objects.write(packs.of("trailer"), [trailer])
        extents = [_Extent(packs.of(n), starts[n], size) for n, size in enumerate(sizes)]
        first = _Extent(packs.of("header"), 0, len(header))
        _deliver(room, [first, *extents, _Extent(packs.of("trailer"), end, len(trailer))])


def _starts(sizes: Iterable[int]) -> list[int]:
    """Of each of these pieces, and of the next."""
    return list(accumulate(sizes, lambda at, size: next_start(at + size), initial=HEADER_BYTES))


@dataclass(frozen=True)
class _InPlace:
    """Keeps pieces in the file itself. Each says how long it is by the name of an empty file."""

    path: str
    sizes: str
    waiting: Packs

    @classmethod
    def prepared(cls, room: Room) -> "_InPlace":
        # An earlier run's packs may be damaged, and moving one does not check it.
        objects.remove_under(room.packs.folder)
        os.makedirs(f"{room.path}/sizes", exist_ok=True)
        return cls(f"{room.path}/file", f"{room.path}/sizes", room.packs)

    def keep(self, piece: Piece, segments: list[Segment]) -> None:
        parts = [part for segment in segments for part in segment]
        self._announce(piece, sum(map(len, parts)))
        starts = self._known_starts()
        if piece.number < len(starts):
            objects.write_at(self.path, starts[piece.number], parts)
        else:
            self.waiting.keep(piece, segments)
        for number in [n for n in self._waiting() if n < len(starts)][:_MOVES_IN_A_TASK]:
            self._move((number, starts[number]))

    def kept(self, piece: Piece, lengths: Lengths) -> Iterable[Bytes]:
        self._announce(piece, sum(lengths))
        starts = self._known_starts()[piece.number :]
        return [objects.read(self.path, start, sum(lengths)) for start in starts[:1]]

    def finish(self, output: Output, sizes: list[int]) -> None:
        """Move the packs that are left. On NFS a listing may be behind, so none is relied on."""
        if self._announced() - set(enumerate(sizes)):
            objects.remove_under(os.path.dirname(self.path))
            raise EvenlightError(
                f"{output.path}: one piece came out in two sizes; "
                "give every worker the same libraries, and run the command again"
            )
        places = enumerate(_starts(sizes))
        if moves := [(n, start) for n, start in places if os.path.exists(self.waiting.of(n))]:
            list(output.workspace.map(f"{output.step}, placing", self._move, moves))

    def _announce(self, piece: Piece, size: int) -> None:
        Path(self.sizes, f"{piece.number}-{size}").touch()

    def _announced(self) -> set[tuple[int, int]]:
        pairs = (name.split("-") for name in os.listdir(self.sizes) if name[0].isdecimal())
        return {(int(number), int(size)) for number, size in pairs}

    def _known_starts(self) -> list[int]:
        sizes = dict(self._announced())
        return _starts(sizes[number] for number in takewhile(sizes.__contains__, count()))

    def _waiting(self) -> list[int]:
        return sorted(int(name) for name in os.listdir(self.waiting.folder) if name.isdecimal())

    def _move(self, move: tuple[int, int]) -> None:
        number, start = move
        with suppress(FileNotFoundError):  # Another task has moved it.
            objects.write_at(self.path, start, [objects.read(self.waiting.of(number))])
            os.remove(self.waiting.of(number))


class _Extent(NamedTuple):
    pack: str
    start: int  # In the file.
    size: int


class _Part(NamedTuple):
    number: int
    start: int
    end: int
    extents: list[_Extent]

    def read(self) -> bytearray:
        data = bytearray(self.end - self.start)
        for pack, start, size in self.extents:
            first, last = max(start, self.start), min(start + size, self.end)
            found = objects.read(pack, first - start, last - first)
            if len(found) != last - first:
                raise changed(pack)
            data[first - self.start : last - self.start] = found
        return data


def _deliver(room: Room, extents: Sequence[_Extent]) -> None:
    stage, size = room.stage, extents[-1].start + extents[-1].size
    step = part_bytes(size, _PART_BYTES)
    parts = [_Part(n, at, min(at + step, size), []) for n, at in enumerate(range(0, size, step))]
    for extent in extents:
        for part in parts[extent.start // step : -(-(extent.start + extent.size) // step)]:
            part.extents.append(extent)
    if not is_remote(stage.path):
        stage.target.touch()
        room.deliver(partial(_write_part, str(stage.target.absolute())), parts, step)
        return
    abort_abandoned(stage.path)
    with multipart(stage.path) as upload:
        tags = room.deliver(partial(_send_part, upload), parts, step)
        stage.last_look()
        upload.complete(tags)
    stage.sent = True


def _write_part(path: str, part: _Part) -> None:
    objects.write_at(path, part.start, [part.read()])


def _send_part(upload: Multipart, part: _Part) -> str:
    return upload.send(part.number, bytes(part.read()))
