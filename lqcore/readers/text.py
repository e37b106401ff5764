"""YAML and JSON files. Every scalar stays a string, for `notation` to read."""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from lqcore.readers.contents import Contents, Unread, collect, join
from lqcore.readers.notation import COMMA, mixes_commas
from lqcore.support import checks

MAX_BYTES = 8 * 2**20
MAX_DEPTH = 8
MAX_VALUES = 6 * checks.MAX_DIMENSION**2  # six matrices of the largest size

_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN_TAGS = ("str", "int", "float", "bool", "timestamp", "merge", "seq", "map")
_CHARACTERS_PER_VALUE = 1000  # a long string counts as several values towards MAX_VALUES
_TOO_DEEP = f"the file is nested more than {MAX_DEPTH} levels deep"
_TOO_MANY = f"the file holds more than {MAX_VALUES:,} values"


class _Section(tuple[tuple[str, Any], ...]):
    """The keys and values of a mapping. Unlike a dict, it keeps a repeated key."""


def _flat(document: Any) -> Contents:
    def paths(section: _Section, scope: str, depth: int) -> Iterator[tuple[str, Any]]:
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        collect((join(scope, key), value) for key, value in section)  # a section may come twice
        for key, value in section:
            if isinstance(value, _Section) and key != "<<":
                yield from paths(value, join(scope, key), depth + 1)
            else:
                yield join(scope, key), value

    if not isinstance(document, _Section):
        raise ValueError("the file must map field names (A, B, Q, R) to values")
    return collect(paths(document, "", 0))


class _Decoder(json.JSONDecoder):
    """Checks the text as it was typed, since its spacing is what shows a decimal comma."""

    def decode(self, s: str, *_: Any) -> Any:
        if s.count(",") + s.count("[") + s.count("{") > MAX_VALUES:
            raise ValueError(_TOO_MANY)
        document = super().decode(s)
        without_strings = re.sub(r'"(?:[^"\\]|\\.)*"', '""', s)
        for row in filter(mixes_commas, re.findall(r"\[([-+\d\s.,eE]*)\]", without_strings)):
            key = ["a row", *re.findall(r'"(\w+)"\s*:', s[: s.find(row)])][-1]
            raise ValueError(f"{key}: [{row[:40]}] {COMMA}")
        return document


def _typed(path: Path) -> bytes:
    """The file's bytes, with plain spaces for the non-breaking ones that web pages leave."""
    return path.read_bytes().replace("\xa0".encode(), b" ")


def read_json(path: Path) -> Contents:
    as_text: Any = dict.fromkeys(("parse_float", "parse_int", "parse_constant"), str)
    try:
        return _flat(json.loads(_typed(path), cls=_Decoder, object_pairs_hook=_Section, **as_text))
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except UnicodeDecodeError as error:
        raise ValueError(f"the text is not valid {error.encoding}; save it as UTF-8") from None
    except json.JSONDecodeError as error:
        comma = re.search(r"\d,\d*$", error.doc[max(error.pos - 20, 0) : error.pos + 1])
        hint = f"; the line {COMMA}" if comma else ""
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}{hint}") from None


def read_yaml(path: Path) -> Contents:
    source = _typed(path)
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(source, _LOADER)):  # `compose` has no limits
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH + 1 or count > 2 * MAX_VALUES:
                raise ValueError(_TOO_DEEP if depth > MAX_DEPTH + 1 else _TOO_MANY)
        root = yaml.compose(source, _LOADER)
    except yaml.reader.ReaderError as error:
        raise ValueError(f"the text cannot be read ({error.reason}); save it as UTF-8") from None
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else "the file"
        problem = ", ".join(filter(None, [error.context, error.problem]))
        raise ValueError(f"{place} is not valid YAML: {problem}") from None
    return _flat(root and _Nodes().value(root, 0))


class _Nodes:
    """Turns YAML's nodes into values, and counts each alias at its full size."""

    size = 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        is_scalar = isinstance(node, yaml.ScalarNode)
        self.size += 1 + is_scalar * len(node.value) // _CHARACTERS_PER_VALUE
        if self.size > MAX_VALUES:
            raise ValueError(f"{_TOO_MANY}, counting what aliases repeat")
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        line, tag = f"(line {node.start_mark.line + 1})", node.tag.rpartition("2002:")[2]
        if tag == "null":
            return None
        if "numpy" in tag:
            return Unread(
                "a NumPy object",
                f"{line} was written as a NumPy object, which only running code could read; "
                "save plain lists instead, as in yaml.safe_dump({'A': A.tolist(), ...})",
            )
        if tag not in _PLAIN_TAGS:
            return Unread(tag[:60], f"{line} has the tag {tag[:60]}; only plain values are read")
        if is_scalar:
            return node.value
        if isinstance(node, yaml.MappingNode):
            pairs = ((self.value(k, depth + 1), self.value(v, depth + 1)) for k, v in node.value)
            return _Section((key if isinstance(key, str) else "?", value) for key, value in pairs)
        items = [self.value(item, depth + 1) for item in node.value]
        typed = _as_typed([item for item in node.value if isinstance(item, yaml.ScalarNode)])
        if mixes_commas(typed):
            return Unread("a list", f"{line} {COMMA}")
        # YAML splits an unquoted [1 0.5; 0 1] or [1, 0.5; 0, 1] at its commas, if at all.
        bare = all(isinstance(item, yaml.ScalarNode) and not item.style for item in node.value)
        split = any(isinstance(item, str) and re.search("[ ;]", item) for item in items)
        return f"[{typed}]" if getattr(node, "flow_style", False) and bare and split else items


def _as_typed(scalars: list[yaml.ScalarNode]) -> str:
    """The scalars of a list, with a space after a comma only where the file has a gap."""
    parts = [scalar.value for scalar in scalars[:1]]
    for last, scalar in pairwise(scalars):
        parts += [", " if scalar.start_mark.index - last.end_mark.index > 1 else ",", scalar.value]
    return "".join(parts)
