"""What is released keeps working. surface.txt may gain lines, and may never lose one."""

import dataclasses
import inspect
import re
from pathlib import Path

from evenlight import flows, tasks
from evenlight.tasks.archive.config.schema import catalog_schema
from evenlight.tasks.archive.records.summary import Summary
from evenlight.tasks.base.options import options_of
from evenlight.tasks.evaluate.tmqi import Tmqi
from evenlight.tasks.files.write import OUTPUT_FORMATS
from evenlight.tasks.operators.settings import OPERATORS, Expand
from evenlight.tasks.pipeline.job import Outcome
from support.commands import COMMANDS

FROZEN = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
ROOT = Path(__file__).parents[2]


def python_surface():
    for package in tasks, flows:
        for name in package.__all__:
            value, full = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isclass(value):
                yield f"{full}: {value.__base__.__name__}"
                continue
            for place, each in enumerate(inspect.signature(value).parameters.values()):
                kind = place if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.description
                default = "" if each.default is each.empty else f" = {each.default!r}"
                yield f"{full}: {kind} {each.name}{default}"
    for result in Outcome, Summary:
        yield from (f"{result.__name__}.{field.name}" for field in dataclasses.fields(result))
    yield f"Tmqi: {' '.join(Tmqi._fields)}"
    for name, operator in {**OPERATORS, "expand": Expand}.items():
        yield from (f"operator {name}: {o.name} {o.kind.__name__}" for o in options_of(operator))


def command_surface():
    for name, parser in COMMANDS.items():
        yield f"evenlight {name}"
        for place, action in enumerate(parser._get_positional_actions()):
            yield f"evenlight {name}: argument {place}, {action.nargs or 1}"
        for action in parser._get_optional_actions():
            for flag in set(action.option_strings) - {"-h", "--help"}:
                for value in action.choices or ["VALUE" if action.nargs != 0 else ""]:
                    yield f"evenlight {name} {flag} {value}".strip()
    yield from (f"output {suffix}" for suffix in OUTPUT_FORMATS)


def catalog_surface():
    yield from (f"catalog {key}" for key in catalog_schema()["properties"])


def surface():
    return {*python_surface(), *command_surface(), *catalog_surface()}


def test_the_entry_point_that_prefect_servers_have_stored_is_a_flow():
    from prefect.flows import load_flow_from_entrypoint

    stored = "evenlight.flows.archive.schedule.scheduled_archive"
    assert load_flow_from_entrypoint(stored).name == "evenlight-archive"


def test_nothing_released_is_gone_or_changed():
    assert sorted(FROZEN - surface()) == []


def test_whatever_is_public_is_listed():
    assert sorted(surface() - FROZEN) == [], "add these to surface.txt, if they are meant to last"


def test_python_takes_every_flag_of_tonemap_and_merge():
    named = set(inspect.signature(flows.develop).parameters)
    for name in "tonemap", "merge":
        own = {action.dest for action in COMMANDS[name]._actions if ":" not in action.dest}
        assert own - {"help", "help_all", "quiet", "surplus", "named_output"} <= named


def test_the_manual_names_every_command_and_flag():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    words = set(re.findall(r"[\w-]+", manual.replace("_", "-")))
    for name, parser in COMMANDS.items():
        assert f"evenlight {name}" in manual
        flags = {action.option_strings[-1] for action in parser._get_optional_actions()}
        names = {flag.removeprefix("--").removeprefix("no-") for flag in flags}
        assert {n for n in names if not words & {n, f"--{n}", f"--no-{n}"}} == set()


if __name__ == "__main__":  # Adds what is new to the list.
    Path(__file__).with_name("surface.txt").write_text("\n".join(sorted(FROZEN | surface())) + "\n")
