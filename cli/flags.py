"""Flags that several commands share, made from the tables of settings."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from ..tasks.base.errors import InputError
from ..tasks.base.options import Option, Settings, options_of
from ..tasks.base.patience import DEFAULT_SECONDS, parse_patience
from ..tasks.base.sizes import parse_size
from ..tasks.brackets.options import MERGE_OPTIONS
from ..tasks.files.options import INPUT_OPTIONS, OUTPUT_OPTIONS
from ..tasks.operators.settings import LOOK_SETTINGS, OPERATORS, Natural
from ..tasks.pipeline.recipe import (
    DISPLAY_OPTIONS,
    EXPORT_OPTIONS,
    GEOMETRY_OPTIONS,
    GRADING_OPTIONS,
    LAYOUT_OPTIONS,
    OPERATOR,
)

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

_SETTING = "setting:"  # Marks the attributes of parsed arguments that belong to a recipe.
_METAVARS: dict[type | str, str] = {
    int: "N",
    float: "X",
    str: "FILE",
    "layer": "NAME",
    "artist": "NAME",
    "copyright": "TEXT",
    "white_balance": "auto|X,Y",
    "ev": "STOPS",
    "rotate": "DEGREES",
    "crop": "X,Y,W,H",
}
_UNSET = {"crop", "size", "artist", "copyright", "white_balance"}  # Nothing is done without them.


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


def add_options(
    parser: "argparse._ActionsContainer", options: Iterable[Option]
) -> dict[str, argparse.Action]:
    return {option.name: _add_option(parser, option, _help(option)) for option in options}


def add_recipe(parser: argparse.ArgumentParser, *, merging: bool = True) -> None:
    """Every setting of a recipe. The methods' own are shown only by --help-all."""
    shown = add_look(parser, Natural)
    add_geometry_and_output(parser, merging=merging)
    if merging:
        add_options(parser.add_argument_group("brackets"), MERGE_OPTIONS)
    add_options(parser.add_argument_group("method"), (OPERATOR, *LAYOUT_OPTIONS, *INPUT_OPTIONS))
    users: dict[str, dict[Option, list[str]]] = {}
    for name, operator in OPERATORS.items():
        for option in options_of(operator):
            if option.name not in LOOK_SETTINGS:
                users.setdefault(option.name, {}).setdefault(option, []).append(name)
    texts, group = {}, parser.add_argument_group("operators' settings")
    for name, variants in users.items():
        meanings: dict[str, list[str]] = {}
        for option, names in variants.items():
            meanings.setdefault(option.help, []).append(f"{', '.join(names)}: {_default(option)}")
        text = "; ".join(f"{text} ({'; '.join(uses)})" for text, uses in meanings.items())
        if name in shown:  # As durand's contrast.
            texts[shown[name]] = f"{shown[name].help}; or {text}"
        else:
            texts[_add_option(group, next(iter(variants)), argparse.SUPPRESS)] = text
    _add_help_all(parser, texts)


def add_look(
    parser: argparse.ArgumentParser, operator: type[Settings]
) -> dict[str, argparse.Action]:
    plain = [option for option in options_of(operator) if option.name in LOOK_SETTINGS]
    look = parser.add_argument_group("the look")
    parser._action_groups.insert(1, parser._action_groups.pop())  # Straight after the files.
    look.add_argument(
        "--recipe",
        dest=_SETTING + "recipe",
        default=argparse.SUPPRESS,
        metavar="FILE",
        help="start from the settings in a recipe file, or from those of a picture that we made",
    )
    return add_options(look, (*plain, *GRADING_OPTIONS, *DISPLAY_OPTIONS))


def add_method(parser: argparse.ArgumentParser, operator: type[Settings], *usual: str) -> None:
    """One operator's own settings. Those that are not `usual` are shown only by --help-all."""
    group = parser.add_argument_group("method")
    own = [option for option in options_of(operator) if option.name not in LOOK_SETTINGS]
    add_options(group, (*(option for option in own if option.name in usual), *LAYOUT_OPTIONS))
    rare = [option for option in own if option.name not in usual]
    _add_help_all(parser, {_add_option(group, o, argparse.SUPPRESS): _help(o) for o in rare})


def add_geometry_and_output(parser: argparse.ArgumentParser, *, merging: bool = False) -> None:
    add_options(parser.add_argument_group("geometry"), GEOMETRY_OPTIONS)
    sizes = [option for option in EXPORT_OPTIONS if merging or option.name != "normalise"]
    add_options(parser.add_argument_group("output"), (*sizes, *OUTPUT_OPTIONS))


def add_also(parser: argparse.ArgumentParser) -> None:
    output = next(group for group in parser._action_groups if group.title == "output")
    output.add_argument(
        "--also",
        nargs=2,
        action="append",
        default=[],
        metavar=("FILE", "SIZE"),
        help="write this too, with a longer side of SIZE pixels, or full; repeat it for more",
    )


def _add_help_all(parser: argparse.ArgumentParser, texts: dict[argparse.Action, str]) -> None:
    parser.add_argument(
        "--help-all", action=_HelpAll, nargs=0, const=texts, help="also show the rarer settings"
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


def given(args: argparse.Namespace, **fixed: Any) -> dict[str, Any]:
    """The settings that the user typed, on top of those of their --recipe."""
    marked = (name for name in vars(args) if name.startswith(_SETTING))
    settings = {name.removeprefix(_SETTING): getattr(args, name) for name in marked} | fixed
    if "recipe" not in settings:
        return settings

    from ..tasks.archive.config.recipe_file import with_recipe

    return with_recipe(settings)


def _add_option(parser: "argparse._ActionsContainer", option: Option, text: str) -> argparse.Action:
    metavar = _METAVARS.get(option.name, _METAVARS.get(option.kind))
    how: dict[str, Any] = {"type": option.kind, "metavar": metavar}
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


def _help(option: Option) -> str:
    """A default goes unsaid where it is plain that nothing happens."""
    is_plain = option.default == 0 or (option.default is None and option.is_file)
    return (
        option.help
        if is_plain or option.name in _UNSET
        else f"{option.help} (default: {_default(option)})"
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
