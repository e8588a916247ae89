"""Catalogs: which files an archive takes, what it does with them, where and when."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...base.errors import InputError
from ...base.options import Option, resolve
from ...base.sizes import parse_size
from ...brackets.options import MERGE_OPTIONS
from ...files.options import OUTPUT_OPTIONS, OutputSettings
from ...pipeline.recipe import OPERATOR, Recipe, implied_operator, recipe_options
from ...storage.locations import is_remote
from ..records.storage import absolute
from .document import Node, load, values
from .globs import Glob
from .options import BRACKET_MODES, CLUSTER_OPTIONS, MAX_FRAMES, SETTLE, SOURCE_OPTIONS
from .recipes import former_recipe, overlay
from .timetable import Schedule, read_schedule

VERSION = 1
PHOTO_OPERATOR = "enhance"
MOST_SOURCES, MOST_EXCLUSIONS = 10_000, 1000

_SHARED_KEYS = (*(option.name for option in SOURCE_OPTIONS), "exclude", "recipe", "photo_recipe")
_SOURCE_KEYS = ("path", "into", *_SHARED_KEYS)
_KEYS = ("version", "name", "sources", "output", "settle", "cluster", "schedule", *_SHARED_KEYS)
_SPELLINGS = {"jpeg": "jpg", "tiff": "tif"}


@dataclass(frozen=True)
class Holding:
    """One entry under `sources`."""

    path: str  # A folder, a file or a glob pattern; absolute, or a URL.
    into: str  # The folder of its outputs, within the archive's.
    exclude: tuple[str, ...]
    recipe: Recipe
    photo_recipe: Recipe
    former_recipe: Recipe | None
    format: str
    brackets: str | int
    photos: bool
    sequence: bool
    evaluate: bool
    reference: str | None


@dataclass(frozen=True)
class Cluster:
    scheduler: str
    workers: int | None
    memory: int | None
    scratch: str | None
    patience: float | None

    @property
    def is_local(self) -> bool:
        return self.scheduler.strip().lower() == "local"


@dataclass(frozen=True)
class Catalog:
    name: str
    sources: tuple[Holding, ...]
    output: str
    settle: float
    cluster: Cluster
    schedule: Schedule | None


def open_catalog(target: str, output: str | None, settings: Mapping[str, Any]) -> Catalog:
    """The catalog in the file `target`, or one that takes the source `target` to `output`.

    `settings` have the names of the command's flags, and override the file.
    """
    settings = {name: value for name, value in settings.items() if value is not None}
    for name in (
        "reference",
        "scratch",
        *(option.name for option in MERGE_OPTIONS if option.is_file),
    ):
        if name in settings:
            settings[name] = absolute(os.fspath(settings[name]))
    if output is None and (os.path.isdir(target) or "://" in target):
        raise InputError(f"{target}: give an output folder after it, or a catalog in its place")
    if output is None or target.lower().endswith((".yaml", ".yml")):
        return _read(target, output, settings)
    name = os.path.basename(absolute(output)) or "archive"
    return _assemble(name, [{"path": absolute(target)}], absolute(output), {}, None, settings)


def _read(path: str, output: str | None, settings: dict[str, Any]) -> Catalog:
    root = load(path)
    base = os.path.dirname(os.path.abspath(path))
    # The version comes first: a later format may have keys that this one does not know.
    if (version := root.fields().get("version")) is None:
        raise InputError(f"{path}: no version; begin the catalog with `version: {VERSION}`")
    if (number := version.value(Option("version", int, None, "", 1))) > VERSION:
        raise version.fail(f"version {number} needs a newer Evenlight; this one reads {VERSION}")
    fields = root.fields(_KEYS)
    if "sources" not in fields or not fields["sources"].items():
        raise InputError(f"{path}: no sources; list folders, glob patterns or s3:// URLs there")
    if "output" not in fields and not output:
        raise InputError(f"{path}: no output; name the folder for the finished pictures")

    if len(fields["sources"].items()) > MOST_SOURCES:
        raise fields["sources"].fail(f"more than {MOST_SOURCES:,} sources; use a glob pattern")

    shared = _shared(fields, base, {})
    sources = [_source_entry(entry, base, shared) for entry in fields["sources"].items()]
    run = values(fields, [SETTLE])
    if "cluster" in fields:
        cluster = fields["cluster"].fields([option.name for option in CLUSTER_OPTIONS])
        run |= values(cluster, CLUSTER_OPTIONS)
        if "memory" in run:
            with cluster["memory"].blamed():
                run["memory"] = parse_size(re.sub(r"(?<=\d),(?=\d\d?\D)", ".", run["memory"]))
        if "scratch" in run:
            run["scratch"] = absolute(run["scratch"], base)
    name = (
        fields["name"].text() if "name" in fields else os.path.splitext(os.path.basename(path))[0]
    )
    output = absolute(output) if output else absolute(fields["output"].text(), base)
    schedule = read_schedule(fields["schedule"]) if "schedule" in fields else None
    return _assemble(name, sources, output, run, schedule, settings)


def _source_entry(entry: Node, base: str, shared: dict[str, Any]) -> dict[str, Any]:
    fields = entry.fields(_SOURCE_KEYS) if entry.is_mapping else {"path": entry}
    if "path" not in fields:
        raise entry.fail("this source has no path")
    source = _shared(fields, base, shared) | {"path": absolute(fields["path"].text(), base)}
    if "into" in fields:
        into = fields["into"].text().replace("\\", "/")
        parts = [part for part in into.split("/") if part not in ("", ".")]
        if re.match("/|[A-Za-z]:", into) or any(part.startswith(".") for part in parts):
            raise fields["into"].fail("into must be a visible folder inside the output")
        source["into"] = "/".join(parts)
    return source


def _shared(fields: dict[str, Node], base: str, outer: dict[str, Any]) -> dict[str, Any]:
    """The keys that stand at the top for every source, or in one source for it alone."""
    given = values(fields, (option for option in SOURCE_OPTIONS if option.name not in _CHECKS))
    for key, check in _CHECKS.items():
        if key in fields:
            text = fields[key].text()
            with fields[key].blamed():
                given[key] = check(text)
    if "reference" in given:
        given["reference"] = absolute(given["reference"], base)
    if "exclude" in fields:
        patterns = fields["exclude"].items()
        if len(patterns) + len(outer.get("exclude", ())) > MOST_EXCLUSIONS:
            raise fields["exclude"].fail(f"more than {MOST_EXCLUSIONS:,} patterns to exclude")
        given["exclude"] = [*outer.get("exclude", ()), *map(_exclusion, patterns)]
    for key, start in (("recipe", {}), ("photo_recipe", {"operator": PHOTO_OPERATOR})):
        if key in fields:
            inherited = start | outer.get(key, {})
            given[key] = overlay(inherited, _recipe(fields[key], base, inherited))
    return outer | given


def _exclusion(node: Node) -> str:
    text = node.text()
    with node.blamed():
        Glob.anywhere(text)
    return text


def _recipe(node: Node, base: str, inherited: Mapping[str, Any]) -> dict[str, Any]:
    operator = implied_operator({**inherited, **node.fields(), **values(node.fields(), [OPERATOR])})
    options = recipe_options(operator)
    node = Node(node.file, f"the operator {operator}", node.node)
    given = values(node.fields([option.name for option in options]), options)
    files = [option.name for option in options if option.is_file and option.name in given]
    return given | {name: absolute(given[name], base) for name in files}


def _format(value: Any) -> str:
    name = str(value).strip().lower().removeprefix(".")
    option = next(option for option in SOURCE_OPTIONS if option.name == "format")
    return str(option.check(_SPELLINGS.get(name, name)))


def _brackets(value: Any) -> str | int:
    text = str(value).strip().lower()
    if text in BRACKET_MODES:
        return text
    if re.fullmatch("[0-9]{1,2}", text) and 2 <= int(text) <= MAX_FRAMES:
        return int(text)
    modes = ", ".join(BRACKET_MODES)
    raise InputError(f"brackets must be {modes} or a count from 2 to {MAX_FRAMES}, not {value!r}")


_CHECKS: dict[str, Callable[[Any], Any]] = {"format": _format, "brackets": _brackets}


def _assemble(
    name: str,
    entries: list[dict[str, Any]],
    output: str,
    run: dict[str, Any],
    schedule: Schedule | None,
    settings: dict[str, Any],
) -> Catalog:
    for path in (output, *(entry["path"] for entry in entries)):
        if "://" in path and not is_remote(path):
            raise InputError(f"{path}: only folders and s3:// URLs can be used")
    for option in (SETTLE, *CLUSTER_OPTIONS):
        if option.name in settings:
            run[option.name] = settings.pop(option.name)
    settle, memory = SETTLE.check(run.pop("settle", None)), run.pop("memory", None)
    cluster = resolve(CLUSTER_OPTIONS, run, "cluster")
    cluster["memory"] = memory and parse_size(memory)
    sources = tuple(_source(entry, dict(settings)) for entry in entries)
    return Catalog(name, sources, output, settle, Cluster(**cluster), schedule)


def _check_highlights(form: str, output: OutputSettings) -> None:
    if output.ultra_hdr or output.hdr:
        from ...files.write import hdr_refusal, output_format

        if why := hdr_refusal(output_format(f"picture.{form}"), output.ultra_hdr, output.hdr):
            raise InputError(f"the format is {form}, but {why}")


def _source(entry: dict[str, Any], settings: dict[str, Any]) -> Holding:
    exclude = settings.pop("exclude", ())
    exclude = (*entry.get("exclude", ()), *([exclude] if isinstance(exclude, str) else exclude))
    own = {}
    for option in SOURCE_OPTIONS:
        check = _CHECKS.get(option.name, option.check)
        own[option.name] = check(settings.pop(option.name, entry.get(option.name, option.default)))
    recipe = overlay(entry.get("recipe", {}), settings)
    # Photos are toned in their own way, but written like everything else.
    writing = [option.name for option in OUTPUT_OPTIONS]
    photo_recipe = {
        "operator": PHOTO_OPERATOR,
        **{name: recipe[name] for name in writing if name in recipe},
        **entry.get("photo_recipe", {}),
        **{name: settings[name] for name in writing if name in settings},
    }
    recipes = Recipe.of(**recipe), Recipe.of(**photo_recipe)
    for each in recipes:
        _check_highlights(own["format"], each.output)
    former = former_recipe(recipe)
    return Holding(entry["path"], entry.get("into", ""), exclude, *recipes, former, **own)
