"""enhance and expand."""

import numpy as np
import pytest

from evenlight.cli.main import main
from evenlight.tasks import enhance, expand, psnr, read, tonemap, write
from evenlight.tasks.files.colour.colorspace import srgb_decode
from support import literal
from support.data import DATA, needs_data
from support.planes import room
from support.scenes import colour_room, listening


def test_enhance_follows_its_equations():
    photo = (room() / room().max()) ** 0.45
    x = 255 * photo.astype(float)
    system = literal.shan_system(x, literal.shan_guidance(x, 0.4, 0.2, 0.05, 1.5))
    truth = literal.direct(system, x.shape)
    found = enhance(photo, strength=1, tolerance=1e-4, tile=48)
    # Where it brightens, the picture is a rising function of the solution.
    order = np.argsort(truth[found > photo])
    assert len(order) > photo.size / 2
    assert np.diff(found[found > photo][order]).min() > -1e-3


def test_enhance_opens_a_dark_photo_and_keeps_its_colours():
    dark = tonemap(colour_room(), brightness=0.12, dtype=np.uint8)
    opened = enhance(dark)
    assert opened.dtype == np.uint8
    assert opened.mean() > 1.8 * dark.mean()
    lit = (dark.min(axis=2) > 25) & (opened.max(axis=2) < 240)
    before, after = (srgb_decode(image[lit] / 255) for image in (dark, opened))
    shares = [light / light.sum(axis=1, keepdims=True) for light in (before, after)]
    assert np.abs(shares[0] - shares[1]).mean() < 0.01


def test_enhance_leaves_a_good_photo_alone():
    good = tonemap(colour_room(), dtype=np.uint8)
    assert psnr(good, enhance(good)) > 50


@pytest.mark.parametrize("function", [enhance, expand])
def test_tiled_equals_untiled(function):
    photo = tonemap(colour_room(300, 420), brightness=0.15)
    whole, tiled = (function(photo, tile=tile) for tile in (1000, 128))
    assert psnr(whole, tiled) > 50


@pytest.mark.parametrize("function", [enhance, expand])
@pytest.mark.parametrize("level", [0, 20, 255])
@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 40), (30, 40, 4)])
def test_plain_photos_stay_plain(function, level, shape):
    result = function(np.full(shape, level, np.uint8))
    dither = 1 if function is enhance else 1e-3 * result.max()
    assert result.shape == shape
    assert (result.max() < 1e-6) == (level == 0)
    assert np.ptp(result.reshape(shape[0] * shape[1], -1), axis=0).max() <= dither


def test_the_papers_expansion_follows_equation_10():
    photo = tonemap(room()).clip(0.02, 1)
    x = 255 * photo.astype(float)
    c = 1 / literal.shan_guidance(x, kappa=1)
    truth = literal.direct(literal.general_system(x, c, 0.1, c**-2), x.shape)
    found = expand(photo, method="paper", tolerance=1e-4, tile=48)
    kept = truth > np.quantile(truth, 0.002)
    line = np.polyfit(found[kept], truth[kept], 1)
    assert literal.agreement(truth[kept], np.polyval(line, found[kept])) > 55


def error_in_stops(truth, estimate):
    return np.log2(truth / np.maximum(estimate, 1e-6)).std()


def test_expanding_our_own_picture_recovers_the_scene(tmp_path):
    scene = colour_room(200, 300)
    write(tmp_path / "scene.exr", scene)
    assert main(["tonemap", str(tmp_path / "scene.exr"), str(tmp_path / "picture.png")]) == 0
    assert main(["expand", str(tmp_path / "picture.png"), str(tmp_path / "back.exr")]) == 0
    picture = read(tmp_path / "picture.png")
    informed = error_in_stops(scene, read(tmp_path / "back.exr"))
    blind = error_in_stops(scene, expand(picture))
    baselines = [error_in_stops(scene, (picture.clip(1) / 255) ** power) for power in (1, 2.2)]
    assert informed < blind < min(baselines)


def test_stops_sets_the_range():
    light = np.log2(expand(tonemap(room()), stops=12))
    assert np.ptp(np.quantile(light, [0.005, 0.995])) == pytest.approx(12, abs=0.3)


@needs_data
@pytest.mark.parametrize("path", sorted(DATA.glob("ldr/*")), ids=lambda path: path.stem)
def test_real_dark_photos(path):
    photo = read(path)
    opened = enhance(photo)
    assert np.quantile(opened, 0.25) > 1.4 * np.quantile(photo, 0.25)


def test_black_print_on_white_stays_black():
    page = np.full((200, 300), 250, np.uint8)
    page[50, 50:60] = 0
    assert not enhance(page)[50, 50:60].any()
    assert tonemap(page)[50, 55] < 0.1


@needs_data
@pytest.mark.long
@pytest.mark.parametrize("name", ["Bonita", "Cannon", "CadesCove"])
def test_the_papers_expansion_converges_though_its_system_is_soft(name):
    picture = tonemap(read(next((DATA / "hdr").glob(f"{name}.*")))[..., :3], "shan", dtype=np.uint8)
    with listening("effort") as rounds:
        tiled = expand(picture, method="paper")
    assert len(rounds) <= 25
    assert psnr(expand(picture, method="paper", tile=2048, tolerance=1e-4), tiled) > 50
