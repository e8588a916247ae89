"""What an archivist needs of a file reaches the output. exiftool writes it, and reads it back."""

import os
import struct
import subprocess
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks import read as read_array
from evenlight.tasks import write as write_array
from evenlight.tasks.base.errors import InputError
from evenlight.tasks.files.containers import ifd
from evenlight.tasks.files.options import OutputSettings
from evenlight.tasks.files.read import open_codes, open_image, probe
from evenlight.tasks.files.tags import iptc, sidecar, xmp
from evenlight.tasks.files.tags.metadata import Metadata, position, resolution
from evenlight.tasks.files.tags.outputs import completed, for_output
from evenlight.tasks.files.tags.sidecar import sidecar_of, with_companions
from evenlight.tasks.files.text import read_text
from support.data import DATA, needs_data
from support.files import exiftool, needs_exiftool, picture

pytestmark = needs_exiftool


def tag(path, *settings):
    subprocess.run(["exiftool", "-q", "-overwrite_original", *settings, path], check=True)
    return path


def photo(path, *settings, **options):
    Image.fromarray(picture()).save(path, **options)
    return tag(path, *settings) if settings else path


def converted(source, suffix, *flags):
    out = source.with_name(f"out{suffix}")
    assert main(["convert", str(source), str(out), "--overwrite", *flags]) == 0
    return out


def chunk(name, body):
    return struct.pack(">I4s", len(body), name) + body + struct.pack(">I", zlib.crc32(name + body))


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize("name", [b"eXIf", b"tEXt", b"zTXt", b"iTXt"])
def test_a_pngs_exif_is_found_in_any_chunk_and_place(tmp_path, name, is_late):
    exif = Image.Exif()
    exif.update({274: 6, 33432: "Example Archive"})
    block = exif.tobytes()
    text = f"\nexif\n{len(block):8}\n{block[:20].hex()}\n{block[20:].hex()}\n".encode()
    forms = {b"tEXt": text, b"zTXt": b"\0" + zlib.compress(text), b"iTXt": bytes(4) + text}
    body = b"Raw profile type exif\0" + forms[name] if name in forms else block[6:]
    data, at = photo(source := tmp_path / "in.png").read_bytes(), -12 if is_late else 33
    source.write_bytes(data[:at] + chunk(name, body) + data[at:])
    out = converted(source, ".png")
    np.testing.assert_array_equal(Image.open(out), np.rot90(picture(), -1))
    assert probe(str(out)).metadata.tags[33432].text == "Example Archive"


@pytest.mark.parametrize(
    ("source", "suffix"), [("jpg", "png"), ("png", "tif"), ("bmp", "jpg"), ("tif", "jpg")]
)
def test_a_scan_keeps_its_resolution(tmp_path, source, suffix):
    out = converted(photo(tmp_path / f"in.{source}", dpi=(600, 300)), f".{suffix}")
    assert Image.open(out).info["dpi"] == pytest.approx((600, 300), abs=0.02)
    assert resolution(probe(str(out)).metadata.tags) == (600, 300)


CAPTIONS = ["-IPTC:Caption-Abstract=Zoë at dusk", "-IPTC:Keywords=sea", "-IPTC:Keywords=sky"]
CAPTIONS += [
    "-IPTC:By-line=A. Example",
    "-IPTC:CopyrightNotice=© E",
    "-IPTC:DateCreated=1998:07:14",
]


@pytest.mark.parametrize(
    ("source", "suffix"), [("jpg", ".webp"), ("png", ".avif"), ("tif", ".png")]
)
def test_iptc_reaches_formats_that_hold_only_xmp(tmp_path, source, suffix):
    out = converted(photo(tmp_path / f"in.{source}", *CAPTIONS, "-XMP:Creator=Newer"), suffix)
    found = exiftool(out, "-XMP:all")
    said = [found[name] for name in ("Description", "Subject", "Creator", "Rights", "DateCreated")]
    assert said == ["Zoë at dusk", ["sea", "sky"], "Newer", "© E", "1998:07:14"]


def test_iptc_in_a_big_endian_tiff_is_not_swapped(tmp_path):
    tifffile.imwrite(source := tmp_path / "in.tif", picture(), byteorder=">")
    found = exiftool(converted(tag(source, *CAPTIONS), ".jpg"), "-IPTC:all")
    assert (found["Caption-Abstract"], found["Keywords"]) == ("Zoë at dusk", ["sea", "sky"])


def write_sidecar(image, said):
    image.with_suffix(".xmp").write_bytes(xmp.packet(xmp.stating(said)))


def test_a_sidecars_corrections_reach_exif_and_iptc(tmp_path):
    old = ["-DateTimeOriginal=2024:05:04 17:30:00", "-GPSLatitude=1", "-GPSLongitude=2"]
    source = photo(tmp_path / "in.jpg", *old, "-GPSAltitude=9", *CAPTIONS)
    said = {"exif:GPSLatitude": "48,30.5S", "exif:GPSLongitude": "2,15,36E", "dc:rights": "Ann"}
    said |= {"exif:DateTimeOriginal": "2024-05-04T17:30:00"}  # Only the other was corrected.
    write_sidecar(source, said | {"photoshop:DateCreated": "1998-07-14T11:20+02:00"})
    assert probe(str(source)).metadata.captured.year == 2024  # Grouping goes by the camera.
    write_array(tmp_path / "python.jpg", read_array(source, lazy=True))
    for out in (converted(source, ".jpg"), tmp_path / "python.jpg"):
        found = exiftool(out, "-G")
        assert found["EXIF:DateTimeOriginal"] == "1998:07:14 11:20:00"
        assert found["XMP:DateTimeOriginal"] == "1998:07:14 11:20+02:00"
        assert (found["EXIF:OffsetTimeOriginal"], found["IPTC:DateCreated"]) == (
            "+02:00",
            "1998:07:14",
        )
        assert found["EXIF:GPSLatitude"] == pytest.approx(48 + 30.5 / 60)
        assert (found["EXIF:GPSLatitudeRef"], found["EXIF:GPSLongitude"]) == ("S", 2.26)
        assert found["EXIF:Copyright"] == found["IPTC:CopyrightNotice"] == "Ann"
        assert found["IPTC:Caption-Abstract"] == "Zoë at dusk"
        assert "EXIF:GPSAltitude" not in found


@pytest.mark.parametrize("date", ["2024", "2024-05-04", "2024:05:04 17:30:00.250", "0000-00-00"])
def test_a_sidecar_that_repeats_the_date_corrects_nothing(tmp_path, date):
    exif = Image.Exif()
    exif.get_ifd(ifd.EXIF)[36867] = "2024:05:04 17:30:00"
    write_sidecar(source := photo(tmp_path / "in.jpg", exif=exif), {"photoshop:DateCreated": date})
    assert probe(str(source)).metadata.corrected_date is None


def test_a_brackets_sidecars_count_on_any_frame(tmp_path):
    sidecars = [
        {"xmp:Rating": 1, "dc:subject": ["sea"], "dc:title": "Base"},
        {"xmp:Rating": 5, "dc:subject": ["sky", "sea"], "dc:title": "Other", "exif:FNumber": "8/1"},
        {"photoshop:DateCreated": "1998-07-14T11:20:00", **xmp.coordinates(10, 20)},
    ]
    frames = []
    for second, said in enumerate(sidecars):
        exif = Image.Exif()
        exif.get_ifd(ifd.EXIF)[36867] = date = f"2024:05:04 17:30:0{second}"
        frame = photo(tmp_path / f"{second}.jpg", exif=exif)
        write_sidecar(frame, said | {"exif:DateTimeOriginal": date})
        frames.append(probe(str(frame)).metadata)
    metadata = completed(with_companions(frames[0], frames[1:]), (1, 1))
    said = xmp.properties(metadata.xmp)
    assert (said["xmp:Rating"], said["dc:title"]) == (["5"], ["Base"])
    assert (said["dc:subject"], "exif:FNumber" in said) == (["sea", "sky"], False)
    assert (metadata.captured.year, position(metadata.tags)) == (1998, (10, 20))
    assert with_companions(frames[0], frames[1:2]).corrected_date is None


@pytest.mark.parametrize("flags", [(), ("--strip-metadata",)])
@pytest.mark.parametrize("suffix", [".jpg", ".tif", ".png"])
def test_copyright_and_artist_replace_the_sources(tmp_path, suffix, flags):
    source = photo(tmp_path / "in.jpg", *CAPTIONS, "-Artist=Old", "-XMP:Rights=Old")
    rights, artist = '© 2025 <Zoë> & "Co"', "山田"
    out = converted(source, suffix, "--copyright", rights, "--artist", artist, *flags)
    found = exiftool(out, "-G", "-a")
    assert (found["EXIF:Copyright"], found["XMP:Rights"]) == (rights, rights)
    assert (found["EXIF:Artist"], found["XMP:Creator"]) == (artist, artist)
    if suffix != ".png":
        assert (found["IPTC:CopyrightNotice"], found["IPTC:By-line"]) == (rights, artist)
    assert found.get("XMP:Description") == (None if flags else "Zoë at dusk")


@given(st.text(st.characters(), min_size=1, max_size=12), st.binary(max_size=12))
def test_any_text_and_any_damaged_record_give_sound_xmp(text, noise):
    source = Metadata(iptc=b"\x1c\2\x78\0\3abc\x1c\2" + noise)
    metadata = completed(for_output(source, OutputSettings(artist=f"a{text}z")), (1, 1))
    (artist,) = xmp.properties(metadata.xmp)["dc:creator"]
    assert len(artist) == len(text) + 2
    assert not text.isprintable() or iptc.as_properties(metadata.iptc)["dc:creator"] == [artist]


def test_only_a_photo_without_a_date_keeps_its_files(tmp_path):
    os.utime(source := photo(tmp_path / "in.png"), (1e9, 1e9))
    out = converted(source, ".jpg")
    assert (out.stat().st_mtime, exiftool(out)["ModifyDate"][:7]) == (1e9, "2001:09")
    assert converted(source, ".jpg", "--strip-metadata").stat().st_mtime > 1.1e9
    for setting in ("-EXIF:DateTimeOriginal=2024:05:04 17:30:00", "-IPTC:DateCreated=2024:05:04"):
        os.utime(source := photo(tmp_path / "dated.jpg", setting), (1e9, 1e9))
        assert converted(source, ".jpg").stat().st_mtime > 1.1e9


@needs_data
def test_a_crw_names_its_camera_and_date():
    metadata = probe(str(DATA / "formats/raw/chart_canon_s40.crw")).metadata
    assert (metadata.camera, str(metadata.captured)) == (
        "Canon PowerShot S40",
        "2021-04-08 14:51:12",
    )
    assert (metadata.lens, metadata.iso) == ("7.1-21.3mm", 50)


def test_transparency_turns_white_but_in_a_panorama_or_an_hdr_file(tmp_path):
    ink = np.zeros((16, 48, 4), np.uint8)
    ink[:, 16:32, 3], ink[:, 32:, 3] = 128, 255
    Image.fromarray(ink).save(source := tmp_path / "ink.png")

    def levels(path, *flags):
        return open_codes(str(converted(path, ".jpg", *flags)))[:, :][8, 8::16, 1]

    assert levels(source) == pytest.approx([255, 127, 0], abs=1)
    assert levels(source, "--strip-metadata")[0] == 255
    assert levels(converted(source, ".exr"))[0] == 0
    assert levels(tag(source, "-XMP:ProjectionType=equirectangular"), "--strip-metadata")[0] == 0
    tifffile.imwrite(source := tmp_path / "view.tif", ink, software="Hugin 2022")
    assert levels(source)[0] == 0


def test_pages_and_frames_that_were_not_read_are_named(tmp_path, caplog):
    pages = [Image.fromarray(np.roll(picture(), 9 * n, 0)) for n in range(3)]
    for name, part in (("a.tif", "page"), ("a.png", "frame"), ("a.webp", "frame")):
        pages[0].save(tmp_path / name, save_all=True, append_images=pages[1:])
        open_image(str(tmp_path / name))
        assert f"{name}: only its first {part} was read; 2 further {part}s were not" in caplog.text
    caplog.clear()
    pages[0].save(tmp_path / "levels.tif", save_all=True, append_images=[pages[0].reduce(2)])
    open_image(str(tmp_path / "levels.tif"))
    assert not caplog.text


def test_a_folder_that_never_settles_is_not_listed_for_each_file(tmp_path, monkeypatch):
    for number in range(2000):
        (tmp_path / f"{number}.jpg").touch()
    (tmp_path / "7.Jpg.Xmp").touch()
    listings, scandir = [], os.scandir
    monkeypatch.setattr(sidecar.os, "scandir", lambda path: listings.append(path) or scandir(path))
    for number in range(400):
        (late := tmp_path / f"{number}.xmp").touch()
        os.utime(tmp_path, (4e9 + number, 4e9 + number))
        wanted = tmp_path / "7.Jpg.Xmp" if number == 7 else late
        assert sidecar_of(str(tmp_path / f"{number}.jpg")) == str(wanted)
    assert len(listings) <= 400 * 100 / 2000 + 1


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs pipes with names")
def test_a_pipe_is_never_opened(tmp_path, caplog, capsys):
    for name in ("in.xmp", "pipe.jpg", "pipe.nef", "store.zarr/zarr.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        os.mkfifo(tmp_path / name)
    converted(photo(tmp_path / "in.jpg"), ".png")
    assert (
        "the sidecar in.xmp was ignored: not a regular file"
        in caplog.text + capsys.readouterr().err
    )
    for name in ("pipe.jpg", "pipe.nef", "store.zarr"):
        assert main(["convert", str(tmp_path / name), str(tmp_path / "never.png")]) == 2
        assert "not a regular file" in capsys.readouterr().err
    with pytest.raises(InputError, match="not a regular file"):
        read_text(tmp_path / "in.xmp")
