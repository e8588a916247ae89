"""What editors are told of the public functions matches what those accept."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

from evenlight.tasks.base.options import Option
from evenlight.tasks.operators.settings import OPERATORS, PAINTINGS
from evenlight.tasks.pipeline.recipe import (
    EXPANDING_OPTIONS,
    FOR_FILES,
    OPERATOR,
    recipe_options,
)

ROOT = Path(__file__).parents[2]
KEYWORDS = ROOT / "tasks" / "keywords.py"
HEAD = '''"""The keywords of the public functions, for editors and type checkers.

`make generated` writes this file from the settings' own declarations.
"""

import os
from typing import Literal, TypeAlias, TypedDict

from .operators.settings import Painting

StrPath: TypeAlias = str | os.PathLike[str]
'''


def annotation(option):
    kind = "StrPath" if option.is_file else option.kind.__name__
    kind = "OperatorName" if option.name == "operator" else kind
    return kind + " | Painting" * (option.name in PAINTINGS) + " | None" * (option.default is None)


def generated():
    every = [option for name in OPERATORS for option in recipe_options(name)]
    expanding = EXPANDING_OPTIONS
    enhancing = [option for option in recipe_options("enhance") if option.name not in FOR_FILES]
    enhancing[enhancing.index(OPERATOR)] = Option("recipe", str, None, "", is_file=True)
    classes = [
        (
            "_Solving",
            "TypedDict",
            [option for option in enhancing if option.name in names(expanding)],
        ),
        ("ExpandKeywords", "_Solving", [o for o in expanding if o.name not in FOR_FILES]),
        ("EnhanceKeywords", "_Solving", enhancing),
        (
            "ToneKeywords",
            "EnhanceKeywords",
            [o for o in every if o.name not in {*FOR_FILES, "operator"}],
        ),
        ("DevelopKeywords", "ToneKeywords", every),
    ]
    text, held = HEAD + f"OperatorName: TypeAlias = Literal{json.dumps(list(OPERATORS))}\n", {}
    for name, base, options in classes:
        lines = {option.name: f"    {option.name}: {annotation(option)}\n" for option in options}
        own = (line for key, line in lines.items() if key not in held.get(base, ()))
        text += f"\n\nclass {name}({base}, total=False):\n{''.join(own)}"
        held[name] = {*lines, *held.get(base, ())}
    return text


def names(options):
    return {option.name for option in options}


def test_the_keywords_follow_the_settings():
    assert ast.dump(ast.parse(KEYWORDS.read_text())) == ast.dump(ast.parse(generated()))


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


if __name__ == "__main__":
    KEYWORDS.write_text(generated())
