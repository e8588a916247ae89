"""An output that is a folder of tiles or shards, which the workers write."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import TypeAlias

from ...base import system
from ...storage import store
from ...storage.locations import is_remote
from ...storage.upload import at_once
from ...tiles.scratch import Scratch
from .output import Output
from .pieces import Made, Segment, Tiling, make_pieces
from .pyramid import Piece, Span
from .staging import changed, staging_area

Names: TypeAlias = Callable[[Span], list[str]]


def write_files(
    folder: Path,
    output: Output,
    levels: list[list[Span]],
    tiling: Tiling,
    names: Names,
    descriptions: Mapping[Path, bytes],
) -> None:
    """`names` gives the files of a span's segments, within `folder` and all in one subfolder.

    `descriptions` are the output's other files, in or beside `folder`.
    """
    subfolders = {os.path.dirname(names(span)[0]) for spans in levels for span in spans}

    def make_tree(root: str) -> str:
        for name in subfolders:
            store.make_folder(f"{root}/{name}")
        return root

    def describe() -> None:
        for path, data in descriptions.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)

    with staging_area(folder, output) as area:
        if area.can_rename_to_stage():
            tree = make_tree(f"{area.folder.root}/files")
            make_pieces(area, levels, tiling, partial(_keep, area.folder, names))
            system.replace(tree, folder)
            describe()
            return
        pieces = make_pieces(area, levels, tiling)
        describe()
        if is_remote(area.stage.path):
            area.stage.begin_sending()
            tree = area.stage.url(folder)
        else:
            tree = make_tree(str(folder.absolute()))
        area.deliver(partial(_unpack, tree, names), pieces, max(made.size for made in pieces))


def _paths(root: str, names: Names, piece: Piece) -> list[str]:
    return [f"{root}/{name}" for span in piece.spans for name in names(span)]


def _keep(folder: Scratch, names: Names, piece: Piece, segments: list[Segment]) -> None:
    """Each file stands alone and is replaced whole, so it may come from either copy of a task."""
    for key, segment in zip(_paths("files", names, piece), segments, strict=True):
        folder.put_each(key, segment)


def _unpack(root: str, names: Names, made: Made) -> None:
    paths = _paths(root, names, made.piece)
    if is_remote(root) and len(paths) == 1:
        store.copy(made.pack, paths[0], made.size)
        return
    pack, edges = memoryview(store.read(made.pack)), accumulate(made.lengths, initial=0)
    if len(pack) != made.size:
        raise changed(made.pack)
    files = list(zip(paths, ([pack[start:end]] for start, end in pairwise(edges)), strict=True))
    if is_remote(root):
        list(at_once(lambda file: store.write(*file), files))
        return
    for path, segment in files:
        store.write_at(path, 0, segment)
