"""Metadata follows a crop, a new size and a warp. GDAL judges the map coordinates."""

import json
import subprocess

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from evenlight.cli.main import main
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.read import open_image, probe
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.tags.geometry import moved
from evenlight.tasks.files.tags.metadata import Metadata, resolution, resolution_tags
from evenlight.tasks.files.tags.regions import face_boxes
from evenlight.tasks.files.write import write_picture
from support.files import needs, picture

needs_gdal = needs("gdalinfo")

FACES = xmp.packet("""
<rdf:Description xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/"
  xmlns:a="http://ns.adobe.com/xmp/sType/Area#" xmlns:MP="http://ns.microsoft.com/photo/1.2/"
  xmlns:r="http://ns.microsoft.com/photo/1.2/t/Region#">
 <m:Regions rdf:parseType="Resource"><m:RegionList><rdf:Bag><rdf:li rdf:parseType="Resource">
   <m:Type>Face</m:Type><m:Area a:x="0.2" a:y="0.25" a:w="0.1" a:h="0.1"/>
 </rdf:li></rdf:Bag></m:RegionList></m:Regions>
 <MP:RegionInfo><rdf:Bag><rdf:li r:Rectangle="0.6, 0.5, 0.1, 0.2" r:PersonDisplayName="Ann"/>
 </rdf:Bag></MP:RegionInfo>
</rdf:Description>""")
SHAPE = (400, 1000)


def test_faces_follow_a_crop_and_a_new_size_and_leave_with_their_names():
    assert face_boxes(FACES, SHAPE) == [(80, 120, 150, 250), (200, 280, 600, 700)]
    packet = moved(Metadata(xmp=FACES), SHAPE, (150, 200), lambda xy: 2 * xy + (100, 50)).xmp
    assert face_boxes(packet, (150, 200)) == [(15, 35, 25, 75)]
    assert b"Ann" not in packet


@given(st.floats(-0.1, 0.1), st.floats(-0.3, 0.3))
def test_faces_follow_a_warp(barrel, angle):
    middle, (cos, sin) = np.array([500, 200]), (np.cos(angle), np.sin(angle))

    def to_source(points):
        out = (points - middle) @ [[cos, sin], [-sin, cos]]
        return middle + out * (1 + barrel * (out**2).sum(1, keepdims=True) / 500**2)

    boxes = face_boxes(moved(Metadata(xmp=FACES), SHAPE, SHAPE, to_source).xmp, SHAPE)
    top, bottom, left, right = boxes[-1]
    centre = to_source(np.array([[left + right, top + bottom]]) / 2)
    np.testing.assert_allclose(centre, [[650, 240]], atol=1)


def test_a_scan_keeps_its_size_on_paper_and_a_layer_its_place():
    scan = Metadata(tags=resolution_tags(600, 300), offset=(5, 6))
    assert resolution(moved(scan, SHAPE, (100, 250), lambda xy: 4 * xy).tags) == (150, 75)
    turned = moved(scan, SHAPE, SHAPE[::-1], lambda xy: xy[:, ::-1] * (1, -1) + (0, 400))
    assert (resolution(turned.tags), turned.offset) == ((300, 600), None)
    assert moved(scan, SHAPE, (9, 9), lambda xy: xy + np.array([10, 20])).offset == (15, 26)


def test_a_360_view_follows_a_new_size_and_a_crop_but_no_turn(caplog):
    view = Metadata(equirectangular=True)
    small = moved(view, (500, 1000), (250, 500), lambda xy: 2 * xy)
    assert (small.equirectangular, xmp.value(small.xmp, "FullPanoWidthPixels")) == (True, "500")
    part = moved(small, (250, 500), (50, 100), lambda xy: xy + np.array([30, 40]))
    names = ("CroppedAreaLeft", "CroppedAreaTop", "CroppedAreaImageWidth", "FullPanoHeight")
    assert [xmp.value(part.xmp, f"{name}Pixels") for name in names] == ["30", "40", "100", "250"]
    assert not part.equirectangular
    assert not caplog.text
    turned = moved(small, (250, 500), (250, 500), lambda xy: xy @ [[1, 0.1], [-0.1, 1]])
    assert not turned.equirectangular
    assert b"ProjectionType" not in turned.xmp
    assert "no longer a 360 view" in caplog.text


def gdal(program, *arguments, text=None):
    command = [program, *map(str, arguments)]
    return subprocess.run(command, input=text, capture_output=True, check=True, text=True).stdout


def on_the_map(path, points):
    text = "\n".join(f"{x} {y}" for x, y in points)
    found = gdal("gdaltransform", path, "-t_srs", "EPSG:4326", "-output_xy", text=text)
    return np.array(found.split(), float)


HOLE = np.s_[10:30, 20:50]
CORNERS = ["-a_ullr", 500000, 4100700, 500900, 4100000]
POINTS = ["-gcp", 0, 0, 5e5, 41e5, "-gcp", 90, 0, 500900, 4100100, "-gcp", 0, 70, 500050, 4099300]


def geotiff(folder, *options, dtype=np.uint8):
    pixels = picture().astype(dtype)
    pixels[HOLE], pixels[0, 0, 0] = 0, 0
    tifffile.imwrite(folder / "plain.tif", pixels, photometric="rgb")
    gdal(
        "gdal_translate", "-a_srs", "EPSG:32618", *options, folder / "plain.tif", folder / "in.tif"
    )
    return str(folder / "in.tif")


@needs_gdal
@pytest.mark.parametrize("place", [CORNERS, [*CORNERS, "-mo", "AREA_OR_POINT=Point"], POINTS])
@pytest.mark.parametrize("matrix", [[[3, 0], [0, 2.5]], [[1.5, 0.4], [-0.4, 1.5]]])
def test_each_pixel_keeps_its_place_on_the_map(tmp_path, place, matrix):
    source, out = geotiff(tmp_path, *place), str(tmp_path / "out.tif")

    def to_source(points):
        return points @ matrix + (12, 7)

    metadata = moved(probe(source).metadata, (70, 90), (20, 25), to_source)
    write_picture(out, picture(20, 25, dtype=np.uint16), metadata=metadata)
    points = np.array([[0, 0], [25, 0], [3.5, 20]])
    np.testing.assert_allclose(
        on_the_map(out, points), on_the_map(source, to_source(points)), rtol=0, atol=1e-7
    )


@needs_gdal
@pytest.mark.parametrize(
    ("dtype", "hiding"),
    [
        (np.uint8, ["-a_nodata", 0]),
        (np.float32, ["-a_nodata", 0]),
        (np.uint8, ["-mask", 2, "--config", "GDAL_TIFF_INTERNAL_MASK", "YES", "-co", "TILED=YES"]),
    ],
)
def test_a_geotiff_keeps_its_system_transform_and_mask(tmp_path, caplog, dtype, hiding):
    source, out = geotiff(tmp_path, *CORNERS, *hiding, dtype=dtype), tmp_path / "out.tif"
    assert main(["convert", source, str(out)]) == 0
    before, after = (json.loads(gdal("gdalinfo", "-json", path)) for path in (source, out))
    assert [after[key] == before[key] for key in ("coordinateSystem", "geoTransform")] == [True] * 2
    gdal("gdal_translate", "-b", "mask,2", "-ot", "Byte", out, tmp_path / "mask.tif")
    wanted = np.ones((70, 90), bool)
    wanted[HOLE] = False
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif") > 0, wanted)
    np.testing.assert_array_equal(open_image(source)[:, :][..., 3], wanted)
    assert not caplog.text


@needs_gdal
def test_coordinates_that_cannot_be_kept_are_named(tmp_path, caplog):
    metadata = probe(geotiff(tmp_path, *CORNERS)).metadata
    write_picture(str(tmp_path / "a.jpg"), picture(), metadata=metadata)
    assert "a.jpg: the map coordinates are left out" in caplog.text
    write_picture(cut := str(tmp_path / "b.tif"), picture(9, 9, 3, np.uint16), metadata=metadata)
    assert "b.tif: the map coordinates are left out" in caplog.text
    assert probe(cut).metadata.georeference is None
    assert moved(metadata, (70, 90), (70, 90), lambda xy: xy + xy**2 / 999).georeference is None
    assert "cannot follow" in caplog.text


@needs_gdal
def test_a_satellites_camera_model_follows_a_crop_and_a_new_size(tmp_path):
    model = np.zeros(92)
    model[2:12] = 35, 45, 40, -75, 0, 35, 45, 0.1, 0.1, 500  # Offsets, and then scales.
    model[[14, 32, 53, 72]] = -1, 1, 1, 1  # Rows go south, and columns east.
    source, out = str(tmp_path / "in.tif"), str(tmp_path / "out.tif")
    tifffile.imwrite(source, picture(), extratags=[(50844, ifd.DOUBLE, 92, model)])
    metadata = moved(probe(source).metadata, (70, 90), (20, 25), lambda xy: 3 * xy + 6)
    write_picture(out, picture(20, 25, dtype=np.uint16), metadata=metadata)
    np.testing.assert_allclose(on_the_map(out, [(5, 7)]), on_the_map(source, [(21, 27)]), atol=1e-5)
