"""Settings for writing a picture."""

from ..options import Option

OUTPUT_OPTIONS: tuple[Option, ...] = (
    Option("quality", int, 92, "quality of JPEG and other lossy outputs", 1, 100),
    Option("gamut", str, "srgb", "colour space of the picture", choices=("srgb", "display-p3")),
    Option("strip_metadata", bool, False, "leave out the source's EXIF, GPS and XMP"),
    Option("ultra_hdr", bool, False, "add a gain map that restores the highlights (JPEG only)"),
)
