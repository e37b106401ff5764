"""Check a notebook's parameters against the annotations in its `parameters` cell.

papermill only warns about a name it does not know, and passes ``1e-4``, ``true`` and ``[1, 2]`` as
text or as values depending on the flag. So each notebook checks for itself.
"""

import ast
import json
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from types import GenericAlias, NoneType
from typing import Any, get_args, get_origin

import yaml

import lqcore as lq
from lqbook import saving
from lqbook.show import so_far
from lqcore.policy import label_of
from lqcore.readers import policy_text
from lqcore.support import checks

_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_PATHS = ("PAPERMILL_INPUT_PATH", "PAPERMILL_OUTPUT_PATH")  # what --inject-paths adds


def check(namespace: dict[str, Any]) -> dict[str, Any]:
    """Convert each declared parameter in place, and return them all."""
    so_far.figures.clear()
    history = namespace.get("In", [])
    # From Python 3.14 a namespace keeps no annotations, so they are read from the cells' text.
    declared = declarations(history) or namespace.get("__annotations__") or _by_value(namespace)
    for name in _injected(history):
        if name not in declared and name not in _PATHS:
            raise checks.unknown("parameter", name, declared)
    if not declarations(history):  # as under nbval, where a value of None is the default
        declared = {
            k: kind | None if namespace[k] is None else kind for k, kind in declared.items()
        }
    values = {name: convert(name, namespace[name], kind) for name, kind in declared.items()}
    _apply_settings(values, declared, _injected(history))
    for name, value in values.items():
        if name.endswith("runs"):
            checks.integer(name, value, 1, checks.MAX_RUNS)
    if "horizon" in values and values["horizon"] <= values.get("warmup", lq.Settings().warmup):
        raise ValueError("parameter horizon must be longer than warmup, or no policy ever acts")
    if "policies" in values:
        values["policies"] = list(map(_checked_policy, policy_text.split(values["policies"])))
    if "policy" in values:
        values["policy"] = _checked_policy(values["policy"])
    if "reading" in values:
        checks.choice("reading", values["reading"], ("auto", "first", "second", "both"))
    if values.get("out"):
        saving.check(values["out"])
    namespace.update(values)
    return values


def _apply_settings(values: dict[str, Any], declared: dict[str, Any], injected: list[str]) -> None:
    """Check the parameter `settings`. A field that is a parameter too gets its value from there."""
    given = policy_text.read_settings(values.get("settings", ""))
    for name in given.keys() & values.keys():
        if name in injected:
            raise ValueError(f"{name} is given twice: as a parameter, and in settings")
        values[name] = convert(name, given[name], declared[name])


def _checked_policy(entry: str) -> str:
    """A plain name in its usual case, and any other entry as it was typed."""
    policy = policy_text.read(entry)
    return label_of(policy) if any(policy is one for one in lq.POLICIES.values()) else entry


def declarations(cells: Iterable[str]) -> dict[str, Any]:
    """The name and type in each line `name: type = default` at the top level of these cells."""
    types = {kind.__name__: kind for kind in _KINDS}
    known: dict[str, Any] = types | {
        f"list[{name}]": GenericAlias(list, kind) for name, kind in types.items()
    }
    found = {}
    for cell in cells:
        with suppress(SyntaxError):  # a mistyped cell stays in an interactive history
            for line in ast.parse(cell).body:
                if isinstance(line, ast.AnnAssign) and ast.unparse(line.annotation) in known:
                    kind = known[ast.unparse(line.annotation)]
                    # Papermill would not list a parameter whose type is written `float | None`.
                    optional = line.value and ast.unparse(line.value) == "None"
                    found[ast.unparse(line.target)] = kind | None if optional else kind
    return found


def _by_value(namespace: dict[str, Any]) -> dict[str, Any]:
    """Guess each parameter's type from its value, for a runner such as nbval with no history."""
    found: dict[str, Any] = {}
    for name, value in namespace.items():
        item = value[0] if isinstance(value, list) and value else value
        if name[0].islower() and value is None:  # a setting that is left to its default
            found[name] = float | None
        elif name[0].islower() and type(item) in _KINDS:
            found[name] = type(item) if item is value else GenericAlias(list, type(item))
    return found


def convert(name: str, value: Any, kind: Any) -> Any:
    """`value` as a `kind`: int, float, bool, str, or a list of one of them. It may admit None."""
    if NoneType in get_args(kind):
        is_none = value is None or str(value).lower() in ("none", "null")
        return None if is_none else convert(name, value, get_args(kind)[0])
    if get_origin(kind) is list:
        items = _items(name, value)
        if not items:
            raise ValueError(f"parameter {name} is an empty list")
        return [convert(name, item, get_args(kind)[0]) for item in items]
    if kind is bool and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    if kind is str and isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if kind is str:
        return _as_text(name, value)
    if kind in (int, float) and not isinstance(value, bool):
        with suppress(TypeError, ValueError, OverflowError):
            if kind is int and str(value).lstrip("-").isdigit():
                return int(value)  # exactly, however long
            number = float(value)
            if math.isfinite(number) and (kind is float or number.is_integer()):
                return kind(number)
    raise ValueError(f"parameter {name} must be {_KINDS[kind]}, not {value!r}")


def _as_text(name: str, value: Any) -> str:
    """The text for a value that papermill or YAML has already read as something else."""
    if isinstance(value, dict) and name == "fields":
        return json.dumps(value, ensure_ascii=False)  # which is YAML too
    if isinstance(value, dict) and name == "settings":
        # YAML leaves 1e-4 as text. Without its quotes it is a number again, and a word stays text.
        return ", ".join(f"{key}={json.dumps(one)}" for key, one in value.items()).replace('"', "")
    raise ValueError(
        f"parameter {name} must be text, not {value!r}. To keep papermill from reading text as a "
        "number, pass it with -r in place of -p"
    )


def mapping(name: str, text: str) -> dict[str, Any]:
    """The pairs in "Q: 1, variables: {A: matA}", with every value left as text."""
    with suppress(yaml.YAMLError):
        braced = text if text.lstrip().startswith("{") else f"{{{text}}}"
        pairs = yaml.load(braced, yaml.BaseLoader)
        if isinstance(pairs, dict) and "" not in pairs.values():
            typed = yaml.compose(braced, yaml.BaseLoader)  # which still has any repeated key
            if typed and len(typed.value) > len(pairs):
                raise ValueError(f"parameter {name} gives a field twice: {text!r}")
            return pairs
    raise ValueError(f"parameter {name} must be like 'Q: 1, R: [1, 2], dt: 0.1', not {text!r}")


def _items(name: str, value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if not isinstance(value, str) or os.path.exists(value):
        return [value]
    if name == "policies" and "(" in value:  # the commas between parameters separate no policies
        return [entry.strip("'\"") for entry in policy_text.split([value.strip("[ ]")])]
    if not value.lstrip().startswith("["):
        return [item.strip() for item in value.split(",") if item.strip()]
    try:
        return list(yaml.load(value, yaml.BaseLoader))  # which builds only lists, dicts and text
    except yaml.YAMLError:
        raise ValueError(f"parameter {name} is not a list such as [1, 2]: {value!r}") from None


def _injected(history: list[str]) -> list[str]:
    """The names in the cell that papermill added, if it is the last one that ran."""
    if len(history) < 2 or not history[-2].startswith("# Parameters\n"):
        return []
    return [
        ast.unparse(statement.targets[0])
        for statement in ast.parse(history[-2]).body
        if isinstance(statement, ast.Assign)
    ]
