"""What editors are told of the public functions matches what those accept."""

import subprocess
import sys
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from evenlight.tasks import keywords
from evenlight.tasks.base.options import options_of
from evenlight.tasks.brackets.options import MergeSettings
from evenlight.tasks.files.options import InputSettings, OutputSettings
from evenlight.tasks.operators.settings import OPERATORS, Expand
from evenlight.tasks.pipeline.recipe import LayoutSettings, recipe_options

ROOT = Path(__file__).parents[2]
EVERY = [option for name in OPERATORS for option in recipe_options(name)]
FOR_FILES = {o.name for o in options_of(InputSettings, MergeSettings, OutputSettings)} - {
    "gamut"
} | {"operator"}


def for_arrays(options):
    return [option for option in options if option.name not in FOR_FILES]


@pytest.mark.parametrize(
    ("typed", "options"),
    [
        (keywords.DevelopKeywords, EVERY),
        (keywords.ToneKeywords, for_arrays(EVERY)),
        (keywords.EnhanceKeywords, for_arrays(recipe_options("enhance"))),
        (keywords.ExpandKeywords, for_arrays(options_of(LayoutSettings, Expand, OutputSettings))),
    ],
)
def test_keywords_are_the_settings(typed, options):
    hints = get_type_hints(typed)
    assert set(hints) == {option.name for option in options}
    for option in options:
        first = next(iter(get_args(hints[option.name])), hints[option.name])
        assert option.kind is (first if isinstance(first, type) else type(first)), option.name


def test_every_operator_can_be_named():
    assert set(get_args(keywords.OperatorName)) == set(OPERATORS)


PROGRAM = """
import numpy as np
from evenlight.tasks import read, tonemap

tonemap(read("a.exr"), "durand", contrast=5.0).tobytes()
tonemap(read("a.exr", lazy=True)).isel(channel=0)
tonemap(np.ones(3), contrst=5.0)
tonemap(np.ones(3), contrast="5")
tonemap(np.ones(3), "durant")
tonemap(read("a.exr")).isel(channel=0)
"""


@pytest.mark.long
def test_a_type_checker_finds_a_user_s_mistakes(tmp_path):
    (tmp_path / "evenlight").mkdir()
    (tmp_path / "evenlight" / "tasks").symlink_to(ROOT / "tasks")
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--config-file", ROOT / "pyproject.toml"]
    command = [
        sys.executable,
        "-m",
        "mypy",
        *flags,
        "--explicit-package-bases",
        "--follow-imports=silent",
        "program.py",
    ]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    errors = {line.partition(": error")[0] for line in said.splitlines() if ": error" in line}
    assert errors == {f"program.py:{line}" for line in (7, 8, 9, 10)}, said
