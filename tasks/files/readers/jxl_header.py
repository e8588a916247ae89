"""The start of a JPEG XL codestream (ISO 18181-1), as far as its colour space.

Ours because the bindings of libjxl decode every pixel before they tell a picture's size.
"""

from dataclasses import dataclass, replace
from functools import partial

from ...storage.failures import Unusable
from ..colour.cicp import cicp_space
from ..colour.colorspace import DISPLAY_P3, REC709, REC2020, to_rec709
from ..colour.decoding import SRGB, Space, power
from ..limits import check_size

ALPHA, BLACK = 0, 4  # Kinds of extra channel.

_SPOT, _MOSAIC = 2, 5
_GREY, _XYB, _CUSTOM = 1, 2, 2
_DCI = 17
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_WHITES = {10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_PRIMARIES = {9: REC2020, 11: DISPLAY_P3}

# A number's two first bits choose one of four forms: a base, and how many bits add to it.
_Forms = tuple[tuple[int, int], ...]
_ENUM: _Forms = ((0, 0), (1, 0), (2, 4), (18, 6))
_SIDE: _Forms = ((1, 9), (1, 13), (1, 18), (1, 30))
_WHOLE_BITS: _Forms = ((8, 0), (10, 0), (12, 0), (1, 6))
_FLOAT_BITS: _Forms = ((32, 0), (16, 0), (24, 0), (1, 6))


@dataclass(frozen=True)
class Channel:
    kind: int = ALPHA
    premultiplied: bool = False


@dataclass(frozen=True)
class Header:
    height: int
    width: int
    turn: int = 1
    bits: int = 8
    is_float: bool = False
    bits_at: int | None = None  # Which bit of the codestream starts the depth's field.
    extras: tuple[Channel, ...] = ()
    is_xyb: bool = True  # Lossy, and coded in the format's own colour space.
    colours: int = 3
    space: Space | None = SRGB  # None if an ICC profile follows.


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._end, self.at = int.from_bytes(data, "little"), 8 * len(data), 0

    def take(self, count: int = 1) -> int:
        self.at += count
        if self.at > self._end:
            raise EOFError
        return (self._value >> (self.at - count)) & ((1 << count) - 1)

    def number(self, forms: _Forms) -> int:
        base, count = forms[self.take(2)]
        return base + self.take(count)


def read_header(start: bytes) -> Header:
    bits = _Bits(start)
    if bits.take(16) != 0x0AFF:
        raise Unusable("its header is damaged")
    height, width = _size(bits)
    if bits.take():  # Everything has its default.
        return Header(height, width)
    turn = _pass_extra_fields(bits) if bits.take() else 1
    bits_at = bits.at
    depth, is_float = _depth(bits)
    bits.take()
    count = bits.number(((0, 0), (1, 0), (2, 4), (1, 12)))
    check_size(height, width, count + 1)
    extras = tuple(_channel(bits) for _ in range(count))
    is_xyb = bool(bits.take())
    return Header(height, width, turn, depth, is_float, bits_at, extras, is_xyb, *_colour(bits))


def _size(bits: _Bits, large: _Forms = _SIDE, eighths: _Forms | None = None) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        if not is_small:
            return bits.number(large)
        return 8 * (bits.number(eighths) if eighths else 1 + bits.take(5))

    height, ratio = side(), bits.take(3)
    return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()


def _pass_extra_fields(bits: _Bits) -> int:
    """The orientation. A size for display, a preview's, and an animation's rate are passed over."""
    turn = 1 + bits.take(3)
    if bits.take():
        _size(bits)
    if bits.take():
        _size(bits, ((1, 6), (65, 8), (321, 10), (1345, 12)), ((16, 0), (32, 0), (1, 5), (33, 9)))
    if bits.take():
        for counts in ((0, 0, 10, 30), (0, 0, 8, 10), (0, 3, 16, 32)):
            bits.take(counts[bits.take(2)])
        bits.take()
    return turn


def _depth(bits: _Bits) -> tuple[int, bool]:
    is_float = bool(bits.take())
    depth = bits.number(_FLOAT_BITS if is_float else _WHOLE_BITS)
    bits.take(4 * is_float)
    return depth, is_float


def _channel(bits: _Bits) -> Channel:
    if bits.take():
        return Channel()
    kind = bits.number(_ENUM)
    _depth(bits)
    bits.number(((0, 0), (3, 0), (4, 0), (1, 3)))
    bits.take(8 * bits.number(((0, 0), (0, 4), (16, 5), (48, 10))))  # Its name.
    bits.take(64 * (kind == _SPOT))
    if kind == _MOSAIC:
        bits.number(((1, 0), (0, 2), (3, 4), (19, 8)))
    return Channel(kind, kind == ALPHA and bool(bits.take()))


def _colour(bits: _Bits) -> tuple[int, Space | None]:
    if bits.take():
        return 3, SRGB
    has_profile, model = bits.take(), bits.number(_ENUM)
    colours = 1 if model == _GREY else 3
    if has_profile:
        return colours, None
    if model == _XYB:
        raise Unusable("JPEG XL that names XYB as its colour space is not supported")
    named = bits.number(_ENUM)
    white = _points(bits, 2) if named == _CUSTOM else _WHITES.get(named, REC709[6:])
    corners = REC709[:6]
    if colours == 3:
        named = bits.number(_ENUM)
        corners = _points(bits, 6) if named == _CUSTOM else _PRIMARIES.get(named, REC709)[:6]
    if bits.take():
        space = Space(partial(power, 1e7 / max(bits.take(24), 1e5)))
    else:
        transfer = bits.number(_ENUM)
        space = Space(partial(power, 2.6)) if transfer == _DCI else cicp_space(1, transfer)
    return colours, replace(space, matrix=to_rec709((*corners, *white))) if colours == 3 else space


def _points(bits: _Bits, count: int) -> tuple[float, ...]:
    forms = ((0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21))
    packed = [bits.number(forms) for _ in range(count)]
    return tuple((-(value + 1) if value % 2 else value) / 2e6 for value in packed)
