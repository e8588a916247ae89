"""Catalogs: which files an archive takes, what it does with them, where and when."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...base.errors import InputError
from ...base.options import Option, resolve
from ...base.sizes import parse_size
from ...files.options import OutputSettings
from ...pipeline.recipe import Recipe
from ...storage.locations import is_remote
from ...storage.store import join
from ..records.names import absolute, folded, parent
from .document import TRUTHS, Node, load, values
from .globs import Glob
from .options import (
    BRACKET_MODES,
    CLUSTER_OPTIONS,
    COPY_OPTIONS,
    MAX_FRAMES,
    SEQUENCE_KINDS,
    SETTLE,
    SOURCE_OPTIONS,
)
from .recipe_file import with_recipe
from .recipes import (
    PHOTO_OPERATOR,
    for_photos,
    former_photo_recipe,
    former_recipe,
    not_for_photos,
    overlay,
    read_recipe,
    with_full_paths,
)
from .timetable import Schedule, read_schedule

VERSION = 1
MOST_SOURCES, MOST_EXCLUSIONS = 10_000, 1000

_SHARED_KEYS = (
    *(option.name for option in SOURCE_OPTIONS),
    *("exclude", "recipe", "photo_recipe", "outputs", "groups"),
)
_SOURCE_KEYS = ("path", "into", *_SHARED_KEYS)
_KEYS = ("version", "name", "sources", "output", "settle", "cluster", "schedule", *_SHARED_KEYS)
_SPELLINGS = {"jpeg": "jpg", "tiff": "tif"}

_Origin = tuple[str, str | None, dict[str, Any]]  # The arguments of `open_catalog`.


@dataclass(frozen=True)
class Output:
    """An entry under `outputs` after the first: a further file from the same render."""

    folder: str  # Within the archive's.
    format: str
    size: int | None = None
    quality: int | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """It has the main picture's quality unless it names one, but never its size."""
        return {"size": self.size} | ({"quality": self.quality} if self.quality else {})


@dataclass(frozen=True)
class Holding:
    """One entry under `sources`."""

    path: str  # A folder, a file or a glob pattern; absolute, or a URL.
    folder: str  # Of its main pictures, within the archive's.
    into: str  # The folder of its outputs, within `folder` and within each copy's.
    copies: tuple[Output, ...]
    exclude: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]  # The frames that the user has put together, or apart.
    recipe: Recipe
    photo_recipe: Recipe
    former_recipe: Recipe | None  # What the same words meant in earlier releases, if not the same.
    former_photo_recipe: Recipe | None
    has_own_settings: bool
    not_for_photos: tuple[str, ...]  # Settings that were given, and that its photos do not take.
    format: str
    brackets: str | int
    photos: bool
    sequence: bool
    sequence_kind: str | None  # Else its content tells.
    evaluate: bool
    reference: str | None

    def place(self, within: str, copy: Output | None = None) -> str:
        """The folder in the archive for the pictures, or the copies, of a folder of this source."""
        return join(copy.folder if copy else self.folder, self.into, within)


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
    origin: _Origin = field(compare=False)


def open_catalog(target: str, output: str | None, settings: Mapping[str, Any]) -> Catalog:
    """The catalog in the file `target`, or one that takes the source `target` to `output`.

    `settings` have the names of the command's flags, and override the file.
    """
    settings = with_recipe({name: x for name, x in settings.items() if x is not None})
    settings = with_full_paths(settings)
    for name in settings.keys() & {"reference", "scratch"}:
        settings[name] = absolute(os.fspath(settings[name]))
    if output is None and (os.path.isdir(target) or "://" in target):
        raise InputError(f"{target}: give an output folder after it, or a catalog in its place")
    if output is None or target.lower().endswith((".yaml", ".yml")):
        return _read(target, (absolute(target), output and absolute(output), settings))
    target, output = absolute(target), absolute(output)
    name = os.path.basename(output) or "archive"
    return _assemble(name, [{"path": target}], output, {}, None, (target, output, settings))


def _read(path: str, origin: _Origin) -> Catalog:
    _, output, _ = origin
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
    output = output or absolute(fields["output"].text(), base)
    schedule = read_schedule(fields["schedule"]) if "schedule" in fields else None
    return _assemble(name, sources, output, run, schedule, origin)


def _source_entry(entry: Node, base: str, shared: dict[str, Any]) -> dict[str, Any]:
    fields = entry.fields(_SOURCE_KEYS) if entry.is_mapping else {"path": entry}
    if "path" not in fields:
        raise entry.fail("this source has no path")
    source = _shared(fields, base, shared) | {"path": absolute(fields["path"].text(), base)}
    source["has_own_settings"] = not fields.keys().isdisjoint(_SHARED_KEYS)
    return source | {"into": _folder(fields["into"])} if "into" in fields else source


def _folder(node: Node) -> str:
    text = node.text().replace("\\", "/")
    parts = [part for part in text.split("/") if part not in ("", ".")]
    if re.match("/|[A-Za-z]:", text) or any(part.startswith(".") for part in parts):
        raise node.fail(f"{node.key} must be a visible folder inside the output")
    return "/".join(parts)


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
            given[key] = overlay(inherited, read_recipe(fields[key], base, inherited))
    if "outputs" in fields:
        given["outputs"] = _outputs(fields["outputs"], (outer | given).get("format", "jpg"))
    if "groups" in fields:
        given["groups"] = _groups(fields["groups"], outer.get("groups", ()))
    return outer | given


def _exclusion(node: Node) -> str:
    text = node.text()
    with node.blamed():
        Glob.anywhere(text)
    return text


def _outputs(node: Node, form: str) -> list[dict[str, Any]]:
    """What each entry gives. `form` is the format of those that name none."""
    outputs, places = [], set()
    for entry in node.items():
        fields = entry.fields(("folder", "format", *(option.name for option in COPY_OPTIONS)))
        given = values(fields, COPY_OPTIONS)
        given["folder"] = _folder(fields["folder"]) if "folder" in fields else ""
        if "format" in fields:
            text = fields["format"].text()
            with fields["format"].blamed():
                given["format"] = _format(text)
        if (place := (folded(given["folder"]), given.get("format", form))) in places:
            raise entry.fail("two outputs have the same folder and format; give this one a folder")
        places.add(place)
        outputs.append(given)
    return outputs


def _groups(node: Node, outer: tuple[tuple[str, ...], ...]) -> tuple[tuple[str, ...], ...]:
    groups, named = list(outer), {folded(name) for group in outer for name in group}
    entries = node.items()
    if len(entries) > 1 and not any(entry.is_list for entry in entries):
        raise node.fail("groups is a list of lists, such as [[a.jpg, b.jpg], [c.jpg]]")
    for entry in entries:
        group = [each.text().replace("\\", "/").removeprefix("./") for each in entry.items()]
        if not 1 <= len(group) <= MAX_FRAMES:
            raise entry.fail(f"a group has from 1 to {MAX_FRAMES} frames")
        if len(set(map(parent, group))) > 1:
            raise entry.fail("the frames of a group must lie in one folder")
        for name in group:
            if folded(name) in named:
                raise entry.fail(f"{name} is named twice in groups")
            named.add(folded(name))
        groups.append(tuple(group))
    return tuple(groups)


def _format(value: Any) -> str:
    name = str(value).strip().lower().removeprefix(".")
    option = next(option for option in SOURCE_OPTIONS if option.name == "format")
    return str(option.check(_SPELLINGS.get(name, name)))


def check_brackets(value: Any) -> str | int:
    text = str(value).strip().lower()
    if text in BRACKET_MODES:
        return text
    if re.fullmatch("[0-9]{1,2}", text) and 2 <= int(text) <= MAX_FRAMES:
        return int(text)
    modes = ", ".join(BRACKET_MODES)
    raise InputError(f"brackets must be {modes} or a count from 2 to {MAX_FRAMES}, not {value!r}")


def _sequence(value: Any) -> bool | str:
    text = str(value).strip().lower().replace("-", "")
    if text in SEQUENCE_KINDS or text in TRUTHS:
        return TRUTHS.get(text, text)
    kinds = " or ".join(SEQUENCE_KINDS)
    raise InputError(f"sequence must be true or false, or {kinds}, not {value!r}")


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "format": _format,
    "brackets": check_brackets,
    "sequence": _sequence,
}


def _assemble(
    name: str,
    entries: list[dict[str, Any]],
    output: str,
    run: dict[str, Any],
    schedule: Schedule | None,
    origin: _Origin,
) -> Catalog:
    settings = dict(origin[2])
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
    return Catalog(name, sources, output, settle, Cluster(**cluster), schedule, origin)


def _check_highlights(form: str, output: OutputSettings) -> None:
    if output.ultra_hdr or output.hdr:
        from ...files.write import hdr_refusal, output_format

        if why := hdr_refusal(output_format(f"picture.{form}"), output.ultra_hdr, output.hdr):
            raise InputError(f"the format is {form}, but {why}")


def _source(entry: dict[str, Any], settings: dict[str, Any]) -> Holding:
    exclude = settings.pop("exclude", ())
    exclude = (*entry.get("exclude", ()), *([exclude] if isinstance(exclude, str) else exclude))
    main, *further = entry.get("outputs") or [{"folder": ""}]
    copies = tuple(Output(**{"format": entry.get("format", "jpg"), **each}) for each in further)
    own = {}
    for option in SOURCE_OPTIONS:
        given = settings.pop(option.name, (entry | main).get(option.name, option.default))
        own[option.name] = _CHECKS.get(option.name, option.check)(given)
    own["sequence_kind"] = own["sequence"] if own["sequence"] in SEQUENCE_KINDS else None
    own["sequence"] = bool(own["sequence"])
    flags = {o.name: main[o.name] for o in COPY_OPTIONS if o.name in main} | settings
    recipe, photos = overlay(entry.get("recipe", {}), flags), entry.get("photo_recipe", {})
    recipes = Recipe.of(**recipe), Recipe.of(**for_photos(recipe, photos, flags))
    for each in recipes:
        _check_highlights(own["format"], each.output)
    return Holding(
        entry["path"],
        main["folder"],
        entry.get("into", ""),
        copies,
        exclude,
        entry.get("groups", ()),
        *recipes,
        former_recipe(recipe),
        former_photo_recipe(recipe, photos, flags),
        entry.get("has_own_settings", False),
        () if photos else not_for_photos(recipe),
        **own,
    )
