"""Settings for reading an image, and for writing a picture."""

from dataclasses import dataclass

from ..base.options import Settings, options_of, setting


@dataclass(frozen=True)
class InputSettings(Settings):
    layer: str | None = setting(None, "the layer of an EXR to read")


@dataclass(frozen=True)
class OutputSettings(Settings):
    quality: int = setting(92, "quality of JPEG and other lossy outputs", 1, 100)
    gamut: str = setting("srgb", "colour space of the picture", choices=("srgb", "display-p3"))
    strip_metadata: bool = setting(False, "leave out the source's EXIF, GPS and XMP")
    copyright: str | None = setting(None, "the copyright notice to write into the output")
    artist: str | None = setting(None, "the photographer's name to write into the output")
    ultra_hdr: bool = setting(False, "add a gain map that restores the highlights (JPEG, AVIF)")
    hdr: bool = setting(False, "write PQ with the highlights restored (AVIF, JPEG XL, PNG)")


INPUT_OPTIONS = options_of(InputSettings)
OUTPUT_OPTIONS = options_of(OutputSettings)
