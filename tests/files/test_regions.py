"""Faces stay on the faces when the pixels are turned upright."""

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.read import open_codes, probe
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.tags.regions import face_boxes
from support.files import exiftool, needs_exiftool

# A face in columns 10 to 30 and rows 4 to 12 of 100 by 40, in two schemas and two syntaxes.
REGIONS = xmp.packet("""
<rdf:Description xmlns:m="http://www.metadataworkinggroup.com/schemas/regions/"
  xmlns:a="http://ns.adobe.com/xmp/sType/Area#"
  xmlns:d="http://ns.adobe.com/xap/1.0/sType/Dimensions#"
  xmlns:i="http://iptc.org/std/Iptc4xmpExt/2008-02-29/">
 <m:Regions rdf:parseType="Resource">
  <m:AppliedToDimensions d:w="100" d:h="40" d:unit="pixel"/>
  <m:RegionList><rdf:Bag><rdf:li><rdf:Description m:Name="Zoë" m:Type="Face">
   <m:Area a:x="0.2" a:y="0.2" a:w="0.2" a:h="0.2" a:unit="normalized"/>
  </rdf:Description></rdf:li></rdf:Bag></m:RegionList>
 </m:Regions>
 <i:ImageRegion><rdf:Bag><rdf:li rdf:parseType="Resource">
 <i:RegionBoundary rdf:parseType="Resource">
  <i:rbShape>rectangle</i:rbShape><i:rbUnit>pixel</i:rbUnit>
  <i:rbX>10</i:rbX><i:rbY>4</i:rbY><i:rbW>20</i:rbW><i:rbH>8</i:rbH>
 </i:RegionBoundary></rdf:li></rdf:Bag></i:ImageRegion>
</rdf:Description>""")


@needs_exiftool
@pytest.mark.parametrize(("turn", "suffix"), list(enumerate(["jpg", "webp", "avif", "tif"] * 2, 1)))
def test_regions_turn_with_the_pixels(tmp_path, turn, suffix):
    pixels = np.zeros((40, 100, 3), np.uint8)
    pixels[4:12, 10:30] = 255
    exif = Image.Exif()
    exif.load(ifd.exif_block({274: ifd.Field.of(ifd.SHORT, turn)}))
    source, out = tmp_path / f"in.{suffix}", str(tmp_path / "out.png")
    Image.fromarray(pixels).save(source, exif=exif, xmp=REGIONS)
    if suffix == "tif":
        (tmp_path / "in.xmp").write_bytes(REGIONS)
    assert main(["convert", str(source), out]) == 0
    face = open_codes(out)[:, :][..., 1] > 128
    (height, width), (rows, columns), found = face.shape, np.nonzero(face), exiftool(out)
    centre = (columns.mean() + 0.5) / width, (rows.mean() + 0.5) / height
    assert (found["RegionAreaX"], found["RegionAreaY"]) == pytest.approx(centre)
    assert (found["RegionAppliedToDimensionsW"], found["RegionName"]) == (width, "Zoë")
    corner = [found[f"ImageRegionBoundary{name}"] for name in "XYWH"]
    assert corner == [columns.min(), rows.min(), np.ptp(columns) + 1, np.ptp(rows) + 1]


def test_a_face_stated_in_two_schemas_is_one_box_on_the_upright_image(tmp_path):
    person = b"<i:PersonInImage>Z</i:PersonInImage><i:RegionBoundary"
    packet = REGIONS.replace(b"<i:RegionBoundary", person)
    exif = ifd.exif_block({274: ifd.Field.of(ifd.SHORT, 6)})
    Image.new("RGB", (100, 40)).save(tmp_path / "in.jpg", exif=b"Exif\0\0" + exif, xmp=packet)
    found = probe(str(tmp_path / "in.jpg")).metadata.xmp
    assert face_boxes(found, (100, 40)) == [(10, 30, 28, 36)]
    assert face_boxes(found.replace(b'"Face"', b'"Pet"'), (100, 40)) == [(10, 30, 28, 36)]
    assert face_boxes(REGIONS.replace(b'"Face"', b'"Focus"'), (40, 100)) == []
    assert face_boxes(REGIONS.replace(b'a:x="0.2"', b'a:x="nan"'), (40, 100)) == []
