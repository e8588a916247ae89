"""Colour spaces that a file names: by ITU-T H.273's code points (CICP), or by an interop ID."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...tiles.raster import Array
from .colorspace import ADOBE_RGB, DISPLAY_P3, REC709, REC2020, XYZ, srgb_decode, to_rec709
from .decoding import Space, power

PQ, HLG = 16, 18
REC2100_PQ = (9, PQ)  # The primaries and transfer of our HDR pictures.
WHITE_NITS = 203

_D65, _C, _ACES_WHITE = REC709[6:], (0.310, 0.316), (0.32168, 0.33767)
_SMPTE_170 = (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65)
_PRIMARIES = {
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_C),
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, *_D65),
    6: _SMPTE_170,
    7: _SMPTE_170,
    8: (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_C),
    9: REC2020,
    10: XYZ,
    11: (*DISPLAY_P3[:6], 0.314, 0.351),
    12: DISPLAY_P3,
    22: (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65),
}
_PQ_M1, _PQ_M2 = 0.1593017578125, 78.84375
_PQ_C1, _PQ_C2, _PQ_C3 = 0.8359375, 18.8515625, 18.6875
_PQ_PEAK = 10000 / WHITE_NITS


def pq_decode(encoded: Array) -> Array:
    """SMPTE ST 2084, with the reference white of 203 nits at 1."""
    root = encoded.clip(0, 1) ** (1 / _PQ_M2)
    ratio = np.maximum(root - _PQ_C1, 0) / (_PQ_C2 - _PQ_C3 * root)
    light: Array = ratio ** (1 / _PQ_M1) * _PQ_PEAK
    return light


def pq_encode(light: Array) -> Array:
    root = np.fmin(np.fmax(light / _PQ_PEAK, 0), 1) ** _PQ_M1
    encoded: Array = ((_PQ_C1 + _PQ_C2 * root) / (1 + _PQ_C3 * root)) ** _PQ_M2
    return encoded


def _hlg(encoded: Array) -> Array:
    """The scene's light under Hybrid Log-Gamma, with the reference white of 75% at 1."""
    encoded = encoded.clip(0, 2)
    high = (np.exp((encoded - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(encoded <= 0.5, encoded**2 / 3, high) / 0.26496256


def _video(slope: float, knee: float, gain: float, encoded: Array) -> Array:
    """Undoes a camera's curve: a straight foot up to the light `knee`, then a power of 0.45."""
    curved = ((np.maximum(encoded, 0) + gain - 1) / gain) ** (1 / 0.45)
    return np.where(encoded < slope * knee, encoded / slope, curved)


def _logarithmic(decades: float, encoded: Array) -> Array:
    return np.where(encoded > 0, 10 ** (decades * (encoded - 1)), 0)


def _cinema(encoded: Array) -> Array:
    """SMPTE ST 428-1."""
    return power(2.6, encoded) * (52.37 / 48)


rec709_decode = partial(_video, 4.5, 0.018053968510807, 1.09929682680944)
_Curve = Callable[[Array], Array] | None
_TRANSFERS: dict[int, _Curve] = {
    # xvYCC (11) and BT.1361 (12) differ from the rest only below black.
    **dict.fromkeys((1, 6, 11, 12, 14, 15), rec709_decode),
    4: partial(power, 2.2),
    5: partial(power, 2.8),
    7: partial(_video, 4.0, 0.022821585529445, 1.111572195921731),
    8: None,
    9: partial(_logarithmic, 2),
    10: partial(_logarithmic, 2.5),
    PQ: pq_decode,
    17: _cinema,
    HLG: _hlg,
}


def cicp_space(primaries: int, transfer: int, full_range: bool = True) -> Space:
    """Code points that are unspecified or reserved count as sRGB's."""
    return Space(
        _TRANSFERS.get(transfer, srgb_decode),
        to_rec709(_PRIMARIES.get(primaries, REC709)),
        is_hdr=transfer in (PQ, HLG),
        is_narrow=not full_range,
    )


_NAMED_CURVES: dict[str, _Curve] = {
    "lin": None,
    "srgb": srgb_decode,
    "srgbe": srgb_decode,
    "pq": pq_decode,
    "hlg": _hlg,
    **{f"g{tenths}": partial(power, tenths / 10) for tenths in (18, 22, 24, 26)},
}
_NAMED_PRIMARIES = {
    "rec709": REC709,
    "srgb": REC709,
    "p3d65": DISPLAY_P3,
    "displayp3": DISPLAY_P3,
    "rec2020": REC2020,
    "adobergb": ADOBE_RGB,
    "ap0": (0.7347, 0.2653, 0, 1, 0.0001, -0.077, *_ACES_WHITE),
    "ap1": (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, *_ACES_WHITE),
    "ciexyzd65": XYZ,
    "xyzd65": XYZ,
}


def interop_space(name: str) -> Space | None:
    """The space of one of the Color Interop Forum's IDs, such as lin_ap1_scene."""
    curve, _, rest = name.lower().rpartition(":")[2].partition("_")
    gamut = rest.partition("_")[0]
    if curve not in _NAMED_CURVES or gamut not in _NAMED_PRIMARIES:
        return None
    return Space(_NAMED_CURVES[curve], to_rec709(_NAMED_PRIMARIES[gamut]), is_hdr=True)


def as_linear(space: Space) -> Space:
    """For floats that hold light, whatever curve their profile has."""
    return replace(space, curve=None, lookup=None, is_hdr=True, is_narrow=False)
