"""The catalog's JSON Schema, for editors, made from the tables of settings.

Regenerate it with: python -m evenlight.tasks.archive.config.schema catalogs/schema.json
"""

import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...base.options import Option
from ...operators.settings import OPERATORS
from ...pipeline.recipe import OPERATOR, recipe_options
from .catalog import VERSION
from .options import (
    BRACKET_MODES,
    BRACKETS,
    CLUSTER_OPTIONS,
    COPY_OPTIONS,
    EXCLUDE_HELP,
    MAX_FRAMES,
    SCHEDULE_OPTIONS,
    SEQUENCE_KINDS,
    SETTLE,
    SOURCE_OPTIONS,
)
from .recipes import PHOTO_OPERATOR

Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}


def _property(option: Option) -> Schema:
    schema: Schema = {"description": option.help, "type": _TYPES[option.kind]}
    if option.default is not None:
        schema["default"] = option.default
    if option.choices:
        return schema | {"enum": list(option.choices)}
    limits = {"minimum": option.low, "maximum": option.high}
    return schema | {name: limit for name, limit in limits.items() if math.isfinite(limit)}


def _properties(options: Iterable[Option]) -> Schema:
    return {option.name: _property(option) for option in options}


def _object(properties: Schema, **more: Any) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False, **more}


def _text(description: str) -> Schema:
    return {"description": description, "type": "string"}


def _one_or_many(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item}]}


def _recipe() -> Schema:
    """Any operator's settings, since it may be inherited; only its own, where it is named."""
    variants: dict[str, list[Schema]] = {}
    rules = []
    for operator in OPERATORS:
        properties = _properties(recipe_options(operator))
        for name, schema in properties.items():
            if schema not in variants.setdefault(name, []):
                variants[name].append(schema)
        named = {"properties": {"operator": {"const": operator}}, "required": ["operator"]}
        rules.append({"if": named, "then": {"propertyNames": {"enum": list(properties)}}})
    merged = {
        name: each[0] if len(each) == 1 else {"anyOf": each} for name, each in variants.items()
    }
    return _object(merged, allOf=rules)


def catalog_schema() -> Schema:
    count = {"type": "integer", "minimum": 2, "maximum": MAX_FRAMES}
    shared = _properties(SOURCE_OPTIONS) | {
        "brackets": {
            "description": BRACKETS.help,
            "default": BRACKETS.default,
            "anyOf": [{"enum": list(BRACKET_MODES)}, count],
        },
        "exclude": _one_or_many(_text(EXCLUDE_HELP)),
        "recipe": {
            "description": f"for HDR files, RAW files and brackets (operator: {OPERATOR.default})",
            "$ref": "#/$defs/recipe",
        },
        "photo_recipe": {
            "description": f"for single photos (operator: {PHOTO_OPERATOR})",
            "$ref": "#/$defs/recipe",
        },
    }
    either_way = [{"type": shared["sequence"].pop("type")}, {"enum": list(SEQUENCE_KINDS)}]
    shared["sequence"]["anyOf"] = either_way
    output = {"folder": _text("a folder inside the output"), "format": shared["format"]}
    shared["outputs"] = {
        "description": "the files made of each picture, from one render; the first is the main one",
        **_one_or_many(_object(output | _properties(COPY_OPTIONS))),
    }
    shared["groups"] = {
        "description": "frames that make one picture, in place of the guess; one alone is a photo",
        **_one_or_many(_one_or_many(_text("a file's path within the source"))),
    }
    path = _text("a folder, a file, a glob pattern or an s3:// URL")
    into = _text("a folder inside the output, for this source's pictures")
    source = {"anyOf": [path, _object({"path": path, "into": into, **shared}, required=["path"])]}
    either = [{"required": ["cron"]}, {"required": ["every"]}]
    properties = {
        "version": {"description": "the version of the catalog format", "const": VERSION},
        "name": _text("names the report and the Prefect deployment; else the file's name"),
        "sources": _one_or_many({"$ref": "#/$defs/source"}),
        "output": _text("the folder or s3:// URL for pictures, the report and the ledger"),
        **shared,
        **_properties([SETTLE]),
        "cluster": _object(_properties(CLUSTER_OPTIONS)),
        "schedule": _object(_properties(SCHEDULE_OPTIONS), oneOf=either),
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Evenlight catalog",
        **_object(properties, required=["version", "sources", "output"]),
        "$defs": {"source": source, "recipe": _recipe()},
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(catalog_schema(), indent=2) + "\n", "utf-8")
