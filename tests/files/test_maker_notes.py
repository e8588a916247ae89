"""What grouping and lens correction learn from the tags. exiftool confirms each made-up note."""

import io
import struct
from subprocess import check_output

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.files.camera.containers import raw_tags
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.containers.ifd import BYTE, LONG, RATIONAL, SHORT, Field
from evenlight.tasks.files.read import probe
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.tags.metadata import describe, parse_exif
from support.data import DATA, needs_data
from support.files import exiftool, needs_exiftool


def record(values, length=34):
    """One of Canon's arrays, which start with their size."""
    return Field.of(SHORT, [2 * length, *(values.get(at, 0) for at in range(1, length))])


def number(*values, kind=SHORT):
    return Field.of(kind, values)


# Make, the note's label, whether its offsets are its own, its tags, what exiftool reads, and we.
NOTES = {
    "canon": (
        "Canon",
        b"",
        False,
        {
            1: record({16: 15, 22: 48, 23: 55, 24: 18, 25: 1}),
            4: record({2: 224}),
            0x93: record({3: 1, 5: 2}),
            0x95: Field.of_text("EF-S18-55mm f/3.5-5.6 IS"),
        },
        {"BracketMode": 1, "BracketShotNumber": 2, "ISO": 400, "LensType": 48},
        {"lens": "EF-S18-55mm f/3.5-5.6 IS", "iso": 400, "bracketed": True, "sequence_number": 2},
    ),
    "nikon": (
        "NIKON CORPORATION",
        b"Nikon\0\2\x10\0\0" + ifd.header(8),
        True,
        {
            2: number(0, 640),
            0x84: number(18, 1, 70, 1, 35, 10, 45, 10, kind=RATIONAL),
            0x89: number(0x11),
            0x2B: Field(ifd.UNDEFINED, b"0100\1\0\0\0"),
        },
        {"Lens": "18 70 3.5 4.5", "ShootingMode": 17, "AutoDistortionControl": 1},
        {
            "lens": "18-70mm f/3.5-4.5",
            "iso": 640,
            "bracketed": True,
            "lens_corrections": {"distortion"},
        },
    ),
    "sony": (
        "SONY",
        b"SONY DSC \0\0\0",
        False,
        {
            0xB02A: Field(BYTE, bytes.fromhex("0000160050355600")),
            0xB049: number(5),
            0xB04A: number(3),
            0x200A: number(0x10001, kind=LONG),
        },
        {"ReleaseMode": 5, "SequenceNumber": 3, "HDR": "1 1"},
        {"lens": "16-50mm f/3.5-5.6", "bracketed": True, "sequence_number": 3, "camera_hdr": True},
    ),
    "olympus": (
        "OLYMPUS IMAGING CORP.",
        b"OLYMPUS\0II\3\0",
        True,
        {
            0x2010: {0x203: Field.of_text("OLYMPUS M.17mm F1.8")},
            0x2020: {0x600: number(5, 2, 1)},
        },
        {"LensModel": "OLYMPUS M.17mm F1.8", "DriveMode": "5 2 1"},
        {"lens": "OLYMPUS M.17mm F1.8", "bracketed": True, "sequence_number": 2},
    ),
    "pentax": (
        "PENTAX Corporation",
        b"AOC\0II",
        False,
        {0x14: number(12), 0x18: number(0, 0), 0x3F: number(4, 252, kind=BYTE)},
        {"ISO": 12, "LensType": "4 252"},
        {"iso": 400, "lens_id": 4 * 256 + 252, "bracketed": False},
    ),
    "panasonic": (
        "Panasonic",
        b"Panasonic\0\0\0",
        False,
        {0x2A: number(1), 0x2B: number(4, kind=LONG), 0x51: Field.of_text("LUMIX G 20/F1.7")},
        {"BurstMode": 1, "SequenceNumber": 4, "LensType": "LUMIX G 20/F1.7"},
        {"lens": "LUMIX G 20/F1.7", "bracketed": False, "sequence_number": 4},
    ),
    "casio": (
        "CASIO COMPUTER CO.,LTD.",
        b"QVC\0\0\0",
        False,
        {0x3014: number(50)},
        {"ISO": 50},
        {"iso": 50},
    ),
    "minolta": (
        "KONICA MINOLTA",
        b"",
        False,
        {0x10C: number(25, kind=LONG)},
        {"LensType": 25},
        {"lens_id": 25},
    ),
    "fujifilm": (
        "FUJIFILM",
        b"FUJIFILM\x0c\0\0\0",
        True,
        {0x1100: number(1), 0x1101: number(1), 0x1404: Field.of_fraction(23)},
        {"AutoBracketing": 1, "SequenceNumber": 1, "MinFocalLength": 23},
        {"lens": "23mm", "bracketed": True, "sequence_number": 1},
    ),
}


def exif_with_note(name):
    make, label, is_own, tags = NOTES[name][:4]

    def block(place):
        start = 8 if name == "nikon" else len(label) + (0 if is_own else place)
        note = Field(ifd.UNDEFINED, label + ifd.pack(tags, start))
        return ifd.exif_block({271: Field.of_text(make), ifd.EXIF: {ifd.MAKER_NOTE: note}})

    return block(parse_exif(block(0))[ifd.EXIF][ifd.MAKER_NOTE].offset)


def photo(path, name):
    Image.new("RGB", (16, 16)).save(path, exif=b"Exif\0\0" + exif_with_note(name))
    return str(path)


@needs_exiftool
@pytest.mark.parametrize("name", NOTES)
def test_a_maker_note_is_read_as_exiftool_reads_it(tmp_path, name):
    path, (theirs, ours) = photo(tmp_path / "in.jpg", name), NOTES[name][4:]
    found, metadata = exiftool(path), probe(path).metadata
    assert {key: found.get(key) for key in theirs} == theirs
    assert {key: getattr(metadata, key) for key in ours} == ours


@needs_exiftool
def test_a_lens_that_has_only_a_number_is_named_by_exiftool_in_the_output(tmp_path):
    source, out = photo(tmp_path / "in.jpg", "pentax"), str(tmp_path / "out.png")
    assert main(["convert", source, out]) == 0
    named = [check_output(["exiftool", "-s3", "-LensID", path]) for path in (source, out)]
    assert named[0] == named[1] == b"smc PENTAX-DA 18-55mm F3.5-5.6 AL\n"


RAW_HEADS = {
    "cr3": lambda block: b"\0\0\0\x18ftypcrx " + b"CMT1" + block,
    "mrw": lambda block: b"\0MRM\0\0\1\0\0TTW\0\0\0\xff" + block,
    "raf": lambda block: b"FUJIFILMCCD-RAW \xff\xd8\xff\xe1\0\xffExif\0\0" + block,
}


@pytest.mark.parametrize("name", RAW_HEADS)
def test_a_raw_file_that_is_no_tiff_names_its_camera_and_rating(name):
    head = RAW_HEADS[name](ifd.exif_block({272: Field.of_text("Acme One")}))
    metadata = describe(raw_tags(io.BytesIO(head + xmp.packet(xmp.stating({"xmp:Rating": 4})))))
    assert (metadata.camera, xmp.properties(metadata.xmp)) == ("Acme One", {"xmp:Rating": ["4"]})


@needs_data
@needs_exiftool
def test_a_lens_and_iso_from_a_real_note_reach_the_output(tmp_path):
    out = str(tmp_path / "out.jpg")
    assert main(["convert", str(DATA / "cards/maker_note/nikon_d70.jpg"), out]) == 0
    found = exiftool(out)
    assert (found["LensModel"], found["ISO"]) == ("18-70mm f/3.5-4.5", 200)


@given(st.sampled_from(list(NOTES)), st.integers(60, 400), st.binary(min_size=1, max_size=8))
def test_a_damaged_note_raises_nothing(name, at, noise):
    block = exif_with_note(name)
    metadata = describe(parse_exif(block[:at] + noise + block[at + len(noise) :]))
    assert metadata.iso is None or metadata.iso > 0


def test_a_note_that_was_moved_is_found_by_canons_footer():
    tags = ifd.pack(NOTES["canon"][3], 700) + b"II*\0" + struct.pack("<I", 700)
    exif = {ifd.MAKER_NOTE: Field(ifd.UNDEFINED, tags)}
    block = ifd.exif_block({271: Field.of_text("Canon"), ifd.EXIF: exif})
    assert describe(parse_exif(block)).lens == "EF-S18-55mm f/3.5-5.6 IS"


def test_a_developers_corrections_count_only_once_applied():
    def corrections(applied, **options):
        settings = {"LensProfileEnable": 1, "LensProfileVignettingScale": 0, "AutoLateralCA": 1}
        said = xmp.description("crs", "urn:crs", settings | {"AlreadyApplied": applied})
        return describe({}, xmp.packet(said), **options).lens_corrections

    assert corrections(True) == {"distortion", "fringes"}
    assert corrections(False) == corrections(True, is_raw=True) == set()


@pytest.mark.parametrize(
    ("software", "edited"), [("GIMP 2.10", True), ("Nikon Transfer 1.3", False), ("17.0.3", False)]
)
def test_only_an_editors_name_is_a_sign_of_an_edit(software, edited):
    assert describe({305: Field.of_text(software)}).edited == edited
