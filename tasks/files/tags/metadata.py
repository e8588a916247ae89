"""What a file says about its capture, and the part of that which outputs carry."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ...version import VERSION
from ..containers import ifd
from ..containers.ifd import EXIF, GPS, Directory, Field
from ..limits import MAX_SIDE
from . import edits
from .geotiff import Georeference
from .iptc import in_resources
from .maker_notes import MakerNote, read_maker_note
from .xmp import is_equirectangular
from .xmp import value as xmp_value

SOFTWARE = f"Evenlight {VERSION}"

MAKE, MODEL, ORIENTATION, ARTIST, COPYRIGHT = 271, 272, 274, 315, 33432
XMP, IPTC, ICC = 700, 33723, 34675
_SOFTWARE, MODIFIED, _CHROMA_POSITION = 305, 306, 531
_EXPOSURE_TIME, _F_NUMBER, _ISO, _EXPOSURE_INDEX, _BIAS = 33434, 33437, 34855, 34866, 37380
_SHUTTER_VALUE, _APERTURE_VALUE = 37377, 37378
CAPTURED, _DIGITISED, SUBSECONDS = 36867, 36868, 37521
_SERIAL, _LENS_RANGE, _LENS, _DNG_SERIAL, _DNG_LENS_RANGE = 42033, 42034, 42036, 50735, 50736
_DISTANCE, _FLASH, _FOCAL_LENGTH, _FOCAL_LENGTH_35MM = 37382, 37385, 37386, 41989
_RENDERING, _EXPOSURE_MODE, _COMPOSITE = 41985, 41986, 42080
_AUTO_BRACKET = 2  # An exposure mode.
_PLAIN_RENDERINGS, _HDR_RENDERINGS = (None, 0, 4), (2, 3, 7)  # From 2 on, these are Apple's.
_EXIF_VERSION, _FLASHPIX_VERSION, _COMPONENTS = 36864, 40960, 37121
_COLOUR_SPACE, _WIDTH, _HEIGHT = 40961, 40962, 40963
_X_RESOLUTION, _Y_RESOLUTION, _X_POSITION, _Y_POSITION = 282, 283, 286, 287
_CANVAS_WIDTH, _CANVAS_HEIGHT = 33300, 33301
_RESOLUTION_UNIT, _INCH, _CENTIMETRE = 296, 2, 3
_RESOURCES = 34377  # Photoshop's.
_NOMINAL_DOTS, _MOST_DOTS = 72, 1e6  # To the inch. The first is what programs write for unknown.

_KEPT = (
    *(MAKE, MODEL, ARTIST, COPYRIGHT, MODIFIED, GPS),
    *(269, 270, 282, 283, 296, 18246),  # Name, description, resolution and rating.
    *range(40091, 40096),  # Windows' title, comment, author, keywords and subject.
)
_STALE = (
    *(ifd.INTEROP, _COLOUR_SPACE, _WIDTH, _HEIGHT, _COMPONENTS, _FLASHPIX_VERSION),
    *(37122, 41730, 42240, 59932),  # Bit rate, mosaic, gamma and padding.
    *(37396, 41492),  # Where the subject was before the picture was turned.
    *(ifd.MAKER_NOTE, 59933),  # With its offset.
)


@dataclass(frozen=True)
class Metadata:
    exposure_time: float | None = None  # Seconds.
    f_number: float | None = None
    iso: float | None = None
    exposure_bias: float | None = None  # Stops.
    captured: datetime | None = None  # On the camera's clock, without a time zone.
    corrected_date: datetime | None = None  # By a sidecar. Outputs state it in place of that.
    corrected_place: bool = False
    file_date: float | None = None  # Of a photo that states no date: when its file last changed.
    camera: str | None = None
    serial: str | None = None
    lens: str | None = None  # Its name, or else its range, as in "18-70mm f/3.5-4.5".
    lens_id: int | None = None  # In the camera maker's own list.
    focal_length: float | None = None  # Millimetres.
    focal_length_35mm: float | None = None
    focus_distance: float | None = None  # Metres.
    lens_corrections: frozenset[str] = frozenset()  # Those of edits.LENS_CORRECTIONS already made.
    bracketed: bool | None = None  # Whether the camera itself was bracketing the exposure.
    sequence_number: int | None = None  # From 1, within a bracket or a burst.
    flash_fired: bool | None = None
    camera_hdr: bool = False  # The camera made it from several exposures.
    custom_rendered: bool = False  # The camera did something special. Some always say so.
    software: str | None = None
    modified: datetime | None = None
    edited: bool = False  # An editor saved it.
    equirectangular: bool = False
    made_by_evenlight: bool = False
    tags: Directory = field(default_factory=dict, repr=False, hash=False)
    xmp: bytes = field(default=b"", repr=False)
    iptc: bytes = field(default=b"", repr=False)
    sidecar: bytes = field(default=b"", repr=False)  # Its packet, which `xmp` takes in.
    on_white: bool = False  # Whether transparency turns white, not black, in a format without it.
    georeference: Georeference | None = field(default=None, repr=False, hash=False)
    offset: tuple[int, int] | None = None  # Of the top left pixel on a stitcher's canvas: x, y.
    canvas: tuple[int, int] | None = None  # That canvas's width and height.

    @property
    def make(self) -> str | None:
        return ifd.field(self.tags, MAKE).text or None

    @property
    def model(self) -> str | None:
        return ifd.field(self.tags, MODEL).text or self.camera


def parse_exif(block: bytes | None) -> Directory:
    return ifd.read_tags(io.BytesIO((block or b"").removeprefix(b"Exif\0\0")))


def orientation(tags: Directory) -> int:
    """EXIF's number for how the stored pixels must be turned; 1 is upright."""
    value = ifd.number(tags, ORIENTATION) or 1
    return int(value) if value in range(1, 9) else 1


def position(tags: Directory) -> tuple[float, float] | None:
    """Degrees north and east."""
    gps = ifd.child(tags, GPS)

    def degrees(tag: int, negative: str) -> float:
        size = sum(part / 60**i for i, part in enumerate(ifd.field(gps, tag).numbers[:3]))
        return -size if ifd.field(gps, tag - 1).text == negative else size

    north, east = degrees(2, "S"), degrees(4, "W")
    return (north, east) if (north or east) and abs(north) <= 90 and abs(east) <= 180 else None


def resolution(tags: Directory) -> tuple[float, float] | None:
    """Pixels to the inch, across and down, if a true figure is stated."""
    inch = {_INCH: 1, _CENTIMETRE: 2.54}.get(int(ifd.number(tags, _RESOLUTION_UNIT) or _INCH), 0)
    x, y = (inch * (_positive(tags, tag) or 0) for tag in (_X_RESOLUTION, _Y_RESOLUTION))
    is_true = 1 < min(x, y) <= max(x, y) < _MOST_DOTS and round(x) != _NOMINAL_DOTS
    return (x, y) if is_true else None


def resolution_tags(across: float, down: float) -> Directory:
    """From pixels to the inch. Formats that count by the metre leave whole figures slightly off."""
    if not 1 < min(across, down) <= max(across, down) < _MOST_DOTS:
        return {}
    x, y = (round(n) if abs(n - round(n)) < 0.02 else float(n) for n in (across, down))
    return {
        _X_RESOLUTION: Field.of_fraction(x),
        _Y_RESOLUTION: Field.of_fraction(y),
        _RESOLUTION_UNIT: Field.of(ifd.SHORT, _INCH),
    }


def with_resolution(tags: Directory, across: float, down: float) -> Directory:
    """With the resolution that the file's own header states, unless EXIF has a true one."""
    stated = resolution_tags(across, down)
    return tags | stated if resolution(stated) and not resolution(tags) else tags


def placed(metadata: Metadata, tags: Directory) -> Metadata:
    """With the place that a TIFF's tags give to a stitcher's cropped layer."""
    if orientation(tags) != 1:
        return metadata
    offset = canvas = None
    if _X_POSITION in tags or _Y_POSITION in tags:
        x, y = (
            round((ifd.number(tags, place) or 0) * (_positive(tags, dots) or 1))
            for place, dots in ((_X_POSITION, _X_RESOLUTION), (_Y_POSITION, _Y_RESOLUTION))
        )
        offset = (x, y) if 0 <= min(x, y) <= max(x, y) <= MAX_SIDE else None
    width, height = ifd.number(tags, _CANVAS_WIDTH) or 0, ifd.number(tags, _CANVAS_HEIGHT) or 0
    if 1 <= min(width, height) <= max(width, height) <= MAX_SIDE:
        canvas = (int(width), int(height))
    return replace(metadata, offset=offset, canvas=canvas)


def describe(
    tags: Directory, xmp: bytes | None = None, iptc: bytes = b"", *, is_raw: bool = False
) -> Metadata:
    """The metadata in a file's first directory of tags and its XMP packet.

    What a camera or an editor says of its processing does not hold of sensor data, `is_raw`.
    """
    xmp = xmp or ifd.field(tags, XMP).data
    # TIFF/EP, and so some DNG files, keep the exposure in the first directory.
    early = (_EXPOSURE_TIME, _F_NUMBER, _ISO, _BIAS, CAPTURED, _FLASH, _FOCAL_LENGTH)
    exif = {**{tag: tags[tag] for tag in early if tag in tags}, **ifd.child(tags, EXIF)}
    make, model = ifd.field(tags, MAKE).text, ifd.field(tags, MODEL).text
    if make and model.lower().startswith(make.lower().split()[0]):
        make = ""
    note, iso = read_maker_note(tags), _positive(exif, _ISO)
    if iso in (None, 65535):  # Which stands for any higher speed.
        iso = _positive(exif, _EXPOSURE_INDEX) or (note.iso if (note.iso or 0) > 0 else iso)
    lens = _lens(tags, exif, note, xmp)
    promoted: Directory = {_LENS: Field.of_text(lens)} if lens else {}
    if iso and not _positive(exif, _ISO):
        promoted[_ISO] = Field.of(ifd.SHORT, round(min(iso, 65535)))
    kept: Directory = {tag: tags[tag] for tag in _KEPT if tag in tags}
    kept[EXIF] = {tag: value for tag, value in exif.items() if tag not in _STALE} | promoted
    mode, flash, rendering = (ifd.number(exif, tag) for tag in (_EXPOSURE_MODE, _FLASH, _RENDERING))
    software, corrections = ifd.field(tags, _SOFTWARE).text, edits.stated_corrections(xmp)
    if not is_raw:
        corrections |= edits.developers_corrections(xmp) | edits.named(note.corrected)
    is_composite = rendering in _HDR_RENDERINGS or ifd.number(exif, _COMPOSITE) in (2, 3)
    return Metadata(
        exposure_time=_positive(exif, _EXPOSURE_TIME) or _apex(exif, _SHUTTER_VALUE, -1),
        f_number=_positive(exif, _F_NUMBER) or _apex(exif, _APERTURE_VALUE, 0.5),
        iso=iso,
        exposure_bias=ifd.number(exif, _BIAS),
        captured=parse_time(
            ifd.field(exif, CAPTURED).text or ifd.field(exif, _DIGITISED).text,
            ifd.field(exif, SUBSECONDS).text,
        ),
        camera=f"{make} {model}".strip() or None,
        serial=ifd.field(exif, _SERIAL).text or ifd.field(tags, _DNG_SERIAL).text or None,
        lens=lens,
        lens_id=note.lens_id,
        focal_length=_positive(exif, _FOCAL_LENGTH),
        focal_length_35mm=_positive(exif, _FOCAL_LENGTH_35MM),
        focus_distance=_positive(exif, _DISTANCE),
        lens_corrections=corrections,
        bracketed=_is_bracketed(mode, note.bracketed),
        sequence_number=int(note.sequence_number) if 0 < note.sequence_number < 65535 else None,
        flash_fired=None if flash is None else bool(int(flash) & 1),
        camera_hdr=not is_raw and (note.is_hdr or is_composite),
        custom_rendered=rendering not in _PLAIN_RENDERINGS,
        software=software or None,
        modified=parse_time(ifd.field(tags, MODIFIED).text),
        edited=not is_raw and edits.was_edited(software, xmp),
        equirectangular=is_equirectangular(xmp),
        made_by_evenlight=software.startswith("Evenlight "),
        tags=_without_bulk(kept),
        xmp=xmp,
        iptc=iptc or ifd.field(tags, IPTC).data or in_resources(ifd.field(tags, _RESOURCES).data),
    )


def _is_bracketed(mode: float | None, by_maker: bool | None) -> bool | None:
    """A camera that brackets in its manual mode may say so only in its maker note."""
    return by_maker if mode is None else bool(mode == _AUTO_BRACKET or by_maker)


def _lens(tags: Directory, exif: Directory, note: MakerNote, xmp: bytes) -> str | None:
    names = (
        ifd.field(exif, _LENS).text,
        note.lens,
        xmp_value(xmp, "LensModel"),
        xmp_value(xmp, "Lens"),
    )
    # Without a lens that they know, cameras write dashes, or a focal length of zero.
    if name := next((n for n in names if re.search("[1-9]|[A-Z][a-z]{2}", n)), None):
        return name
    ranges = (ifd.field(exif, _LENS_RANGE), ifd.field(tags, _DNG_LENS_RANGE))
    stated = (*(np.nan_to_num(each.array[:4], posinf=0) for each in ranges), note.lens_range)
    return next(filter(None, (_lens_range([*each]) for each in stated)), None)


def _lens_range(numbers: Sequence[float]) -> str | None:
    def span(ends: Sequence[float]) -> str:
        return "-".join(dict.fromkeys(f"{round(end, 1):g}" for end in ends if 0.5 < end < 5000))

    lengths, apertures = span(numbers[:2]), span(numbers[2:4])
    if "-" in lengths and not all(numbers[2:4]):  # One end's f-number would pass for both.
        apertures = ""
    return f"{lengths}mm" + f" f/{apertures}" * bool(apertures) if lengths else None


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
        ("focal_length", _FOCAL_LENGTH, ifd.RATIONAL),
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
        exif[CAPTURED] = Field.of_text(f"{metadata.captured:%Y:%m:%d %H:%M:%S}")
        exif[SUBSECONDS] = Field.of_text(f"{metadata.captured:%f}")
    version = max(ifd.field(exif, _EXIF_VERSION).data, b"0232")  # Which has the lens's tags.
    exif[_EXIF_VERSION] = Field(ifd.UNDEFINED, version)
    exif[_COLOUR_SPACE] = Field.of(ifd.SHORT, 1 if srgb else 65535)
    ours = {ORIENTATION: Field.of(ifd.SHORT, 1), _SOFTWARE: Field.of_text(SOFTWARE)}
    required = resolution_tags(_NOMINAL_DOTS, _NOMINAL_DOTS)
    return {**required, **tags, **ours, EXIF: exif}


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
    budget = 60000
    for length, tag, place in sorted(fields, key=lambda item: item[0]):
        budget -= length
        if budget < 0:
            del place[tag]
    return copy


def _positive(tags: Directory, tag: int) -> float | None:
    value = ifd.number(tags, tag)
    return value if value and value > 0 else None


def _apex(tags: Directory, tag: int, power: float) -> float | None:
    """Some cameras give time and aperture only in stops. A zero there means unknown."""
    value = ifd.number(tags, tag)
    return 2 ** (power * value) if value and abs(value) < 30 else None
