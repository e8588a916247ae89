import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.evaluate.tmqi import TILE_UNIT, tmqi
from evenlight.tasks.files.read import open_image
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.data import DATA, needs_data
from support.planes import Strips, room

WEIGHTS = np.array([0.2126, 0.7152, 0.0722])
ONE = Workspace(1)


def photograph(radiance):
    light = radiance @ WEIGHTS
    key = 0.18 / np.exp(np.log(light + 1e-6).mean())
    display = np.clip(key * radiance / (1 + key * light[..., None]), 0, 1)
    return np.round(255 * display ** (1 / 2.2)).astype(np.uint8)


def pair(height, width):
    radiance = room(height, width)[..., None] * np.array([1.2, 1, 0.7], np.float32)
    radiance = np.minimum(radiance, np.float32(150))  # Clipped, so partly flat and bright.
    return radiance, photograph(radiance)


def literal_tmqi(radiance, picture):
    x, y = radiance @ WEIGHTS, picture @ WEIGHTS
    x = (x - x.min()) / np.ptp(x) * (2**32 - 1)
    padded = np.pad(y, [(0, -side % 11) for side in y.shape])
    d = sliding_window_view(padded, (11, 11))[::11, ::11].std(axis=(2, 3), ddof=1).mean()
    bright, contrast = stats.norm(115.94, 27.99).pdf, stats.beta(4.4, 10.1).pdf
    natural = bright(y.mean()) / bright(115.94) * contrast(d / 64.29) / contrast(3.4 / 12.5)
    window = np.outer(*[stats.norm.pdf(np.arange(-5, 6), scale=1.5)] * 2)
    window /= window.sum()
    fidelity = 1
    for f, power in zip([16, 8, 4, 2, 1], [0.0448, 0.2856, 0.3001, 0.2363, 0.1333], strict=True):
        p, q = (sliding_window_view(plane, (11, 11)) for plane in (x, y))
        p, q = (v - np.tensordot(v, window)[..., None, None] for v in (p, q))
        sp, sq = np.sqrt(np.tensordot(p * p, window)), np.sqrt(np.tensordot(q * q, window))
        m = 128 / (1.4 * 260 * (0.0192 + 0.114 * f) * np.exp(-((0.114 * f) ** 1.1)))
        a, b = stats.norm.cdf(sp, m, m / 3), stats.norm.cdf(sq, m, m / 3)
        structure = (np.tensordot(p * q, window) + 10) / (sp * sq + 10)
        fidelity *= np.mean((2 * a * b + 0.01) / (a * a + b * b + 0.01) * structure) ** power
        x, y = (
            sliding_window_view(np.pad(v, (0, 1), "edge"), (2, 2))[::2, ::2].mean(axis=(2, 3))
            for v in (x, y)
        )
    return 0.8012 * fidelity**0.3046 + 0.1988 * natural**0.7088, fidelity, natural


@needs_data
@pytest.mark.parametrize(
    ("scene", "expected"),
    [("memorial", (0.96913, 0.89546, 0.96911)), ("vinesunset", (0.81856, 0.87430, 0.14055))],
)
def test_matches_the_authors_program(scene, expected):
    radiance = gather(open_image(str(DATA / f"hdr/{scene}.hdr")))
    assert tmqi(radiance, photograph(radiance), ONE) == pytest.approx(expected, abs=1e-4)


def test_matches_the_definition():
    radiance, picture = pair(181, 203)
    assert tmqi(radiance, picture, ONE) == pytest.approx(literal_tmqi(radiance, picture), abs=1e-5)


@pytest.mark.parametrize("shape", [(353, 531), (180, 352), (7, 400)])
def test_tiles_give_the_whole(shape):
    radiance, picture = pair(*shape)
    tiled = tmqi(radiance, picture, Strips(50), tile=TILE_UNIT)
    assert tiled == pytest.approx(tmqi(radiance, picture, ONE), abs=1e-6)


@pytest.mark.parametrize("exposure", [1e-20, 1e20])
def test_depends_on_neither_exposure_nor_bit_depth(exposure):
    radiance, picture = pair(60, 80)
    expected = tmqi(radiance, picture, ONE)
    for codes in picture.astype(np.uint16) * 257, picture / 255:
        assert tmqi(radiance * np.float32(exposure), codes, ONE) == pytest.approx(
            expected, abs=1e-5
        )


@pytest.mark.parametrize("carrier", [0, 1])
def test_transparent_pixels_are_left_out(carrier):
    images = list(pair(176, 352))
    expected = tmqi(images[0][:, :176], images[1][:, :176], ONE)
    alpha = np.zeros_like(images[carrier][..., :1])
    alpha[:, :176] = (1, 255)[carrier]
    images[carrier] = np.concatenate([images[carrier], alpha], axis=2)
    assert tmqi(*images, ONE) == pytest.approx(expected, abs=1e-6)
    images[carrier][..., 3] = 0
    with pytest.raises(InputError, match="transparent"):
        tmqi(*images, ONE)


def test_nan_is_black_and_infinity_is_the_brightest():
    radiance, picture = pair(60, 80)
    radiance[5, 5], radiance[9, 9] = 0, radiance.max()
    expected = tmqi(radiance, picture, ONE)
    radiance[5, 5], radiance[9, 9] = np.nan, np.inf
    assert tmqi(radiance, picture, ONE) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("shape", [(6, 8), (2, 90), (40, 40)])
def test_small_images_still_tell_a_picture_from_its_negative(shape):
    radiance, picture = pair(*shape)
    assert tmqi(radiance, picture, ONE).fidelity > 0.6
    assert tmqi(radiance, 255 - picture, ONE).fidelity == 0


@given(st.data(), st.integers(1, 14), st.integers(1, 14))
def test_scores_lie_between_zero_and_one(data, height, width):
    radiance = data.draw(arrays(np.float32, (height, width, 3)))
    picture = data.draw(arrays(np.uint8, (height, width, 3)))
    assert all(0 <= value <= 1 for value in tmqi(radiance, picture, ONE))


def test_sizes_must_agree():
    with pytest.raises(InputError, match="the image is 8x7 but the reference is 8x6"):
        tmqi(pair(6, 8)[0], pair(7, 8)[1], ONE)
