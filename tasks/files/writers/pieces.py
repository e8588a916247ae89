"""Making the pieces of a large output. Tasks encode and keep them, and return only their sizes.

A piece leaves its halving for the next level, so each pixel of the image is computed once. Last it
leaves a receipt with a checksum. A later run keeps the pieces that still match their receipts.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol, TypeAlias, cast

import imagecodecs
import numpy as np

from ...storage import objects
from ...storage.locations import is_remote
from ...storage.objects import Bytes
from ...tiles.raster import Array, Raster
from .output import Output
from .pyramid import TILE, Piece, Span, halved, passes

Segment: TypeAlias = list[Bytes]  # A tile, strip or shard, in parts that need not be joined.
Lengths: TypeAlias = list[int]  # Of a piece's segments, in bytes.


@dataclass(frozen=True)
class Tiling:
    """How a format encodes its levels. It travels to the workers."""

    encode: Callable[[Array], list[bytes]]  # A band as its tiles or strips, in reading order.
    rows: int = TILE  # Of a band.
    index: Callable[[Span, list[bytes]], bytes] | None = None  # Makes a span one segment: a shard.


class Keeper(Protocol):
    """Where finished pieces go. Keeping a piece twice must do no harm."""

    def keep(self, piece: Piece, segments: list[Segment]) -> None: ...

    def kept(self, piece: Piece, lengths: Lengths) -> Iterable[Bytes]:
        """What is there now. It may raise FileNotFoundError."""


def make_pieces(
    output: Output, levels: list[list[Span]], tiling: Tiling, room: str, keeper: Keeper
) -> list[tuple[Piece, Lengths]]:
    """`room` is a folder or S3 prefix that the workers can reach, and only this output uses."""
    if not is_remote(room):
        for name in ("halvings", "receipts"):
            os.makedirs(f"{room}/{name}", exist_ok=True)
    earlier = set(objects.names_under(f"{room}/receipts"))
    made = []
    for level, pieces in enumerate(passes(levels)):
        # Only the full size needs the raster, which may be costly to send.
        source = _Halvings(room, output) if level else _Rows(output.raster)
        task = _Task(source.bands, tiling, room, keeper)
        step = f"{output.step}, level {level}" if level else output.step
        items = [(piece, str(piece.number) in earlier) for piece in pieces]
        for piece, lengths in zip(pieces, output.workspace.map(step, task, items), strict=True):
            if output.stage:
                output.stage.confirm()
            made.append((piece, lengths))
    return made


@dataclass(frozen=True)
class _Rows:
    raster: Raster

    def bands(self, piece: Piece) -> Iterator[Array]:
        span = piece.spans[0]
        for top in range(span.top, span.bottom, TILE):
            yield self.raster[top : min(top + TILE, span.bottom), :]


class _Halvings:
    def __init__(self, room: str, output: Output) -> None:
        self.room, self.dtype, self.channels = room, output.raster.dtype, output.raster.shape[2]

    def bands(self, piece: Piece) -> Iterator[Array]:
        for number in piece.sources:
            values = np.frombuffer(objects.read(f"{self.room}/halvings/{number}"), self.dtype)
            yield values.reshape(-1, piece.spans[0].width, self.channels)


@dataclass(frozen=True)
class _Task:
    read: Callable[[Piece], Iterator[Array]]
    tiling: Tiling
    room: str
    keeper: Keeper

    def __call__(self, item: tuple[Piece, bool]) -> Lengths:
        piece, has_receipt = item
        return (has_receipt and self._intact(piece)) or self._make(piece)

    def _make(self, piece: Piece) -> Lengths:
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
        left = [block.reshape(-1).view(np.uint8).data for block in halving]
        if left:
            objects.write(f"{self.room}/halvings/{piece.number}", left)
        self.keeper.keep(piece, segments)
        lengths = [sum(map(len, segment)) for segment in segments]
        checksum = _checksum(lengths, left, (part for segment in segments for part in segment))
        receipt = np.array([checksum, _checksum(lengths), *lengths], "<u8")
        objects.write(f"{self.room}/receipts/{piece.number}", [receipt.tobytes()])
        return lengths

    def _intact(self, piece: Piece) -> Lengths | None:
        """After a power cut, a file may be there without its content."""
        with suppress(FileNotFoundError, ValueError):
            receipt = np.frombuffer(objects.read(f"{self.room}/receipts/{piece.number}"), "<u8")
            checksum, of_lengths, *lengths = map(int, receipt)
            if lengths and of_lengths == _checksum(lengths):
                left = (
                    [objects.read(f"{self.room}/halvings/{piece.number}")]
                    if piece.is_source
                    else []
                )
                if checksum == _checksum(lengths, left, self.keeper.kept(piece, lengths)):
                    return lengths
        return None


def _checksum(lengths: Lengths, *groups: Iterable[Bytes]) -> int:
    value = imagecodecs.deflate_crc32(np.array(lengths, "<u8").tobytes())
    for group in groups:
        for part in filter(len, group):
            value = imagecodecs.deflate_crc32(cast(bytes, part), value)
    return value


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
