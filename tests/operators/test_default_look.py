"""The default picture's quality, on made-up scenes: no shared images are needed."""

import numpy as np
import pytest

from evenlight.tasks import tonemap
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.pipeline.analysis import analyse
from evenlight.tasks.pipeline.capture import Capture
from evenlight.tasks.pipeline.fitting import fit
from evenlight.tasks.pipeline.recipe import Recipe
from evenlight.tasks.pipeline.tone import render
from evenlight.tasks.tiles.workspace import Workspace, gather
from support import rooms
from support.rooms import grain, lit_room

SHAPE = 300, 450
TRUNK, FACE, SKY = np.s_[90:280, 205:245], np.s_[125:165, 325:355], np.s_[150, 20:190]
FACE_REGION = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description
 xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/"
 xmlns:a="http://ns.adobe.com/xmp/sType/Area#"><m:Regions rdf:parseType="Resource"><m:RegionList>
<rdf:Bag><rdf:li rdf:parseType="Resource"><m:Type>Face</m:Type>
<m:Area a:x="0.755" a:y="0.483" a:w="0.08" a:h="0.16" a:unit="normalized"/></rdf:li></rdf:Bag>
</m:RegionList></m:Regions></rdf:Description></rdf:RDF></x:xmpmeta>"""


def against_the_sky(bark=0.5):
    scene = np.full((*SHAPE, 3), (60, 70, 90)) * np.linspace(0.8, 1.2, SHAPE[0])[:, None, None]
    scene[230:] = (12, 16, 6) * grain((70, 450), 0.5)
    scene[80:290, 200:250] = (1.2, 1, 0.8) * grain((210, 50), bark)
    scene[120:170, 320:360] = (1.6, 1, 0.8) * grain((50, 40), 0.15, 3)
    return scene.astype(np.float32)


@pytest.fixture
def unopened(monkeypatch):
    def made(scene):
        with monkeypatch.context() as patch:
            patch.setattr("evenlight.tasks.operators.natural.backlight._SHARE", 0)
            return tonemap(scene)

    return made


def test_a_trunk_against_the_sky_opens_with_no_fog_or_halo(unopened):
    picture, before = tonemap(against_the_sky()), unopened(against_the_sky())
    assert picture[TRUNK].mean() > before[TRUNK].mean() + 0.05
    assert picture[TRUNK].std() > before[TRUNK].std()
    assert np.quantile(picture[TRUNK], 0.02) < 0.22
    assert np.ptp(picture[SKY][:, 1]) < 6 / 255
    assert np.abs(picture - before)[SKY].max() < 2 / 255


def test_a_bare_silhouette_stays_dark(unopened):
    scene = against_the_sky(bark=0.01)
    assert (tonemap(scene) - unopened(scene))[TRUNK].mean() < 0.04


def test_a_face_that_the_file_marks_is_well_exposed():
    capture = Capture(against_the_sky(), Metadata(xmp=FACE_REGION))
    marked = gather(render(fit(analyse(capture, Workspace(1)), Recipe.of())))
    change = marked - tonemap(against_the_sky())
    assert change[FACE].mean() > 0.15
    assert 0.3 < marked[FACE].mean() < 0.55
    assert np.abs(change[125:165, 366:375]).max() < 3 / 255


def test_a_clipped_sky_is_white_and_a_blue_one_is_not():
    scene = (0.2, 0.25, 0.1) * grain(SHAPE, 0.7)
    scene[:110] = 3
    assert tonemap(np.float32(scene))[:100].min() > 249 / 255
    scene[:110] = 2, 3, 4.5
    assert tonemap(np.float32(scene))[:100, :, 0].max() < 0.85


def test_a_flame_runs_from_a_pale_core_to_an_orange_rim():
    rows, columns = np.ogrid[-150:150, -225:225]
    fall = np.exp(-((rows / 22) ** 2) - (columns / 5) ** 2)[..., None]
    scene = grain(SHAPE, 0.3, 6) + 600 * fall * (1, 0.2, 0.01) + 200 * fall**4 * (0, 1, 0.1)
    core, rim = tonemap(np.float32(scene))[150, [225, 233]]
    assert core.min() > 0.65
    assert rim[0] > rim[1] + 0.2 > rim[2] + 0.3


def test_a_room_keeps_its_range_its_detail_and_its_colours():
    picture = tonemap(lit_room())
    assert 0.4 < picture.mean() < 0.55
    assert picture[rooms.SOFA].mean() < 0.15
    assert picture[rooms.VIEW].mean() > picture[rooms.WALL_BY_WINDOW].mean() + 0.2
    assert picture[rooms.TREES][..., 1].std() > 0.07
    assert picture[rooms.FLOOR][..., 1].std() > 0.02
    assert rooms.cast(picture, rooms.TREES) > 0.2


def test_scarce_light_is_night_under_the_sky_and_not_in_a_hall():
    def mean(scene):
        capture = Capture(np.float32(scene), Metadata(exposure_time=2.0, f_number=2.8, iso=100))
        return gather(render(fit(analyse(capture, Workspace(1)), Recipe.of()))).mean()

    hall = grain(SHAPE, 1.0, 2) * (1, 0.9, 0.8)
    street = hall.copy()
    street[:120] = 0.3
    assert mean(street) < 0.34 < 0.42 < mean(hall)
