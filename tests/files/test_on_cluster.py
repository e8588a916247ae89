import numpy as np
import pytest

from evenlight.tasks.files.read import open_codes, open_image
from evenlight.tasks.files.write import write_picture, write_radiance
from evenlight.tasks.tiles.cluster import ClusterWorkspace
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.workspace import Workspace
from support.files import picture, radiance
from support.servers import cluster  # noqa: F401


@pytest.mark.parametrize("suffix", [".ptif", ".zarr", ".exr", ".dzi", ".jpg"])
def test_workers_write_the_same_bytes_as_threads(request, tmp_path, suffix):
    write_radiance(str(tmp_path / "in.hdr"), radiance(600, 300))
    write_picture(str(tmp_path / "in.png"), picture(600, 300))
    light, codes = open_image(str(tmp_path / "in.hdr")), open_codes(str(tmp_path / "in.png"))
    workers = ClusterWorkspace(
        Scratch(str(tmp_path / "scratch")), request.getfixturevalue("cluster")
    )
    np.testing.assert_array_equal(light.load(workers)[:, :], light[:, :])

    results = []
    for workspace in (workers, Workspace()):
        folder = tmp_path / type(workspace).__name__
        folder.mkdir()
        path = str(folder / f"out{suffix}")
        if suffix in (".dzi", ".jpg"):
            write_picture(path, codes, workspace=workspace, hdr=light if suffix == ".jpg" else None)
        else:
            write_radiance(path, light, workspace=workspace)
        files = filter(lambda entry: entry.is_file(), folder.rglob("*"))
        results.append({file.relative_to(folder): file.read_bytes() for file in files})
    assert results[0] == results[1] != {}
    assert not list(tmp_path.glob("scratch/blocks/*/*"))
