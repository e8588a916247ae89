"""The metadata that an output carries: the source's, the user's credits, and what follows."""

from dataclasses import replace
from datetime import datetime

from ..containers import ifd
from ..options import OutputSettings
from . import iptc, xmp
from .edits import LENS_CORRECTIONS
from .metadata import MODIFIED, Metadata, position
from .restating import restated


def for_output(metadata: Metadata, settings: OutputSettings) -> Metadata:
    """Stripped if the settings ask for that, and with their copyright and artist."""
    if settings.strip_metadata:
        is_white = metadata.on_white and not metadata.equirectangular
        metadata = Metadata(on_white=is_white, lens_corrections=metadata.lens_corrections)
    credits = {"dc:rights": settings.copyright, "dc:creator": settings.artist}
    if not (said := xmp.stating({name: text for name, text in credits.items() if text})):
        return metadata
    return restated(
        replace(metadata, iptc=metadata.iptc or iptc.restated(b"", {})), xmp.packet(said)
    )


def completed(metadata: Metadata, shape: tuple[int, ...]) -> Metadata:
    """With all that it knows stated in its tags and its XMP, since some formats hold no more."""
    source, tags = metadata.xmp, metadata.tags
    missing: dict[str, object] = {**iptc.as_properties(metadata.iptc)}
    if metadata.lens_id:
        missing["aux:LensID"] = metadata.lens_id
    if metadata.equirectangular and not xmp.value(source, "ProjectionType"):
        missing |= xmp.full_circle(*shape[:2])
    # Not every reader finds EXIF's GPS tags in BigTIFF, and DeepZoom has only XMP.
    if place := position(tags):
        missing |= xmp.coordinates(*place)
    made = {f"aux:{LENS_CORRECTIONS[name]}": True for name in sorted(metadata.lens_corrections)}
    if missing or made:
        source = xmp.merged(xmp.packet(xmp.stating(missing)), xmp.packet("", source))
        source = xmp.merged(source, xmp.packet(xmp.stating(made)))
    if metadata.file_date is not None and MODIFIED not in tags:
        date = datetime.fromtimestamp(metadata.file_date)
        tags = {**tags, MODIFIED: ifd.Field.of_text(f"{date:%Y:%m:%d %H:%M:%S}")}
    captured = metadata.corrected_date or metadata.captured
    return replace(metadata, xmp=source, tags=tags, captured=captured)
