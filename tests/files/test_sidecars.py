import pytest

from evenlight.tasks.files.sidecar import sidecar_of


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
