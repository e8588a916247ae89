"""An archive's recipes: how settings are inherited, and the keys by which a change is noticed."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...base.errors import InputError
from ...base.options import options_of
from ...brackets.options import MERGE_OPTIONS
from ...files.options import INPUT_OPTIONS
from ...operators.settings import LOOK_SETTINGS, OPERATORS, Enhance
from ...operators.tones.strokes import is_inline
from ...pipeline.recipe import OPERATOR, Recipe, implied_operator, recipe_options
from ...storage.store import digest
from ..records.names import absolute
from ..records.record import fingerprint
from .document import Node, values

FIRST_OPERATOR = "shan"  # The first release's default, which its keys therefore leave out.
PHOTO_OPERATOR = "enhance"

_MERGING = {option.name for option in MERGE_OPTIONS}
_OF_NO_PHOTO = _MERGING | {option.name for option in INPUT_OPTIONS}
# Before ledger 3, these did not pass from `recipe` to single photos.
_ONCE_IGNORED = (
    *("wrap", "tile", "saturation", "brightness"),
    *("preset", "shadows", "highlights", "clarity", "zoom"),
)
_OLD_PRESETS = ("standard", "vivid", "interior", "subtle")
_FILE_SETTINGS = {o.name for name in OPERATORS for o in recipe_options(name) if o.is_file}


class Keyed(NamedTuple):
    recipe: Recipe
    key: str


def read_recipe(node: Node, base: str, inherited: Mapping[str, Any]) -> dict[str, Any]:
    """The settings in a mapping. Files are found from the folder `base`."""
    operator = implied_operator({**inherited, **node.fields(), **values(node.fields(), [OPERATOR])})
    options = recipe_options(operator)
    node = Node(node.file, f"the operator {operator}", node.node)
    return with_full_paths(values(node.fields([option.name for option in options]), options), base)


def files_among(settings: Mapping[str, Any]) -> dict[str, str]:
    """The settings that name a file."""
    named = ((name, settings[name]) for name in sorted(_FILE_SETTINGS & settings.keys()))
    paths = ((name, value) for name, value in named if isinstance(value, str | os.PathLike))
    return {name: os.fspath(path) for name, path in paths if not is_inline(path)}


def with_full_paths(settings: Mapping[str, Any], base: str = "") -> dict[str, Any]:
    return {**settings, **{name: absolute(x, base) for name, x in files_among(settings).items()}}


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


def for_photos(
    recipe: Mapping[str, Any], photo_recipe: Mapping[str, Any], flags: Mapping[str, Any]
) -> dict[str, Any]:
    """A single photo has its own operator, and shares whatever is not an operator's own."""
    operator = photo_recipe.get("operator", PHOTO_OPERATOR)
    methods = _own_settings(implied_operator(recipe)) | _own_settings(operator) | {OPERATOR.name}
    taken = {option.name for option in recipe_options(operator)}
    passing = taken - _OF_NO_PHOTO - (methods - set(LOOK_SETTINGS))
    shared = {name: value for name, value in recipe.items() if name in passing}
    overriding = {name: value for name, value in shared.items() if name in flags}
    return {"operator": operator, **shared, **photo_recipe, **overriding}


def not_for_photos(recipe: Mapping[str, Any]) -> tuple[str, ...]:
    passed = for_photos(recipe, {}, {})
    return tuple(
        name for name, x in recipe.items() if name not in _OF_NO_PHOTO and passed.get(name) != x
    )


def former_photo_recipe(
    recipe: Mapping[str, Any], photo_recipe: Mapping[str, Any], flags: Mapping[str, Any]
) -> Recipe | None:
    """What single photos got from these settings before ledger 3, if not the same."""
    heard = {name: value for name, value in recipe.items() if name not in _ONCE_IGNORED}
    if heard == recipe or recipe.get("preset", "standard") not in _OLD_PRESETS:
        return None
    return Recipe.of(**for_photos(heard, photo_recipe, flags))


def chosen_in(recipe: Recipe) -> dict[str, Any]:
    """Its operator, and the settings that are not at their defaults."""
    settings = recipe.settings
    options = recipe_options(recipe.operator.name)
    return {
        o.name: settings[o.name] for o in options if o is OPERATOR or settings[o.name] != o.default
    }


def adjusted(settings: Mapping[str, Any], adjustment: Mapping[str, Any]) -> Recipe:
    """The recipe of one picture. What its operator does not take of the adjustment is left out."""
    given = overlay(settings, adjustment)
    known = {option.name for option in recipe_options(implied_operator(given))}
    return Recipe.of(**{name: value for name, value in given.items() if name in known})


def settings_key(settings: Mapping[str, Any]) -> str:
    """A file counts by what it holds."""
    files = {name: _file_key(path) for name, path in files_among(settings).items()}
    return fingerprint({**settings, **files})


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
    chosen = {name: x for name, x in chosen_in(recipe).items() if merging or name not in _MERGING}
    if exposures:
        chosen.setdefault("exposures", exposures)
    recipe = Recipe.of(**chosen)
    if chosen["operator"] == FIRST_OPERATOR:
        del chosen["operator"]
    return Keyed(recipe, settings_key(chosen))


def could_have_made(recipe: Recipe, recorded: Mapping[str, Any]) -> bool:
    """Whether a picture's record of its settings, automatic choices included, fits a recipe."""
    if isinstance(recipe.operator, Enhance) and recipe.operator.as_natural:
        recipe = recipe.replacing(**recipe.operator.as_natural)
    settings, automatic = recipe.settings, recipe.operator.name == "auto"
    for option in recipe_options(recipe.operator.name):
        wanted = settings[option.name]
        if "operator" not in recorded and option.name not in _MERGING:
            continue  # A bracket's radiance, which was not tone mapped.
        if (automatic and option is OPERATOR) or (wanted is None and not option.is_file):
            continue
        wanted = os.path.basename(wanted) if option.name in files_among(settings) else wanted
        if recorded.get(option.name, option.default) != wanted:
            return False
    return True


def _file_key(path: str) -> str:
    try:
        return digest(path)
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'no such file').lower()}") from None
