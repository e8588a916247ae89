import numpy as np
import pytest

from evenlight.tasks import InputError, read, write
from evenlight.tasks.display.look import Look
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.sequence import measure_look
from evenlight.tasks.pipeline.stages import run_job
from support.scenes import colour_room


@pytest.mark.parametrize("operator", ["natural", "shan", "durand", "fusion", "mantiuk"])
def test_a_look_holds_the_still_part_of_a_sequence_steady(tmp_path, operator):
    paths, recipe = [], Recipe.of(operator=operator)
    for number, width in enumerate((0, 60, 140)):
        scene = colour_room(150, 300)
        scene[:100, 160 : 160 + width] *= 40
        write(path := tmp_path / f"{number}.exr", scene)
        paths.append((str(path),))

    def flicker(look):
        levels = []
        for sources in paths:
            run_job(Job(sources, str(tmp_path / "out.png"), recipe, overwrite=True, look=look))
            levels.append(read(tmp_path / "out.png")[:, :100].mean())
        return np.ptp(levels)

    look = Look.from_json(measure_look(paths, recipe, "panorama").to_json())
    assert flicker(look) < min(flicker(None) / 3, 10)


@pytest.mark.parametrize("transparent", [False, True])
def test_two_views_agree_where_they_overlap(tmp_path, transparent):
    scene, paths = colour_room(150, 300), [(str(tmp_path / f"{side}.exr"),) for side in "lr"]
    scene = np.dstack([scene, np.ones((150, 300), np.float32)])
    scene[:30] *= not transparent
    write(paths[0][0], scene[:, :200])
    write(paths[1][0], scene[:, 100:])

    def step(look):
        for sources in paths:
            run_job(Job(sources, f"{sources[0]}.png", Recipe.of(), overwrite=True, look=look))
        left, right = (read(f"{path}.png")[30:, :, :3] for (path,) in paths)
        return abs(left[:, 100:].mean() - right[:, :100].mean())

    assert step(measure_look(paths, Recipe.of())) < step(None) / 2


@pytest.mark.parametrize("operator", ["natural", "shan"])
@pytest.mark.parametrize("kind", ["panorama", "timelapse"])
def test_a_night_stays_night_in_a_sequence(tmp_path, operator, kind):
    night = Metadata(exposure_time=8, f_number=2, iso=800)
    street = colour_room()
    street[:34] = np.quantile(street, 0.2)  # Under a calm sky; else it would be a dim hall.
    write_radiance(frame := str(tmp_path / "frame.exr"), street, metadata=night)
    recipe, output = Recipe.of(operator=operator), str(tmp_path / "out.png")
    run_job(Job((frame,), output, recipe, look=measure_look([(frame,)], recipe, kind)))
    assert read(output).mean() / 255 == pytest.approx(0.27, abs=0.03)


@pytest.mark.parametrize("operator", ["natural", "shan"])
def test_one_view_of_a_panorama_can_still_be_made_brighter(tmp_path, operator):
    write(view := str(tmp_path / "view.exr"), colour_room())
    look, means = measure_look([(view,)], Recipe.of(operator=operator), "panorama"), []
    for ev in 0, 1:
        output = str(tmp_path / f"{ev}.png")
        run_job(Job((view,), output, Recipe.of(operator=operator, ev=ev), look=look))
        means.append(read(output).mean())
    assert means[1] > means[0] + 20


def test_a_newer_look_is_refused():
    with pytest.raises(InputError, match="newer"):
        Look.from_json('{"version": 3}')
