"""A camera's response: the light that each code stands for, and the file that keeps it."""

import json
from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...storage.staging import staged
from ...tiles.raster import Array
from ..inputs.texts import read_short_text

FORMAT = "evenlight-response"
VERSION = 1
MAX_BYTES = 8 << 20  # Room for every 16-bit code.


@dataclass(frozen=True, eq=False)
class Response:
    """Linear light at some codes (0..1), to be joined by straight lines.

    `light` is (n, 3) and never falls. The last code is the one at which the camera clips.
    """

    codes: Array
    light: Array

    @classmethod
    def power(cls, gamma: float, black: Array | float = 0.0, white: float = 1.0) -> "Response":
        codes = table_codes(white)
        return cls(codes, above_black(codes[:, None], np.ones(3) * black, white) ** gamma)

    @classmethod
    def typical(cls, black: Array, white: float) -> "Response":
        """A camera's usual S-curve, for frames that cannot show their own."""
        codes = table_codes(white)
        levels = above_black(codes[:, None], black, white)
        return cls(codes, 0.27 * levels / (1 - 0.7 * levels))

    @property
    def white(self) -> float:
        return float(self.codes[-1])

    @property
    def black(self) -> float:
        """The highest code that stands for no light."""
        return float(self.codes[np.flatnonzero(self.light[:, 1] == self.light[0, 1])[-1]])

    def decode(self, codes: Array, channel: int) -> Array:
        return np.asarray(np.interp(codes, self.codes, self.light[:, channel]))

    def save(self, path: str) -> None:
        """Write the curve as JSON."""
        channels = dict(zip(("red", "green", "blue"), self.light.T.tolist(), strict=True))
        fields = {"format": FORMAT, "version": VERSION, "codes": self.codes.tolist(), **channels}
        lines = ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items())
        with staged(path) as temporary:
            temporary.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")

    def plot(self, path: str) -> None:
        """Draw the curve as SVG or PNG, by the path's suffix."""
        from .plot import plot_response

        plot_response(self.codes, self.light, path)

    @classmethod
    def load(cls, path: str) -> "Response":
        text = read_short_text(path, MAX_BYTES, "a response curve")
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise InputError(f"{path}: not a response curve saved by --save-response")
        version = fields.get("version")
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"{path}: response format {version} needs a newer Evenlight")
        try:
            table = np.array([fields[key] for key in ("codes", "red", "green", "blue")], float)
        except (KeyError, TypeError, ValueError, OverflowError):
            table = np.empty(0)
        if version != VERSION or not _is_curve(table):
            raise InputError(f"{path}: the response curve is damaged")
        return cls(table[0], table[1:].T)


def _is_curve(table: Array) -> bool:
    return bool(
        table.ndim == 2
        and table.shape[1] >= 2
        and ((table >= 0) & (table < 1e6)).all()
        and (np.diff(table) >= 0).all()
        and (table[:, -1] > table[:, 0]).all()
        and table[0, -1] <= 1
    )


def table_codes(white: float) -> Array:
    """Every 8-bit code, and finer steps in the shadows for 16-bit input."""
    return np.asarray(
        np.r_[0, np.geomspace(2**-14, 7.7 / 255, 96), np.arange(8, 256) / 255] * white
    )


def above_black(codes: Array, black: Array, white: float) -> Array:
    return np.asarray(np.clip((codes - black) / (white - black), 0, 1))
