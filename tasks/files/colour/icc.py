"""ICC profiles: what one in a source means, and the ones that outputs carry."""

import logging
import re
import struct
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import imagecodecs
import numpy as np

from ...tiles.raster import Array
from .cicp import HLG, PQ, REC2100_PQ, cicp_space, pq_decode
from .colorspace import (
    D50,
    GAMUTS,
    IDENTITY,
    REC709,
    REC2020,
    adaptation,
    srgb_decode,
    to_rec709,
    to_xyz,
)
from .decoding import SRGB, Space, unit

log = logging.getLogger(__name__)

PQ_GAMUT = "rec2100-pq"  # An output with this gamut has the PQ curve.

_MODELS = {1: (b"GRAY", "gray"), 3: (b"RGB ", "rgb"), 4: (b"CMYK", "cmyk")}
_NAMES = {"srgb": "sRGB", "display-p3": "Display P3", PQ_GAMUT: "Rec. 2100 PQ"}
_HDR_NAMES = {
    PQ: r"(?<![a-z])(pq|peq)(?![a-z])|(st|smpte)[ _.-]*2084",
    HLG: r"(?<![a-z])hlg(?![a-z])",
}
_MAX_TAGS = 200
_RELATIVE_COLORIMETRIC = 1
_BLACK_POINT_COMPENSATION = 0x2000


def profile_space(path: str, profile: bytes | None, channels: int, default: Space = SRGB) -> Space:
    """The space of an image with this many colour channels and this embedded profile."""
    if channels == 4:
        default = Space(lookup=_plain_cmyk)
    if not profile or (channels == 1 and profile[16:20] != b"GRAY"):
        return default
    space = (channels < 4 and _named_hdr(profile)) or _measured(profile, channels)
    if space is None:
        log.warning("%s: its colour profile is unusable and was ignored", path)
    return space or default


@lru_cache(maxsize=8)
def _named_hdr(profile: bytes) -> Space | None:
    """PQ or HLG. A profile's own curves stop at white, so it says so in a tag, or in its name."""
    tags = _tags(profile)
    points = tags.get(b"cicp", b"")[8:]
    if len(points) >= 4:
        return cicp_space(points[0], points[1], bool(points[3])) if points[1] in (PQ, HLG) else None
    name = _description(tags.get(b"desc", b"")).lower()
    transfer = next((n for n, pattern in _HDR_NAMES.items() if re.search(pattern, name)), None)
    if transfer is None:
        return None
    measured = _measured(profile, 1 if profile[16:20] == b"GRAY" else 3)
    if measured and measured.curve is srgb_decode:  # Its name misleads: the curve is sRGB.
        return None
    space = cicp_space(12 if "p3" in name else 1 if "709" in name else 9, transfer)
    if measured and not measured.lookup and b"rXYZ" in tags and b"A2B0" not in tags:
        # The curves may end below 1, which would scale the matrix.
        return replace(space, matrix=measured.matrix / measured.matrix.sum(1, keepdims=True))
    return space


def _tags(profile: bytes) -> dict[bytes, bytes]:
    count = min(int.from_bytes(profile[128:132]), _MAX_TAGS, max(len(profile) - 132, 0) // 12)
    table = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    return {name: profile[start : start + min(length, 1024)] for name, start, length in table}


def _description(tag: bytes) -> str:
    if tag.startswith(b"mluc"):
        length, start = int.from_bytes(tag[20:24]), int.from_bytes(tag[24:28])
        return tag[start : start + length].decode("utf-16-be", "replace")
    return tag[12:].partition(b"\0")[0].decode("latin-1")


@lru_cache(maxsize=8)
def _measured(profile: bytes, channels: int) -> Space | None:
    """Ask Little CMS about a few colours. Most profiles prove to be curves and a matrix,
    which are far quicker to apply than a full transform.
    """
    if profile[16:20] != _MODELS[channels][0]:
        return None
    convert = partial(_converted, profile)
    ramp = np.linspace(0, 1, 1021, dtype=np.float32)  # Every 8-bit code is a knot.
    try:
        ramps = convert(ramp[None, :, None] * np.eye(channels, dtype=np.float32)[:, None, :])
    except (imagecodecs.CmsError, ValueError):
        return None
    if not np.isfinite(ramps).all() or np.ptp(ramps, axis=1).max() < 0.01:
        return None
    if channels == 4:
        return Space(lookup=convert)
    if channels == 1:
        matrix, curves = IDENTITY, ramps[0, :, 1:2].repeat(3, axis=1)
    else:
        matrix = ramps[:, -1].T.astype(float)
        if abs(np.linalg.det(matrix)) < 1e-3:
            return Space(lookup=convert)
        curves = np.einsum("cj,ckj->kc", np.linalg.inv(matrix), ramps)
        trial = np.indices((5, 5, 5)).reshape(3, -1).T * 255
        predicted = curves[trial, range(3)] @ matrix.T
        if np.abs(convert(ramp[trial][None])[0] - predicted).max() > 1e-3:
            return Space(lookup=convert)
    # Profiles round their numbers. Without this an sRGB photo would not keep its exact codes.
    known = [to_rec709(primaries) for primaries in GAMUTS.values()]
    matrix = next((exact for exact in known if np.abs(exact - matrix).max() < 2e-3), matrix)
    if np.abs(curves - srgb_decode(ramp)[:, None]).max() < 3e-4:
        return Space(srgb_decode, matrix)
    if np.abs(curves - ramp[:, None]).max() < 1e-4:
        return Space(None, matrix)
    return Space(_Curves(curves.astype(np.float32).tobytes()), matrix)


@dataclass(frozen=True)
class _Curves:
    """Three curves, sampled evenly."""

    samples: bytes

    def __call__(self, encoded: Array) -> Array:
        curves = np.frombuffer(self.samples, np.float32).reshape(-1, 3)
        knots = np.linspace(0, 1, len(curves))
        size = np.abs(encoded)
        light = np.stack([np.interp(size[..., c], knots, curves[:, c]) for c in range(3)], -1)
        # Floats may pass black and white. There the curve goes on as the power that it ends in.
        near = len(curves) * 15 // 16
        ends = np.maximum(curves[[near, -1]], 1e-6)
        gamma = np.log(ends[0] / ends[1]) / np.log(knots[near])
        light = np.where(size > 1, curves[-1] * size ** gamma.clip(0, 4), light)
        return np.where(encoded < 0, -light, light)


def _converted(profile: bytes, colour: Array) -> Array:
    """In floating point, Little CMS leaves colours outside the target's gamut unclipped."""
    channels = colour.shape[2]
    ink = channels == 4
    samples = unit(colour[..., 0] if channels == 1 else colour) * np.float32(100 if ink else 1)
    linear: Array = imagecodecs.cms_transform(
        np.ascontiguousarray(samples),
        profile,
        output_profile("srgb", linear=True),
        colorspace=_MODELS[channels][1],
        outcolorspace="rgb",
        planar=False,
        outdtype=np.float32,
        intent=_RELATIVE_COLORIMETRIC,
        flags=_BLACK_POINT_COMPENSATION if ink else 0,
    )
    return linear


def _plain_cmyk(inks: Array) -> Array:
    paper = 1 - unit(inks)
    return srgb_decode(paper[..., :3] * paper[..., 3:])


@cache
def output_profile(gamut: str, linear: bool = False) -> bytes:
    """A version 4 display profile. It is made here so that its bytes never vary."""

    def fixed(*values: float) -> bytes:
        return struct.pack(f">{len(values)}i", *(round(value * 65536) for value in values))

    def text(words: str) -> bytes:
        record = struct.pack(">II4sII", 1, 12, b"enUS", 2 * len(words), 28)
        return b"mluc\0\0\0\0" + record + words.encode("utf-16-be")

    to_d50 = adaptation(to_xyz(REC709).sum(1), D50)
    colorants = (to_d50 @ to_xyz(REC2020 if gamut == PQ_GAMUT else GAMUTS[gamut])).T
    srgb_curve = b"\0\3\0\0" + fixed(2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
    tags = {
        b"desc": text("Linear Rec.709" if linear else _NAMES[gamut]),
        b"cprt": text("No copyright"),
        b"wtpt": b"XYZ \0\0\0\0" + fixed(*D50),
        b"chad": b"sf32\0\0\0\0" + fixed(*to_d50.ravel()),
    }
    curve = b"para\0\0\0\0" + (bytes(4) + fixed(1) if linear else srgb_curve)
    if gamut == PQ_GAMUT:
        tags[b"cicp"] = b"cicp\0\0\0\0" + bytes([*REC2100_PQ, 0, 1])
        light = pq_decode(np.linspace(0, 1, 256))  # Rolled off, for viewers that know no PQ.
        shown = np.rint(65535 * light / np.hypot(1, light)).astype(">u2")
        curve = b"curv\0\0\0\0" + struct.pack(">I", len(shown)) + shown.tobytes()
    for letter, colorant in zip((b"r", b"g", b"b"), colorants, strict=True):
        tags[letter + b"XYZ"] = b"XYZ \0\0\0\0" + fixed(*colorant)
        tags[letter + b"TRC"] = curve
    start = 132 + 12 * len(tags)
    table, body = struct.pack(">I", len(tags)), b""
    for name, data in tags.items():
        table += struct.pack(">4sII", name, start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    version = 0x04400000 if b"cicp" in tags else 0x04300000
    head = struct.pack(">I4xI12s", start + len(body), version, b"mntrRGB XYZ ")
    head += struct.pack(">6H4s28x", 2025, 1, 1, 0, 0, 0, b"acsp") + fixed(*D50)
    return head.ljust(128, b"\0") + table + body
