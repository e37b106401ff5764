"""Numbers and matrices as people type them.

YAML and JSON hand over every scalar as a string, and `numbers` alone decides what is a number.
That keeps YAML 1.1's surprises out: there, 1e-3 is a string, 010 is eight and 1:30 is ninety.
"""

import re
from typing import Any

from lqcore.readers.contents import Unread
from lqcore.support import checks

COMMA = "may hold a decimal comma; write decimals with a point, and put ', ' between numbers"
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_TRUE, _FALSE = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")


def mixes_commas(row: str) -> bool:
    """Whether a list as typed has a bare comma between integers and a spaced one: [1,5, 2]."""
    return bool(re.search(r"(?<![\w.])\d+,\d+(?![\w.])", row) and re.search(r",\s|\s,", row))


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
        return matlab(field, value)
    if isinstance(value, Unread):
        raise ValueError(f"{field} {value.reason}")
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


def matlab(field: str, source: str) -> Any:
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
            raise ValueError(f"{field}: {line[:40]!r} {COMMA}")
        entries = re.split(r"\s*,\s*|\s+", line.removesuffix(","), maxsplit=checks.MAX_DIMENSION)
        checks.dimensions(field, (len(rows) + 1, len(entries)))
        rows.append([_number(field, entry) for entry in entries])
    if not rows:
        raise ValueError(f"{field} is empty")
    return rows


def _number(field: str, entry: str) -> float:
    if re.match(r"[+-]?0\d", entry):  # the tail of 1,05
        raise ValueError(f"{field}: {entry[:40]!r} has a leading zero, so it {COMMA}")
    if _NUMBER.fullmatch(entry):
        return float(entry)
    if entry.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
        raise ValueError(f"{field} has an entry that is not finite (NaN or infinity)")
    if re.fullmatch(r"\(?[\d.eE+-]*[ij]\)?", entry):
        raise ValueError(f"{field} has the complex entry {entry[:40]!r}; it must be real")
    raise ValueError(f"{field} has the entry {entry[:40]!r}, which is not a number")
