"""Exposure lists: one frame a line, with its name and exposure time, as people type them."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PureWindowsPath

from ...base.errors import InputError
from .exposures import Setting
from .texts import read_short_text

MAX_BYTES, MAX_LINES = 1 << 20, 20_000

_DECIMAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_NUMBER = re.compile(
    rf"(?:f/?|iso)?(?P<top>[-+]?{_DECIMAL})(?:/(?P<bottom>{_DECIMAL}))?"
    r"(?P<unit>ms|s|secs?|seconds?|\"|'')?"
)
_TYPOGRAPHY = str.maketrans("\u2044\u2212\u201c\u201d\u2018\u2019", "/-\"\"''")
_HEADINGS = {  # Tried in order, on headings in lower case with their letters and digits only.
    "reciprocal": re.compile(r"1(shutter|exposure|time)(speed|time)?s?"),
    "time": re.compile(r"(exposure|shutter)?(time|speed|)(value)?(s|sec|secs|seconds)?"),
    "milliseconds": re.compile(r"(exposure|shutter)?(time|speed|)(ms|milliseconds)"),
    "stops": re.compile(r"ev|stops?|(exposure)?(bias|compensation)(value)?"),
    "f_number": re.compile(r"f|fstop|fnumber|aperture(value)?"),
    "iso": re.compile(r"iso(speed)?(ratings?)?"),
}
_WHOLE_ISO_STOPS = {str(100 << stops) for stops in range(11)}
_TIME_COLUMNS = ("time", "milliseconds", "reciprocal", "stops")


def read_exposure_list(path: str, frames: Sequence[str]) -> list[Setting]:
    """The listed setting of each frame, in the order of `frames`."""
    try:
        return parse_exposure_list(read_short_text(path, MAX_BYTES, "an exposure list"), frames)
    except _Unusable as error:
        raise InputError(f"{path}: {error}") from None


class _Unusable(InputError):
    """A fault in the text, which does not yet name the file."""


def parse_exposure_list(text: str, frames: Sequence[str]) -> list[Setting]:
    """Rows are matched to frames by name. A list of bare times follows the frames' name order."""
    if len(text) > MAX_BYTES or text.count("\n") > MAX_LINES:
        raise _Unusable(f"too long for an exposure list (over {MAX_LINES:,} lines or 1 MB)")
    names = [_key(frame) for frame in frames]
    headings: list[str] = []
    rows: list[tuple[int, str | None, Setting]] = []
    lines = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).casefold().split("\n")
    alone = sum(bool(line.strip()) for line in lines) == 1
    for number, line in enumerate(map(str.strip, lines), 1):
        commented = line.startswith("#") and not line.startswith(tuple(names))
        cells, separator = _cells(line.lstrip("#") if commented else line, names)
        named = next((cell for cell in cells if _matches(cell, names)), None)
        values = [cell for cell in cells if cell != named and _NUMBER.fullmatch(cell)]
        try:
            if commented or not (values or named):
                if not rows and any(_column(cell) in _TIME_COLUMNS for cell in cells):
                    headings = cells if separator else _joined_words(cells)
            elif named:
                if separator == "," and _could_be_one_number(values) and len(headings) < len(cells):
                    raise _Unusable(
                        f"{','.join(values)[:40]} could be one number or two; "
                        "use a decimal point, or name the columns in a first line"
                    )
                rows.append((number, named, _setting(cells, named, headings)))
            elif len(values) == len(list(filter(None, cells))):
                if len(values) > 1 and not (alone or headings):
                    raise _Unusable("several numbers and no frame's name; begin with the name")
                for row in [[value] for value in values] if alone else [cells]:
                    rows.append((number, None, _setting(row, None, headings)))
        except _Unusable as error:
            raise _Unusable(f"line {number}: {error}") from None
    return _assign(rows, frames, names)


def _could_be_one_number(values: list[str]) -> bool:
    """Whether two cells could be a time with a decimal comma. `8,100` is seconds and an ISO."""
    if len(values) != 2 or not all(map(str.isdigit, values)):
        return False
    is_shutter_speed = values[0].startswith("0") or values == ["3", "200"]
    return is_shutter_speed or values[1] not in _WHOLE_ISO_STOPS


def _joined_words(words: list[str]) -> list[str]:
    """Headings that only spaces divide, such as: file name, exposure time (s), iso."""
    headings = words[:1]
    for word in words[1:]:
        joined = headings[-1] + word
        if _column(joined) or joined in ("filename", "imagename"):
            headings[-1] = joined
        else:
            headings.append(word)
    return headings


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return unicodedata.normalize("NFKC", PureWindowsPath(name).name).casefold()


def _matches(cell: str, names: list[str]) -> list[int]:
    """The frames that a cell names: in full, or else without regard to the suffix."""
    key = _key(cell)
    exact = [index for index, name in enumerate(names) if name == key]
    if exact or _NUMBER.fullmatch(cell):
        return exact
    stems = (key, key.rpartition(".")[0] or key)
    return [index for index, name in enumerate(names) if name.rpartition(".")[0] in stems]


def _cells(line: str, names: list[str]) -> tuple[list[str], str | None]:
    """A line's cells and their separator, which is None for spaces."""
    # A name may hold any separator, so it is set aside with its folder while the line is split.
    name = ""
    for candidate in sorted(names, key=len, reverse=True):
        if candidate in line:
            pattern = rf"(?:^[^,;\t|\"]*[/\\]|(?<![\w.-])){re.escape(candidate)}(?![\w.-])"
            line, found = re.subn(pattern, "\0", line, count=1)
            if found:
                name = candidate
                break
    line = re.sub(r"\s#.*", "", re.sub(r"(?<=\S) ?[:=](?= )|(?<=\0)[:=]", " ", line))
    line = re.sub(r"(?<=\d) ?/ ?(?=\d)", "/", line)
    line = re.sub(r"(?<=\b1/\d)[.,](?=000\b)", "", line)  # 1/4,000
    line = re.sub(r"(?<=\d) (?=(ms|s|secs?|seconds?)\b)|(?<=iso) (?=\d)", "", line)
    separator = next((mark for mark in ";\t|" if mark in line), None)
    # Commas with a space divide cells, and those without are decimal, if all of them can be.
    is_decimal = re.search(r"\d,\d", line) and not re.search(r'\D,\S|,[^\d\s]|,\d+,\d|"', line)
    if separator is None and ", " in line and is_decimal:
        separator, line = ";", line.replace(", ", ";")
    unquoted = re.sub(r'"[^"]*"', "q", line)
    if separator is None and re.search(r"[^\d\s],|,[^\d]|\d,\d+,|[./]\d+,", unquoted):
        separator = ","  # Any other comma stands between digits, as a decimal mark.
    try:
        cells = next(csv.reader([line.strip()], delimiter=separator or " ", skipinitialspace=True))
    except (csv.Error, StopIteration):
        cells = []
    return [cell.strip("\"' \t").replace("\0", name) for cell in cells], separator


def _column(heading: str) -> str | None:
    letters = re.sub(r"[\W_]", "", heading)
    found = (kind for kind, pattern in _HEADINGS.items() if pattern.fullmatch(letters))
    return next(found, None) if letters else None


def _setting(cells: list[str], name: str | None, headings: list[str]) -> Setting:
    """Columns by their headings; failing that, the first value is the time."""
    columns: dict[str | None, str] = {}
    if len(headings) >= len(list(filter(None, cells))):
        for heading, cell in zip(headings, cells, strict=False):
            if cell != name:
                columns.setdefault(_column(heading), cell)
    kind = next((kind for kind in _TIME_COLUMNS if kind in columns), None)
    if kind is None:
        start = cells.index(name) + 1 if name else 0
        rest = [cell for cell in cells[start:] + cells[: max(start - 1, 0)] if cell] or [""]
        kind, columns = "time", {"time": rest[0]}
        for cell in rest[1:]:
            if _NUMBER.fullmatch(cell) and cell[0] in "fi":
                columns["f_number" if cell[0] == "f" else "iso"] = cell

    cell = columns[kind]
    time = _number(cell)
    if kind == "stops":
        time = 2.0**time if abs(time) < 64 else math.nan
    elif kind == "reciprocal" and time > 0:
        time = 1 / time
    elif kind == "milliseconds" and not cell.endswith("s"):
        time /= 1000
    if not 1e-12 < time < 1e12:
        raise _Unusable(f"{cell[:40]!r} is not an exposure time; write it like 1/250 or 0.004")
    others = columns.get("f_number", ""), re.sub(r"[., '](?=\d00$)", "", columns.get("iso", ""))
    for cell in others:  # Empty or "n/a" means unknown, but a number must not be lost.
        if re.search("[1-9]", cell) and not _NUMBER.fullmatch(cell):
            raise _Unusable(f"{cell[:40]!r} is not an aperture or an ISO speed")
    f_number, iso = map(_number, others)
    return Setting(time, *(value if 0 < value < 1e9 else None for value in (f_number, iso)))


def _number(cell: str) -> float:
    """A decimal or a fraction, with either decimal mark; NaN if it is neither."""
    match = _NUMBER.fullmatch(cell)
    if not match:
        return math.nan
    top, divisor = (float((match[part] or "1").replace(",", ".")) for part in ("top", "bottom"))
    return top / divisor / (1000 if match["unit"] == "ms" else 1) if divisor else math.nan


def _assign(
    rows: list[tuple[int, str | None, Setting]], frames: Sequence[str], names: list[str]
) -> list[Setting]:
    found: dict[int, Setting] = {}
    for number, name, setting in rows:
        indices = _matches(name, names) if name else []
        if len(indices) > 1:
            raise _Unusable(f"line {number}: {name} could be any of {len(indices)} frames")
        if indices and found.setdefault(indices[0], setting) != setting:
            raise _Unusable(f"line {number}: {name} is listed twice, with different exposures")
    if rows and not found:
        if len(rows) != len(frames):
            raise _Unusable(f"lists {len(rows)} times without names for {len(frames)} frames")
        order = sorted(range(len(frames)), key=lambda index: _natural(names[index]))
        found = {index: row[2] for index, row in zip(order, rows, strict=True)}
    for index, frame in enumerate(frames):
        if index not in found:
            name = PureWindowsPath(frame).name
            raise _Unusable(f"no exposure time for {name}; add a line like '{name} 1/250'")
    return [found[index] for index in range(len(frames))]


def _natural(name: str) -> str:
    """Sorts frame9 before frame10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
