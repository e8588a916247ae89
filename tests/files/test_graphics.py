"""Drawn pictures are told from photographs, also once they have been compressed."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from evenlight.tasks.files.graphics import is_graphic
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.tags.metadata import Metadata
from support.data import DATA, needs_data
from support.files import linear, picture


def lettered(image, colour, size, lines):
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(size)
    draw.multiline_text(
        (9, 9), "The summer fair is on the green. " * 3 + "\nAll day" * lines, colour, font
    )
    return image


def chart():
    figure, file = Figure(), io.BytesIO()
    figure.subplots().plot(np.random.default_rng(0).normal(size=(60, 3)).cumsum(0))
    figure.savefig(file)
    return Image.open(file).convert("RGB")


def gradient():
    return Image.fromarray(np.linspace([[40, 9, 90]] * 600, [[200, 50, 50]] * 600, 400, dtype="u1"))


GRAPHICS = {
    "poster": lambda: lettered(Image.new("RGB", (600, 400), (130, 10, 30)), "gold", 70, 2),
    "dark mode": lambda: lettered(Image.new("RGB", (600, 400), (30, 30, 30)), "lightblue", 13, 20),
    "gradient": lambda: lettered(gradient(), "white", 70, 2),
    "chart": chart,
}


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.parametrize("name", GRAPHICS)
def test_a_graphic_is_known(tmp_path, name, suffix):
    GRAPHICS[name]().save(path := tmp_path / f"in.{suffix}", quality=90)
    assert is_graphic(open_image(str(path)), Metadata())
    assert not is_graphic(open_image(str(path)), Metadata(exposure_time=0.01))


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (40, 3), (200, 300)])
def test_a_shaded_picture_is_no_graphic_even_with_clipped_parts(shape):
    assert not is_graphic(np.minimum(linear(picture(*shape)) * 4, 1), Metadata())


@pytest.mark.parametrize("surround", [(1, 1, 1, 1), (0, 0, 0, 1), (0, 0, 0, 0)])
def test_a_subject_that_was_cut_out_is_no_graphic(surround):
    y, x = np.ogrid[-150:150, -200:200]
    subject = np.dstack([linear(picture(300, 400)), np.ones((300, 400))])
    assert not is_graphic(np.where(np.hypot(x, y)[..., None] < 110, subject, surround), Metadata())


def test_ink_on_nothing_is_a_graphic():
    ink = lettered(Image.new("RGBA", (600, 400)), "navy", 40, 4)
    assert is_graphic(linear(np.asarray(ink)), Metadata())


@needs_data
def test_no_real_photo_is_taken_for_a_graphic_even_without_its_tags():
    paths = [
        *DATA.glob("ldr/*"),
        *DATA.glob("cards/dark_backdrop/*"),
        *DATA.glob("sets/*/pair_door/*g"),
    ]
    assert len(paths) > 5
    assert [path.name for path in paths if is_graphic(open_image(str(path)), Metadata())] == []
