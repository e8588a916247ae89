"""Gain maps: a second, smaller picture that says how much brighter a photo is on an HDR display.

Ultra HDR's XMP and ISO 21496-1 state one formula in two ways. Apple's is an older one.
"""

import struct
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...storage.failures import Unusable
from ...tiles.grid import Box
from ...tiles.raster import Array, Computed, Raster
from ..containers import ifd
from ..containers.boxes import Fields
from ..tags.maker_notes import maker_tags
from ..tags.xmp_tree import descriptions
from .cicp import rec709_decode
from .colorspace import transform
from .decoding import unit

HDRGM = "http://ns.adobe.com/hdr-gain-map/1.0/"
APPLE = "http://ns.apple.com/HDRGainMap/1.0/"
APPLE_URN = b"urn:com:apple:photo:2020:aux:hdrgainmap"
ISO_URN = b"urn:iso:std:iso:ts:21496:-1\0"
OFFSET = 1 / 64  # Added to both sides of the ratio, so that black has one.

_MULTICHANNEL, _IN_BASE_SPACE, _ONE_DENOMINATOR = 0x80, 0x40, 0x08
_MAX_STOPS = 32
_DENOMINATOR = 1024
_APPLE_HEADROOM, _APPLE_GAIN = 33, 48  # In the maker note.
_STRIP_ROWS = 64

_Channels = tuple[float, ...]  # One value for all three, or one each.


@dataclass(frozen=True)
class IsoGain:
    low: _Channels  # Stops at the map's black.
    high: _Channels
    gamma: _Channels = (1,)
    base_offset: _Channels = (OFFSET,)
    hdr_offset: _Channels = (OFFSET,)
    capacity: float = 1  # Stops of a display's headroom from which the whole gain applies.
    in_base_space: bool = True

    def __post_init__(self) -> None:
        groups = (self.low, self.high, self.gamma, self.base_offset, self.hdr_offset)
        usable = all(len(g) in (1, 3) and all(abs(v) <= _MAX_STOPS for v in g) for g in groups)
        if not usable or min(self.gamma) < 0.01:
            raise ValueError("values out of range")

    def brightened(self, base: Array, levels: Array) -> Array:
        low, high, gamma, base_offset, hdr_offset = (
            np.array(values, np.float32)
            for values in (self.low, self.high, self.gamma, self.base_offset, self.hdr_offset)
        )
        shares = levels if (gamma == 1).all() else levels ** (1 / gamma)
        light: Array = (base + base_offset) * np.exp2(low + (high - low) * shares) - hdr_offset
        return light

    def packed(self) -> bytes:
        """ISO 21496-1's record, for one value in each group."""
        groups = (self.low, self.high, self.gamma, self.base_offset, self.hdr_offset)
        values = (0, self.capacity, *(group[0] for group in groups))
        fractions = (struct.pack(">iI", round(v * _DENOMINATOR), _DENOMINATOR) for v in values)
        return bytes(4) + bytes([_IN_BASE_SPACE]) + b"".join(fractions)


@dataclass(frozen=True)
class AppleGain:
    headroom: float
    in_base_space = True

    def brightened(self, base: Array, levels: Array) -> Array:
        light: Array = base * (1 + (self.headroom - 1) * rec709_decode(levels))
        return light


Gain = IsoGain | AppleGain


def from_iso(record: bytes) -> IsoGain | None:
    """None if the picture is the HDR one already. Like the next two, it raises ValueError."""
    fields = Fields(record)
    try:
        version, _, flags = fields.unpack("HHB")
        shared = fields.number(4) if flags & _ONE_DENOMINATOR else 0  # Only in drafts.

        def fraction(sign: str) -> float:
            return fields.unpack(sign)[0] / (shared or fields.number(4))

        if version:
            raise ValueError(f"version {version} is unknown")
        base_headroom, capacity = fraction("I"), fraction("I")
        count = 3 if flags & _MULTICHANNEL else 1
        channels = [[fraction(sign) for sign in "iiIii"] for _ in range(count)]
    except (Unusable, ZeroDivisionError):
        raise ValueError("its record is damaged") from None
    if capacity <= base_headroom:
        return None
    low, high, gamma, base_offset, hdr_offset = zip(*channels, strict=True)
    in_base_space = bool(flags & _IN_BASE_SPACE)
    return IsoGain(low, high, gamma, base_offset, hdr_offset, capacity, in_base_space)


def from_xmp(packet: bytes) -> IsoGain | None:
    stated = _properties(packet, HDRGM)
    if "".join(stated.get("BaseRenditionIsHDR", ())).lower() == "true":
        return None

    def numbers(name: str, *default: float) -> _Channels:
        return tuple(map(float, stated.get(name, ()))) or default

    return IsoGain(
        numbers("GainMapMin", 0),
        numbers("GainMapMax"),
        numbers("Gamma", 1),
        numbers("OffsetSDR", OFFSET),
        numbers("OffsetHDR", OFFSET),
    )


def from_apple(packet: bytes, tags: ifd.Directory) -> AppleGain:
    """From the map's XMP, or on older phones from two numbers in the photo's maker note."""
    stated = _properties(packet, APPLE).get("HDRGainMapHeadroom") if packet else None
    headroom = float(stated[0]) if stated else 2 ** _apple_stops(tags)
    if not 0 < headroom < 2**_MAX_STOPS:
        raise ValueError("values out of range")
    return AppleGain(max(headroom, 1))


def _apple_stops(tags: ifd.Directory) -> float:
    maker = maker_tags(tags)
    kind, gain = (ifd.field(maker, tag).numbers for tag in (_APPLE_HEADROOM, _APPLE_GAIN))
    if not kind:
        raise ValueError("its headroom is not stated")
    amount = max([*gain[:1], 0])
    if kind[0] < 1:
        return 1.8 - 20 * amount if amount <= 0.01 else max(1.601 - 0.101 * amount, 0)
    return 3 - 70 * amount if amount <= 0.01 else max(2.303 - 0.303 * amount, 0)


def _properties(packet: bytes, schema: str) -> dict[str, list[str]]:
    """Each of a schema's values or lists, whether written as an attribute or an element."""
    found: dict[str, list[str]] = {}
    for block in descriptions(packet):
        for node in (*block.attributes.values(), *block.childNodes):
            if node.namespaceURI == schema:
                is_element = node.nodeType == node.ELEMENT_NODE
                entries = (is_element and node.getElementsByTagNameNS("*", "li")) or [node]
                texts = (child.nodeValue or "" for each in entries for child in each.childNodes)
                found[node.localName] = " ".join(texts).replace(",", " ").split()
    return found


@dataclass(frozen=True)
class GainMap:
    codes: Raster  # Upright, with 1 or 3 channels, of any size.
    gain: Gain
    to_rec709: Array  # From the primaries in which the gain applies.
    # The part of the map that covers the photo, as shares: top, bottom, left and right.
    window: tuple[float, ...] = (0, 1, 0, 1)

    def applied(self, base: Raster) -> Raster:
        """The HDR photo, from the ordinary one. Both are linear Rec.709 with straight alpha."""
        return Computed(base.shape, base.dtype, partial(self._apply, base))

    def _apply(self, base: Raster, box: Box) -> Array:
        out, inverse = (
            np.empty((*box.shape, base.shape[2]), np.float32),
            np.linalg.inv(self.to_rec709),
        )
        for top in range(box.top, box.bottom, _STRIP_ROWS):
            strip = box._replace(top=top, bottom=min(top + _STRIP_ROWS, box.bottom))
            pixels, target = base[strip.slices], out[strip.within(box)]
            levels = self._levels(strip, base.shape)
            light = self.gain.brightened(transform(pixels[..., :3], inverse), levels)
            target[..., :3] = transform(np.maximum(light, 0), self.to_rec709)
            target[..., 3:] = pixels[..., 3:]
        return out

    def _levels(self, box: Box, shape: tuple[int, ...]) -> Array:
        """The map in 0..1 at each pixel of a box, interpolated between the centres of its own."""
        places = []
        for axis, pixels in enumerate(box.slices):
            (start, stop), size = self.window[2 * axis : 2 * axis + 2], self.codes.shape[axis]
            shares = (np.arange(pixels.start, pixels.stop) + 0.5) / shape[axis]
            places.append(
                ((start + shares * (stop - start)) * size - 0.5).round(6).clip(0, size - 1)
            )
        rows, columns = (slice(max(int(at[0]) - 1, 0), int(at[-1]) + 3) for at in places)
        levels = unit(self.codes[rows, columns])
        levels = _cubic(levels, places[1], columns.start, axis=1)
        return np.asarray(_cubic(levels, places[0], rows.start, axis=0).clip(0, 1))


def _cubic(values: Array, places: Array, first: int, axis: int) -> Array:
    """Catmull-Rom along one of the first two axes, whose first line has the index `first`."""
    before = places.astype(int)
    t = np.expand_dims((places - before).astype(np.float32), (1 - axis, 2))
    if not t.any():
        return np.asarray(values.take(before - first, axis))
    weights = (
        ((2 - t) * t - 1) * t / 2,
        ((3 * t - 5) * t * t + 2) / 2,
        ((4 - 3 * t) * t + 1) * t / 2,
        (t - 1) * t * t / 2,
    )
    taps = (values.take(before - first + step, axis, mode="clip") for step in range(-1, 3))
    return np.asarray(sum(tap * weight for tap, weight in zip(taps, weights, strict=True)))
