import cv2
import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.tiles.grid import Box
from evenlight.tasks.tiles.raster import pointwise, read_extended
from evenlight.tasks.tiles.resample import enlarged, halved
from evenlight.tasks.tiles.scratch import Damaged, Scratch
from evenlight.tasks.tiles.statistics import reduced, sample
from evenlight.tasks.tiles.stored import StoredWorkspace
from evenlight.tasks.tiles.workspace import Workspace, gather
from support.planes import Strips

sides = st.integers(1, 40)


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


@given(sides, sides, st.integers(0, 50), st.booleans())
def test_reading_past_the_edges(height, width, margin, wrap):
    image = noise(height, width)
    expected = np.pad(image, [(margin, margin), (0, 0)], "symmetric")
    expected = np.pad(expected, [(0, 0), (margin, margin)], "wrap" if wrap else "symmetric")
    found = read_extended(image, Box.whole(image.shape).grown(margin), wrap)
    np.testing.assert_array_equal(found, expected)


@given(sides, sides, st.integers(0, 60), st.integers(0, 60))
def test_enlarging_agrees_with_opencv_however_it_is_cut(height, width, taller, wider):
    small, shape = noise(height, width), (height + taller, width + wider)
    found = Strips(7).store("pieces", enlarged(small, shape))
    np.testing.assert_allclose(found, cv2.resize(small, shape[::-1]), atol=1e-5)


@given(sides, sides, st.booleans())
def test_halving_ignores_holes_and_cuts(height, width, wrap):
    image = noise(height, width) + 1
    image[::3, 1::2] = np.nan
    half = halved(image, wrap)
    np.testing.assert_allclose(Strips(3).store("pieces", half), half[:, :], rtol=1e-3)
    assert ((half[:, :] > 0.999) & (half[:, :] < 2.001)).all()


def test_statistics_do_not_depend_on_the_pieces():
    image = noise(1001, 1155)
    image[:300, :300] = np.nan
    np.testing.assert_array_equal(sample("a", image, Strips(17)), sample("b", image, Workspace()))
    expected = image.reshape(143, 7, 165, 7).mean(axis=(1, 3))
    np.testing.assert_allclose(reduced("c", image, 165, Strips(17))[43:], expected[43:], rtol=1e-5)


def test_the_store_opens_in_xarray(tmp_path):
    workspace, plane, colour = (
        StoredWorkspace(Scratch(str(tmp_path))),
        noise(300, 2100),
        noise(9, 7, 3),
    )
    stored = workspace.store("twice", pointwise(np.add, plane, plane))
    workspace.store("colour", colour)
    np.testing.assert_array_equal(gather(stored), 2 * plane)
    opened = xarray.open_zarr(tmp_path / "images.zarr", consolidated=False)
    np.testing.assert_array_equal(opened["twice"], 2 * plane)
    np.testing.assert_array_equal(opened["colour"], colour)
    assert opened.attrs["evenlight"] == {"format_version": 2}


def test_a_missing_chunk_is_an_error_not_zeros(tmp_path):
    stored = StoredWorkspace(Scratch(str(tmp_path))).store("plane", noise(300, 10))
    (tmp_path / "images.zarr/plane/c.1.0").unlink()
    with pytest.raises(Damaged):
        stored[:, :]


def test_a_piece_may_not_cut_a_chunk(tmp_path):
    lazy = pointwise(np.negative, noise(300, 10))
    with pytest.raises(ValueError, match="cuts through a chunk"):
        StoredWorkspace(Scratch(str(tmp_path))).store("plane", lazy, [Box(0, 100, 0, 10)])
