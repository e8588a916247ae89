"""An open image file: its stored pixels, and the way from them to linear light."""

import math
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np

from ..storage.failures import reading
from ..tiles.grid import Box, cover
from ..tiles.raster import Array, Computed, Raster, pointwise
from ..tiles.workspace import Workspace
from .colour.decoding import Space
from .limits import MAX_WHOLE_PIXELS, check_size
from .tags.metadata import Metadata

if TYPE_CHECKING:
    from .colour.gain_map import GainMap

WORKER_CACHE_BYTES = 400 << 20


@dataclass(frozen=True)
class ImageInfo:
    width: int
    height: int
    has_alpha: bool
    kind: Literal["hdr", "photo", "raw"]
    metadata: Metadata
    has_gain_map: bool = False  # A photo that also says how bright it is on an HDR display.
    turn: int = 1  # The EXIF orientation that made it upright.
    decoding_bytes: int = 0  # What decoding it in one piece takes, beside the decoded pixels.

    @classmethod
    def of(
        cls,
        upright: Raster,
        has_alpha: bool,
        space: Space,
        metadata: Metadata,
        has_gain_map: bool = False,
    ) -> "ImageInfo":
        height, width = upright.shape[:2]
        return cls(
            width, height, has_alpha, "hdr" if space.is_hdr else "photo", metadata, has_gain_map
        )


class Decoding(Protocol):
    """What stored pixels mean. Both methods give RGB, or RGBA with straight alpha."""

    @property
    def to_rec709(self) -> Array:
        """The matrix that applies to `codes` once they are linear."""

    def codes(self, stored: Array) -> Array: ...

    def linear(self, stored: Array) -> Array: ...


@dataclass(frozen=True)
class Opened:
    """What a format's reader finds in a header."""

    info: ImageInfo
    stored: Raster  # Upright, in the file's own compact form.
    decoding: Decoding
    seekable: bool
    verify: Callable[[], object] | None = None  # Finds truncation without decoding.
    chunk_rows: int = 1  # Reading any of these rows decodes them all.
    refine: "Callable[[Opened], Opened] | None" = None  # Settles what only pixels can tell.
    quick: bool = False  # Decoding again costs less than keeping the pixels.
    turn: int = 1  # The EXIF orientation that made it upright.
    gain_map: "GainMap | None" = None
    warnings: Sequence[str] = ()  # Given when the pixels are opened, not at each probe.


def unread(part: str, count: int) -> list[str]:
    """The warning for a file's further pages or frames, if it has any."""
    others = f"1 further {part} was" if count == 1 else f"{count} further {part}s were"
    return [f"only its first {part} was read; {others} not"] if count > 0 else []


@dataclass(frozen=True)
class Source:
    """A raster that reads its file on demand. It can be pickled, and shared by threads."""

    path: str
    info: ImageInfo
    seekable: bool  # Any band can be read without decoding those above it.
    to_rec709: Array
    dtype: np.dtype[Any]
    stored: Raster
    convert: Callable[[Array], Array]
    chunk_rows: int
    quick: bool = False
    gain_map: "GainMap | None" = None  # One that has not been applied.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.info.height, self.info.width, 3 + self.info.has_alpha

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        box = Box.of(index, self.shape)
        if box.empty:
            return np.empty((*box.shape, self.shape[2]), self.dtype)
        return self.convert(self._read(box))

    @property
    def packing(self) -> tuple[Raster, Callable[[Array], Array]]:
        """The stored pixels, and what makes light of any block of them."""
        return Computed(self.stored.shape, self.stored.dtype, self._read), self.convert

    def with_gain_map(self) -> "Source":
        """The photo as an HDR display shows it. The two share their decoded pixels."""
        if self.gain_map is None:
            return self
        light = self.gain_map.applied(self)
        return replace(self, stored=light, convert=np.asarray, gain_map=None)

    def load(self, workspace: Workspace, name: str | None = None) -> Raster:
        """Decode once, and keep the compact form. `name` is the workspace's name for the step."""
        stored: Raster
        if workspace.in_memory and isinstance(self.stored, Whole):
            with reading(self.path):
                stored = self.stored.array()
        else:
            name = name or f"reading {os.path.basename(self.path)}"
            stored = workspace.store(name, self.packing[0], self.bands(workspace))
        return pointwise(self.convert, stored, channels=self.shape[2], dtype=self.dtype)

    def bands(self, workspace: Workspace) -> list[Box]:
        """The workspace's bands, joined so that the file's tiles are not decoded many times."""
        rows = workspace.bands(self.shape)[0].bottom
        return cover(Box.whole(self.shape), -(-self.chunk_rows // rows) * rows, self.shape[1])

    def _read(self, box: Box) -> Array:
        with reading(self.path):
            return self.stored[box.slices]


class Whole:
    """Pixels that are decoded in one piece, on first use.

    A cluster's worker gets a new copy of this object with each task, so copies share a cache.
    """

    max_pixels = MAX_WHOLE_PIXELS
    _shared: "OrderedDict[bytes, Array]" = OrderedDict()  # noqa: RUF012
    _shared_lock = threading.Lock()

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        decode: Callable[[], Array],
        turn: int = 1,
        decoder_bytes: int = 0,
    ) -> None:
        """`shape` is as stored, before the EXIF orientation `turn`.

        `decoder_bytes` is what the decoder holds at its peak, beside the pixels and a copy of them.
        """
        check_size(*shape[:2], pixels=self.max_pixels)
        self.shape = turned_shape(shape, turn)
        self.decoding_bytes = math.prod(shape) * dtype.itemsize + decoder_bytes
        self.dtype, self._decode, self._turn = dtype, decode, turn
        self._token, self._is_copy = os.urandom(16), False
        self._array: Array | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_array": None, "_lock": None, "_is_copy": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=self._shared_lock)

    def __getitem__(self, index: tuple[slice, slice]) -> Array:
        return self.array()[index]

    def array(self) -> Array:
        with self._lock:
            if self._array is None:
                self._array = self._from_cache() if self._is_copy else self._decoded()
            return self._array

    def _decoded(self) -> Array:
        array = np.ascontiguousarray(turned(np.atleast_3d(self._decode()), self._turn))
        if array.shape != self.shape or array.dtype != self.dtype:
            raise ValueError("the pixels do not match the header")
        return array

    def _from_cache(self) -> Array:
        cache = self._shared
        array = cache.pop(self._token) if self._token in cache else self._decoded()
        while cache and sum(a.nbytes for a in cache.values()) + array.nbytes > WORKER_CACHE_BYTES:
            cache.popitem(last=False)
        cache[self._token] = array
        return array


def turned_shape(shape: tuple[int, ...], turn: int) -> tuple[int, ...]:
    return (shape[1], shape[0], *shape[2:]) if turn > 4 else shape


def _flips(turn: int) -> tuple[bool, bool]:
    """Whether the stored rows and columns run backwards. From 5 on, they are also swapped."""
    return turn in (3, 4, 6, 7), turn in (2, 3, 7, 8)


def turned(block: Array, turn: int) -> Array:
    rows, columns = _flips(turn)
    block = block[:: -1 if rows else 1, :: -1 if columns else 1]
    return block.swapaxes(0, 1) if turn > 4 else block


def then_turned(first: int, second: int) -> int:
    """The one orientation that does what two do in turn."""
    marks = np.arange(6).reshape(2, 3)
    wanted = turned(turned(marks, first), second)
    return next(turn for turn in range(1, 9) if np.array_equal(turned(marks, turn), wanted))


def upright(stored: Raster, turn: int) -> Raster:
    """A raster that applies an EXIF orientation to each box that is read."""
    if turn == 1:
        return stored
    return Computed(
        turned_shape(stored.shape, turn), stored.dtype, partial(_read_turned, stored, turn)
    )


def stored_box(box: Box, shape: tuple[int, ...], turn: int) -> Box:
    """Where a box of the upright picture lies in the stored one, of this shape."""
    top, bottom, left, right = (box.left, box.right, box.top, box.bottom) if turn > 4 else box
    (height, width), (rows, columns) = shape[:2], _flips(turn)
    if rows:
        top, bottom = height - bottom, height - top
    if columns:
        left, right = width - right, width - left
    return Box(top, bottom, left, right)


def upright_box(box: Box, shape: tuple[int, ...], turn: int) -> Box:
    """Where a box of the stored picture, of this shape, lies in the upright one."""
    return stored_box(box, turned_shape(shape, turn), {6: 8, 8: 6}.get(turn, turn))


def _read_turned(stored: Raster, turn: int, box: Box) -> Array:
    return np.ascontiguousarray(turned(stored[stored_box(box, stored.shape, turn).slices], turn))
