import io
import json
import subprocess
from datetime import datetime
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.read import probe
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.tags.metadata import Metadata
from evenlight.tasks.files.write import output_format, write_picture
from evenlight.tasks.version import VERSION
from support.files import exiftool, needs_exiftool, picture

CARRIERS = [".jpg", ".png", ".tif", ".ptif", ".webp", ".avif", ".jxl"]
TAGS = {
    "EXIF:DateTimeOriginal": "2024:05:06 07:08:09",
    "EXIF:SubSecTimeOriginal": 25,
    "EXIF:Make": "Acme",
    "EXIF:Model": "Acme One",
    "EXIF:LensModel": "50mm F2",
    "EXIF:ExposureTime": 0.004,
    "EXIF:Copyright": "© Zoë",
    "XMP:Title": "Dusk & <dawn> 夕",
    "XMP:Rating": 4,
    "XMP:ProjectionType": "equirectangular",
    "XMP:PoseHeadingDegrees": 12.5,
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "in.jpg"
    Image.fromarray(picture()).save(path)
    extra = {"EXIF:Orientation": 6, "XMP-tiff:Orientation": 6, "IPTC:City": "Lyon"}
    extra |= {"GPS:GPSLatitude": 48.5, "GPS:GPSLatitudeRef": "S", "GPS:GPSLongitude": 2.25}
    settings = [f"-{name}={value}" for name, value in (TAGS | extra).items()]
    subprocess.run(["exiftool", "-q", "-n", *settings, path], check=True)
    return str(path)


def save(path, **options):
    write_picture(str(path), picture(dtype=output_format(str(path)).picture_dtype), **options)
    return str(path)


@needs_exiftool
@pytest.mark.parametrize("suffix", CARRIERS)
def test_exiftool_finds_the_sources_metadata_and_our_record(original, tmp_path, suffix):
    recipe = {"operator": "shan", "mask": 'a "b" & <c>.png'}
    path = save(tmp_path / f"out{suffix}", metadata=probe(original).metadata, recipe=recipe)
    found = exiftool(path, "-G", "-a")
    assert {name: found.get(name) for name in TAGS} == TAGS
    assert (found.get("EXIF:Orientation", 1), found.get("XMP:Orientation")) == (1, None)
    assert (found["XMP:GPSLatitude"], found["XMP:GPSLongitude"]) == (-48.5, 2.25)
    if suffix != ".ptif":  # exiftool 12 misreads the GPS directory of any BigTIFF.
        assert (found["EXIF:GPSLatitude"], found["EXIF:GPSLatitudeRef"]) == (48.5, "S")
    assert (json.loads(found["XMP:Recipe"]), found["XMP:Version"]) == (recipe, VERSION)
    if suffix in (".jpg", ".tif"):
        assert found["IPTC:City"] == "Lyon"
    if suffix != ".jxl":  # Which names its colour space in its own header.
        assert found["ICC_Profile:ProfileDescription"] == "sRGB"


@needs_exiftool
def test_exiftool_finds_exrs_standard_attributes(original, tmp_path):
    found = exiftool(save(tmp_path / "out.exr", metadata=probe(original).metadata))
    expected = {
        "DateTimeOriginal": "2024:05:06 07:08:09",
        "CameraModel": "Acme One",
        "LensModel": "50mm F2",
        "Owner": "© Zoë",
        "GPSLatitude": -48.5,
        "EnvironmentMap": 0,
    }
    assert {name: found.get(name) for name in expected} == expected


@needs_exiftool
@pytest.mark.parametrize("suffix", CARRIERS)
def test_stripping_leaves_only_our_record(original, tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    assert main(["convert", original, str(path), "--strip-metadata"]) == 0
    found = exiftool(path, "-G")
    assert not found.keys() & {*TAGS, "IPTC:City"}
    assert not [name for name in found if "GPS" in name]
    assert found["EXIF:Software"] == f"Evenlight {VERSION}"


@pytest.mark.parametrize("suffix", [*CARRIERS, ".exr", ".zarr"])
def test_metadata_survives_two_generations(tmp_path, suffix):
    fields = {
        "exposure_time": 1 / 8000,
        "f_number": 5.6,
        "iso": 400,
        "exposure_bias": -2 / 3,
        "captured": datetime(2024, 5, 6, 7, 8, 9, 50_000),
        "camera": "Acme One",
        "serial": "0042",
        "lens": "50mm",
        "equirectangular": True,
    }
    first = probe(save(tmp_path / f"a{suffix}", metadata=Metadata(**fields), recipe={"old": 1}))
    second = probe(
        save(tmp_path / f"b{suffix}", metadata=first.metadata, recipe={"new": 1})
    ).metadata
    assert {name: getattr(second, name) for name in fields} == fields
    assert second.made_by_evenlight
    assert (second.xmp.count(b"Recipe"), second.xmp.count(b"ProjectionType")) == (1, 1)
    assert b"old" not in second.xmp


def test_a_partial_sweep_does_not_close_on_itself():
    whole = xmp.stating(xmp.full_circle(50, 100)).encode()
    assert xmp.is_equirectangular(whole)
    assert not xmp.is_equirectangular(
        whole.replace(b'PanoWidthPixels="100', b'PanoWidthPixels="300')
    )


def test_xmp_past_its_limit_loses_only_its_largest_property(caplog):
    source = xmp.packet(xmp.description("a", "urn:a", {"small": "kept", "huge": "x" * 70_000}))
    carried = xmp.packet("", source, 60_000)
    assert b'a:small="kept"' in carried
    assert b"a:huge" not in carried
    assert "a:huge" in caplog.text


@needs_exiftool
def test_extended_xmp_is_read_and_written(tmp_path):
    source, story = save(tmp_path / "in.jpg"), "Zoë " * 28_000 + "end"
    (tmp_path / "story").write_text(story)
    settings = [f"-XMP:Description<={tmp_path}/story", "-XMP:Rating=3"]
    subprocess.run(["exiftool", "-q", "-overwrite_original", *settings, source], check=True)
    assert "HasExtendedXMP" in exiftool(source)
    for name in ("out.jpg --ultra-hdr", "out.png"):
        assert main(["convert", source, *f"{tmp_path}/{name}".split()]) == 0
        found = exiftool(tmp_path / name.split()[0])
        assert (found["Description"], found["Rating"]) == (story, 3)
        assert "Warning" not in found
    assert probe(str(tmp_path / "out.jpg")).has_gain_map


@given(st.integers(0, 400), st.integers(0, 30), st.binary(max_size=6))
def test_damaged_xmp_never_damages_ours(start, length, noise):
    source = xmp.packet(xmp.stating(xmp.full_circle(1, 2)))
    packet = xmp.packet(xmp.record(None), source[:start] + noise + source[start + length :])
    assert ElementTree.fromstring(packet)[0][0].get(f"{{{xmp.EVENLIGHT}}}Version") == VERSION


FIELDS = st.one_of(
    st.text(max_size=9).map(ifd.Field.of_text),
    st.lists(st.integers(0, 65535), min_size=1).map(lambda v: ifd.Field.of(ifd.SHORT, v)),
    st.floats(0, 1e6).map(ifd.Field.of_fraction),
)
DIRECTORIES = st.dictionaries(st.integers(0, 30000), FIELDS, min_size=1)


@given(DIRECTORIES, DIRECTORIES, DIRECTORIES, st.booleans())
def test_directories_round_trip(first, exif, gps, big):
    tags = {**first, ifd.EXIF: exif, ifd.GPS: gps}
    data = ifd.header(16, big).ljust(16, b"\0") + ifd.pack(tags, 16, big)
    assert ifd.read_tags(io.BytesIO(data)) == tags
