"""YAML and JSON, and matrices typed as text.

Both parsers hand over every scalar as a string, and `numbers` alone decides what is a number.
That keeps YAML 1.1's surprises out: there, 1e-3 is a string, 010 is eight and 1:30 is ninety.
"""

import codecs
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from lqcore.readers.workspace import Variable, Variables
from lqcore.support import checks

MAX_BYTES = 8 * 2**20
MAX_DEPTH = 8
MAX_VALUES = 6 * checks.MAX_DIMENSION**2  # six matrices of the largest size
Pairs = list[tuple[str, Any]]

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NULLS = ("", "~", "null", "Null", "NULL")  # YAML's, when they are neither quoted nor tagged
_TRUE, _FALSE = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")
_CHARACTERS_PER_VALUE = 1000  # a long string counts as several values towards MAX_VALUES
_COMMA = "may hold a decimal comma; write decimals with a point, and put ', ' between numbers"
_TOO_DEEP = f"the file is nested more than {MAX_DEPTH} levels deep"
_TOO_MANY = f"the file holds more than {MAX_VALUES:,} values"
_NOT_FIELDS = "the file must map field names (A, B, Q, R) to values"


@dataclass
class _Object:
    """A JSON object, with any repeated keys."""

    pairs: Pairs


def as_variables(pairs: Pairs) -> Variables:
    """The keys of a text file as variables. A JSON object inside it is a struct."""
    return [(key, _variable(value)) for key, value in pairs]


def _variable(value: Any) -> Variable:
    if isinstance(value, _Object):
        return Variable(lambda: as_variables(value.pairs), "struct")
    return Variable(lambda: value, kind="")


def decode(path: Path) -> str:
    raw = path.read_bytes()
    encoding = json.detect_encoding(raw)  # a byte-order mark, or the zeros of UTF-16 and UTF-32
    try:
        return raw.decode(encoding).lstrip(codecs.BOM_UTF8.decode()).replace("\xa0", " ")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(f"line {line} is not valid {encoding}; save the file as UTF-8") from None


def read_json(path: Path) -> Pairs:
    source = decode(path)
    if source.count(",") + source.count("[") + source.count("{") > MAX_VALUES:
        raise ValueError(_TOO_MANY)
    try:
        pairs = json.loads(
            source, object_pairs_hook=_Object, parse_float=str, parse_int=str, parse_constant=str
        )
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        comma = re.search(r"\d,\d*$", source[max(error.pos - 20, 0) : error.pos + 1])
        hint = f"; the line {_COMMA}" if comma else ""
        raise ValueError(f"line {error.lineno} is not valid JSON: {error.msg}{hint}") from None
    if not isinstance(pairs, _Object):
        raise ValueError(_NOT_FIELDS)
    without_strings = re.sub(r'"(?:[^"\\]|\\.)*"', '""', source)
    for row in re.findall(r"\[([-+\d\s.,eE]*)\]", without_strings):
        if _mixes_commas(row):
            keys_before = re.findall(r'"(\w+)"\s*:', source[: source.find(row)])
            place = keys_before[-1] if keys_before else "a row"
            raise ValueError(f"{place}: [{row[:40]}] {_COMMA}")
    return pairs.pairs


def _mixes_commas(row: str) -> bool:
    """Whether a list as typed has a bare comma between integers and a spaced one: [1,5, 2]."""
    return bool(re.search(r"(?<![\w.])\d+,\d+(?![\w.])", row) and re.search(r",\s|\s,", row))


def read_yaml(path: Path) -> Pairs:
    source = decode(path)
    try:
        events = yaml.parse(source, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        return _Document(events).fields()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}" if mark else "the file"
        problem = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise ValueError(f"{place} is not valid YAML: {problem}") from None


class _Document:
    """Builds lists of strings from YAML events, counting each alias at its full size."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = 0
        self.field = "a field name"

    def fields(self) -> Pairs:
        framing = yaml.StreamStartEvent | yaml.DocumentStartEvent
        if not isinstance(self._skip(framing), yaml.MappingStartEvent):
            raise ValueError(_NOT_FIELDS)
        pairs = []
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise ValueError(_NOT_FIELDS)
            self.field = key.value[:60]
            pairs.append((key.value, self._value(next(self.events), 1)))
        if not isinstance(self._skip(yaml.DocumentEndEvent), yaml.StreamEndEvent):
            raise ValueError("the file holds more than one YAML document")
        return pairs

    def _skip(self, kinds: Any) -> Any:
        return next(event for event in self.events if not isinstance(event, kinds))

    def _value(self, event: Any, depth: int) -> Any:
        before = self.size
        place = f"{self.field} (line {event.start_mark.line + 1})"
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise ValueError(f"{place} uses the undefined alias *{event.anchor}")
            value, size = self.anchors[event.anchor]
        elif "numpy" in (event.tag or ""):
            raise ValueError(
                f"{place} was written as a NumPy object, which only running code could read; "
                "save plain lists instead, as in yaml.safe_dump({'A': A.tolist(), ...})"
            )
        elif isinstance(event, yaml.MappingStartEvent):
            raise ValueError(f"{place} holds named fields; put A, B, Q and R at the top level")
        elif event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|seq)", event.tag):
            raise ValueError(f"{place} has the tag {event.tag}; only plain values are read")
        elif isinstance(event, yaml.ScalarEvent):
            null = not (event.style or event.tag) and event.value in _NULLS
            value = None if null else event.value
            size = 1 + len(event.value) // _CHARACTERS_PER_VALUE
        else:
            value, size = self._sequence(place, depth, event.flow_style), 1
        self.size += size
        if self.size > MAX_VALUES:
            raise ValueError(f"{_TOO_MANY}, counting what aliases repeat")
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - before
        return value

    def _sequence(self, place: str, depth: int, bare: bool) -> list[Any]:
        """Read a list. It stays `bare` if it is in brackets and holds only unquoted scalars."""
        items: list[Any] = []
        typed = ""  # the list's scalars, with a space where the file has a gap
        last: Any = None
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self._value(event, depth + 1))
            if isinstance(event, yaml.ScalarEvent):
                if last is not None:
                    start: Any = event.start_mark
                    spaced = start.index - last.end_mark.index > 1
                    typed += ", " if spaced else ","
                typed += event.value
                last = event
            bare = bare and isinstance(event, yaml.ScalarEvent) and not event.style
        if _mixes_commas(typed):
            raise ValueError(f"{place} {_COMMA}")
        # YAML splits an unquoted [1 0.5; 0 1] or [1, 0.5; 0, 1] at its commas, if at all.
        if bare and any(item and (" " in item or ";" in item) for item in items):
            rows = _matlab(self.field, f"[{typed}]")
            return rows[0] if len(rows) == 1 else rows
        return items


def numbers(field: str, value: Any) -> checks.Array:
    """A checked array from a binary file's array, or from nested lists of strings."""
    return checks.real_array(field, _convert(field, value, 0))


def flag(field: str, value: Any) -> bool:
    """True or false, as any of the formats holds it."""
    word = str(value.item() if getattr(value, "size", 0) == 1 else value).strip().lower()
    if word not in _TRUE + _FALSE:
        raise ValueError(f"{field} must be true or false, not {value!r:.60}")
    return word in _TRUE


def _convert(field: str, value: Any, depth: int) -> Any:
    if hasattr(value, "shape") or (hasattr(value, "__float__") and not isinstance(value, bool)):
        return value
    if isinstance(value, str):
        return _matlab(field, value)
    if isinstance(value, _Object):
        raise ValueError(f"{field} holds named fields; put A, B, Q and R at the top level")
    if not isinstance(value, list | tuple):
        raise ValueError(f"{field} must hold numbers, not {value!r:.60}")
    if depth == 2:
        raise ValueError(f"{field} must be a matrix, but its lists are nested more than two deep")
    checks.dimensions(field, (len(value),))
    return [_unwrapped(_convert(field, item, depth + 1)) for item in value]


def _unwrapped(row: Any) -> Any:
    """A row written as one string, such as "1 0.5", arrives wrapped in a matrix of its own."""
    wrapped = isinstance(row, list) and len(row) == 1 and isinstance(row[0], list)
    return row[0] if wrapped else row


def _matlab(field: str, source: str) -> Any:
    """A number, or a matrix in MATLAB's notation: "[1 0.5; 0 1]"."""
    source = source.strip().replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(source):
        return _number(field, source)
    body = source.removesuffix(";").strip()
    bracketed = body.startswith("[") and body.endswith("]")
    body = body[1:-1] if bracketed else body
    # Splitting stops just past the limit on size, which leaves room for some blank lines.
    lines = re.split(r"[;\n]", body, maxsplit=4 * checks.MAX_DIMENSION)
    rows: list[list[float]] = []
    for line in filter(None, map(str.strip, lines)):
        if re.search(r"\d,\d", line) and (not bracketed or re.search(r"\s", line)):
            raise ValueError(f"{field}: {line[:40]!r} {_COMMA}")
        entries = re.split(r"\s*,\s*|\s+", line.removesuffix(","), maxsplit=checks.MAX_DIMENSION)
        checks.dimensions(field, (len(rows) + 1, len(entries)))
        rows.append([_number(field, entry) for entry in entries])
    if not rows:
        raise ValueError(f"{field} is empty")
    return rows


def _number(field: str, entry: str) -> float:
    if re.match(r"[+-]?0\d", entry):  # the tail of 1,05
        raise ValueError(f"{field}: {entry[:40]!r} has a leading zero, so it {_COMMA}")
    if _NUMBER.fullmatch(entry):
        return float(entry)
    if entry.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
        raise ValueError(f"{field} has an entry that is not finite (NaN or infinity)")
    if re.fullmatch(r"\(?[\d.eE+-]*[ij]\)?", entry):
        raise ValueError(f"{field} has the complex entry {entry[:40]!r}; it must be real")
    raise ValueError(f"{field} has the entry {entry[:40]!r}, which is not a number")
