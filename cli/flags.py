"""Flags that several commands share, made from the tables of settings."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from ..tasks.base.errors import InputError
from ..tasks.base.options import Option, options_of
from ..tasks.base.patience import DEFAULT_SECONDS, parse_patience
from ..tasks.base.sizes import parse_size
from ..tasks.brackets.options import MERGE_OPTIONS
from ..tasks.files.options import INPUT_OPTIONS, OUTPUT_OPTIONS
from ..tasks.operators.settings import LOOK_SETTINGS, OPERATORS, Natural
from ..tasks.pipeline.recipe import DISPLAY_OPTIONS, GRADING_OPTIONS, LAYOUT_OPTIONS, OPERATOR

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

_SETTING = "setting:"  # Marks the attributes of parsed arguments that belong to a recipe.
_METAVARS: dict[type, str] = {int: "N", float: "X", str: "FILE"}


def add_command(
    commands: Commands,
    name: str,
    summary: str,
    example: str,
    run: Callable[[argparse.Namespace], int],
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog="example:\n  " + example.replace("\n", "\n  "),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # An abbreviation that works today would forbid flags tomorrow.
    )
    parser.set_defaults(run=run)
    parser.add_argument("--quiet", action="store_true", help="show only warnings and errors")
    return parser


def add_options(parser: "argparse._ActionsContainer", options: Iterable[Option]) -> None:
    for option in options:
        _add_option(parser, option, f"{option.help} (default: {_default(option)})")


def add_recipe(parser: argparse.ArgumentParser, *, merging: bool = True) -> None:
    """Every setting of a recipe. The methods' own are shown only by --help-all."""
    plain = [option for option in options_of(Natural) if option.name in LOOK_SETTINGS]
    look = parser.add_argument_group("the look")
    add_options(look, (*plain, *GRADING_OPTIONS, *DISPLAY_OPTIONS))
    parser._action_groups.insert(1, parser._action_groups.pop())  # Straight after the files.
    add_options(parser.add_argument_group("method"), (OPERATOR, *LAYOUT_OPTIONS))
    if merging:
        add_options(parser.add_argument_group("brackets"), MERGE_OPTIONS)
    add_options(parser.add_argument_group("input"), INPUT_OPTIONS)
    add_options(parser.add_argument_group("output"), OUTPUT_OPTIONS)
    group = parser.add_argument_group("operators' settings")
    users: dict[str, dict[Option, list[str]]] = {}
    for name, operator in OPERATORS.items():
        for option in options_of(operator):
            if option.name not in (*LOOK_SETTINGS, *(each.name for each in GRADING_OPTIONS)):
                users.setdefault(option.name, {}).setdefault(option, []).append(name)
    texts = {}
    for variants in users.values():
        meanings: dict[str, list[str]] = {}
        for option, names in variants.items():
            meanings.setdefault(option.help, []).append(f"{', '.join(names)}: {_default(option)}")
        text = "; ".join(f"{text} ({'; '.join(uses)})" for text, uses in meanings.items())
        texts[_add_option(group, next(iter(variants)), argparse.SUPPRESS)] = text
    parser.add_argument(
        "--help-all", action=_HelpAll, nargs=0, const=texts, help="also show each method's settings"
    )


class _HelpAll(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        for action, text in self.const.items():
            action.help = text.replace("%", "%%")
        parser.print_help()
        parser.exit()


def add_cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("large work")
    group.add_argument(
        "--scheduler",
        metavar="local|ADDRESS",
        help="run as a flow on a new local Dask cluster, or on the one at tcp://... or tls://... "
        "(default: local, if the work needs it)",
    )
    group.add_argument(
        "--workers",
        type=_count,
        metavar="N",
        help="threads, or local Dask workers (default: one per core, as memory allows)",
    )
    group.add_argument(
        "--memory",
        type=_size,
        metavar="SIZE",
        help="cap for the whole run on this machine, such as 4GB (default: most of what is free)",
    )
    group.add_argument(
        "--scratch",
        metavar="DIR",
        help="folder or s3:// URL for unfinished work (default: beside the output)",
    )
    add_patience(group)


def add_patience(parser: "argparse._ActionsContainer") -> None:
    """`main` applies it to the whole command."""
    parser.add_argument(
        "--patience",
        type=_seconds,
        metavar="SECONDS",
        help="how long to wait for storage, a server or workers that are away "
        f"(default: {DEFAULT_SECONDS:g}); if set, also for any one piece of work",
    )


def given(args: argparse.Namespace) -> dict[str, Any]:
    """The recipe's settings that the user typed."""
    return {
        name.removeprefix(_SETTING): value
        for name, value in vars(args).items()
        if name.startswith(_SETTING)
    }


def _add_option(parser: "argparse._ActionsContainer", option: Option, text: str) -> argparse.Action:
    how: dict[str, Any] = {"type": option.kind, "metavar": _METAVARS.get(option.kind)}
    if option in INPUT_OPTIONS:
        how["metavar"] = "NAME"
    if option.kind is bool:
        how = {"action": argparse.BooleanOptionalAction}
    elif option.choices and option.kind is str:
        how = {"type": str.lower, "choices": option.choices}
    return parser.add_argument(
        option.flag,
        dest=_SETTING + option.name,
        default=argparse.SUPPRESS,
        help=text.replace("%", "%%"),
        **how,
    )


def _default(option: Option) -> str:
    if option.default is None:
        return "none" if option.is_file else "automatic"
    if option.kind is bool:
        return "on" if option.default else "off"
    return f"{option.default:g}" if option.kind is float else str(option.default)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _size(text: str) -> int:
    try:
        return parse_size(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _seconds(text: str) -> float:
    try:
        return parse_patience(text)
    except InputError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds") from None
