import pickle

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.containers import rgbe
from evenlight.tasks.files.read import open_image
from evenlight.tasks.files.readers import radiance as reader
from evenlight.tasks.files.write import write_radiance
from evenlight.tasks.tiles.workspace import Workspace
from support.files import radiance, read


def save(folder, body, size, *lines):
    path = folder / "image.hdr"
    path.write_bytes("\n".join([*lines, "", size, ""]).encode() + bytes(body))
    return path


@pytest.mark.parametrize("width", [1, 7, 8, 300, 32767, 32768])
def test_we_and_opencv_read_each_others_files(tmp_path, width):
    image, ours, theirs = radiance(11, width), str(tmp_path / "a.hdr"), str(tmp_path / "b.hdr")
    cv2.imwrite(theirs, image[..., ::-1])
    write_radiance(ours, image, recipe={"long": "x" * 400})
    for path in (ours, theirs):
        np.testing.assert_array_equal(read(path), cv2.imread(path, -1)[..., ::-1])
    assert (np.abs(read(ours) - image).max(axis=2) <= image.max(axis=2) / 255).all()


def test_bands_decode_alone_and_a_pickled_source_is_small(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_SCAN_BYTES", 5000)
    path = str(tmp_path / "tall.hdr")
    cv2.imwrite(path, radiance(4001, 40))
    expected, pickled = cv2.imread(path, -1)[..., ::-1], pickle.dumps(open_image(path))
    assert len(pickled) < 8000
    monkeypatch.delattr(reader._Rows, "_scan")
    image = pickle.loads(pickled)
    np.testing.assert_array_equal(image[3003:3020, 5:31], expected[3003:3020, 5:31])
    np.testing.assert_array_equal(image.load(Workspace(2))[:, :], expected)


@pytest.mark.parametrize("first", ["-Y", "+Y", "+X", "-X"])
@pytest.mark.parametrize("sign", "+-")
def test_every_scan_order(tmp_path, first, sign):
    second = sign + ("X" if "Y" in first else "Y")
    runs = {"-Y": [(0, y) for y in (0, 1)], "+X": [(x, 0) for x in (0, 1, 2)]}
    runs |= {"+Y": runs["-Y"][::-1], "-X": runs["+X"][::-1]}
    places = [np.add(outer, inner) for outer in runs[first] for inner in runs[second]]
    body = [value for x, y in places for value in (128, x, y, 136)]
    image = read(
        save(tmp_path, body, f"{first} {len(runs[first])} {second} {len(runs[second])}", "#?RGBE")
    )
    np.testing.assert_array_equal(image[..., [2, 1]].transpose(2, 0, 1), np.mgrid[:2, :3])


def test_old_runs_repeat_a_pixel_and_chain_into_long_counts(tmp_path):
    body = [128, 64, 32, 129, 1, 1, 1, 43, 1, 1, 1, 1, 200, 0, 0, 136]
    image = read(save(tmp_path, body, "-Y 1 +X 301", "rpict -x 301"))
    assert image[0].tolist() == [[1, 0.5, 0.25]] * 300 + [[200, 0, 0]]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["EXPOSURE=2", "\tEXPOSURE=100", "EXPOSURE= 4e0"], [16, 16, 16]),
        (["EXPOSURE=0", "EXPOSURE=nan", "PRIMARIES=0 0 0 0 0 0 0 0"], [128, 128, 128]),
        (["COLORCORR=1 2 4"], [128, 64, 32]),
        (["FORMAT=32-bit_rle_xyze"], [154.2, 121.4, 116.3]),
        (["PRIMARIES=.64 .33 .29 .6 .15 .06 .3333 .3333"], [128, 128, 128]),
    ],
)
def test_header_lines(tmp_path, lines, expected):
    path = save(tmp_path, [128, 128, 128, 136], "-Y 1 +X 1", "#?RADIANCE", *lines)
    np.testing.assert_allclose(read(path)[0, 0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("body", "size", "cause"),
    [
        ([2, 2, 0, 8, 137, 5], "-Y 1 +X 8", "row 0 is damaged"),
        ([2, 2, 0, 9, 136, 5], "-Y 1 +X 8", "row 0 is damaged"),
        ([9, 9, 9, 9, 1, 1, 1, 200], "-Y 1 +X 8", "row 0 is damaged"),
        ([9, 9, 9, 9], "-Y 900000 +X 900000", "truncated"),
        ([], "-Y 3000000 +X 1", "past the limit"),
        ([], "-Y 0 +X 1", "no pixels"),
        ([], "-Y 1 +Y 1", "gives no size"),
    ],
)
def test_damage_is_found_on_opening(tmp_path, body, size, cause):
    with pytest.raises(InputError, match=cause):
        open_image(str(save(tmp_path, body, size, "#?RADIANCE")))


def test_values_that_rgbe_cannot_hold_are_brought_into_range():
    pixels = np.array(
        [[[np.nan, -1, 1], [np.inf, 0, 0], [1e-42, 0, 0], [0.9999, 0, 0]]], np.float32
    )
    restored = rgbe.to_float(rgbe.from_float(pixels))[0]
    np.testing.assert_allclose(restored, [[0, 0, 1], [1e38, 0, 0], [0, 0, 0], [1, 0, 0]], rtol=0.01)


@given(
    st.lists(
        st.tuples(st.integers(0, 255), st.sampled_from([1, 1, 2, 3, 4, 127, 130])), min_size=32
    )
)
def test_run_length_coding_round_trips(runs):
    values = np.repeat(*np.transpose(runs)).astype(np.uint8)
    pixels = values[: len(values) // 4 * 4].reshape(4, 1, -1).transpose(1, 2, 0)
    data, out = (
        np.frombuffer(rgbe.encode_rows(pixels), np.uint8),
        np.zeros((1, pixels.size), np.uint8),
    )
    ends = np.zeros(1, np.int64)
    assert rgbe.decode_rows(data, pixels.shape[1], out, ends) == (1, rgbe.FINISHED)
    assert (out.tobytes(), ends[0]) == (pixels.tobytes(), len(data))


PIECES = st.sampled_from(
    [b"\2\2\0\x08", b"\1\1\1\3", b"\1\1\1\0", b"\x88a", b"\x84b", b"\0", b"\x08"]
)


@given(
    st.lists(PIECES | st.binary(max_size=8), max_size=40).map(b"".join), st.sampled_from([1, 4, 8])
)
def test_the_decoder_stays_inside_its_arrays(data, width):
    """Uncompiled, a stray index raises. The compiled kernel must then do exactly the same."""
    results = []
    for decode in (rgbe.decode_rows.py_func, rgbe.decode_rows):
        out, ends = np.zeros((3, 4 * width), np.uint8), np.zeros(3, np.int64)
        state = decode(np.frombuffer(data, np.uint8), width, out, ends)
        results.append((state, out.tobytes(), ends.tolist()))
    assert results[0] == results[1]
