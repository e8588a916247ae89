"""The keywords of the public functions, for editors and type checkers.

`make generated` writes this file from the settings' own declarations.
"""

import os
from typing import Literal, TypeAlias, TypedDict

from .operators.settings import Painting

StrPath: TypeAlias = str | os.PathLike[str]
OperatorName: TypeAlias = Literal[
    "natural",
    "fusion",
    "mantiuk",
    "shan",
    "gu",
    "fattal",
    "chen",
    "durand",
    "reinhard",
    "convex",
    "auto",
    "enhance",
]


class _Solving(TypedDict, total=False):
    wrap: bool | None
    tile: int | None
    tolerance: float
    solver: str
    window: int
    beta1: float
    beta2: float
    beta3: float
    kappa: float
    smoothing: float
    epsilon: float
    method: str | None
    gamut: str
    lens: bool
    upright: bool
    rotate: float
    crop: str | None
    size: int | None
    sharpen: bool


class ExpandKeywords(_Solving, total=False):
    stops: float | None


class EnhanceKeywords(_Solving, total=False):
    recipe: StrPath | None
    saturation: float | None
    brightness: float | None
    ev: float
    contrast: float
    white_balance: str | None
    warmth: float
    tint: float
    dodge: StrPath | Painting | None
    burn: StrPath | Painting | None
    preset: str
    shadows: float | None
    highlights: float | None
    clarity: float | None
    strength: float | None


class ToneKeywords(EnhanceKeywords, total=False):
    mask: StrPath | Painting | None
    mask_gain: float
    strokes: StrPath | Painting | None
    reach: float
    zoom: float
    exposure_weight: float
    saturation_weight: float
    contrast_weight: float
    enhancement: float
    display_white: float
    ambient: float
    gain: float
    rho1: float
    rho2: float
    rho3: float
    rho4: float
    balance: float
    mu: float
    nu: float
    alpha: float
    beta: float
    noise: float
    key: float
    theta: float
    delta: float
    gamma: float
    rho_max: float
    spacing: int
    sigma_space: float
    sigma_range: float
    sigma_across: float
    white: float | None
    jnd: float


class DevelopKeywords(ToneKeywords, total=False):
    operator: OperatorName
    exposures: StrPath | None
    response: StrPath | None
    align: bool
    deghost: bool
    base_frame: str | None
    quality: int
    strip_metadata: bool
    copyright: str | None
    artist: str | None
    ultra_hdr: bool
    hdr: bool
    layer: str | None
    normalise: bool
