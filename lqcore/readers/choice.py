"""Which of a file's variables are the fields. A saved workspace holds much else."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqcore.readers import names
from lqcore.readers.contents import Contents, describe, name_of, scope_of
from lqcore.readers.fields import BY_LOWER_CASE, OPTIONAL, REQUIRED
from lqcore.readers.unclear import Unclear
from lqcore.support import checks

OF_THE_MODEL = ("A", "B", "E", "continuous", "dt", "Ts")  # the fields that belong to one A
# A name this similar to one of these fields is taken for a misspelling. The other fields are too
# short to tell.
LONG_FIELDS, SIMILARITY = ("noise_std", "initial_gain", "continuous"), 0.85


@dataclass(frozen=True)
class Request:
    """A file, and what the caller has said about it."""

    contents: Contents
    suffix: str
    named: Mapping[str, str | None]  # the file's paths for some fields; None if it has none
    supplied: Collection[str]

    @property
    def typed(self) -> bool:
        """Whether the file is text, whose keys are taken to have been typed for lqcore."""
        return self.suffix not in (".mat", ".npz")

    def leaves_open(self, field: str) -> bool:
        """Whether the field is still to be looked for under its usual name."""
        return field not in self.named and field not in self.supplied

    def naming(self, **paths: str | None) -> dict[str, Any]:
        """The argument that names these fields, and keeps those that are named already."""
        return {"variables": {**self.named, **paths}}


def choose(request: Request) -> dict[str, str]:
    """The path of each field that the file holds and the caller does not supply.

    A field is looked for beside A first, and then in each enclosing struct or section.
    """
    contents = request.contents
    for field, path in request.named.items():
        if path and path not in contents:
            raise _absent(request, field, path)
    paths = {field: path for field, path in request.named.items() if path}
    if request.leaves_open("A"):
        paths = _the_model(request) | paths
    A = paths.get("A", "")
    twin = dict(names.pairs(contents, names.SAMPLED_PAIRS + names.OFTEN_SAMPLED_PAIRS)).get(A)
    if twin and request.leaves_open("B"):
        paths["B"] = twin
    for scope in scopes_around(A):
        beside = [p for p in contents if scope_of(p) == scope and p not in paths.values()]
        found = _fields_among(request, beside, A)
        if (twin or scope != scope_of(A)) and "a" in (name_of(p).lower() for p in beside):
            # These belong to the other A. A sampled twin shares only its sampling time.
            found = {field: path for field, path in found.items() if field not in OF_THE_MODEL}
        paths = found | paths
    paths = {
        f: p for f, p in paths.items() if f not in request.supplied and contents[p] is not None
    }
    if missing := [f for f in REQUIRED if f not in paths and f not in request.supplied]:
        raise _missing(request, missing)
    return paths


def scopes_around(path: str) -> list[str]:
    """The struct that holds a variable, then the one that holds that, and so on to the top."""
    scope = scope_of(path)
    return [scope, *scopes_around(scope)] if scope else [""]


def _the_model(request: Request) -> dict[str, str]:
    """The path of A, if the file holds one model."""
    contents = request.contents
    if "A" in contents:
        return {"A": "A"}
    models = [A for A, _ in names.pairs(contents, names.PLAIN_PAIR)]
    plain = set(map(scope_of, models))
    models += [A for A, _ in names.pairs(contents, names.SAMPLED_PAIRS) if scope_of(A) not in plain]
    if len(models) > 1:
        answers = {f"For {A}": request.naming(A=A) for A in models[:5]}
        raise Unclear(f"the file holds {len(models)} models", answers)
    return {"A": models[0]} if models else {}


def _fields_among(request: Request, beside: list[str], A: str) -> dict[str, str]:
    """The fields among the variables of one scope."""
    present, found = set(map(name_of, beside)), {}
    for path in beside:
        name = name_of(path)
        field = BY_LOWER_CASE.get(name.lower())
        if field is None:
            _refuse_misspelling(request, path, set(map(str.lower, present)))
        elif request.typed and name != field and field in (*present, name_of(A)):
            raise ValueError(f"{field} is given twice")
        # Beside a variable `R`, a variable `r` is something else.
        elif request.leaves_open(field) and (name == field or field not in present):
            if field in found:
                raise ValueError(f"{field} is given twice")
            if request.typed or _looks_the_part(request.contents, field, path, A):
                found[field] = path
    return found


def _looks_the_part(contents: Contents, field: str, path: str, A: str) -> bool:
    """Whether a workspace's variable can be this field. Several names have other common uses."""
    value, square = contents[path], sides(contents.get(A))
    spelt = name_of(path) == field or name_of(A) == "a"  # MATLAB's models once had lower case
    match field:
        case "name":
            return isinstance(value, str)
        case "E":  # also the usual name of eigenvalues, as `e` is of an error
            return spelt and square is not None and sides(value) == square
        case "W":
            return name_of(path) == "W" and sides(value) in ((), (square or ())[:1], square or ())
        case "Ts":
            return spelt and sides(value) == ()
        case "dt":  # SciPy's dt of None is saved as an object
            return sides(value) == () or getattr(value, "kind", None) == "objects"
    return True


def sides(value: Any) -> tuple[int, ...] | None:
    """An array's shape without its ones, since MATLAB has neither scalars nor flat lists."""
    return value.squeeze().shape if isinstance(value, np.ndarray) else None


def _refuse_misspelling(request: Request, path: str, present: Collection[str]) -> None:
    """Refuse a name that is nearly that of a field, unless that field is `present`."""
    absent = [field for field in LONG_FIELDS if field not in present and request.leaves_open(field)]
    if near := difflib.get_close_matches(name_of(path).lower(), absent, cutoff=SIMILARITY):
        raise Unclear(
            f"unknown field {path!r}: did you mean {near[0]!r}",
            {
                "If so": request.naming(**{near[0]: path}),
                "If not": request.naming(**{near[0]: None}),
            },
        )


def refuse_unknown_keys(request: Request, A: str | None, used: Collection[str]) -> None:
    """In a text file every key must be a field, unless the caller has named some."""
    if not request.typed or request.named:
        return
    around = scopes_around(A or "")
    for path in request.contents:
        known = name_of(path).lower() in (*BY_LOWER_CASE, *names.OUTPUTS, *names.DELAYS, "n")
        if path not in used and not (known and scope_of(path) in around):
            raise Unclear(
                str(checks.unknown("field", path[:60], REQUIRED + OPTIONAL)),
                {"To pass over every key that is not a field": request.naming(A=A)},
            )


def _absent(request: Request, field: str, path: str) -> ValueError:
    contents = request.contents
    if inside := {p: value for p, value in contents.items() if p.startswith(f"{path}.")}:
        return ValueError(f"{path} is a struct, and not {field}; {describe(inside)}")
    advice = names.export_advice(contents)
    return ValueError(f"there is no variable {path!r}; {describe(contents)}{advice}")


def _missing(request: Request, fields: list[str]) -> ValueError:
    """The error for required fields that were not found, with the likeliest remedies."""
    contents = request.contents
    cause = f"{', '.join(fields)} missing: a system needs A, B, Q and R; {describe(contents)}"
    answers = {}
    by_depth = sorted(contents, key=lambda path: -path.count("."))  # the shallowest wins
    elsewhere = {name_of(p).upper(): p for p in by_depth if "." in p and contents[p] is not None}
    if inside := {field: elsewhere[field] for field in fields if field in elsewhere}:
        answers[f"To read {', '.join(inside.values())}"] = request.naming(**inside)
    if not {"A", "B"} & set(fields):
        answers["To supply the costs"] = dict.fromkeys(fields, 1)
    elif advice := names.export_advice(contents):
        cause += advice
    elif not answers:
        answers["To give the file's names"] = request.naming(**dict.fromkeys(fields, "NAME"))
    return Unclear(cause, answers)
