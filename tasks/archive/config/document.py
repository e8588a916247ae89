"""YAML as people type it, read so that every complaint can name its line.

Values stay text until a setting asks for its own type. YAML's guesses would turn `1e-3` into
text, a folder called `010` into 8, and one called `no` into false.
"""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import yaml

from ...base.errors import InputError
from ...base.options import Option
from ...files.text import read_text

TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_MERGE_DEPTH = 4
# Far above real use, and all found out within a second.
_MOST_BYTES, _MOST_VALUES, _MOST_DEPTH, _LONGEST_VALUE = 1_000_000, 50_000, 20, 4096
_HINTS = {
    "'\\t'": "a tab stands where YAML needs spaces",
    "'`'": "remove the ``` lines that came along from a web page",
    "alias": "a value that begins with * needs quotes",
    "escape": "write backslashes in single quotes, or use /",
    "mapping values are not allowed": "check the indentation, and the colon on the line before",
    "single document": "a catalog is one document; remove the second `---`",
}


@dataclass(frozen=True)
class Node:
    """A place in a document. `key` is the name it stands under."""

    file: str
    key: str
    node: yaml.Node

    def fail(self, cause: str) -> InputError:
        return InputError(f"{self.file}: line {self.node.start_mark.line + 1}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this line to a complaint from a check that knows nothing of files."""
        try:
            yield
        except InputError as error:
            raise self.fail(str(error)) from None

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.fail(f"{self.key} must be a single value")
        text = str(self.node.value)
        if self.node.style is None and (
            curly := re.fullmatch("[\u201c\u2018\u201e](.*)[\u201c\u201d\u2019]", text)
        ):
            text = curly[1]
        if self.node.style is None:  # A name with a true no-break space needs quotes.
            text = text.replace("\xa0", " ").strip()
        if "\0" in text or not text.strip():
            raise self.fail(f"{self.key} has no usable value")
        return text

    def items(self) -> list["Node"]:
        """A list; one value stands for a list of one."""
        nodes = self.node.value if isinstance(self.node, yaml.SequenceNode) else [self.node]
        return [Node(self.file, self.key, node) for node in nodes]

    def fields(self, known: Collection[str] | None = None, depth: int = 0) -> dict[str, "Node"]:
        """A mapping, without its empty values. Keys ignore case, and `-` stands for `_`."""
        if not self.is_mapping:
            raise self.fail(
                f"{self.key} must hold lines of `key: value`, with a space after the colon"
            )
        merged: dict[str, Node] = {}
        found: dict[str, Node] = {}
        for key_node, value in self.node.value:
            place = Node(self.file, "a key", key_node)
            key = place.text().strip().lower().replace("-", "_")
            if key == "<<" and depth < _MERGE_DEPTH:
                for base in Node(self.file, self.key, value).items():
                    merged = base.fields(known, depth + 1) | merged
                continue
            if known is not None and key not in known:
                close = difflib.get_close_matches(key, known, n=1, cutoff=0.7)
                hint = f" (did you mean {close[0]}?)" if close else ""
                raise place.fail(f"{self.key} has no key {place.text()}{hint}")
            if key in found:
                raise place.fail(f"{key} is given twice")
            found[key] = Node(self.file, key, value)
        fields = merged | found
        return {key: field for key, field in fields.items() if not field.node.tag.endswith(":null")}

    def value(self, option: Option) -> Any:
        text = self.text()
        value: Any = text
        if option.kind is bool:
            value = TRUTHS.get(text.strip().lower(), text)
        elif option.kind in (int, float):
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise self.fail(f"{self.key}: {text} is ambiguous; write it without the comma")
            try:
                value = float(text.replace(",", ".").replace("\u2212", "-"))
                value = int(value) if option.kind is int and value.is_integer() else value
            except ValueError:
                pass
        with self.blamed():
            return option.check(value)


def values(fields: dict[str, Node], options: Iterable[Option]) -> dict[str, Any]:
    """The checked values of those options that are given."""
    given = (option for option in options if option.name in fields)
    return {option.name: fields[option.name].value(option) for option in given}


def load(path: str) -> Node:
    if os.path.isfile(path) and os.path.getsize(path) > _MOST_BYTES:
        raise InputError(f"{path}: too large for a catalog (over {_MOST_BYTES // 10**6} MB)")
    return parse(path, read_text(path), "the catalog")


def parse(path: str, text: str, what: str, longest: int = _LONGEST_VALUE) -> Node:
    """`what` it is, for messages, and the `longest` value that it may have."""
    # Text pasted from a web page is indented with no-break spaces.
    text = re.sub(
        r"(?m)^[ \xa0-]+|:\xa0+|(?<![ \t])[ \t]++$",
        lambda found: found[0].replace("\xa0", " ").replace("\t", " "),
        text,
    )
    _check_extent(path, text, longest)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        said = ", ".join(filter(None, (error.context, error.problem)))
        cause = next((hint for sign, hint in _HINTS.items() if sign in said), said)
        unclosed = "end of stream" in said or "flow" in said
        mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
        raise InputError(f"{path}: line {mark.line + 1 if mark else 1}: {cause}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}: line {line}: holds a control character") from None
    except (RecursionError, ValueError, OverflowError):
        raise InputError(f"{path}: not readable as YAML") from None
    if root is None:
        raise InputError(f"{path}: {what} is empty")
    return Node(path, what, root)


def _check_extent(path: str, text: str, longest: int) -> None:
    """With the quick parser if it can read the text. The slow one words faults better, later."""
    for loader in (getattr(yaml, "CSafeLoader", yaml.SafeLoader), yaml.SafeLoader):
        try:
            return _count_values(path, yaml.parse(text, loader), longest)
        except InputError:
            raise
        except (yaml.YAMLError, ValueError, OverflowError) as error:
            if "maximum nesting depth" in str(error):
                raise InputError(f"{path}: nested more than {_MOST_DEPTH} deep") from None
    return None


def _count_values(path: str, events: Iterable[yaml.Event], longest: int) -> None:
    """As they will be read, each alias as all that it stands for."""
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    count = 0
    for event in events:
        count, excess = count + isinstance(event, yaml.NodeEvent), ""
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            sizes[event.anchor] = _MOST_VALUES  # Within itself, it would have no end.
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        elif isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 0)
        elif isinstance(event, yaml.ScalarEvent) and len(event.value) > longest:
            excess = f"a value of more than {longest:,} letters"
        if count > _MOST_VALUES:
            excess = f"more than {_MOST_VALUES:,} values, counting what aliases repeat"
        if len(opened) > _MOST_DEPTH:
            excess = f"nested more than {_MOST_DEPTH} deep"
        if excess:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f"{path}: line {line}: {excess}")
