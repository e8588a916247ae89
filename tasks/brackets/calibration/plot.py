"""A plot of a response curve: code against stops of light.

Drawn here because matplotlib would add 79 MB to the install, and took 0.5 s against 0.06 s.
"""

from pathlib import Path

import numpy as np

from ...base.errors import InputError
from ...storage.staging import staged
from ...tiles.raster import Array

_WIDTH, _HEIGHT = 720, 480
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 700, 20, 420
_STOPS = 12
_COLOURS = ("#d1342f", "#2c9a48", "#2f66d1")

_Line = tuple[list[tuple[float, float]], str, int]  # Points, colour, width.
_Label = tuple[float, float, str]  # Centre and text.


def check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in (".svg", ".png"):
        raise InputError(f"{path}: a plot is written as .svg or .png")


def plot_response(codes: Array, light: Array, path: str) -> None:
    check_plot(path)
    draw = _write_svg if path.lower().endswith(".svg") else _write_png
    with staged(path) as temporary:
        draw(*_drawing(codes, light), temporary)


def _drawing(codes: Array, light: Array) -> tuple[list[_Line], list[_Label]]:
    def place(stops: float, code: float) -> tuple[float, float]:
        return _RIGHT + stops / _STOPS * (_RIGHT - _LEFT), _BOTTOM - code * (_BOTTOM - _TOP)

    lines: list[_Line] = []
    labels = [((_LEFT + _RIGHT) / 2, _HEIGHT - 18.0, "light, in stops below clipping")]
    labels.append((24, (_TOP + _BOTTOM) / 2 - 40, "code"))
    for stop in range(-_STOPS, 1):
        lines.append(([place(stop, 0), place(stop, 1)], "#dddddd", 1))
        labels.append((place(stop, 0)[0], _BOTTOM + 16, str(stop)))
    for percent in range(0, 101, 25):
        lines.append(([place(-_STOPS, percent / 100), place(0, percent / 100)], "#dddddd", 1))
        labels.append((_LEFT - 24, place(0, percent / 100)[1], f"{percent}%"))
    stops = np.log2(np.maximum(light / light[-1].max(), 1e-30))
    for channel, colour in enumerate(_COLOURS):
        shown = np.linspace(-_STOPS, stops[-1, channel], 240)
        points = map(place, shown, np.interp(shown, stops[:, channel], codes))
        lines.append((list(points), colour, 2))
    return lines, labels


def _write_svg(lines: list[_Line], labels: list[_Label], path: Path) -> None:
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" '
        'font-family="sans-serif" font-size="14" text-anchor="middle">',
        '<rect width="100%" height="100%" fill="white"/>',
    ]
    for points, colour, width in lines:
        listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        style = f'fill="none" stroke="{colour}" stroke-width="{width}"'
        parts.append(f'<polyline points="{listed}" {style}/>')
    parts += [f'<text x="{x:.1f}" y="{y + 5:.1f}">{text}</text>' for x, y, text in labels]
    path.write_text("\n".join([*parts, "</svg>\n"]), encoding="utf-8")


def _write_png(lines: list[_Line], labels: list[_Label], path: Path) -> None:
    from PIL import Image, ImageDraw, ImageFont

    zoom = 3  # Pillow's lines are jagged, so they are drawn large and reduced.
    image = Image.new("RGB", (_WIDTH * zoom, _HEIGHT * zoom), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(14 * zoom)
    for points, colour, width in lines:
        pen.line([(x * zoom, y * zoom) for x, y in points], colour, width * zoom, "curve")
    for x, y, text in labels:
        pen.text((x * zoom, y * zoom), text, "black", font, "mm")
    image.reduce(zoom).save(path, "PNG")
