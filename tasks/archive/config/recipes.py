"""An archive's recipes: how settings are inherited, and the keys by which a change is noticed."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...base.errors import InputError
from ...base.options import options_of
from ...brackets.options import MERGE_OPTIONS
from ...operators.settings import OPERATORS
from ...pipeline.recipe import OPERATOR, Recipe, implied_operator, recipe_options
from ..records import storage
from ..records.ledger import fingerprint

FIRST_OPERATOR = "shan"  # The first release's default, which its keys therefore leave out.

_MERGING = {option.name for option in MERGE_OPTIONS}


class Keyed(NamedTuple):
    recipe: Recipe
    key: str


def overlay(inherited: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A change of operator leaves the old operator's own settings behind."""
    old = implied_operator(inherited)
    new = OPERATOR.check(given.get("operator", old))
    dropped = _own_settings(old) if new != old else set()
    if "operator" not in inherited and new == FIRST_OPERATOR:
        dropped -= _own_settings(new)  # They may have been written when that was the default.
    return {name: value for name, value in inherited.items() if name not in dropped} | dict(given)


def _own_settings(operator: str) -> set[str]:
    return {option.name for option in options_of(OPERATORS[operator])}


def former_recipe(given: Mapping[str, Any]) -> Recipe | None:
    """What settings that leave the operator open meant in the first release, if not the same."""
    if "operator" in given or implied_operator(given) == FIRST_OPERATOR:
        return None
    try:
        return Recipe.of(operator=FIRST_OPERATOR, **given)
    except InputError:  # They ask for something that came later.
        return None


def keyed(recipe: Recipe, merging: bool, exposures: str | None) -> Keyed:
    """The recipe for one kind of item.

    Defaults stay out of the key, so that a release with a new setting redoes nothing.
    """
    settings = {name: x for name, x in recipe.settings.items() if merging or name not in _MERGING}
    if exposures:
        settings["exposures"] = settings["exposures"] or exposures
    recipe, chosen = Recipe.of(**settings), {}
    settings = recipe.settings
    for option in recipe_options(recipe.operator.name):
        unkeyed = FIRST_OPERATOR if option is OPERATOR else option.default
        if (value := settings[option.name]) != unkeyed:
            chosen[option.name] = _file_key(value) if option.is_file else value
    return Keyed(recipe, fingerprint(chosen))


def could_have_made(recipe: Recipe, recorded: Mapping[str, Any]) -> bool:
    """Whether a picture's record of its settings, automatic choices included, fits a recipe."""
    settings, automatic = recipe.settings, recipe.operator.name == "auto"
    for option in recipe_options(recipe.operator.name):
        wanted = settings[option.name]
        if "operator" not in recorded and option.name not in _MERGING:
            continue  # A bracket's radiance, which was not tone mapped.
        if (automatic and option is OPERATOR) or (wanted is None and not option.is_file):
            continue
        wanted = os.path.basename(wanted) if wanted and option.is_file else wanted
        if recorded.get(option.name, option.default) != wanted:
            return False
    return True


def _file_key(path: str) -> str:
    try:
        return storage.digest(path)
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'no such file').lower()}") from None
