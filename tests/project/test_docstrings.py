"""Each public function describes its parameters, and has an example that works."""

import doctest
import inspect

import pytest

from evenlight import flows, tasks
from support.archives import save_hdr
from support.scenes import colour_room
from support.servers import prefect_api  # noqa: F401

FUNCTIONS = {
    name: value
    for package in (tasks, flows)
    for name in package.__all__
    if inspect.isfunction(value := getattr(package, name))
}
SLOW = {"develop", "run_archive"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described(name):
    text, parameters = FUNCTIONS[name].__doc__, inspect.signature(FUNCTIONS[name]).parameters
    assert [each for each in parameters if f"    {each}: " not in text] == []


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in FUNCTIONS]
)
def test_the_example_works(request, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    if name in SLOW:
        request.getfixturevalue("prefect_api")
        tasks.write("scene.exr", colour_room())
        save_hdr(tmp_path / "photos" / "hall.hdr")
    names = FUNCTIONS[name].__globals__ | FUNCTIONS
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
