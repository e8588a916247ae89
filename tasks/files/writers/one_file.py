"""An output that is one file of pieces end to end, which the workers write.

A piece's place follows from the sizes of those before it, and no task may wait for another. So the
pieces wait as packs until all are made, and a second round of tasks copies them into the file.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ...storage import store
from ...storage.locations import is_remote
from ...storage.upload import Multipart, abort_abandoned, multipart, part_bytes
from .output import Output
from .pieces import Tiling, make_pieces
from .pyramid import Span
from .staging import StagingArea, changed, staging_area

HEADER_BYTES = 16
_PAGE = 1 << 16  # On NFS, two machines that write in one page may undo each other's work.
_PART_BYTES = 32 << 20

# From every segment's offset and length, and the even offset after them: the header and the rest.
Frame: TypeAlias = Callable[[list[int], list[int], int], tuple[bytes, bytes]]


def next_start(end: int) -> int:
    """Where the piece after one that ends here begins."""
    return -(-end // _PAGE) * _PAGE


def write_file(
    target: Path, output: Output, levels: list[list[Span]], tiling: Tiling, frame: Frame
) -> None:
    with staging_area(target, output) as area:
        extents, offsets, lengths, start = [], list[int](), [], HEADER_BYTES
        for made in make_pieces(area, levels, tiling):
            extents.append(_Extent(made.pack, start, made.size))
            offsets += accumulate(made.lengths[:-1], initial=start)
            lengths += made.lengths
            start = next_start(extents[-1].end)
        end = extents[-1].end + extents[-1].end % 2
        header, trailer = frame(offsets, lengths, end)
        if is_remote(area.stage.path):
            for name, at, data in ("header", 0, header), ("trailer", end, trailer):
                area.folder.put(name, data)
                extents.append(_Extent(f"{area.folder.root}/{name}", at, len(data)))
            _send(area, extents)
            return
        target.touch()
        path = str(target.absolute())
        area.deliver(partial(_place, path), extents, max(extent.size for extent in extents))
        store.write_at(path, 0, [header])
        store.write_at(path, end, [trailer])


class _Extent(NamedTuple):
    pack: str
    start: int  # In the file.
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


def _place(path: str, extent: _Extent) -> None:
    if store.write_at(path, extent.start, store.blocks(extent.pack)) != extent.size:
        raise changed(extent.pack)


class _Part(NamedTuple):
    number: int
    start: int
    end: int
    extents: list[_Extent]


def _send(area: StagingArea, extents: Sequence[_Extent]) -> None:
    stage, size = area.stage, extents[-1].end
    step = part_bytes(size, _PART_BYTES)
    parts = [_Part(n, at, min(at + step, size), []) for n, at in enumerate(range(0, size, step))]
    for extent in extents:
        for part in parts[extent.start // step : -(-extent.end // step)]:
            part.extents.append(extent)
    abort_abandoned(stage.path)
    with multipart(stage.path) as upload:
        tags = area.deliver(partial(_send_part, upload), parts, step)
        stage.last_look()
        upload.complete(tags)
    stage.sent = True


def _send_part(upload: Multipart, part: _Part) -> str:
    data = bytearray(part.end - part.start)
    for extent in part.extents:
        start, end = max(extent.start, part.start), min(extent.end, part.end)
        if len(found := store.read(extent.pack, start - extent.start, end - start)) != end - start:
            raise changed(extent.pack)
        data[start - part.start : end - part.start] = found
    return upload.send(part.number, bytes(data))
