"""Draws the manual's pictures from the demo's scene: python docs/illustrations.py"""

import tempfile
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from evenlight.cli.main import main
from evenlight.tasks.demo import camera, scene

SHEETS = {
    "presets": [f"--preset {name}" for name in ("standard", "vivid", "interior", "subtle")],
    "controls": [
        f"--{name} {value}" for value in (-1, 1) for name in ("shadows", "highlights", "clarity")
    ],
}
WIDTH = 1200


def sheet(cells, path):
    columns = len(cells) // 2
    size = WIDTH // columns, WIDTH // columns * 2 // 3
    page = Image.new("RGB", (WIDTH, 2 * size[1]))
    for place, (label, picture) in enumerate(cells):
        cell = picture.resize(size, Image.LANCZOS)
        font = ImageFont.load_default(18)
        ImageDraw.Draw(cell).text((8, 6), label, "white", font, stroke_width=2, stroke_fill="black")
        page.paste(cell, (place % columns * size[0], place // columns * size[1]))
    page.save(path, quality=82)


with tempfile.TemporaryDirectory() as folder:
    frames = list(map(str, camera.photograph(scene.render(), Path(folder))))

    def developed(flags=""):
        main(
            ["merge", *frames, "-o", f"{folder}/out.png", "--overwrite", "--quiet", *flags.split()]
        )
        return Image.open(f"{folder}/out.png").copy()

    here = Path(__file__).parent
    for name, choices in SHEETS.items():
        sheet([(flags, developed(flags)) for flags in choices], here / f"{name}.jpg")
