import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from evenlight.tasks import read, tmqi, tonemap
from evenlight.tasks.evaluate.halos import halo
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.pipeline.analysis import analyse
from evenlight.tasks.pipeline.auto import CANDIDATES, choose, grain, small_copy
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.tiles.workspace import Workspace
from support.data import DATA, needs_data
from support.gauged import gauges, light
from support.planes import Strips, room

ONE = Workspace(1)
AUTO = Recipe.of(operator="auto")


def chosen_for(radiance, recipe, workspace):
    return choose(analyse(Capture(radiance, Metadata()), workspace), recipe)


def coloured(plane):
    return plane[..., None] * np.array([1.2, 1, 0.7], np.float32)


def test_keeps_what_the_user_set():
    given = {"brightness": 0.3, "saturation": 0.2, "quality": 70, "wrap": True}
    chosen = chosen_for(coloured(room()), Recipe.of(operator="auto", **given), ONE)
    assert chosen in [Recipe.of(**given, **candidate) for candidate in CANDIDATES]


def test_the_choice_depends_on_neither_exposure_nor_pieces_nor_slight_noise():
    radiance = coloured(room(150, 700))
    noise = np.random.default_rng(1).normal(1, 0.002, radiance.shape).astype(np.float32)
    chosen = chosen_for(radiance, AUTO, ONE)
    assert chosen_for(radiance * 3000, AUTO, Strips(23)) == chosen
    assert chosen_for(radiance * noise, AUTO, ONE) == chosen


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 90, 3), (30, 30, 4)])
@pytest.mark.parametrize("value", [0, 1, -1])
def test_a_featureless_image_gets_the_default(shape, value):
    assert chosen_for(np.full(shape, value, np.float32), AUTO, ONE) == Recipe.of()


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


def test_a_halo_is_seen_and_a_global_curve_has_none():
    scene = np.full((200, 300), 50, np.float32)
    scene[60:, 120:180] = 1
    radiance, plain = coloured(scene), scene / (scene + 20)
    unsharp = plain + (plain - gaussian_filter(plain, 12)) / 3
    clean, haloed = (halo(radiance, np.dstack([each] * 3)) for each in (plain, unsharp))
    assert clean < 0.5 / 255 < 5 / 255 < haloed


@needs_data
@pytest.mark.long
def test_it_scores_above_the_default_without_more_glow():
    scores = []
    for path in sorted((DATA / "hdr").iterdir()):
        scene = read(path)
        pictures = [tonemap(scene, name, dtype=np.uint8) for name in ("natural", "auto")]
        glows = [gauges().glow(light(path), each[..., :3] / 255) for each in pictures]
        scores.append([*(tmqi(scene, each).quality for each in pictures), *glows])
    usual, chosen, usual_glow, glow = np.nanmean(scores, axis=0)
    assert chosen > usual + 0.005
    assert glow < 1.3 * usual_glow
