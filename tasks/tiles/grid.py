"""Rectangles of pixels, and regular grids of them."""

from typing import NamedTuple

# Rows and columns of a stored chunk. Each chunk has one writer, so stored pieces align to it.
CHUNK = (256, 2048)


class Box(NamedTuple):
    """Rows top..bottom and columns left..right, ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Box":
        return cls(0, shape[0], 0, shape[1])

    @classmethod
    def of(cls, index: tuple[slice, slice], shape: tuple[int, ...]) -> "Box":
        """The box that two unit-step slices select."""
        top, bottom, _ = index[0].indices(shape[0])
        left, right, _ = index[1].indices(shape[1])
        return cls(top, max(top, bottom), left, max(left, right))

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def empty(self) -> bool:
        return self.bottom <= self.top or self.right <= self.left

    def grown(self, margin: int) -> "Box":
        return Box(self.top - margin, self.bottom + margin, self.left - margin, self.right + margin)

    def shifted(self, down: int, across: int) -> "Box":
        return Box(self.top + down, self.bottom + down, self.left + across, self.right + across)

    def overlap(self, other: "Box") -> "Box":
        return Box(
            max(self.top, other.top),
            min(self.bottom, other.bottom),
            max(self.left, other.left),
            min(self.right, other.right),
        )

    def within(self, outer: "Box") -> tuple[slice, slice]:
        """Where this box lies in an array that holds `outer`."""
        return self.shifted(-outer.top, -outer.left).slices


def cover(area: Box, rows: int, columns: int) -> list[Box]:
    """Boxes of at most rows x columns that fill the area, in reading order."""
    return [
        Box(top, min(top + rows, area.bottom), left, min(left + columns, area.right))
        for top in range(area.top, area.bottom, rows)
        for left in range(area.left, area.right, columns)
    ]
