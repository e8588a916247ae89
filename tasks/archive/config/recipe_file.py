"""A recipe in a file of its own, or taken from a picture that Evenlight made.

version: 1
recipe:
  preset: listing
  ev: 0.3
"""

import logging
import os
from collections.abc import Mapping
from typing import Any

import yaml

from ...base.errors import InputError
from ...base.options import Option, options_of
from ...files.options import OutputSettings
from ...files.text import read_text
from ...operators.settings import OPERATORS, PAINTINGS
from ...pipeline.recipe import FOR_FILES, OPERATOR, Recipe, implied_operator, recipe_options
from ...storage.locations import absolute
from .document import Node, parse
from .recipes import read_recipe

log = logging.getLogger(__name__)

VERSION = 1
KEY = "recipe"

_LONGEST_VALUE = 4_000_000  # Brush strokes can be long.
# What suits one picture alone, and so is not taken from it for another.
_OF_ITS_PICTURE = {*FOR_FILES, *PAINTINGS, "crop", "rotate", "size", "wrap", "tile"}


def with_recipe(given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings on top of those in the file that the setting `recipe` names, if it does."""
    settings = dict(given)
    if (path := settings.pop(KEY, None)) is None:
        return settings
    stored = recipe_in(path := os.fspath(path))
    settings = {name: value for name, value in settings.items() if value is not None}
    made_by = implied_operator(stored)
    # A photo's operator is chosen by the command, and refuses anything else.
    usual = OPERATOR.default if OPERATORS[made_by].takes_photo else made_by
    operator = OPERATOR.check(settings.get("operator", usual))
    if operator == made_by:
        return stored | settings
    shared = {option.name for option in {*recipe_options(made_by)} & {*recipe_options(operator)}}
    if dropped := sorted(stored.keys() - shared):
        log.warning("%s: the operator %s does not take its %s", path, operator, ", ".join(dropped))
    return {name: stored[name] for name in stored.keys() & shared - {"operator"}} | settings


def recipe_in(path: str) -> dict[str, Any]:
    """The settings in a recipe file, a catalog or one of our pictures."""
    from ...files.read import IMAGE_SUFFIXES

    if os.path.splitext(path.rstrip("/"))[1].lower() in IMAGE_SUFFIXES:
        return _of_picture(path)
    root = parse(path, read_text(path), "the recipe", _LONGEST_VALUE)
    fields = root.fields()
    if "version" not in fields:
        raise InputError(f"{path}: no version; begin the recipe with `version: {VERSION}`")
    if (number := fields["version"].value(Option("version", int, None, "", 1))) > VERSION:
        raise fields["version"].fail(
            f"version {number} needs a newer Evenlight; this one reads {VERSION}"
        )
    base = os.path.dirname(absolute(path))
    if "sources" in fields:  # A catalog.
        return read_recipe(fields[KEY], base, {}) if KEY in fields else {}
    if KEY in fields:
        return read_recipe(root.fields(("version", KEY))[KEY], base, {})
    # Or the settings stand beside the version.
    pairs = [(key, value) for key, value in root.node.value if value is not fields["version"].node]
    pairs = [(key, value) for key, value in pairs if str(key.value).lower() != KEY]
    flat = yaml.MappingNode(root.node.tag, pairs, root.node.start_mark, root.node.end_mark)
    return read_recipe(Node(path, root.key, flat), base, {})


def _of_picture(path: str) -> dict[str, Any]:
    from ...files.read import probe
    from ...files.tags.record import recorded

    record = recorded(probe(path).metadata.xmp)
    if not isinstance(record.get("operator"), str) or record["operator"] not in OPERATORS:
        raise InputError(f"{path}: holds no recipe; give a picture that Evenlight tone-mapped")
    options = recipe_options(record["operator"])
    try:
        chosen = {o.name: o.check(record.get(o.name)) for o in options}
        settings = {o.name: chosen[o.name] for o in options if chosen[o.name] != o.default}
        own = settings.keys() & _OF_ITS_PICTURE
        if len(Recipe.of(**settings).grading.white_numbers) == 2:
            own.add("white_balance")
    except InputError as error:
        raise InputError(f"{path}: its recipe cannot be used: {error}") from None
    unsaid = {"wrap", "tile", *(option.name for option in options_of(OutputSettings))}
    if said := sorted(own - unsaid):
        log.warning("%s: its %s suited that picture alone, and is left out", path, ", ".join(said))
    return {name: value for name, value in settings.items() if name not in own}


def recipe_text(settings: Mapping[str, Any]) -> str:
    """What `recipe_in` reads back."""
    document = {"version": VERSION, KEY: dict(settings)}
    return yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=_LONGEST_VALUE)
