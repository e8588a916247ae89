"""Each operator's name and settings. Nothing heavy is imported, so that `--help` is quick."""

import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias, get_args

from ..base.errors import InputError
from ..base.options import Settings, setting
from .tones.strokes import is_inline, parse_strokes

PAINTINGS = ("mask", "strokes", "dodge", "burn")  # The settings that take one.
OWN_SATURATION = 0.45  # The setting that leaves the scene's colours as they are.
CONVEX_PIXELS = 2_100_000
STRONGEST_INVERSE = 0.5  # The largest beta2 that `expand` undoes.


class Painting(Protocol):
    """From Python, an array can stand for a painted file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __array__(self) -> Any: ...


@dataclass(frozen=True)
class Grading(Settings):
    """The photographer's changes of colour and tone, which go with every operator."""

    ev: float = setting(0.0, "stops brighter or darker; highlights are held", -3, 3)
    contrast: float = setting(0.0, "from -1, flat, to 1, strong", -1, 1)
    white_balance: str | None = setting(
        None, "camera, auto, or X,Y of a point that should be neutral"
    )
    warmth: float = setting(0.0, "from -1, bluer, to 1, warmer", -1, 1)
    tint: float = setting(0.0, "from -1, greener, to 1, more magenta", -1, 1)
    dodge: str | Painting | None = setting(
        None, "a painting or strokes: what lies under them gets a stop lighter", is_file=True
    )
    burn: str | Painting | None = setting(None, "likewise, a stop darker", is_file=True)

    def __post_init__(self) -> None:
        if self.white_balance is not None:
            object.__setattr__(self, "white_balance", self.white_balance.strip().lower())
        if self.white_balance not in (None, "camera", "auto") and not self._is_point_or_light():
            raise InputError(
                "white_balance must be camera, auto, a point X,Y or the light's R,G,B, "
                f"not {self.white_balance!r}"
            )
        for name, value in ("dodge", self.dodge), ("burn", self.burn):
            if is_inline(value):
                parse_strokes(str(value), name)

    def _is_point_or_light(self) -> bool:
        numbers = self.white_numbers
        return len(numbers) == 2 or (len(numbers) == 3 and min(numbers) > 0)

    @property
    def white_numbers(self) -> tuple[float, ...]:
        """A point's two numbers, a light's three, or none."""
        parts = (self.white_balance or "").split(",")
        numeric = all(re.fullmatch(r"\s*(\d{1,9}\.?\d*|\.\d+)(e-\d+)?\s*", p) for p in parts)
        return tuple(map(float, parts)) if numeric else ()

    def without_tones(self) -> Self:
        return replace(self, ev=0.0, contrast=0.0, dodge=None, burn=None)

    def in_shares(self, shape: tuple[int, ...]) -> Self:
        """With a point that was given in pixels as shares of this image, which hold at any size."""
        if len(self.white_numbers) != 2:
            return self
        (x, y), (height, width) = self.white_numbers, shape[:2]
        if max(x, y) <= 1 and re.search("[.e]", str(self.white_balance)):
            return self
        if x >= width or y >= height:
            raise InputError(
                f"white_balance: the point {self.white_balance} lies outside the "
                f"{width}x{height} image"
            )
        shares = (int(x) + 0.5) / width, (int(y) + 0.5) / height
        return replace(self, white_balance="{:.7f},{:.7f}".format(*shares))


class Memory(NamedTuple):
    """Measured bytes for each pixel, beyond the radiance."""

    planes: int = 24  # Kept at full size, in memory or in the scratch space.
    band: int = 38  # While a band of rows is worked on.
    whole: int = 0  # Where one process must hold the whole image.


@dataclass(frozen=True)
class Operator(Settings):
    """A method's settings, and what it needs of the pipeline."""

    name: ClassVar[str]
    summary: ClassVar[str]
    takes_photo: ClassVar[bool] = False  # As it is shown, and not as radiance.
    takes_frames: ClassVar[bool] = False  # A bracket's own, where there are any.
    gives_radiance: ClassVar[bool] = False
    knows_night: ClassVar[bool] = False  # Or keeps the levels that it was given.
    memory: ClassVar[Memory] = Memory()

    @property
    def is_local(self) -> bool:
        """Whether any box is rendered by itself, so that no plane is kept at full size."""
        return False

    @property
    def stencil_radius(self) -> int:
        return 2

    def check_size(self, pixels: int) -> None:
        """Refuse an image that is too large for the method."""

    def idle(self) -> dict[str, str]:
        """The settings that the others leave without effect, each with the reason."""
        return {}


@dataclass(frozen=True)
class Solving(Operator):
    """An operator that solves one system for the whole image."""

    tolerance: float = setting(2.5e-3, "RMS error of the solve, as a share of its range", 1e-6, 0.1)
    solver: str = setting("multigrid", "pyamg is slow and sure", choices=("multigrid", "pyamg"))


@dataclass(frozen=True)
class Windowed(Solving):
    window: int = setting(3, "side of the windows in pixels", choices=tuple(range(3, 16, 2)))

    @property
    def stencil_radius(self) -> int:
        return self.window - 1


def _beta1(default: float) -> float:
    return setting(default, "compression by local brightness", 0, 2)


def _beta3(default: float) -> float:
    return setting(default, "compression by each pixel's brightness", 0, 2)


def _kappa(default: float) -> float:
    return setting(default, "limits the gain in flat, dark areas", 1e-6, 1e3)


def _key(default: float) -> float:
    return setting(default, "where the scene's mean lies on the curve", 1e-3, 100)


def _sigma_space(default: float) -> float:
    return setting(default, "reach of the bilateral filter, as a share of the longer side", 0.01, 1)


@dataclass(frozen=True)
class Guided(Windowed):
    """Shan's eqs. 3 and 6."""

    beta1: float = _beta1(0.6)
    beta2: float = setting(0.2, "compression by local contrast", 0, 2)
    beta3: float = _beta3(0.1)
    kappa: float = _kappa(0.05)
    smoothing: float = setting(1.0, "blur in pixels before contrast is measured", 0, 8)
    epsilon: float = setting(0.1, "how strictly the guidance is followed", 1e-4, 1e3)


@dataclass(frozen=True)
class Steered(Windowed):
    mask: str | Painting | None = setting(
        None, "a painting, white where detail should change", is_file=True
    )
    mask_gain: float = setting(2.0, "factor on the guidance under the mask's white", 0.05, 20)
    strokes: str | Painting | None = setting(
        None, "greys on transparency that pin output levels", is_file=True
    )
    reach: float = setting(0.1, "how far strokes act, as a share of the longer side", 0.005, 100)

    def idle(self) -> dict[str, str]:
        needs = {"mask_gain": ("mask", self.mask), "reach": ("strokes", self.strokes)}
        return {name: f"without {other}" for name, (other, it) in needs.items() if it is None}


class Preset(NamedTuple):
    summary: str
    shadows: float = 0.0
    highlights: float = 0.0
    clarity: float = 0.0
    colour: float = 1.0  # The factor on the scene's own saturation.
    white_balance: str = "camera"

    @property
    def settings(self) -> dict[str, Any]:
        """The values that stand for those that the user leaves unset."""
        names = ("shadows", "highlights", "clarity", "white_balance")
        saturation = round(OWN_SATURATION * self.colour, 4)
        return {"saturation": saturation, **{name: getattr(self, name) for name in names}}


LOOK_SETTINGS = ("preset", "shadows", "highlights", "clarity", "zoom")
PRESETS = {
    "standard": Preset("true to the scene's mood and the camera's colours"),
    "vivid": Preset("stronger colour and texture", 0.2, -0.2, 0.5, 1.2),
    "interior": Preset("a bright room, and the view through the window as clear", 0.7, -0.8, 0.1),
    "subtle": Preset("close to one good exposure, with deep shadows", -0.6, 0.3, -0.25),
    "listing": Preset("an evenly lit room with clean whites, for sale", white_balance="auto"),
}


@dataclass(frozen=True)
class Styled(Settings):
    """The controls of `natural`, which `enhance` offers too."""

    preset: str = setting("standard", "a starting point for the look", choices=tuple(PRESETS))
    shadows: float | None = setting(None, "from -1, deep, to 1, open", -1, 1)
    highlights: float | None = setting(None, "from -1, held back, to 1, brilliant", -1, 1)
    clarity: float | None = setting(None, "local contrast, from -1, soft, to 1, crisp", -1, 1)

    @property
    def controls(self) -> tuple[float, float, float]:
        """Shadows, highlights and clarity: the user's, or else the preset's."""
        preset = PRESETS[self.preset]
        return (
            preset.shadows if self.shadows is None else self.shadows,
            preset.highlights if self.highlights is None else self.highlights,
            preset.clarity if self.clarity is None else self.clarity,
        )

    @property
    def hold(self) -> float:
        """From 0 to 1, how far highlights are to be held beyond what the preset does."""
        usual = min(PRESETS[self.preset].highlights, 0)
        return max(usual - self.controls[1], 0) / (1 + usual)


@dataclass(frozen=True)
class Natural(Styled, Steered):
    name = "natural"
    summary = "each part as the best frame of a bracket shows it, joined by the windowed solve"
    knows_night = True

    zoom: float = setting(1.0, "balance the light for viewers who zoom in this far", 1, 6)

    @property
    def is_local(self) -> bool:
        return self.strokes is None


@dataclass(frozen=True)
class Shan(Steered, Guided):
    name = "shan"
    summary = "globally optimised linear windows (Shan, Jia and Brown)"


@dataclass(frozen=True)
class Gu(Windowed):
    name = "gu"
    summary = "locally nonlinear windows with two guided images (Gu and others)"

    gain: float = setting(100.0, "k in log(1 + k L); more opens the shadows", 1, 1e5)
    rho1: float = setting(0.5, "compression of slope by local brightness", 0, 2)
    rho2: float = setting(0.2, "compression of slope by local contrast", 0, 2)
    rho3: float = setting(0.25, "rise of the base level with local brightness", 0, 2)
    rho4: float = setting(0.05, "rise of the base level with local contrast", 0, 2)
    balance: float = setting(0.1, "weight of contrast against brightness", 0, 10)
    mu: float = setting(0.1, "how strictly the guided slope is followed", 1e-4, 1e3)
    nu: float = setting(0.1, "how strictly the guided base is followed", 1e-4, 1e3)


@dataclass(frozen=True)
class Fattal(Solving):
    name = "fattal"
    summary = "gradient domain compression (Fattal, Lischinski and Werman)"

    alpha: float = setting(0.1, "gradient left as it is, times the mean one", 1e-3, 10)
    beta: float = setting(0.88, "exponent of gradients; less compresses more", 0.3, 1)
    noise: float = setting(0.5, "gradients below this times the mean stay calm", 1e-3, 10)


@dataclass(frozen=True)
class Chen(Operator):
    name = "chen"
    summary = "piecewise mapping over perceptual regions (Chen, Liu and Fuh)"

    key: float = _key(0.09)
    theta: float = setting(2.0, "how far a block may differ from its region", 0.1, 20)
    delta: float = setting(1.0, "how far a block may differ from the next", 0.05, 20)
    gamma: float = setting(0.3, "exponent of the adaptation luminance", 0.05, 1)
    rho_max: float = setting(1.0, "exponent of detail inside regions", 0.05, 2)
    spacing: int = setting(4, "pixels between the points that fix rho", 1, 32)
    sigma_space: float = _sigma_space(0.04)
    sigma_range: float = setting(0.4, "smallest edge, in powers of e", 0.1, 10)
    sigma_across: float = setting(0.2, "smallest edge between regions, likewise", 0.1, 10)


@dataclass(frozen=True)
class Durand(Operator):
    name = "durand"
    summary = "bilateral base and detail layers (Durand and Dorsey)"

    contrast: float = setting(20.0, "ratio of light to dark in the base layer", 1.01, 1e6)
    sigma_space: float = _sigma_space(0.02)
    sigma_range: float = setting(0.4, "smallest edge, in powers of 10", 0.05, 10)


@dataclass(frozen=True)
class Reinhard(Operator):
    name = "reinhard"
    summary = "the global photographic curve (Reinhard and others)"

    key: float = _key(0.18)
    white: float | None = setting(None, "keyed luminance that becomes white", 0.1, 1e9)


@dataclass(frozen=True)
class Convex(Operator):
    name = "convex"
    summary = (
        f"Reinhard's curve with every visible step kept, up to {CONVEX_PIXELS / 1e6:g} megapixels"
    )
    memory = Memory(whole=180)

    key: float = _key(0.36)
    jnd: float = setting(0.01, "smallest visible step, as a share", 0, 0.05)

    def check_size(self, pixels: int) -> None:
        if pixels > CONVEX_PIXELS:
            raise InputError(
                f"convex takes up to {CONVEX_PIXELS / 1e6:g} megapixels, and this image has "
                f"{pixels / 1e6:.2f}; use another operator or a smaller copy"
            )


@dataclass(frozen=True)
class Fusion(Operator):
    name = "fusion"
    summary = "exposure fusion, as in enfuse (Mertens, Kautz and Van Reeth)"
    takes_frames = True
    memory = Memory(planes=56, band=78)

    exposure_weight: float = setting(1.0, "preference for well-exposed pixels", 0, 4)
    saturation_weight: float = setting(0.2, "preference for colourful pixels", 0, 4)
    contrast_weight: float = setting(0.0, "preference for sharp pixels", 0, 4)


@dataclass(frozen=True)
class Mantiuk(Operator):
    name = "mantiuk"
    summary = "the display-adaptive global curve (Mantiuk, Daly and Kerofsky)"

    enhancement: float = setting(1.0, "factor on the scene's contrast", 0.1, 4)
    display_white: float = setting(200.0, "the display's peak luminance, in cd/m2", 20, 10_000)
    ambient: float = setting(60.0, "the light that falls on the display, in lux", 0, 100_000)


@dataclass(frozen=True)
class Auto(Operator):
    name = "auto"
    summary = "tries natural and a few others on a small copy, and keeps the best"


@dataclass(frozen=True)
class Enhance(Styled, Guided):
    name = "enhance"
    summary = "opens the shadows of an ordinary photo"
    takes_photo = knows_night = True

    strength: float | None = setting(None, "from 0, no change, to 1", 0, 1)
    method: str | None = setting(
        None,
        "open the shadows where they hold detail, or follow the paper",
        choices=("shadows", "paper"),
    )
    beta1: float = _beta1(0.4)
    beta3: float = _beta3(0.05)
    kappa: float = _kappa(1.5)

    @property
    def follows_paper(self) -> bool:
        """Any setting of the paper's solve asks for it."""
        of_solve = set(self.changed()) & Guided().as_dict().keys()
        return self.method == "paper" if self.method else bool(of_solve)

    @property
    def is_local(self) -> bool:
        return not self.follows_paper

    @property
    def as_natural(self) -> dict[str, Any] | None:
        """A photo that is given a preset or its controls goes through `natural`, with these."""
        if self.preset == "standard" and not any(self.controls):
            return None
        shared = Natural().as_dict().keys() & self.as_dict().keys()
        return {"operator": Natural.name, **{name: getattr(self, name) for name in shared}}

    def idle(self) -> dict[str, str]:
        own = self.as_dict().keys() - Natural().as_dict().keys()
        return dict.fromkeys(own, "with a preset or its controls") if self.as_natural else {}


@dataclass(frozen=True)
class Expand(Guided):
    name = "expand"
    summary = "synthesises HDR radiance from an ordinary picture (Shan's section 5.2)"
    takes_photo = knows_night = gives_radiance = True
    memory = Memory(band=78)

    method: str = setting(
        "inverse",
        "undo the compression, or follow the paper's eq. 10 literally",
        choices=("inverse", "paper"),
    )
    stops: float | None = setting(None, "range of the scene, for the inverse method", 1, 30)
    kappa: float = _kappa(1.0)

    def idle(self) -> dict[str, str]:
        if self.method == "paper":
            return {"stops": "with the method paper"}
        idle = dict.fromkeys(("beta1", "beta3", "kappa"), "with the method inverse")
        if self.beta2 > STRONGEST_INVERSE:
            idle["beta2"] = f"beyond {STRONGEST_INVERSE} with the method inverse"
        return idle


ToneMapper: TypeAlias = (
    Natural
    | Fusion
    | Mantiuk
    | Shan
    | Gu
    | Fattal
    | Chen
    | Durand
    | Reinhard
    | Convex
    | Auto
    | Enhance
)

OPERATORS: dict[str, type[ToneMapper]] = {each.name: each for each in get_args(ToneMapper)}
