"""Which of a file's variables are the fields. A saved workspace holds much else."""

import difflib
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqcore.systems.readers.fields import BY_LOWER_CASE, REQUIRED, canonical

OUTPUTS = ("c", "d")  # the state is measured, so a model's outputs play no part
DELAYS = ("inputdelay", "outputdelay", "internaldelay", "iodelay")


@dataclass(frozen=True)
class Variable:
    """A variable that has not been read yet.

    `kind` is "numbers", "text", "struct" (which loads as its members), or what else it is.
    """

    load: Callable[[], Any]
    kind: str = "numbers"
    shape: tuple[int, ...] = ()


Variables = list[tuple[str, Variable]]


def select(
    listed: Variables, chosen: Mapping[str, str | None], given: Collection[str], *, strict: bool
) -> dict[str, Variable]:
    """The variable for each field that is not `given`.

    `chosen` names some. If `strict`, the file was written for lqcore, and every key must be a
    field, unless `chosen` shows that it was not.
    """
    settled = {*chosen, *given}
    found = {f: _find(listed, name) for f, name in chosen.items() if name and f not in given}
    rest = [(name, variable) for name, variable in listed if name not in chosen.values()]
    if strict:
        for name, variable in rest:
            key = name.strip().lower()
            if key in DELAYS or name == "N":
                raise ValueError(f"{name} is not read: lqcore has no delays, and no cross term")
            if key in OUTPUTS or (chosen and key not in BY_LOWER_CASE and not _near_miss(key, ())):
                continue
            if key not in BY_LOWER_CASE and not {"A"} & {
                *settled,
                *(k.strip().upper() for k, _ in rest),
            }:
                raise ValueError(_missing(["A"], listed))
            if (field := canonical(name)) not in settled:
                if field in found:
                    raise ValueError(f"{field} is given twice")
                found[field] = variable
    else:
        home = _model_struct(listed, chosen, settled)
        members = _members(listed, home) if home else []
        small = "a" in dict(members or listed) and "A" not in dict(members or listed)
        members = [(k, v) for k, v in members if f"{home}.{k}" not in chosen.values()]
        for scope in (members, rest):
            found = _fields_among(scope, settled, found.get("A"), small) | found
            _check_the_others(dict(scope), found)
    if missing := [field for field in REQUIRED if field not in found and field not in given]:
        raise ValueError(_missing(missing, listed))
    return found


def _fields_among(
    scope: Variables, settled: set[str], A: Variable | None, small: bool
) -> dict[str, Variable]:
    """`small` says that the model's own names are in lower case, as those of MATLAB's ss are."""
    names, found = [name for name, _ in scope], {}
    for name, variable in scope:
        field = BY_LOWER_CASE.get(name.lower())
        if field is None:
            if _near_miss(name.lower(), {*map(str.lower, names), *settled}):
                canonical(name)  # which refuses it
        # Beside A, a variable `a` is someone else's.
        elif field not in settled and (name == field or field not in names):
            if field in found:
                raise ValueError(f"{field} is given twice")
            found[field] = variable
    A = A or found.get("A")
    fits = {
        "name": lambda v: v.kind == "text" and 0 not in v.shape,
        # E is also the usual name of eigenvalues, and `e` of an error.
        "E": lambda v: _like(v, A) and ("E" in names or small),
        "W": lambda v: _like(v, A) and "W" in names,
        "dt": _is_one_number,
        "Ts": lambda v: _is_one_number(v) and ("Ts" in names or small),
    }
    return {field: v for field, v in found.items() if field not in fits or fits[field](v)}


def _near_miss(key: str, present: Collection[str]) -> bool:
    """Whether a key looks like a misspelt field, and so must not be passed over in silence."""
    absent = [
        field for field in ("noise_std", "initial_gain", "continuous") if field not in present
    ]
    return bool(difflib.get_close_matches(key, absent, cutoff=0.85))


def _like(variable: Variable, other: Variable | None) -> bool:
    shapes = {tuple(k for k in v.shape if k != 1) for v in (variable, other or variable)}
    return variable.kind == "numbers" and len(shapes) == 1


def _is_one_number(variable: Variable) -> bool:
    return _like(variable, Variable(float))


def _check_the_others(scope: dict[str, Variable], found: dict[str, Variable]) -> None:
    """Speak up about a variable that may be part of the model, and is not read."""
    for name, variable in scope.items():
        if name.lower() in DELAYS and variable.kind == "numbers" and np.any(variable.load()):
            raise ValueError(f"{name} is not zero: add the delayed inputs to the state first")
    if (
        "N" in scope
        and "B" in found
        and _like(scope["N"], found["B"])
        and np.any(scope["N"].load())
    ):
        warnings.warn("N is not read: lqcore's cost has no cross term 2xᵀNu", stacklevel=4)


def _find(listed: Variables, path: str) -> Variable:
    home, _, name = path.rpartition(".")
    if path in dict(listed):
        return dict(listed)[path]
    scope = _members(listed, home) if home else listed
    if name not in dict(scope):
        raise ValueError(f"there is no variable {path!r}; {_contents(scope)}")
    return dict(scope)[name]


def _members(listed: Variables, path: str) -> Variables:
    struct = _find(listed, path)
    if struct.kind != "struct":
        raise ValueError(f"{path} is not a single struct{_advice([(path, struct)])}")
    return struct.load()


def _model_struct(listed: Variables, chosen: Mapping[str, str | None], settled: set[str]) -> str:
    """The struct that holds A, if A is not a variable of its own."""
    if "A" in settled:
        path = chosen.get("A") or ""
        return "" if path in dict(listed) else path.rpartition(".")[0]
    if any(name.lower() == "a" for name, _ in listed):
        return ""
    structs = [(name, variable) for name, variable in listed if variable.kind == "struct"]
    homes = [name for name, v in structs[:100] if {"a", "b"} <= {k.lower() for k, _ in v.load()}]
    if len(homes) > 1:
        raise ValueError(
            f"several structs hold a model ({', '.join(homes)}); "
            f"choose one, as in variables={{'A': '{homes[0]}.A'}}"
        )
    return homes[0] if homes else ""


def _missing(fields: list[str], listed: Variables) -> str:
    start = f"{', '.join(fields)} missing: a system needs A, B, Q and R"
    if not {"A", "B"} & set(fields):
        return f"{start}; supply the costs, as in Q=1, R=1 (on the command line, --Q 1 --R 1)"
    hint = _advice(listed) or f"; name the right one, as in variables={{'{fields[0]}': '...'}}"
    return f"{start}; {_contents(listed)}{hint}"


def _contents(listed: Variables) -> str:
    def described(name: str, v: Variable) -> str:
        what = "×".join(map(str, v.shape)) if v.kind == "numbers" else v.kind
        return f"{name[:60]} ({what})" if what else name[:60]

    shown = ", ".join(described(*entry) for entry in listed[:30])
    return f"the file holds {shown or 'nothing'}{', and more' * (len(listed) > 30)}"


def _advice(listed: Variables) -> str:
    for name, variable in listed:
        if variable.kind.partition(" ")[0] in (
            "ss",
            "tf",
            "zpk",
            "idss",
            "idtf",
            "sparss",
            "genss",
            "uss",
        ):
            return (
                f"; only MATLAB can read the model object {name}, so save its matrices there with "
                f"[A, B, ~, ~, Ts] = ssdata({name}); save('plant.mat', 'A', 'B', 'Ts', '-v7')"
            )
    return ""
