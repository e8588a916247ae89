"""Imports run one way. docs/architecture.md draws these layers."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = sorted(path for part in ("cli", "flows", "tasks") for path in (ROOT / part).rglob("*.py"))

# From the bottom up. A part may use the rows below it, and not the other parts of its own.
LAYERS = {
    "tasks": [
        {"version"},
        {"base"},
        {"storage"},
        {"tiles"},
        {"files", "solve"},
        {"brackets", "operators", "evaluate", "demo"},
        {"display", "geometry"},
        {"reports"},
        {"pipeline"},
        {"archive", "arrays", "keywords"},
        {"api", "editor"},
    ],
    "flows": [{"services"}, {"steps", "visibility"}, {"picture"}, {"launch"}, {"archive"}],
}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imported_by(path):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = ".".join([*above, *filter(None, [node.module])])
            for alias in node.names:
                yield f"{module}.{alias.name}" if f"{module}.{alias.name}" in MODULES else module


MODULES = {name_of(path): path for path in SOURCES}
IMPORTS = {name: set(imported_by(path)) for name, path in MODULES.items()}


def offenders(inside, is_forbidden):
    return [
        f"{name} imports {used}"
        for name, uses in IMPORTS.items()
        for used in uses
        if f"{name}.".startswith(f"{inside}.") and is_forbidden(used.split("."))
    ]


def test_no_module_imports_itself_by_any_route():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("tasks.solve.windows") < order.index("tasks.operators.solving.shan")


@pytest.mark.parametrize(
    ("layer", "above"),
    [("tasks", {"flows", "cli", "prefect", "evenlight"}), ("flows", {"cli", "evenlight"})],
)
def test_a_layer_knows_nothing_above_it(layer, above):
    assert offenders(layer, lambda used: used[0] in above) == []


@pytest.mark.parametrize("top", LAYERS)
def test_every_part_has_a_layer_and_uses_only_those_below_it(top):
    row_of = {part: row for row, parts in enumerate(LAYERS[top]) for part in parts}
    assert {name.split(".")[1] for name in MODULES if name.startswith(f"{top}.")} <= set(row_of)
    for part, row in row_of.items():
        barred = {other for other in row_of if other != part and row_of[other] >= row}
        assert not offenders(
            f"{top}.{part}", lambda used, barred=barred: used[0] == top and barred & set(used[1:2])
        )


def test_few_modules_lie_loose():
    assert len(list((ROOT / "tasks").glob("*.py"))) <= 7
    crowded = [folder for folder, count in Counter(p.parent for p in SOURCES).items() if count > 25]
    assert crowded == []


def loaded_by(code, folder):
    program = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.check_output([sys.executable, "-c", program], cwd=folder, text=True).split()
    )


def test_help_loads_no_heavy_library(tmp_path):
    loaded = loaded_by("from evenlight.cli.main import build_parser\nbuild_parser()", tmp_path)
    assert "argparse" in loaded
    assert not loaded & {"numpy", "numba", "prefect", "dask", "pydantic", "rich"}


def test_a_picture_in_memory_loads_neither_prefect_nor_dask(tmp_path):
    (tmp_path / "in.pfm").write_bytes(b"PF\n4 4\n-1\n" + bytes(range(64)) * 3)
    code = "from evenlight.cli.main import main\nassert not main(['tonemap', 'in.pfm', 'out.jpg'])"
    assert not loaded_by(code, tmp_path) & {"prefect", "dask", "distributed", "xarray"}
