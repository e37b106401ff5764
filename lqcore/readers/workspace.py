"""Which of a file's variables are the fields. A saved workspace holds much else."""

import difflib
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lqcore.readers.fields import BY_LOWER_CASE, OPTIONAL, REQUIRED
from lqcore.support import checks

OUTPUTS = ("c", "d")  # the state is measured, so a model's outputs play no part
DELAYS = ("inputdelay", "outputdelay", "internaldelay", "iodelay")
MODEL_CLASSES = ("ss", "tf", "zpk", "idss", "idtf", "sparss", "genss", "uss")  # MATLAB's
# A name this similar to one of these fields is taken for a misspelling. The other fields are too
# short to tell.
LONG_FIELDS, SIMILARITY = ("noise_std", "initial_gain", "continuous"), 0.85
MAX_STRUCTS = 100  # the most that one search opens
MAX_SHOWN = 30  # the most variables that a message lists


@dataclass(frozen=True)
class Variable:
    """A variable that has not been read yet."""

    load: Callable[[], Any]  # a struct loads as its members
    kind: str = "numbers"  # or "text", "struct" or what else it is; empty if typed in a text file
    shape: tuple[int, ...] = ()
    name: str = ""
    home: str = ""  # the path of the struct that holds it, if any

    @property
    def path(self) -> str:
        """What `variables=` calls it."""
        return f"{self.home}.{self.name}" if self.home else self.name


Variables = list[tuple[str, Variable]]


def located(scope: Variables, home: str = "") -> Variables:
    """The same variables, each with its name and home filled in."""
    return [(name, replace(variable, name=name, home=home)) for name, variable in scope]


class _Request(NamedTuple):
    """What the caller has said: the file's `names` for some fields, and the fields it supplies."""

    names: Mapping[str, str | None]
    supplied: Collection[str]

    def leaves_open(self, field: str) -> bool:
        """Whether the field is still to be looked for under its usual name."""
        return field not in self.names and field not in self.supplied


def select(
    listed: Variables, chosen: Mapping[str, str | None], given: Collection[str], *, strict: bool
) -> dict[str, Variable]:
    """The file's variable for each field that the caller has not `given`.

    `chosen` holds the file's names for some fields. `strict` is for a YAML or JSON file, whose keys
    were typed for lqcore, so that an unknown key is an error. Any other file is a workspace, whose
    other variables are passed over.
    """
    listed, request = located(listed), _Request(chosen, given)
    found = {f: _find(listed, path) for f, path in chosen.items() if path and f not in given}
    if request.leaves_open("A"):
        home = "" if strict else _model_struct(listed)
    else:
        home = _home_of(listed, chosen.get("A") or "")
    members = members_of(listed, home) if home else []

    # A field is looked for beside A first, and then at the top level.
    for whole_scope in (members, listed):
        scope = [(name, v) for name, v in whole_scope if v.path not in chosen.values()]
        if strict:
            found = _typed_fields(scope, listed, request) | found
        else:
            found = _fields_among(scope, request, found.get("A"), dict(members or listed)) | found
            _check_the_others(dict(scope), found)
    if missing := [field for field in REQUIRED if field not in found and field not in given]:
        raise ValueError(_missing(missing, listed, chosen))
    for field, variable in found.items():
        if variable.kind == "struct":
            raise ValueError(
                f"{field} holds named fields; put A, B, Q and R at the top level, or name the "
                f"right one, as in variables={{'{field}': '{variable.path}.NAME'}}"
            )
    return found


def _typed_fields(scope: Variables, listed: Variables, request: _Request) -> dict[str, Variable]:
    """The fields among the keys of a text file. Other keys are refused, unless some were named."""
    keys, found = {name.strip().lower(): name for name, _ in scope}, {}
    absent = [f for f in REQUIRED if f.lower() not in keys and request.leaves_open(f)]
    for name, variable in scope:
        key = name.strip().lower()
        if key in DELAYS or name == "N":
            raise ValueError(f"{name} is not read: lqcore has no delays, and no cross term")
        if field := BY_LOWER_CASE.get(key):
            if field in found:
                raise ValueError(f"{field} is given twice")
            if request.leaves_open(field):
                found[field] = variable
        elif key not in OUTPUTS:
            if "A" in absent and not request.names:
                raise ValueError(_missing(absent, listed, {}))
            _refuse_misspelling(variable, keys, request)
            if not request.names:
                raise ValueError(
                    f"{_unknown(name)}; remove it, or pass variables={ {'A': keys.get('a', 'A')} } "
                    "to have every key that is not a field passed over"
                )
    return found


def _fields_among(
    scope: Variables, request: _Request, A: Variable | None, beside_A: Collection[str]
) -> dict[str, Variable]:
    """The fields among the variables of a workspace or a struct."""
    names, found = {name for name, _ in scope}, {}
    present = set(map(str.lower, names))
    for name, variable in scope:
        field = BY_LOWER_CASE.get(name.lower())
        if field is None:
            _refuse_misspelling(variable, present, request)
        # Beside a variable `A`, a variable `a` is something else.
        elif request.leaves_open(field) and (name == field or field not in names):
            if field in found:
                raise ValueError(f"{field} is given twice")
            found[field] = variable

    # These names have other common uses, so a variable counts only if it looks the part.
    A, lower_case = A or found.get("A"), "a" in beside_A and "A" not in beside_A  # as MATLAB's ss
    fits = {
        "name": lambda v: v.kind == "text" and 0 not in v.shape,
        # E is also the usual name of eigenvalues, and `e` of an error.
        "E": lambda v: _like(v, A) and ("E" in names or lower_case),
        "W": lambda v: _like(v, A) and "W" in names,
        "dt": lambda v: _is_one_number(v) or (v.kind, v.shape) == ("objects", ()),  # or None
        "Ts": lambda v: _is_one_number(v) and ("Ts" in names or lower_case),
    }
    return {field: v for field, v in found.items() if field not in fits or fits[field](v)}


def _refuse_misspelling(variable: Variable, present: Collection[str], request: _Request) -> None:
    """Refuse a name that is nearly that of a field, unless that field is `present`."""
    absent = [field for field in LONG_FIELDS if field not in present and request.leaves_open(field)]
    key = variable.name.strip().lower()
    if near := difflib.get_close_matches(key, absent, cutoff=SIMILARITY):
        field = near[0]
        raise ValueError(
            f"{_unknown(variable.name)}; pass variables={ {field: variable.path} } if it is "
            f"{field}, and variables={ {field: None} } if it is not"
        )


def _unknown(name: str) -> ValueError:
    return checks.unknown("field", name[:60], REQUIRED + OPTIONAL)


def _sides(variable: Variable) -> tuple[int, ...]:
    """The shape without its ones, since MATLAB has neither scalars nor flat lists."""
    return tuple(size for size in variable.shape if size != 1)


def _like(variable: Variable, other: Variable | None) -> bool:
    """Whether it holds numbers, in the shape of `other` if there is one."""
    return variable.kind == "numbers" and (other is None or _sides(variable) == _sides(other))


def _is_one_number(variable: Variable) -> bool:
    return variable.kind == "numbers" and not _sides(variable)


def _check_the_others(scope: dict[str, Variable], found: dict[str, Variable]) -> None:
    """Speak up about a variable that may be part of the model, and is not read."""
    for name, variable in scope.items():
        if name.lower() in DELAYS and variable.kind == "numbers" and np.any(variable.load()):
            raise ValueError(f"{name} is not zero: add the delayed inputs to the state first")
    N, B = scope.get("N"), found.get("B")
    if N and B and _like(N, B) and np.any(N.load()):
        warnings.warn("N is not read: lqcore's cost has no cross term 2xᵀNu", stacklevel=4)


def _home_of(listed: Variables, path: str) -> str:
    """The struct in a path such as "plant.A". A key of a text file may hold a dot of its own."""
    return "" if path in dict(listed) else path.rpartition(".")[0]


def _find(listed: Variables, path: str) -> Variable:
    home = _home_of(listed, path)
    scope = members_of(listed, home) if home else listed
    by_path = {variable.path: variable for _, variable in scope}
    if path not in by_path:
        raise ValueError(f"there is no variable {path!r}; {_contents(scope, home)}")
    return by_path[path]


def members_of(listed: Variables, path: str) -> Variables:
    """The members of the struct at this path."""
    struct = _find(listed, path)
    if struct.kind != "struct":
        raise ValueError(f"{path} is not a single struct{export_advice([(path, struct)])}")
    return located(struct.load(), path)


def _model_struct(listed: Variables) -> str:
    """The struct that holds A and B, if A is not a variable of its own."""
    if any(name.lower() == "a" for name, _ in listed):
        return ""
    structs = [variable for _, variable in listed if variable.kind == "struct"]
    paths_of_A = {}
    for struct in structs[:MAX_STRUCTS]:
        names = {name.lower(): name for name, _ in struct.load()}
        if "a" in names and "b" in names:
            paths_of_A[struct.name] = f"{struct.name}.{names['a']}"
    if len(paths_of_A) > 1:
        raise ValueError(
            f"several structs hold a model ({', '.join(paths_of_A)}); "
            f"choose one, as in variables={ {'A': next(iter(paths_of_A.values()))} }"
        )
    return next(iter(paths_of_A), "")


def _inside_structs(fields: list[str], listed: Variables) -> dict[str, str]:
    """The path of each of these fields that some struct holds. The shallowest is taken."""
    paths: dict[str, str] = {}
    pending = [variable for _, variable in listed if variable.kind == "struct"]
    for _ in range(MAX_STRUCTS):
        if not pending:
            break
        struct = pending.pop(0)
        with suppress(ValueError):
            for name, member in located(struct.load(), struct.path):
                if member.kind == "struct":
                    pending.append(member)
                elif name.upper() in fields:
                    paths.setdefault(name.upper(), member.path)
    return paths


def _missing(fields: list[str], listed: Variables, chosen: Mapping[str, str | None]) -> str:
    """The message for required fields that were not found, with the likeliest remedy."""
    start = f"{', '.join(fields)} missing: a system needs A, B, Q and R"
    inside = _inside_structs(fields, listed)
    look_inside = f"to read {', '.join(inside)} from there, pass variables={ {**chosen, **inside} }"
    if not {"A", "B"} & set(fields):
        supply = f"{start}; supply the costs, as in Q=1, R=1 (on the command line, --Q 1 --R 1)"
        return f"{supply}; or, as {_contents(listed)}, {look_inside}" if inside else supply
    if fields[0] in inside:
        return f"{start}; {_contents(listed)}; {look_inside}"
    name_it = f"; name the right one, as in variables={ {fields[0]: '...'} }"
    return f"{start}; {_contents(listed)}{export_advice(listed) or name_it}"


def _contents(scope: Variables, home: str = "") -> str:
    described = []
    for name, variable in scope[:MAX_SHOWN]:
        what = "×".join(map(str, variable.shape)) if variable.kind == "numbers" else variable.kind
        described.append(f"{name[:60]} ({what})" if what else name[:60])
    if len(scope) > MAX_SHOWN:
        described.append("and more")
    return f"{home or 'the file'} holds {', '.join(described) or 'nothing'}"


def export_advice(listed: Variables) -> str:
    """How to save the matrices of the first MATLAB model object among these, if there is one."""
    for name, variable in listed:
        if variable.kind.removesuffix(" object") in MODEL_CLASSES:
            return (
                f"; only MATLAB can read the model object {name}, so save its matrices there with "
                f"[A, B, ~, ~, Ts] = ssdata({name}); save('plant.mat', 'A', 'B', 'Ts', '-v7')"
            )
    return ""
