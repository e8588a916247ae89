"""Merges in other programs: darktable opens them, and Hugin stitches a bracketed 360."""

import subprocess

import cv2
import numpy as np
import pytest
from PIL import Image
from PIL.ExifTags import IFD, Base

from evenlight.cli.main import main
from evenlight.tasks import read
from evenlight.tasks.files.colour.colorspace import srgb_encode
from support.files import needs
from support.scenes import colour_room

pytestmark = pytest.mark.long

SIDE, FIELD, YAWS = 240, 110, (0, 90, 180, -90)


def sunny_sphere():
    """In candelas a square metre, far beyond what half floats hold."""
    half = colour_room(192, 192) ** 0.6
    sphere = np.hstack([half, half[:, ::-1]]) * (5000 / np.median(half))
    sphere[80:86, 200:206] = 5e5
    return cv2.GaussianBlur(sphere.astype(np.float32), (0, 0), 1)


def view_of(sphere, yaw):
    y, x = (np.mgrid[:SIDE, :SIDE] + 0.5 - SIDE / 2) * np.tan(np.radians(FIELD / 2)) / (SIDE / 2)
    longitude, latitude = np.arctan(x) + np.radians(yaw), np.arctan2(y, np.hypot(x, 1))
    places = (longitude / np.pi + 1) * 192 - 0.5, (latitude / np.pi + 0.5) * 192 - 0.5
    return cv2.remap(sphere, *np.float32(places), cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def shoot(folder, name, light, time):
    folder.mkdir(exist_ok=True)
    for number, stops in enumerate((-6, -3, 0, 3)):
        seconds = time * 2.0**stops
        levels = srgb_encode((light * seconds * 0.018).clip(0, 1))
        tags = Image.Exif()
        tags.get_ifd(IFD.Exif).update({Base.ExposureTime: seconds, Base.FNumber: 8.0})
        codes = np.rint(255 * levels).astype(np.uint8)
        Image.fromarray(codes).save(folder / f"{name}{number}.png", exif=tags.tobytes())


@needs("darktable-cli")
@pytest.mark.parametrize(("name", "flags"), [("a.exr", ["--normalise"]), ("a.dng", [])])
def test_darktable_shows_a_merge_as_bright_as_its_base_frame(tmp_path, monkeypatch, name, flags):
    monkeypatch.chdir(tmp_path)
    shoot(tmp_path / "in", "v", view_of(sunny_sphere(), 0), 1 / 500)
    assert main(["merge", "in", "--base-frame", "in/v2.png", "-o", name, *flags]) == 0
    command = ["darktable-cli", name, "out.png", "--core", "--configdir", ".", "--cachedir", "."]
    command += ["--conf", "plugins/darkroom/workflow=none"]
    subprocess.run(command, check=True, capture_output=True)
    assert np.median(read("out.png")) == pytest.approx(np.median(read("in/v2.png")), abs=8)


@needs("nona")
def test_hugin_stitches_the_views_of_a_sequence(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sphere = sunny_sphere()
    for number, yaw in enumerate(YAWS):  # The camera meters each view afresh.
        shoot(tmp_path / "card", f"v{number}", view_of(sphere, yaw), 2 ** (number % 2) / 500)
    flags = "--format exr --normalise --sequence --brackets 4 --settle 0 --workers 1"
    assert main(["archive", "card", "views", *flags.split()]) == 0
    views = " ".join(sorted(f"views/{path.name}" for path in (tmp_path / "views").glob("*.exr")))
    yaws = ",".join(f"y{number}={yaw}" for number, yaw in enumerate(YAWS))
    for line in (
        f"pto_gen --projection 0 --fov {FIELD} -o a.pto {views}",
        f"pto_var --set {yaws} -o a.pto a.pto",
        "pano_modify --projection 2 --fov 360x180 --canvas 384x192 -o a.pto a.pto",
        "nona -r hdr -m EXR_m -o layer a.pto",
        "hugin_hdrmerge -m avg -o sphere.exr " + " ".join(f"layer000{n}.exr" for n in range(4)),
    ):
        subprocess.run(line.split(), check=True, capture_output=True)
    stops = np.log2(read("sphere.exr")[60:132, :, 1] / sphere[60:132, :, 1])
    assert np.isfinite(stops).all()
    by_view = [np.median(np.roll(stops, -96 * n, axis=1)[:, 170:214]) for n in range(4)]
    assert np.ptp(by_view) < 0.1
    assert main(["tonemap", "sphere.exr", "sphere.jpg", "--wrap"]) == 0
