"""What a file holds, in any format: a flat mapping from paths, such as "plant.A", to values.

A value is an array, a string, nested lists of strings, None for null, or `Unread`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

Contents = dict[str, Any]
MAX_SHOWN = 30  # the most variables that a message lists


@dataclass(frozen=True)
class Unread:
    """A variable that was passed over. It is an error only if it is needed."""

    kind: str
    reason: str = "holds objects; save it as a plain array of numbers"


def collect(pairs: Iterable[tuple[str, Any]]) -> Contents:
    """These paths and values as a mapping. A path may not come twice."""
    contents = {}
    for path, value in pairs:
        if path in contents:
            raise ValueError(f"{path[:60]} is given twice")
        contents[path] = value
    return contents


def join(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


def scope_of(path: str) -> str:
    """The path of the struct or section that holds a variable. It is empty at the top level."""
    return path.rpartition(".")[0]


def name_of(path: str) -> str:
    return path.rpartition(".")[2].strip()


def describe(contents: Contents) -> str:
    """A list of the variables, for a message."""

    def entry(path: str, value: Any) -> str:
        if isinstance(value, np.ndarray):
            return f"{path[:60]} ({'×'.join(map(str, value.shape or [1]))})"
        return f"{path[:60]} ({value.kind})" if isinstance(value, Unread) else path[:60]

    entries = [entry(path, contents[path]) for path in list(contents)[:MAX_SHOWN]]
    more = ", and more" if len(contents) > MAX_SHOWN else ""
    return f"the file holds {', '.join(entries) or 'nothing'}{more}"
