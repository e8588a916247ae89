import numpy as np
import pytest
import scipy.sparse

from evenlight.tasks import InputError, tonemap, write
from evenlight.tasks.operators.solving.shan import compression
from evenlight.tasks.solve.anchored import Anchored
from evenlight.tasks.solve.tiled import solve
from evenlight.tasks.solve.windows import WindowSystem
from evenlight.tasks.tiles.workspace import Workspace
from support import literal
from support.planes import room, scene_of, tone_of


def test_a_mask_scales_the_guidance():
    x, mask = 10 * room(), np.zeros((96, 128), np.uint8)
    mask[50:, 60:] = 255
    guidance = literal.shan_guidance(x) * np.where(mask, 3, 1)
    truth = literal.direct(literal.shan_system(x, guidance), x.shape)
    found = tone_of("shan", scene_of(room()), mask=mask, mask_gain=3, tolerance=1e-4)
    assert literal.agreement(truth, found) > 70


@pytest.mark.parametrize("tile", [None, 48])
def test_pinned_pixels_match_a_direct_solve(tile):
    x = 10 * room()
    c = literal.shan_guidance(x)
    weight, target = np.zeros((2, *x.shape))
    weight[20:24, 10:40], weight[70:90, 100:103], target[70:90] = 1e4, 1e4, 5
    matrix, rhs = literal.shan_system(x, c)
    pinned = matrix + scipy.sparse.diags_array(weight.ravel()), rhs + (weight * target).ravel()
    system = Anchored(
        WindowSystem(x.shape, lambda box: compression(0.1, x[box.slices], c[box.slices])),
        lambda box: (weight[box.slices], target[box.slices]),
    )
    found = solve("solving", system, Workspace(), tolerance=1e-4, tile=tile)[:, :]
    np.testing.assert_allclose(found, literal.direct(pinned, x.shape, floating=False), atol=0.02)


@pytest.mark.parametrize("tile", [None, 64])
def test_a_stroke_sets_its_level_and_fades_with_distance(tmp_path, tile):
    scene, strokes = room(200, 300), np.zeros((100, 150, 4), np.uint8)
    strokes[78:84, 25:45] = 153, 153, 153, 255
    write(tmp_path / "strokes.png", strokes)
    free = tonemap(scene, tile=tile)
    steered = tonemap(scene, tile=tile, strokes=tmp_path / "strokes.png", reach=0.05)
    assert free[158:166, 52:88].mean() < 0.3
    np.testing.assert_allclose(steered[158:166, 52:88], 0.6, atol=0.01)
    assert (steered - free)[172:180, 52:88].mean() > 0.05
    np.testing.assert_allclose(steered[:, 220:], free[:, 220:], atol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mask": np.zeros((50, 20), np.uint8)}, "20x50 pixels is not the shape of the 128x96"),
        ({"strokes": np.zeros((96, 128, 3), np.uint8)}, "transparent layer"),
        ({"mask": "absent.png"}, "absent.png: no such file"),
    ],
)
def test_unusable_paintings(settings, message):
    with pytest.raises(InputError, match=message):
        tonemap(room(), **settings)
