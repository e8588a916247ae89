import json

import OpenEXR
import pytest
import rawpy

from evenlight.tasks.base.errors import EvenlightError, InputError
from evenlight.tasks.storage.failures import reading


def refusal(work):
    with pytest.raises(EvenlightError) as caught, reading("a.exr"):
        work()
    assert str(caught.value).startswith("a.exr: ")
    assert "\n" not in str(caught.value)
    return caught.value


@pytest.mark.parametrize(
    "work",
    [
        lambda: OpenEXR.File(1, 2, 3, 4, 5),
        lambda: OpenEXR.AddedInTheNextVersion,
        lambda: rawpy.RawPy().added_in_the_next_version,
        lambda: rawpy.imread("a.dng", added_in_the_next_version=True),
        lambda: __import__("a_library_that_is_absent"),
    ],
)
def test_a_library_that_does_not_fit_is_not_bad_input(work):
    error = refusal(work)
    assert not isinstance(error, InputError)
    assert "no fault of the file" in str(error)


@pytest.mark.parametrize("work", [lambda: json.loads(None), lambda: json.loads("null").keys()])
def test_an_error_that_either_could_cause_blames_neither(work):
    error = refusal(work)
    assert isinstance(error, InputError)
    assert "damaged" not in str(error)
    assert "Error in " in str(error)


def test_a_decoders_complaint_is_damage():
    assert "damaged" in str(refusal(lambda: json.loads("{")))
