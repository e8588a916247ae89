"""Making the pieces of a large output. Tasks encode and keep them, and return only their sizes.

A piece leaves its halving for the next level, so each pixel of the image is computed once.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...storage.store import Bytes
from ...tiles.grid import Box
from ...tiles.raster import Array, Raster
from ...tiles.scratch import Scratch, checksum
from ...tiles.workspace import Arrays, OnRaster
from .pyramid import TILE, Piece, Span, halved, passes
from .staging import StagingArea

Segment: TypeAlias = list[Bytes]  # A tile, strip or shard, in parts that need not be joined.
Keep: TypeAlias = Callable[[Piece, list[Segment]], None]


@dataclass(frozen=True)
class Tiling:
    """How a format encodes its levels. It travels to the workers."""

    encode: Callable[[Array], list[bytes]]  # A band as its tiles or strips, in reading order.
    rows: int = TILE  # Of a band.
    index: Callable[[Span, list[bytes]], bytes] | None = None  # Makes a span one segment: a shard.


class Made(NamedTuple):
    piece: Piece
    lengths: list[int]  # Of its segments, in bytes.
    pack: str  # The file that holds them end to end, unless the writer kept them itself.

    @property
    def size(self) -> int:
        return sum(self.lengths)


def make_pieces(
    area: StagingArea, levels: list[list[Span]], tiling: Tiling, keep: Keep | None = None
) -> list[Made]:
    """Each piece is kept as a pack, or else by `keep`, to which a second call must do no harm.

    Unlike CPUs round differently, so two copies of a task may give different bytes. A pack is named
    by its content, and is therefore the one that its lengths describe.
    """
    output, folder, made = area.output, area.folder, []
    for level, pieces in enumerate(passes(levels)):
        if level:
            task = _Task(_Halvings(folder, output.raster).blocks, tiling, folder, keep)
            results = area.workspace.checkpointed_map(f"{output.step}, level {level}", task, pieces)
        else:  # Only the full size needs the raster, which may be costly to send.
            work = OnRaster(partial(_at_full_size, tiling, folder, keep), output.raster)
            bands = [Box(s.top, s.bottom, 0, s.width) for s in (p.spans[0] for p in pieces)]
            results = area.workspace.map_bands(output.step, work, pieces, bands)
        for piece, result in zip(pieces, results, strict=True):
            area.stage.confirm()
            made.append(Made(piece, result["lengths"].tolist(), f"{folder.root}/{result['pack']}"))
    return made


def _at_full_size(
    tiling: Tiling, folder: Scratch, keep: Keep | None, raster: Raster, piece: Piece
) -> Arrays:
    span = piece.spans[0]
    tops = range(span.top, span.bottom, TILE)
    blocks = (raster[top : min(top + TILE, span.bottom), :] for top in tops)
    return _Task(lambda _: blocks, tiling, folder, keep)(piece)


class _Halvings:
    def __init__(self, folder: Scratch, raster: Raster) -> None:
        self.folder, self.dtype, self.channels = folder, raster.dtype, raster.shape[2]

    def blocks(self, piece: Piece) -> Iterator[Array]:
        for number in piece.sources:
            values = np.frombuffer(self.folder.get(f"halving-{number}"), self.dtype)
            yield values.reshape(-1, piece.spans[0].width, self.channels)


@dataclass(frozen=True)
class _Task:
    read: Callable[[Piece], Iterator[Array]]
    tiling: Tiling
    folder: Scratch
    keep: Keep | None

    def __call__(self, piece: Piece) -> Arrays:
        segments: list[Segment] = []
        blocks: Iterable[Array] = self.read(piece)
        for span in piece.spans:
            halving, tiles = [], []
            for band in _in_bands(blocks, self.tiling.rows):
                if piece.is_source or span != piece.spans[-1]:
                    halving.append(halved(band))
                tiles += self.tiling.encode(band)
            index = self.tiling.index
            segments += [[*tiles, index(span, tiles)]] if index else [[tile] for tile in tiles]
            blocks = halving
        if halving:
            left = (block.reshape(-1).view(np.uint8).data for block in halving)
            self.folder.put_each(f"halving-{piece.number}", left)
        lengths = np.array([sum(map(len, segment)) for segment in segments])
        if self.keep:
            self.keep(piece, segments)
            return {"lengths": lengths, "pack": np.array("")}
        parts, crc = [part for segment in segments for part in segment], checksum(lengths.tobytes())
        for part in parts:
            crc = checksum(part, crc)
        self.folder.put_each(pack := f"pack-{piece.number}-{lengths.sum()}-{crc:08x}", parts)
        return {"lengths": lengths, "pack": np.array(pack)}


def _in_bands(blocks: Iterable[Array], rows: int) -> Iterator[Array]:
    """Runs of rows, cut or joined to be `rows` high. The last may be lower."""
    held: list[Array] = []
    for block in blocks:
        top = 0
        while top < len(block):
            held.append(block[top : top + rows - sum(map(len, held))])
            top += len(held[-1])
            if sum(map(len, held)) == rows:
                yield held[0] if len(held) == 1 else np.concatenate(held)
                held = []
    if held:
        yield held[0] if len(held) == 1 else np.concatenate(held)
