"""The keywords of the public functions, for editors and type checkers.

`tests/project/test_keywords.py` holds them to the settings' own declarations.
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
    gamut: str
    tolerance: float
    solver: str
    window: int
    beta1: float
    beta2: float
    beta3: float
    kappa: float
    smoothing: float
    epsilon: float


class ExpandKeywords(_Solving, total=False):
    method: str
    stops: float | None


class EnhanceKeywords(_Solving, total=False):
    saturation: float | None
    brightness: float | None
    strength: float | None


class ToneKeywords(EnhanceKeywords, total=False):
    """Each operator takes its own, and those that all share."""

    preset: str
    shadows: float | None
    highlights: float | None
    clarity: float | None
    zoom: float
    mask: StrPath | Painting | None
    mask_gain: float
    strokes: StrPath | Painting | None
    reach: float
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
    contrast: float
    white: float | None
    jnd: float


class DevelopKeywords(ToneKeywords, total=False):
    operator: OperatorName
    exposures: StrPath | None
    response: StrPath | None
    base_frame: StrPath | None
    align: bool
    deghost: bool
    quality: int
    strip_metadata: bool
    ultra_hdr: bool
    hdr: bool
    layer: str | None
