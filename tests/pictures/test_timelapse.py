"""A time-lapse follows the light and does not flicker. A panorama's views share one look."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from evenlight.tasks import read, write
from evenlight.tasks.demo import camera, scene
from evenlight.tasks.display.deflicker import NEIGHBOURS, THUMBNAIL, Steadying
from evenlight.tasks.display.look import Look
from evenlight.tasks.files.colour.colorspace import srgb_encode
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.sequence import measure_look
from evenlight.tasks.pipeline.stages import run_job
from evenlight.tasks.pipeline.timelapse import Signature, frame_looks, measure_frame
from evenlight.tasks.tiles.workspace import gather
from support.data import DATA, needs_data
from support.gauged import gauges
from support.scenes import colour_room


def looks_of(items, recipe):
    look = Look.from_json(measure_look(items, recipe).to_json())
    assert look.is_timelapse
    looks = frame_looks(look, [measure_frame(item, recipe, look) for item in items])
    return [Look.from_json(each.to_json()) for each in looks]


def pictures(items, recipe, looks, folder):
    made, output = [], str(folder / "out.png")
    for sources, look in zip(items, looks or [None] * len(items), strict=True):
        run_job(Job(sources, output, recipe, overwrite=True, look=look))
        made.append(read(output))
    return np.array(made, float)


def flicker(frames):
    """In codes: how far each ninth of a frame is from the mean of the frames on either side."""
    count, height, width, _ = frames.shape
    ninths = frames.reshape(count, 3, height // 3, 3, width // 3, 3).mean(axis=(2, 4, 5))
    return np.sqrt(np.mean((np.diff(ninths, 2, axis=0) / 2) ** 2))


def test_day_falls_to_night_smoothly_and_day_keeps_its_contrast(tmp_path):
    radiance, items, times = scene.render(144, 96), [], camera.TIMES[1::2]
    for number, stops in enumerate(np.linspace(0, 12, 16)):
        (folder := tmp_path / str(number)).mkdir()
        longer = [time * Fraction(2) ** round(stops) for time in times]
        frames = camera.photograph(radiance / np.float32(2**stops), folder, longer)
        items.append(tuple(map(str, frames)))
    alone = pictures(items, Recipe.of(), None, tmp_path)
    steady = pictures(items, Recipe.of(), looks_of(items, Recipe.of()), tmp_path)
    assert flicker(steady) < min(1.5, flicker(alone) / 2)
    assert all(steady[day].std() > 0.9 * alone[day].std() for day in range(4))
    assert steady[-1].mean() < 0.7 * steady[0].mean()


def test_night_is_darker_than_day_without_any_tags(tmp_path):
    items = [(str(tmp_path / f"{number}.exr"),) for number in range(9)]
    for number, (path,) in enumerate(items):
        write(path, colour_room() / 2 ** (1.5 * number))
    means = pictures(items, Recipe.of(), looks_of(items, Recipe.of()), tmp_path).mean(
        axis=(1, 2, 3)
    )
    assert (np.diff(means) < 0).all()
    assert means[-1] < 0.7 * means[0]


def test_single_photos_lose_their_flicker_in_exposure_and_colour_but_not_a_passer_by(tmp_path):
    random, items = np.random.default_rng(0), []
    light = colour_room(96, 144) ** 0.4
    for number in range(12):
        frame = light / np.median(light) * 0.2 * 2 ** random.normal(0, (0.15, 0.1, 0.15))
        frame[40:70, 20:35] *= 0.02 if number == 6 else 1
        write(path := str(tmp_path / f"{number}.png"), srgb_encode(frame.clip(0, 1)))
        items.append((path,))
    recipe = Recipe.of(operator="enhance", strength=0)
    taken = pictures(items, recipe, None, tmp_path)
    steady = pictures(items, recipe, looks_of(items, recipe), tmp_path)
    assert flicker(steady[:, :, 48:]) < min(1, flicker(taken[:, :, 48:]) / 4)
    tints = [(f[:, :, 48:, 0] - f[:, :, 48:, 2]).mean(axis=(1, 2)) for f in (steady, taken)]
    assert np.diff(tints[0]).std() < np.diff(tints[1]).std() / 4
    assert steady[6, 40:70, 20:35].mean() < 30
    assert np.ptp(steady[5:8, 40:70, 36:48].mean(axis=(1, 2, 3))) < 4  # Beside it.


def test_later_frames_change_only_their_neighbours():
    random, look = np.random.default_rng(0), Look(1, [], [], {}, day=(0, 0.5))
    view = random.uniform(0.2, 0.7, (*THUMBNAIL, 3))
    frames = [Signature(view * random.uniform(0.9, 1.1), 0).to_json() for _ in range(24)]
    early, later = frame_looks(look, frames[:20]), frame_looks(look, frames)
    assert early[:-NEIGHBOURS] == later[: 20 - NEIGHBOURS]
    assert early[-1] != later[19]


def test_steadying_keeps_black_white_and_alpha():
    view = np.random.default_rng(0).uniform(0.2, 0.6, (*THUMBNAIL, 3)).astype(np.float32)
    picture = np.float32([[[0, 0, 0, 1], [1, 1, 1, 0.2], [0.4, 0.4, 0.4, 1]]])
    steadied = gather(Steadying.towards(view, view + 0.1).applied(picture, np.dtype(np.uint8)))
    assert steadied[0, :2].tolist() == [[0, 0, 0, 255], [255, 255, 255, 51]]
    assert steadied[0, 2, :3] == pytest.approx([0.5 * 255] * 3, abs=3)


def test_the_views_of_a_panorama_are_told_by_their_content(tmp_path):
    ring, items = colour_room(96, 400), []
    ring[:48] *= 30  # A horizon, which all of them share.
    for left in range(0, 280, 70):
        write(path := str(tmp_path / f"{left}.exr"), ring[:, left : left + 128])
        items.append((path,))
    assert not measure_look(items, Recipe.of()).is_timelapse
    assert measure_look(items, Recipe.of(), "timelapse").is_timelapse


def test_a_stored_frame_s_look_opens():
    look = Look.from_json((Path(__file__).parents[1] / "fixtures/v3/look.json").read_text())
    grey = gather(look.steadying.applied(np.full((4, 4, 3), 0.4, np.float32), np.dtype("f")))
    assert (look.day, grey.mean()) == ((3.5, 0.5), pytest.approx(0.45, abs=0.005))


@needs_data
@pytest.mark.long
def test_a_real_lapse(tmp_path):
    items = [(str(path),) for path in sorted((DATA / "lapses/ice").iterdir())]
    recipe = Recipe.of(operator="enhance")
    assert gauges().flicker(pictures(items, recipe, looks_of(items, recipe), tmp_path) / 255) < 1
