"""Files that load, but may not mean what they are taken to mean. Each check returns a warning."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from lqcore.conversions.sampling import sample
from lqcore.readers import text
from lqcore.readers.workspace import Variable, Variables, export_advice, members_of
from lqcore.support.checks import Array

# The usual names of a sampled A and B, and of a sampled model, in lower case without underscores.
_MARKS = ("d", "z", "k", "dt", "dis", "disc", "discr", "discrete", "zoh", "sampled")
_TWINS = (
    *((f"a{mark}", f"b{mark}") for mark in _MARKS),
    *(("phi", b) for b in ("gamma", "gam", "gama")),
    ("f", "g"),
    ("g", "h"),
)
_SAMPLED_MODELS = {
    name
    for stem in ("sys", "plant", "model", "ss", "g", "p")
    for mark in _MARKS
    for name in (stem + mark, mark + stem)
}


def sampled_twins(
    listed: Variables,
    selected: Mapping[str, Variable],
    found: Mapping[str, Any],
    chosen: Mapping[str, str | None],
) -> str | None:
    """A warning if A and B were taken as discrete, while the file also holds a sampled pair.

    `found` holds the values of the `selected` variables. The caller named the `chosen` fields.
    """
    if not {"A", "B"} <= set(found) or {"A", "B"} <= set(chosen):
        return None
    A, B = selected["A"], selected["B"]
    as_read = {**chosen, "A": A.path, "B": B.path}
    start = f"{A.path} and {B.path} are taken as discrete, but the file also holds"
    otherwise = (
        f"If {A.path} and {B.path} are discrete already, pass variables={as_read}. "
        "To have them sampled, pass continuous=True and a sampling time dt"
    )
    scopes = [members_of(listed, A.home), listed] if A.home else [listed]
    for Ad, Bd in _pairs(listed, scopes):
        twin_A, twin_B = _like(Ad, found["A"]), _like(Bd, found["B"])
        if twin_A is None or twin_B is None:
            continue
        if np.array_equal(twin_A, found["A"]) and np.array_equal(twin_B, found["B"]):
            continue
        # The fields beside A are found by themselves only while A stays in their struct.
        left_behind = {f: v.path for f, v in selected.items() if v.home not in ("", Ad.home)}
        twins = {**chosen, **left_behind, "A": Ad.path, "B": Bd.path}
        if "E" in selected:  # sampling has used it up
            twins["E"] = None
        return (
            f"{start} {Ad.path} and {Bd.path}, which look like the sampled plant. "
            f"To use those, pass variables={twins}. {otherwise}"
        )
    for name, variable in listed:
        if _folded(name) in _SAMPLED_MODELS and (advice := export_advice([(name, variable)])):
            return f"{start} {name}, which looks like the sampled plant{advice}. {otherwise}"
    return None


def looks_continuous(listed: Variables, fields: Mapping[str, Any]) -> str | None:
    """A warning if A is about to be taken as discrete, but is more likely a continuous model's.

    The trace is the sum of the poles. A sampled plant has its poles near 1, so its trace is
    positive. A continuous one has them near 0, or to the left of it.
    """
    with suppress(ValueError):  # malformed matrices get their own error later
        A = np.atleast_2d(fields["A"])
        A, _ = sample(A, np.ones(len(A)), fields.get("E"), False, None)  # which gives E⁻¹A
        if A.trace() <= 0 and not _is_from_to_dict(listed):
            return (
                "A and B are taken as discrete, but A looks continuous: its trace is "
                f"{A.trace():.3g}, and a sampled plant's is nearly always positive. If they are "
                "continuous, pass continuous=True and a sampling time dt (on the command line, "
                "--continuous and --dt). If they are discrete, pass continuous=False "
                "(--no-continuous)"
            )
    return None


def _is_from_to_dict(listed: Variables) -> bool:
    """Whether the file has just what `System.to_dict` gives, which is always a discrete plant."""
    names, usual = {name for name, _ in listed} - {"initial_gain"}, {"A", "B", "Q", "R", "name"}
    if names not in (usual | {"noise_std"}, usual | {"W"}):
        return False
    # It writes each matrix in full, where a person would give a number or a diagonal.
    return all(np.ndim(text.numbers(name, dict(listed)[name].load())) == 2 for name in "ABQR")


def _folded(name: str) -> str:
    return name.lower().replace("_", "")


def _pairs(listed: Variables, scopes: list[Variables]) -> Iterator[tuple[Variable, Variable]]:
    """The pairs of variables whose names, or whose struct's name, say that they are sampled."""
    for scope in scopes:
        yield from _named(scope, _TWINS)
    for name, variable in listed:
        if variable.kind == "struct" and _folded(name) in _SAMPLED_MODELS:
            try:
                members = members_of(listed, name)
            except ValueError:  # a struct that cannot be read is no reason to refuse the file
                continue
            yield from _named(members, [("a", "b"), *_TWINS])


def _named(
    scope: Variables, names: Collection[tuple[str, str]]
) -> Iterator[tuple[Variable, Variable]]:
    for a, b in names:
        firsts = [variable for name, variable in scope if _folded(name) == a]
        seconds = [variable for name, variable in scope if _folded(name) == b]
        yield from ((first, second) for first in firsts for second in seconds)


def _like(variable: Variable, matrix: Array) -> Array | None:
    """The variable's value, if it is a matrix that could stand in place of this one."""
    try:
        value = text.numbers(variable.path, variable.load())
    except ValueError:
        return None
    return value.reshape(matrix.shape) if value.squeeze().shape == matrix.squeeze().shape else None


def written_by_column(selected: Mapping[str, Variable], found: Mapping[str, Any]) -> str | None:
    """A warning if a text file's B is nested as m lists of n, which is how Julia writes it."""
    if not {"A", "B"} <= set(found):
        return None
    A, B, typed = found["A"], found["B"], selected["B"].load()
    nested = isinstance(typed, list) and B.ndim == 2 and isinstance(typed[0], list)
    if not nested or A.shape != (B.shape[1], B.shape[1]) or len(B) == len(A):
        return None
    square = [found[field] for field in ("A", "E") if field in found]
    if len(B) == 1 and all(np.array_equal(M, M.T) for M in square):
        return None  # by row or by column, it is the same plant
    doubt = (
        "B is written as a list of its columns, as Julia writes every matrix, but A is read as a "
        "list of its rows. If A is by column too, then the plant read is not yours: "
        "save permutedims(M) for each matrix M"
    )
    return f"{doubt}. If A is by row, write B as a flat list" if len(B) == 1 else doubt
