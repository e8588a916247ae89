"""The few facts that cameras state only in their maker's own directory of tags.

The notes themselves are not carried to outputs: their offsets break when they are moved, and they
hold previews of the picture as it was.
"""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..containers import ifd
from ..containers.ifd import Directory

_MAKE = 271
_SHIFT = 59933  # Windows moves the note, leaves its offsets, and states the difference here.

# A note's first bytes, where its directory starts, and where in the note its offsets count from.
# None stands for the start of the EXIF block.
_LAYOUTS: tuple[tuple[bytes, int, int | None], ...] = (
    (b"Apple iOS\0", 14, 0),
    (b"FUJIFILM", 12, 0),
    (b"Nikon\0\2", 18, 10),
    (b"OLYMPUS\0", 12, 0),
    (b"OM SYSTEM\0", 16, 0),
    (b"OLYMP\0", 8, None),
    (b"Panasonic\0", 12, None),
    (b"PENTAX \0", 10, 0),
    (b"RICOH\0II", 8, 0),
    (b"RICOH\0MM", 8, 0),
    (b"AOC\0", 6, None),
    (b"QVC\0", 6, None),
    (b"SONY ", 12, None),
    (b"II*\0\x08\0\0\0", 8, 0),  # A CR3 keeps it as a TIFF of its own.
    (b"", 0, None),
)
_OLYMPUS_EQUIPMENT, _OLYMPUS_SETTINGS = 0x2010, 0x2020


@dataclass(frozen=True)
class MakerNote:
    iso: float | None = None
    lens: str = ""
    lens_range: Sequence[float] = ()  # The shortest and longest focal length, and f-numbers there.
    lens_id: int | None = None  # In the maker's own list.
    bracketed: bool | None = None
    sequence_number: float = 0
    is_hdr: bool = False
    # Whether the camera corrected its JPEG for distortion, vignetting and colour fringes.
    corrected: Sequence[object] = (False, False, False)


def read_maker_note(tags: Directory) -> MakerNote:
    make = ifd.field(tags, _MAKE).text.lower()
    reader = next((each for name, each in _READERS.items() if make.startswith(name)), None)
    note = maker_tags(tags) if reader else {}
    return reader(_Tags(note)) if reader and note else MakerNote()


def maker_tags(tags: Directory) -> Directory:
    exif = ifd.child(tags, ifd.EXIF)
    _, data, place = ifd.field(exif, ifd.MAKER_NOTE)
    if data.startswith(b"Nikon\0\1"):  # Early compact cameras, whose tags have other meanings.
        return {}
    start, origin = next((s, o) for label, s, o in _LAYOUTS if data.startswith(label))
    count = data[start : start + 2]
    order = "<" if int.from_bytes(count, "little") < int.from_bytes(count, "big") else ">"
    if origin is None and data[-8:-4] in (b"II*\0", b"MM\0*"):  # Canon notes where it first lay.
        origin = -int.from_bytes(data[-4:], "little" if order == "<" else "big")
    elif origin is None:
        origin = int(ifd.number(exif, _SHIFT) or 0) - place
    nested = (_OLYMPUS_EQUIPMENT, _OLYMPUS_SETTINGS) if data.startswith((b"OLY", b"OM ")) else ()
    return ifd.read_directory(io.BytesIO(data), order, start, origin, {None: nested})


@dataclass(frozen=True)
class _Tags:
    directory: Directory

    def __call__(self, tag: int, index: int = 0) -> float:
        """One of a tag's numbers, or 0."""
        numbers = ifd.field(self.directory, tag).numbers
        return numbers[index] if index < len(numbers) else 0

    def whole(self, tag: int, index: int = 0) -> int:
        return int(self(tag, index))

    def text(self, tag: int) -> str:
        return ifd.field(self.directory, tag).text

    def stated(self, tag: int, meaning: object) -> bool | None:
        return bool(meaning) if tag in self.directory else None


def _canon(tags: _Tags) -> MakerNote:
    settings, shot, file, vignetting, lens_settings, hdr = 1, 4, 0x93, 0x4015, 0x4016, 0x4025
    chosen, base = tags.whole(settings, 16), tags(shot, 2)
    if chosen & 0x4000 and chosen != 0x7FFF:
        iso = float(chosen & 0x3FFF)
    elif 16 <= chosen <= 20:
        iso = 50.0 * 2 ** (chosen - 16)
    else:  # Automatic: a base and a signed change, in 32nds of a stop.
        steps = base + (tags(shot, 1) + 32768) % 65536 - 32768
        iso = round(100 * 2 ** (steps / 32 - 5)) if base and 0 < steps < 640 else 0
    per_mm, lens_id, frame = tags(settings, 25) or 1, tags.whole(settings, 22), tags(shot, 16)
    is_on = tags(file, 3) in (1, 3) or frame in (1, 2, 3, 65535, -1)
    return MakerNote(
        iso=iso,
        lens=tags.text(0x95),
        lens_range=(tags(settings, 24) / per_mm, tags(settings, 23) / per_mm, 0, 0),
        lens_id=lens_id if 0 < lens_id < 65535 else None,
        bracketed=tags.stated(shot, is_on),
        sequence_number=(is_on and (tags(file, 5) or (frame in (1, 2, 3) and frame)))
        or tags(shot, 9),
        is_hdr=tags(hdr, 1) in (1, 2),
        corrected=[tags(lens_settings, at) == 1 for at in (7, 5, 6)]
        if lens_settings in tags.directory
        else (False, tags(vignetting, 4) == 1, False),
    )


def _nikon(tags: _Tags) -> MakerNote:
    mode, twelfths = tags.whole(0x89), tags(0x25)
    plain = tags(2, 1) if tags(2) == 0 else 0
    return MakerNote(
        iso=plain or (twelfths and round(100 * 2 ** (min(twelfths, 255) / 12 - 5))),
        lens_range=[tags(0x84, at) for at in range(4)],
        # Beside the bit for bracketing, two others say that it is not of exposure.
        bracketed=tags.stated(0x89, mode & 0x150 == 0x10),
        is_hdr=tags(0x35, 4) > 0,
        corrected=(tags(0x2B, 4), tags(0x2A), False),
    )


def _sony(tags: _Tags) -> MakerNote:
    digits = ifd.field(tags.directory, 0xB02A).data[1:7].hex()  # Binary-coded decimal.
    parts = ((0, 4, 1), (4, 8, 1), (8, 10, 10), (10, 12, 10))
    mode, lens_id = tags(0xB049), tags.whole(0xB027)
    return MakerNote(
        lens_range=[
            int(digits[a:b]) / unit if digits[a:b].isdecimal() else 0 for a, b, unit in parts
        ],
        lens_id=lens_id if 0 < lens_id < 65535 else None,
        bracketed=None if mode == 65535 else tags.stated(0xB049, mode == 5),
        sequence_number=tags(0xB04A),
        is_hdr=1 in (tags.whole(0x200A) >> 16, tags(0x200A, 1)),
        corrected=[tags(tag) == 2 for tag in (0x2013, 0x2011, 0x2012)],
    )


def _minolta(tags: _Tags) -> MakerNote:
    return MakerNote(lens_id=tags.whole(0x10C) if 0 < tags(0x10C) < 65535 else None)


def _olympus(tags: _Tags) -> MakerNote:
    lens = _Tags(ifd.child(tags.directory, _OLYMPUS_EQUIPMENT))
    settings = _Tags(ifd.child(tags.directory, _OLYMPUS_SETTINGS))
    stops = (lens(tag) / 256 for tag in (0x205, 0x206))
    drive, varied = settings(0x600), settings.whole(0x600, 2)
    return MakerNote(
        lens=lens.text(0x203),
        lens_range=(lens(0x207), lens(0x208), *(2 ** (s / 2) if 0 < s < 16 else 0 for s in stops)),
        bracketed=settings.stated(0x600, drive in (2, 4) or (drive == 5 and varied & 0x31)),
        sequence_number=settings(0x600, 1),
        is_hdr=settings(0x804) in (5, 6),
        corrected=(settings(0x50B), settings(0x50C), False),
    )


def _pentax(tags: _Tags) -> MakerNote:
    code = tags(0x14)  # Thirds of a stop from 3, halves from 258, or the speed itself.
    stops = (code - 3) / 3 if 3 <= code < 50 else (code - 258) / 2 if 258 <= code < 300 else None
    series, number = tags.whole(0x3F), tags.whole(0x3F, 1)
    return MakerNote(
        iso=tags(0x8B) or (code * (code < 65534) if stops is None else _rounded(50 * 2**stops)),
        lens_id=series << 8 | number if series else None,
        bracketed=tags.stated(0x18, tags.whole(0x18) & 0xFFF),
        is_hdr=tags(0x85) > 0,
        corrected=[tags(0x7D, at) for at in (0, 2, 1)],
    )


def _panasonic(tags: _Tags) -> MakerNote:
    return MakerNote(
        iso=tags(0x3C) if tags(0x3C) < 65534 else None,
        lens=tags.text(0x51),
        bracketed=tags.stated(0x2A, tags(0x2A) == 2),
        sequence_number=tags(0x2B),
        is_hdr=tags(0x9E) > 0,
        corrected=(False, tags(0x8A), False),
    )


def _fujifilm(tags: _Tags) -> MakerNote:
    return MakerNote(
        lens_range=[tags(tag) for tag in range(0x1404, 0x1408)],
        bracketed=tags.stated(0x1100, tags(0x1100) == 1),
        sequence_number=tags(0x1101),
    )


def _casio(tags: _Tags) -> MakerNote:
    return MakerNote(iso=tags(0x3014) or (tags(0x14) if tags(0x14) >= 25 else None))


def _apple(tags: _Tags) -> MakerNote:
    return MakerNote(is_hdr=tags(0x0A) == 3)


def _rounded(speed: float) -> float:
    """To two figures, which is near the nominal speed."""
    return float(f"{speed:.2g}")


_READERS: dict[str, Callable[[_Tags], MakerNote]] = {
    "apple": _apple,
    "canon": _canon,
    "casio": _casio,
    "fujifilm": _fujifilm,
    "nikon": _nikon,
    "panasonic": _panasonic,
    "sony": _sony,
    **dict.fromkeys(("minolta", "konica minolta"), _minolta),
    **dict.fromkeys(("olympus", "om digital"), _olympus),
    **dict.fromkeys(("pentax", "ricoh imaging", "asahi"), _pentax),
}
