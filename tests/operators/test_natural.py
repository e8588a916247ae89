"""What the default operator promises, on made-up scenes with known answers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, zoom

from evenlight.tasks import InputError, enhance, expand, psnr, tonemap
from evenlight.tasks.operators.measure.luminance import prepare
from evenlight.tasks.operators.natural import detail
from evenlight.tasks.operators.settings import OPERATORS, PRESETS, Natural
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.planes import decibels, room
from support.scenes import colour_room

WINDOW, CORNER = np.s_[20:44, 68:102], np.s_[68:, 20:40]  # Of the room.


def optimum(scene, given):
    """The energy written out window by window, and solved directly."""
    x, gain, offset = (gather(plane).astype(float) for plane in (given.x, given.gain, given.offset))
    slope, pull = gather(given.slopes), given.steps.pull
    index = np.arange(x.size).reshape(x.shape)
    index = np.pad(index, ((0, 0), (1, 1)), "wrap") if scene.wrap else index
    windows = np.lib.stride_tricks.sliding_window_view(index, (3, 3)).reshape(-1, 9)
    d = x.ravel()[windows] - x.ravel()[windows].mean(axis=1, keepdims=True)
    share = 1 / ((d * d).sum(axis=1) + detail._EPSILON)
    blocks = np.eye(9) - 1 / 9 - share[:, None, None] * d[:, :, None] * d[:, None, :]
    rows, columns = np.broadcast_arrays(windows[:, :, None], windows[:, None, :])
    matrix = scipy.sparse.coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
    force = d * (detail._EPSILON * share * slope.ravel()[windows[:, 4]])[:, None]
    right = np.bincount(windows.ravel(), force.ravel()) + pull * (gain * x + offset).ravel()
    whole = (matrix + pull * scipy.sparse.eye_array(x.size)).tocsc()
    return scipy.sparse.linalg.spsolve(whole, right).reshape(x.shape)


@pytest.mark.parametrize("wrap", [False, True])
@pytest.mark.parametrize("enlargement", [1, 8])
def test_it_reaches_its_own_optimum(monkeypatch, wrap, enlargement):
    monkeypatch.setattr(
        "evenlight.tasks.operators.measure.copies.FRAME_PIXELS", 140 * 200 // enlargement**2
    )
    scene = replace(prepare(colour_room(140, 200), Workspace(1)), wrap=wrap)
    guided = detail.guide(scene, Natural())
    truth = optimum(scene, detail.DetailSystem.of(scene, Natural(), guided))
    for tolerance, least in (Natural.tolerance, 50), (1e-4, 75), (1e-6, 110):
        found = gather(detail.tone(scene, Natural(tolerance=tolerance), guided).stops)
        assert decibels(truth, found) > least


def test_the_picture_does_not_depend_on_the_resolution():
    large = np.exp(zoom(np.log(room(360, 540)), 3, order=1))
    small = large.reshape(360, 3, 540, 3).mean(axis=(1, 3))
    reduced = tonemap(large).reshape(180, 6, 270, 6).mean(axis=(1, 3))
    assert psnr(tonemap(small).reshape(180, 2, 270, 2).mean(axis=(1, 3)), reduced, peak=1) > 38


def texture(shape, stops, seed=0, sigma=2):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return np.exp2(stops * noise / noise.std()).astype(np.float32)


def test_a_misty_scene_is_not_stretched():
    assert (
        0.05 < np.ptp(np.quantile(tonemap(texture((200, 300), 0.15, sigma=8)), [0.01, 0.99])) < 0.25
    )


def test_snow_stays_bright():
    scene = texture((200, 300), 0.15)
    scene[40:160, 60:70] /= 12
    scene[90:170, 200:220] /= 8
    assert np.median(tonemap(scene)) > 0.72


def test_stars_make_it_night():
    dusk = texture((340, 510), 0.03, sigma=20)
    dusk[220:] *= texture((120, 510), 0.7) / 8
    night = dusk.copy()
    night[tuple(np.random.default_rng(0).integers(0, (200, 510), (250, 2)).T)] *= 3
    assert tonemap(night).mean() < 0.3 < 0.42 < tonemap(dusk).mean()


def test_a_calm_sky_has_no_halo_round_a_dark_tower():
    scene = np.full((300, 450), 100, np.float32)
    scene[100:, 200:250] = texture((200, 50), 0.5)
    assert np.ptp(tonemap(scene)[200, 20:195]) < 5 / 255


def test_bright_orange_turns_golden_and_then_white():
    scene = texture((120, 200), 0.4)[..., None] * np.ones(3, np.float32)
    for column, light in (30, 2), (90, 12), (150, 1e5):
        scene[59:62, column : column + 3] = np.multiply((1, 0.35, 0.08), light)
    dim, bright, lamp = tonemap(scene)[60, [31, 91, 151]]
    hues = [(g - b) / (r - b) for r, g, b in (dim, bright)]
    assert hues[1] > hues[0] + 0.05
    assert lamp.min() > bright.min() + 0.1


def noisy_room():
    clean = np.exp(gaussian_filter(np.log(room(300, 400)), 6))[..., None] * (1.1, 1, 0.8)
    noise = np.random.default_rng(1).normal(size=clean.shape)
    return np.float32(clean + noise * np.median(clean[230:, 70:110]) / 3)


def colour_noise(picture):
    return np.diff(picture[230:290, 70:110, 0] - picture[230:290, 70:110, 1].astype(float)).std()


def test_colour_noise_in_lifted_shadows_is_calmed(monkeypatch):
    scene = noisy_room()
    photo = np.uint8(255 * (scene / np.quantile(scene, 0.7) / 4).clip(0, 1) ** (1 / 2.2))
    calm = colour_noise(tonemap(scene)), colour_noise(enhance(photo, strength=1))
    monkeypatch.setattr("evenlight.tasks.display.denoising._VISIBLE", 9)
    assert calm[0] < colour_noise(tonemap(scene)) / 3
    assert calm[1] < colour_noise(enhance(photo, strength=1)) / 2


def test_a_clear_sky_gets_no_more_grain_than_a_frame_would():
    scene = np.random.default_rng(0).normal(100, 1, (400, 600)).astype(np.float32)
    scene[250:] = texture((150, 600), 1)
    sky = tonemap(scene, clarity=0)[20:200]
    in_a_frame = 0.01 * (sky.mean() + 0.055) / 2.4  # The slope of sRGB, at that level.
    assert np.diff(sky).std() / np.sqrt(2) < 1.15 * in_a_frame


def test_an_even_zenith_stays_even():
    scene = room(200, 400)
    fade = np.clip(np.arange(200) / 40 - 0.1, 0, 1)[:, None]
    scene = scene**fade * np.float32(5) ** (1 - fade)
    assert np.ptp(tonemap(scene, wrap=True)[0]) < 1 / 255


def test_each_control_does_what_it_says():
    def low_and_high(name):
        return (tonemap(room(), **{name: value}) for value in (-0.8, 0.8))

    deep, opened = low_and_high("shadows")
    assert opened[CORNER].mean() > deep[CORNER].mean() + 0.08
    held, brilliant = low_and_high("highlights")
    assert brilliant[WINDOW].mean() > held[WINDOW].mean() + 0.06
    soft, crisp = low_and_high("clarity")
    assert np.diff(crisp).std() > 1.3 * np.diff(soft).std()


def test_a_preset_is_a_starting_point():
    pictures = {name: tonemap(colour_room(), preset=name) for name in PRESETS}
    assert len({picture.tobytes() for picture in pictures.values()}) == len(PRESETS)
    assert (
        np.ptp(pictures["vivid"], axis=2).mean() > 1.1 * np.ptp(pictures["standard"], axis=2).mean()
    )
    undone = tonemap(colour_room(), preset="interior", shadows=0, highlights=0, clarity=0)
    np.testing.assert_array_equal(undone, pictures["standard"])


def test_saturation_runs_from_grey_through_the_scene_s_own():
    assert np.ptp(tonemap(colour_room(), saturation=0), axis=2).max() < 1e-6
    np.testing.assert_allclose(tonemap(colour_room(), saturation=0.45), tonemap(colour_room()))


def test_a_mask_strengthens_detail_under_its_white():
    mask = np.zeros((96, 128), np.float32)
    mask[:, :64] = 1
    plain, steered = np.diff(tonemap(room())), np.diff(tonemap(room(), mask=mask))
    assert steered[:, :56].std() > 1.3 * plain[:, :56].std()
    assert steered[:, 72:].std() == pytest.approx(plain[:, 72:].std(), rel=0.1)


@settings(max_examples=15)
@given(st.integers(1, 40), st.integers(1, 40), st.booleans(), st.sampled_from(list(PRESETS)))
def test_any_shape_gives_a_picture(height, width, wrap, preset):
    picture = tonemap(colour_room(40, 40)[:height, :width], wrap=wrap, preset=preset)
    assert ((picture >= 0) & (picture <= 1)).all()


@pytest.mark.parametrize("name", ["beta1", "beta2", "beta3", "kappa", "smoothing", "epsilon"])
def test_shan_s_own_settings_still_mean_shan(name):
    np.testing.assert_array_equal(
        tonemap(room(), **{name: 0.3}), tonemap(room(), "shan", **{name: 0.3})
    )
    with pytest.raises(InputError, match=f"natural has no setting {name}"):
        tonemap(room(), "natural", **{name: 0.3})


def test_negative_noise_is_no_surround():
    scene = colour_room()
    scene[:30] = -1e-3
    assert not prepare(scene, Workspace(1)).has_surround
    assert prepare(np.maximum(scene, 0), Workspace(1)).has_surround


@pytest.mark.parametrize("name", [*OPERATORS, "expand"])
def test_a_black_surround_is_as_good_as_transparent(name):
    scene = colour_room()
    scene = (scene / 30).clip(0.01, 1) if name in ("enhance", "expand") else scene
    inside = np.hypot(*np.ogrid[-48:48, -64:64]) < 45

    def made(image):
        return expand(image) if name == "expand" else tonemap(image, name)

    on_black = made(scene * inside[..., None])
    assert not on_black[~inside].any()
    with_alpha = made(np.dstack([scene * inside[..., None], inside]))[..., :3]
    np.testing.assert_allclose(on_black[inside], with_alpha[inside], rtol=0.01, atol=0.01)
