"""What a file says about its capture, and the part of that which outputs carry."""

import io
import re
from dataclasses import dataclass, field, replace
from datetime import datetime

from ...version import VERSION
from ..containers import ifd
from ..containers.ifd import EXIF, GPS, Directory, Field
from ..limits import MAX_SIDE
from .xmp import is_equirectangular

SOFTWARE = f"Evenlight {VERSION}"

MAKE, MODEL, ORIENTATION, ARTIST, COPYRIGHT = 271, 272, 274, 315, 33432
XMP, IPTC, ICC = 700, 33723, 34675
_SOFTWARE, _MODIFIED, _CHROMA_POSITION = 305, 306, 531
_EXPOSURE_TIME, _F_NUMBER, _ISO, _EXPOSURE_INDEX, _BIAS = 33434, 33437, 34855, 34866, 37380
_SHUTTER_VALUE, _APERTURE_VALUE = 37377, 37378
_CAPTURED, _DIGITISED, _SUBSECONDS = 36867, 36868, 37521
_SERIAL, _LENS, _DNG_SERIAL = 42033, 42036, 50735
_EXIF_VERSION, _FLASHPIX_VERSION, _COMPONENTS = 36864, 40960, 37121
_COLOUR_SPACE, _WIDTH, _HEIGHT = 40961, 40962, 40963
_X_RESOLUTION, _Y_RESOLUTION, _X_POSITION, _Y_POSITION = 282, 283, 286, 287
_CANVAS_WIDTH, _CANVAS_HEIGHT = 33300, 33301

_KEPT = (
    *(MAKE, MODEL, ARTIST, COPYRIGHT, _MODIFIED, GPS),
    *(269, 270, 282, 283, 296, 18246),  # Name, description, resolution and rating.
    *range(40091, 40096),  # Windows' title, comment, author, keywords and subject.
)
_STALE = (
    *(ifd.INTEROP, _COLOUR_SPACE, _WIDTH, _HEIGHT, _COMPONENTS, _FLASHPIX_VERSION),
    *(37122, 41730, 42240, 59932),  # Bit rate, mosaic, gamma and padding.
    *(37396, 41492),  # Where the subject was before the picture was turned.
    37500,  # Maker notes, whose offsets break when they are moved.
)


@dataclass(frozen=True)
class Metadata:
    exposure_time: float | None = None  # Seconds.
    f_number: float | None = None
    iso: float | None = None
    exposure_bias: float | None = None  # Stops.
    captured: datetime | None = None  # On the camera's clock, without a time zone.
    camera: str | None = None
    serial: str | None = None
    lens: str | None = None
    equirectangular: bool = False
    made_by_evenlight: bool = False
    tags: Directory = field(default_factory=dict, repr=False, hash=False)
    xmp: bytes = field(default=b"", repr=False)
    iptc: bytes = field(default=b"", repr=False)
    offset: tuple[int, int] | None = None  # Of the top left pixel on a stitcher's canvas: x, y.
    canvas: tuple[int, int] | None = None  # That canvas's width and height.


def parse_exif(block: bytes | None) -> Directory:
    return ifd.read_tags(io.BytesIO((block or b"").removeprefix(b"Exif\0\0")))


def orientation(tags: Directory) -> int:
    """EXIF's number for how the stored pixels must be turned; 1 is upright."""
    value = _number(tags, ORIENTATION) or 1
    return int(value) if value in range(1, 9) else 1


def position(tags: Directory) -> tuple[float, float] | None:
    """Degrees north and east."""
    gps = ifd.child(tags, GPS)

    def degrees(tag: int, negative: str) -> float:
        size = sum(part / 60**i for i, part in enumerate(ifd.field(gps, tag).numbers[:3]))
        return -size if ifd.field(gps, tag - 1).text == negative else size

    north, east = degrees(2, "S"), degrees(4, "W")
    return (north, east) if (north or east) and abs(north) <= 90 and abs(east) <= 180 else None


def placed(metadata: Metadata, tags: Directory) -> Metadata:
    """With the place that a TIFF's tags give to a stitcher's cropped layer."""
    if orientation(tags) != 1:
        return metadata
    offset = canvas = None
    if _X_POSITION in tags or _Y_POSITION in tags:
        x, y = (
            round((_number(tags, place) or 0) * (_positive(tags, dots) or 1))
            for place, dots in ((_X_POSITION, _X_RESOLUTION), (_Y_POSITION, _Y_RESOLUTION))
        )
        offset = (x, y) if 0 <= min(x, y) <= max(x, y) <= MAX_SIDE else None
    width, height = _number(tags, _CANVAS_WIDTH) or 0, _number(tags, _CANVAS_HEIGHT) or 0
    if 1 <= min(width, height) <= max(width, height) <= MAX_SIDE:
        canvas = (int(width), int(height))
    return replace(metadata, offset=offset, canvas=canvas)


def describe(tags: Directory, xmp: bytes | None = None, iptc: bytes = b"") -> Metadata:
    """The metadata in a file's first directory of tags and its XMP packet."""
    xmp = xmp or ifd.field(tags, XMP).data
    # TIFF/EP, and so some DNG files, keep the exposure in the first directory.
    early = (_EXPOSURE_TIME, _F_NUMBER, _ISO, _BIAS, _CAPTURED)
    exif = {**{tag: tags[tag] for tag in early if tag in tags}, **ifd.child(tags, EXIF)}
    make, model = ifd.field(tags, MAKE).text, ifd.field(tags, MODEL).text
    if make and model.lower().startswith(make.lower().split()[0]):
        make = ""
    iso = _positive(exif, _ISO)
    kept: Directory = {tag: tags[tag] for tag in _KEPT if tag in tags}
    kept[EXIF] = {tag: value for tag, value in exif.items() if tag not in _STALE}
    return Metadata(
        exposure_time=_positive(exif, _EXPOSURE_TIME) or _apex(exif, _SHUTTER_VALUE, -1),
        f_number=_positive(exif, _F_NUMBER) or _apex(exif, _APERTURE_VALUE, 0.5),
        iso=iso if iso and iso != 65535 else _positive(exif, _EXPOSURE_INDEX) or iso,
        exposure_bias=_number(exif, _BIAS),
        captured=parse_time(
            ifd.field(exif, _CAPTURED).text or ifd.field(exif, _DIGITISED).text,
            ifd.field(exif, _SUBSECONDS).text,
        ),
        camera=f"{make} {model}".strip() or None,
        serial=ifd.field(exif, _SERIAL).text or ifd.field(tags, _DNG_SERIAL).text or None,
        lens=ifd.field(exif, _LENS).text or None,
        equirectangular=is_equirectangular(xmp),
        made_by_evenlight=ifd.field(tags, _SOFTWARE).text.startswith("Evenlight "),
        tags=_without_bulk(kept),
        xmp=xmp,
        iptc=iptc or ifd.field(tags, IPTC).data,
    )


def parse_time(text: str, subseconds: str = "") -> datetime | None:
    found = re.match(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)", text)
    if not found:
        return None
    year, month, day, hour, minute, second = map(int, found.groups())
    micro = int(subseconds[:6].ljust(6, "0")) if subseconds.isdecimal() else 0
    try:
        return datetime(year, month, day, hour, minute, second, micro)
    except ValueError:
        return None


def output_tags(metadata: Metadata, srgb: bool) -> Directory:
    """The tags of an upright output: the source's, and any field of `metadata` that differs."""
    stated = describe(metadata.tags)
    tags, exif = dict(metadata.tags), dict(ifd.child(metadata.tags, EXIF))

    def differs(name: str) -> bool:
        return getattr(metadata, name) not in (None, getattr(stated, name))

    for name, tag, kind in (
        ("exposure_time", _EXPOSURE_TIME, ifd.RATIONAL),
        ("f_number", _F_NUMBER, ifd.RATIONAL),
        ("exposure_bias", _BIAS, ifd.SIGNED_RATIONAL),
    ):
        if differs(name) and abs(getattr(metadata, name)) < 1e9:
            exif[tag] = Field.of_fraction(getattr(metadata, name), kind)
    for name, place, tag in (
        ("camera", tags, MODEL),
        ("serial", exif, _SERIAL),
        ("lens", exif, _LENS),
    ):
        if differs(name):
            place[tag] = Field.of_text(getattr(metadata, name))
    if metadata.iso and differs("iso"):
        exif[_ISO] = Field.of(ifd.SHORT, round(min(metadata.iso, 65535)))
    if metadata.captured and differs("captured"):
        exif[_CAPTURED] = Field.of_text(f"{metadata.captured:%Y:%m:%d %H:%M:%S}")
        exif[_SUBSECONDS] = Field.of_text(f"{metadata.captured:%f}")
    exif.setdefault(_EXIF_VERSION, Field(ifd.UNDEFINED, b"0232"))
    exif[_COLOUR_SPACE] = Field.of(ifd.SHORT, 1 if srgb else 65535)
    ours = {ORIENTATION: Field.of(ifd.SHORT, 1), _SOFTWARE: Field.of_text(SOFTWARE)}
    dots = Field.of_fraction(72)  # A resolution in inches is required.
    return {282: dots, 283: dots, 296: Field.of(ifd.SHORT, 2), **tags, **ours, EXIF: exif}


def compressed_exif(tags: Directory, shape: tuple[int, ...]) -> bytes:
    """An EXIF block, with the further tags that the standard asks of a compressed picture."""
    exif = {
        **ifd.child(tags, EXIF),
        _COMPONENTS: Field(ifd.UNDEFINED, b"\1\2\3\0"),
        _FLASHPIX_VERSION: Field(ifd.UNDEFINED, b"0100"),
        _HEIGHT: Field.of(ifd.LONG, shape[0]),
        _WIDTH: Field.of(ifd.LONG, shape[1]),
    }
    return ifd.exif_block({**tags, _CHROMA_POSITION: Field.of(ifd.SHORT, 1), EXIF: exif})


def _without_bulk(tags: Directory) -> Directory:
    """Drop the largest values until the rest fit the 64 kB that JPEG gives to EXIF."""
    copy: Directory = {
        tag: dict(value) if isinstance(value, dict) else value for tag, value in tags.items()
    }
    fields = [
        (len(value.data) + 13, tag, place)
        for place in (copy, ifd.child(copy, EXIF), ifd.child(copy, GPS))
        for tag, value in place.items()
        if isinstance(value, Field)
    ]
    room = 60000
    for length, tag, place in sorted(fields, key=lambda item: item[0]):
        room -= length
        if room < 0:
            del place[tag]
    return copy


def _number(tags: Directory, tag: int) -> float | None:
    return next(iter(ifd.field(tags, tag).numbers), None)


def _positive(tags: Directory, tag: int) -> float | None:
    value = _number(tags, tag)
    return value if value and value > 0 else None


def _apex(tags: Directory, tag: int, power: float) -> float | None:
    """Some cameras give time and aperture only in stops. A zero there means unknown."""
    value = _number(tags, tag)
    return 2 ** (power * value) if value and abs(value) < 30 else None
