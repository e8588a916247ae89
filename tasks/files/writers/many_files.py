"""An output that is a folder of tiles or shards, which the workers write."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path

from ...storage import objects
from ...storage.locations import is_remote
from ...storage.objects import Bytes
from ...storage.upload import at_once, put
from .output import Output
from .pieces import Lengths, Segment, Tiling, make_pieces
from .pyramid import Piece, Span
from .staging import Packs, changed, room_for


def write_files(
    folder: Path,
    output: Output,
    levels: list[list[Span]],
    tiling: Tiling,
    names: Callable[[Span], list[str]],
    descriptions: Mapping[Path, bytes],
) -> None:
    """`names` gives the files of a span's segments, within `folder` and all in one subfolder.

    `descriptions` are the output's other files, in or beside `folder`.
    """
    subfolders = {os.path.dirname(names(span)[0]) for spans in levels for span in spans}

    def tree(root: str) -> _Tree:
        for name in subfolders:
            os.makedirs(f"{root}/{name}", exist_ok=True)
        return _Tree(root, names)

    def describe() -> None:
        for path, data in descriptions.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)

    with room_for(folder, output) as room:
        if room.renames:
            make_pieces(output, levels, tiling, room.path, tree(f"{room.path}/files"))
            os.rename(f"{room.path}/files", folder)
            describe()
            return
        made = make_pieces(output, levels, tiling, room.path, room.packs)
        describe()
        if is_remote(room.stage.path):
            room.stage.begin_sending()
            final = _Tree(room.stage.url(folder), names)
        else:
            final = tree(str(folder.absolute()))
        largest = max(sum(lengths) for _, lengths in made)
        room.deliver(partial(final.unpack, room.packs), made, largest)


@dataclass(frozen=True)
class _Tree:
    """Keeps each segment as a file or object of its own."""

    root: str
    names: Callable[[Span], list[str]]

    def keep(self, piece: Piece, segments: list[Segment]) -> None:
        files = list(zip(self._paths(piece), segments, strict=True))
        if is_remote(self.root):
            list(at_once(lambda file: put(file[0], b"".join(file[1])), files))
            return
        for path, segment in files:
            objects.write_at(path, 0, segment, is_end=True)

    def kept(self, piece: Piece, lengths: Lengths) -> Iterable[Bytes]:
        return map(objects.read, self._paths(piece))

    def unpack(self, packs: Packs, made: tuple[Piece, Lengths]) -> None:
        piece, lengths = made
        if is_remote(self.root) and len(lengths) == 1:
            objects.copy(packs.of(piece.number), self._paths(piece)[0], lengths[0])
            return
        pack, edges = memoryview(objects.read(packs.of(piece.number))), [0, *accumulate(lengths)]
        if len(pack) != edges[-1]:
            raise changed(packs.of(piece.number))
        self.keep(piece, [[pack[start:end]] for start, end in pairwise(edges)])

    def _paths(self, piece: Piece) -> list[str]:
        return [f"{self.root}/{name}" for span in piece.spans for name in self.names(span)]
