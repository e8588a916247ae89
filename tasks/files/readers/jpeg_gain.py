"""The gain map that follows a JPEG's picture: Ultra HDR's, ISO 21496-1's or Apple's."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import IO

import numpy as np

from ...storage.locations import read_exactly, size_of
from ...tiles.raster import Array
from ..colour import gain_map
from ..colour.decoding import Space
from ..colour.gain_map import APPLE, APPLE_URN, HDRGM, ISO_URN, Gain, GainMap
from ..colour.icc import profile_space
from ..containers.ifd import Directory
from ..containers.jpeg_segments import APP1, APP2, XMP, Head
from ..source import Whole
from ..tags.metadata import orientation

_MAX_SEARCH = 64 << 20
_MAX_TRIES = 16


def find_gain_map(
    path: str,
    file: IO[bytes],
    head: Head,
    tags: Directory,
    space: Space,
    decode: Callable[[int, int], Array],
) -> GainMap | None:
    """`decode` gives the JPEG at a start and length. ValueError says why a map cannot be used."""
    announced = HDRGM.encode() in b"".join(head.bodies(APP1, XMP)) or head.bodies(APP2, ISO_URN)
    for start, length in _candidates(file, head, bool(announced)):
        own = Head.read(file, start)
        packet, records = own.xmp, own.bodies(APP2, ISO_URN)
        gain: Gain | None
        if records:
            gain = gain_map.from_iso(records[0])
        elif HDRGM.encode() in packet:
            gain = gain_map.from_xmp(packet)
        elif APPLE.encode() in packet or APPLE_URN in packet:
            gain = gain_map.from_apple(packet, tags)
        else:
            continue
        if gain is None:
            return None
        if own.shape[2] not in (1, 3):
            raise ValueError("it is neither grey nor RGB")
        if not gain.in_base_space:
            space = profile_space(path, own.profile, 3, space)
        codes = Whole(
            own.shape, np.dtype(np.uint8), partial(decode, start, length), orientation(tags)
        )
        return GainMap(codes, gain, space.matrix)
    if announced:
        raise ValueError("it is announced, but missing")
    return None


def _candidates(file: IO[bytes], head: Head, announced: bool) -> Iterator[tuple[int, int]]:
    yield from head.further_pictures(file)
    if not announced:
        return
    # Editing the metadata can drop the index, or leave its offsets stale.
    size, last = size_of(file), head.segments[-1]
    start = max(last.start + len(last.body), size - _MAX_SEARCH)
    tail = read_exactly(file, start, size - start)
    for found in islice(re.finditer(rb"\xff\xd8\xff[\xe0-\xef\xdb]", tail), _MAX_TRIES):
        if b"\xff\xd9" in tail[max(found.start() - 4096, 0) : found.start()]:
            yield start + found.start(), len(tail) - found.start()
