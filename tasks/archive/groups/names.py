"""What files' names say: their order, which are one shot, and which are copies of others."""

import os
import re
from collections.abc import Iterator, Sequence

_COUNTER = re.compile(r"(.*?)(\d{3,4})\D*")
# What phones add to the name that a shot's RAW and JPEG share, as in NAME.RAW-01.MP.COVER.jpg.
_PHONE_MARKS = re.compile(
    r"^mv(?=img)|[_-]raw$|(\.(raw|cover|original|mp|night|portrait|ts|long_exposure|action_pan)"
    r"(-\d+)?)+$"
)


def stem(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0].casefold()


def shot_name(path: str) -> str:
    return _PHONE_MARKS.sub("", stem(path))


def name_pattern(path: str) -> str:
    """What the names of one camera's files have in common."""
    return re.sub(r"\d+", "#", os.path.basename(path).casefold())


def shorter_names(path: str) -> Iterator[str]:
    """The stems from which this one may have been made, as in `a-edited` or `Copy of a`."""
    name = stem(path)
    for separator in re.finditer(r"[\W_]+", name):
        yield name[: separator.start()]
        yield name[separator.end() :]
    if (original := re.sub(r"^img_e(?=\d)", "img_", name)) != name:  # An iPhone's edit.
        yield original


def first_taken(paths: Sequence[str]) -> int:
    """Which of these names, in natural order, came first. It is not 0 if their counter wrapped."""
    counters = [found for path in paths if (found := _COUNTER.fullmatch(stem(path)))]
    if len(counters) < max(len(paths), 2) or len({found[1] for found in counters}) > 1:
        return 0
    numbers = [int(counter[2]) for counter in counters]
    turn = 1000 if max(numbers) < 1000 else 10_000
    gaps = [(number - numbers[at - 1]) % turn for at, number in enumerate(numbers)]
    return gaps.index(max(gaps)) if gaps[0] < turn / 100 else 0
