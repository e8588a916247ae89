import numpy as np
import pytest

from evenlight.tasks.files.colour.encoding import encoded
from evenlight.tasks.files.read import open_codes, open_image
from evenlight.tasks.files.write import OUTPUT_FORMATS, write_picture, write_radiance
from evenlight.tasks.storage.locations import filesystem
from evenlight.tasks.storage.s3 import PatientS3
from evenlight.tasks.tiles.cluster import ClusterWorkspace
from evenlight.tasks.tiles.scratch import Scratch
from evenlight.tasks.tiles.workspace import Workspace
from support.files import picture, radiance
from support.servers import cluster, s3_bucket  # noqa: F401


@pytest.mark.parametrize("suffix", [".tif", ".ptif", ".zarr", ".exr", ".dzi", ".jpg"])
def test_workers_write_the_same_bytes_as_threads(request, tmp_path, suffix):
    write_radiance(str(tmp_path / "in.hdr"), radiance(2100, 300))
    write_picture(str(tmp_path / "in.png"), picture(2100, 300))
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
    assert not list(tmp_path.glob("scratch/output-*"))


@pytest.mark.long
@pytest.mark.usefixtures("cluster")
@pytest.mark.parametrize("suffix", [".ptif", ".zarr", ".dzi"])
def test_workers_send_the_pixels_to_s3_themselves(request, tmp_path, monkeypatch, suffix):
    client, bucket = map(request.getfixturevalue, ("cluster", "s3_bucket"))
    sent, send = [], PatientS3._call_s3

    async def counting(self, method, *extra, **request):
        reply = await send(self, method, *extra, **request)
        received = reply.get("ContentLength", 0) if method == "get_object" else 0
        sent.append(len(request.get("Body", b"")) + received)
        return reply

    write_radiance(str(tmp_path / "in.pfm"), np.random.default_rng(0).random((900, 900, 3), "f4"))
    codes = encoded(open_image(str(tmp_path / "in.pfm")), OUTPUT_FORMATS[suffix].picture_dtype)
    workers = ClusterWorkspace(Scratch(f"{bucket}/scratch"), client)
    monkeypatch.setattr(PatientS3, "_call_s3", counting)
    write_picture(f"{bucket}/out/a{suffix}", codes, workspace=workers)
    assert 0 < sum(sent) < 20_000
    assert filesystem(bucket).du(f"{bucket}/out") > 1_000_000
    if suffix != ".dzi":
        np.testing.assert_array_equal(open_codes(f"{bucket}/out/a{suffix}")[:, :], codes[:, :])
