"""What the source imports is declared, and what is declared is imported."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OWNERS = packages_distributions()


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def imported(*folders):
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def distributions(*folders):
    names = set(imported(*folders)) - sys.stdlib_module_names - {"evenlight"}
    return {canonical(OWNERS.get(name, [name])[0]) for name in names}


def test_what_is_imported_is_declared():
    declared = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["s3"]]
    assert distributions("cli", "flows", "tasks") - set(map(canonical, declared)) == set()


def test_what_is_required_is_imported():
    required = set(map(canonical, PROJECT["dependencies"]))
    assert required - distributions("cli", "flows", "tasks") == set()


def test_each_has_a_lower_bound_for_ci_to_try():
    assert [each for each in PROJECT["dependencies"] if ">=" not in each] == []
