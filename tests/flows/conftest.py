import pytest

from evenlight.tasks import read, write
from evenlight.tasks.pipeline.job import Job
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.stages import run_job
from support.scenes import colour_room
from support.servers import cluster, prefect_api, s3_bucket  # noqa: F401


@pytest.fixture(scope="session")
def panorama(tmp_path_factory):
    """A file tall enough for several tasks in each step, and its picture made in memory."""
    folder = tmp_path_factory.mktemp("panorama")
    write(source := folder / "panorama.exr", colour_room(520, 300))
    run_job(Job((str(source),), str(folder / "expected.png"), Recipe.of(tile=128)))
    return str(source), read(folder / "expected.png")
