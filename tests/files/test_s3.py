import json
import pickle
import time

import numpy as np
import pytest

from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.write import check_output, output_format, write_picture, write_radiance
from evenlight.tasks.storage import locks
from evenlight.tasks.storage.locations import filesystem
from support.files import picture, radiance, read
from support.servers import s3_bucket  # noqa: F401


@pytest.fixture
def bucket(request):
    return request.getfixturevalue("s3_bucket")


def keys(bucket):
    return [key.partition("/")[2] for key in filesystem(bucket).find(bucket)]


@pytest.mark.parametrize(
    "suffix", [".exr", ".hdr", ".pfm", ".ptif", ".zarr", ".jpg", ".png", ".avif"]
)
def test_an_object_is_the_same_as_a_file(bucket, tmp_path, suffix):
    url, path = f"{bucket}/été [1]/out{suffix}", str(tmp_path / f"out{suffix}")
    for target in (url, path):
        write_picture(target, picture(300, 280, 3, output_format(path).picture_dtype))
    image = pickle.loads(pickle.dumps(open_image(url)))
    np.testing.assert_array_equal(image[250:290, 9:270], read(path)[250:290, 9:270])
    assert all(key.startswith("été [1]/out") and "lock" not in key for key in keys(bucket))
    assert not locks.private_folder(url).exists()


@pytest.mark.parametrize("suffix", [".zarr", ".dzi"])
def test_replacing_a_folder_leaves_none_of_the_old_tiles(bucket, suffix):
    url = f"{bucket}/out{suffix}"
    small, large = (picture(side, side, 3, output_format(url).picture_dtype) for side in (9, 300))
    write_picture(url, small)
    expected = keys(bucket)
    with pytest.raises(InputError, match="already exists"):
        write_picture(url, large)
    write_picture(url, large, overwrite=True)
    write_picture(url, small, overwrite=True)
    assert keys(bucket) == expected


def test_an_interrupted_upload_is_no_output_and_needs_no_overwrite(bucket):
    url = f"{bucket}/out.zarr"
    write_radiance(url, radiance(300, 300))
    filesystem(url).rm_file(f"{url}/zarr.json")  # It is uploaded last.
    with pytest.raises(InputError):
        open_image(url)
    write_radiance(url, radiance())
    np.testing.assert_array_equal(read(url), radiance())


def test_another_machines_lease_holds_until_it_expires(bucket):
    url = f"{bucket}/out.zarr"

    def lease(seconds):
        body = {"format_version": 1, "owner": "elsewhere", "expires": time.time() + seconds}
        filesystem(url).pipe_file(f"{url}.lock", json.dumps(body).encode())

    lease(100)
    with pytest.raises(EvenlightError, match="another run"):
        write_radiance(url, radiance())
    assert keys(bucket) == ["out.zarr.lock"]
    lease(-1)
    write_radiance(url, radiance())
    assert "out.zarr.lock" not in keys(bucket)


def test_missing_objects_and_buckets_are_named(bucket):
    with pytest.raises(InputError, match=r"none\.exr: no such file"):
        open_image(f"{bucket}/none.exr")
    with pytest.raises(InputError, match="no such bucket"):
        check_output(f"{bucket}-absent/out.exr", (1, 1))
