import pickle

import numpy as np
import pytest
from PIL import Image

from evenlight.cli.main import main
from evenlight.tasks.files.read import open_image, probe
from evenlight.tasks.files.tags import xmp
from evenlight.tasks.files.tags.sidecar import sidecar_of
from evenlight.tasks.storage.locations import filesystem
from support.files import exiftool, needs_exiftool, picture, read
from support.fuzz import seed_files
from support.servers import s3_bucket  # noqa: F401


@pytest.mark.parametrize(
    ("beside", "wanted"),
    [
        (["IMG.xmp"], "IMG.xmp"),
        (["img.XMP"], "img.XMP"),
        (["IMG.xmp", "IMG.cr2.xmp"], "IMG.cr2.xmp"),
        (["IMG.xmp", "Img.xmp"], "IMG.xmp"),
        (["IMG.JPG.xmp", "IMG2.xmp"], None),
    ],
)
def test_a_sidecar_is_found_by_either_name_in_any_case(tmp_path, beside, wanted):
    for name in beside:
        (tmp_path / name).touch()
    assert sidecar_of(str(tmp_path / "IMG.CR2")) == (wanted and str(tmp_path / wanted))


def said(**properties):
    return xmp.packet(xmp.description("xmp", "http://ns.adobe.com/xap/1.0/", properties))


@pytest.fixture
def photo(tmp_path):
    Image.fromarray(picture()).save(tmp_path / "IMG.jpg", xmp=said(Rating=1, Label="Red"))
    return tmp_path / "IMG.jpg"


@needs_exiftool
def test_a_sidecar_has_the_last_word_but_its_edits_stay_behind(photo):
    edits = xmp.description("darktable", "http://darktable.sf.net/", {"history_end": 4})
    photo.with_suffix(".xmp").write_bytes(
        xmp.packet("", said(Rating=5)).replace(b"</rdf:RDF>", edits.encode() + b"</rdf:RDF>")
    )
    out = photo.with_name("out.jpg")
    assert main(["convert", str(photo), str(out)]) == 0
    found = exiftool(out, "-a")
    assert (found["Rating"], found["Label"]) == (5, "Red")
    assert (out.read_bytes().count(b"Rating"), out.read_bytes().count(b"darktable")) == (1, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_sidecar_in_any_usual_encoding(photo, encoding):
    text = said(Label="Zoë").decode().replace("\ufeff", "")
    photo.with_suffix(".xmp").write_text(
        f'<?xml version="1.0" encoding="{encoding}"?>\r\n{text}', encoding
    )
    assert 'Label="Zoë"' in probe(str(photo)).metadata.xmp.decode()


@pytest.mark.parametrize(
    "damage", [b"", said(Rating=5)[:150], b"<a>" * 5000 + b"</a>" * 5000], ids=len
)
def test_a_damaged_sidecar_is_named_and_the_photo_still_read(photo, caplog, damage):
    photo.with_suffix(".xmp").write_bytes(damage)
    assert b'Rating="1"' in open_image(str(photo)).info.metadata.xmp
    assert "the sidecar IMG.xmp was ignored" in caplog.text


@pytest.mark.long
def test_a_bucket_has_sidecars_and_every_kind_of_image(request, tmp_path):
    bucket = request.getfixturevalue("s3_bucket")
    store = filesystem(bucket)
    store.pipe(f"{bucket}/été/SEED.XMP", said(Rating=5))
    for name, data in seed_files(tmp_path).items():
        store.pipe(url := f"{bucket}/été/{name}", data)
        image = pickle.loads(pickle.dumps(open_image(url)))
        np.testing.assert_array_equal(image[:, :], read(tmp_path / name))
        assert (b"Rating" in image.info.metadata.xmp) == name.startswith("seed.")


@pytest.mark.long
def test_a_header_in_a_bucket_takes_one_request_and_its_sidecar_two(request, photo, monkeypatch):
    bucket = request.getfixturevalue("s3_bucket")
    store, calls = filesystem(bucket), []
    store.pipe({f"{bucket}/IMG.jpg": photo.read_bytes(), f"{bucket}/IMG.xmp": said(Rating=5)})
    call = type(store)._call_s3

    async def counted(self, method, *arguments, **options):
        calls.append(method)
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(type(store), "_call_s3", counted)
    probe(f"{bucket}/IMG.jpg", sidecar=False)
    assert calls == ["get_object"]
    assert b'Rating="5"' in probe(f"{bucket}/IMG.jpg").metadata.xmp
    assert calls[1:] == ["get_object", "list_objects_v2", "get_object"]
