"""What an operator returns when it sets the exposure itself."""

from dataclasses import dataclass

from ..tiles.raster import Array, Raster
from .measure.noise import Noise
from .tones.film import Film
from .tones.illuminant import LocalWhite

OWN_COLOUR = 1 / 2.2  # The saturation that leaves the ratios between channels as they are.


@dataclass(frozen=True)
class Exposed:
    """A tone that is already in display levels, from 0 to 1."""

    levels: Raster
    colour_floor: float | None = None  # The luminance below which colour fades, if not the usual.
    saturation: float | None = None  # What suits these levels, if not the usual.
    lifted: float = 0.0  # How far, from 0 to 1, shadows were opened and need their colour calmed.
    colours: Raster | None = None  # Linear RGB or RGBA, if not the scene's own.
    adjustable: bool = False  # It has not heeded `brightness`, so the display stage must.


@dataclass(frozen=True)
class ExposureMap:
    """A local exposure for each pixel, and the curve that its colours go through."""

    stops: Raster  # The pixel's luminance after its exposure, in stops above mid-grey.
    film: Film
    sample: Array  # Sorted stops that stand for the picture.
    luminances: Array  # Sorted luminances of the same places.
    noise: Noise
    colour: float  # The factor on the scene's own saturation.
    halo: int = 0  # How far from a pixel its stops read the scene.
    white: LocalWhite | None = None  # If the operator found it for each place.
