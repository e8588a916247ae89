import numpy as np
import pytest

from evenlight.tasks.evaluate.tmqi import tmqi
from evenlight.tasks.files.metadata import Metadata
from evenlight.tasks.files.read import open_image
from evenlight.tasks.pipeline.auto import CANDIDATES, choose, grain, small_copy
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.tone import measure_scene, render
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.data import DATA, needs_data
from support.planes import Strips, room

ONE = Workspace(1)
AUTO = Recipe.of(operator="auto")


def coloured(plane):
    return plane[..., None] * np.array([1.2, 1, 0.7], np.float32)


def scored(radiance, recipe):
    return tmqi(
        radiance,
        gather(render(measure_scene(Capture(radiance, Metadata()), recipe, ONE), np.uint8)),
        ONE,
    )


def test_keeps_what_the_user_set():
    given = {"brightness": 0.3, "saturation": 0.2, "quality": 70, "wrap": True}
    chosen = choose(coloured(room()), Recipe.of(operator="auto", **given), ONE)
    assert chosen in [Recipe.of(**given, **candidate) for candidate in CANDIDATES]


def test_the_choice_depends_on_neither_exposure_nor_pieces_nor_slight_noise():
    radiance = coloured(room(150, 700))
    noise = np.random.default_rng(1).normal(1, 0.002, radiance.shape).astype(np.float32)
    chosen = choose(radiance, AUTO, ONE)
    assert choose(radiance * 3000, AUTO, Strips(23)) == chosen
    assert choose(radiance * noise, AUTO, ONE) == chosen


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 90, 3), (30, 30, 4)])
@pytest.mark.parametrize("value", [0, 1, np.nan, np.inf])
def test_a_featureless_image_gets_the_default(shape, value):
    assert choose(np.full(shape, value, np.float32), AUTO, ONE) == Recipe.of()


def test_hidden_colours_stay_out_of_the_copy():
    image = np.ones((4, 6, 4), np.float32)
    image[:, 3:] = 1e6, 1e6, 1e6, 0
    assert small_copy("copy", image, 3, ONE)[0].tolist() == [[1] * 4, [1] * 4, [0] * 4]


def test_grain_sees_noise_in_the_sky_and_not_texture_below_it():
    random = np.random.default_rng(0)
    picture = np.linspace(100, 200, 160)[:, None, None] * np.ones((160, 160, 3))
    picture[80:] += random.normal(0, 15, (80, 160, 1))
    assert grain(picture / 255) < 1e-6
    picture += random.normal(0, 3, (160, 160, 1))
    assert 255 * grain(picture / 255) == pytest.approx(3 * np.sqrt(2 / np.pi), rel=0.1)


@needs_data
def test_scores_well_on_real_scenes():
    scenes = (gather(open_image(str(path))) for path in sorted((DATA / "hdr").iterdir()))
    quality, fidelity, _ = np.mean([scored(x, choose(x, AUTO, ONE)) for x in scenes], axis=0)
    assert quality >= 0.935
    assert fidelity >= 0.88
