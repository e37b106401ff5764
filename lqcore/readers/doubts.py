"""Files that could be read as more than one plant. The file settles each, or is refused."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from lqcore.conversions.sampling import sample
from lqcore.numerics.newton import spectral_radius
from lqcore.readers import names
from lqcore.readers.choice import Request, scopes_around
from lqcore.readers.contents import Contents, name_of, scope_of
from lqcore.readers.fields import says_continuous
from lqcore.readers.notation import numbers
from lqcore.readers.unclear import SECONDS, Unclear
from lqcore.support.checks import Array

Fields = dict[str, Any]
Paths = Mapping[str, str]

# The mean of A's diagonal is the mean of its poles. A sampled plant has them near 1, and a
# continuous one near 0, to the left of it, or far outside the unit circle.
LEAST_DISCRETE_MEAN, LARGEST_DISCRETE_POLE = 0.3, 2.0


def by_row(request: Request, paths: Paths, found: Fields, by_column: bool | None) -> Fields:
    """The fields with each matrix by row. Julia, for one, writes a list of columns."""
    if by_column:
        return {field: M.T if np.ndim(M) == 2 else M for field, M in found.items()}
    if not {"A", "B"} <= set(found):
        return found
    A, B, typed = found["A"], found["B"], request.contents[paths["B"]]
    nested = isinstance(typed, list) and B.ndim == 2 and isinstance(typed[0], list)
    if not nested or A.shape != (B.shape[1],) * 2 or len(B) == len(A):
        return found
    square = [found[field] for field in ("A", "E") if field in found]
    if by_column is None and not all(np.array_equal(M, M.T) for M in square):
        raise Unclear(
            "B is written as a list of its columns, so A may be too",
            {
                "If every matrix is by column, as Julia writes them": {"by_column": True},
                "If A is by row": {"by_column": False},
            },
        )
    return found | {"B": B.T}


def other_variables(request: Request, paths: Paths, fields: Fields) -> None:
    """Refuse a variable that may be part of the model: a delay, N, or a workspace's E or W."""
    contents, A = request.contents, paths.get("A", "")
    around = scopes_around(A)
    for path in (p for p in contents if scope_of(p) in around and p not in paths.values()):
        name = name_of(path)
        if name == "<<":
            raise ValueError("YAML's merge key << is not read: write the fields out")
        if name.lower() in names.DELAYS and np.any(_matrix(contents, path)):
            raise ValueError(f"{path} is not zero: add the delayed inputs to the state first")
        could_be_N = name == "N" and "N" not in request.named
        if could_be_N and np.any(_like(contents, path, fields["B"])):
            raise Unclear(
                f"{path} may be a cross term 2xᵀNu, which lqcore's cost does not have. If it is, "
                "use A − BR⁻¹Nᵀ for A and Q − NR⁻¹Nᵀ for Q, in discrete time and without N: that "
                "is the same problem, for the input u + R⁻¹Nᵀx",
                {"If it is something else": request.naming(N=None)},
            )
    unsure = {}
    if not request.typed and not names.is_matlab_model(contents, scope_of(A)):
        unsure["E"] = "the matrix in Ex′ = Ax + Bu"
    if request.suffix == ".mat" and not is_from_to_dict(contents):
        unsure["W"] = "the noise's covariance"  # there, it is as often a Gramian or a weight
    for field, meaning in unsure.items():
        if field in paths and field not in request.named and not _is_identity(fields[field]):
            raise Unclear(
                f"{paths[field]} may be {meaning}",
                {
                    "If it is": request.naming(**{field: paths[field]}),
                    "If it is something else": request.naming(**{field: None}),
                },
            )


def is_continuous(request: Request, paths: Paths, found: Fields, given: Fields) -> bool | None:
    """Whether A and B are continuous, if the fields leave that open and the file settles it."""
    contents, A, fields = request.contents, paths.get("A", ""), found | given
    times = [fields[field].item() for field in ("dt", "Ts") if np.size(fields.get(field, ())) == 1]
    if (
        "continuous" in fields
        or says_continuous(found)
        or says_continuous(given)
        or -1 in times
        or not A
    ):
        return None
    sampled_names = dict(names.pairs(contents, names.SAMPLED_PAIRS))
    if A in sampled_names or names.is_matlab_model(contents, scope_of(A)):
        return None if "dt" in given else False
    pair = f"{A} and {paths.get('B', 'B')}"
    answers: dict[str, Fields] = {
        f"If {pair} are continuous": {"continuous": True, "dt": times[0] if times else SECONDS},
        "If they are discrete": {"continuous": False},
    }
    itself = np.append(fields["A"], fields["B"])
    twins = [one for one in _twins(request, A, fields) if not np.array_equal(one[1], itself)]
    for dt in (*times, *(found[field] for field in ("dt", "Ts") if field in found)):
        if any(_is_sampled(fields, dt, twin) for _, twin in twins):
            return True
    if not {"A", "B"} <= set(request.named):
        for (Ad, Bd), _ in twins:
            cause = f"beside {pair} the file holds {Ad} and {Bd}, which may be the sampled plant"
            raise Unclear(cause, {"To read those": request.naming(A=Ad, B=Bd), **answers})
        sampled = {path: v for path, v in contents.items() if names.names_a_sampled_model(path)}
        if advice := names.export_advice(sampled):
            raise Unclear(f"beside {pair} the file may hold the sampled plant{advice}", answers)
    if (sign := _sign_of_continuous(fields)) and not is_from_to_dict(contents):
        cause = f"the file does not say whether {A} is in continuous time, and it may be: {sign}"
        raise Unclear(cause, answers)
    return None


def twin_paths(request: Request, paths: Paths, fields: Fields) -> list[str]:
    """The paths of the variables that may be A and B, sampled."""
    return [path for pair, _ in _twins(request, paths.get("A", ""), fields) for path in pair]


def _sign_of_continuous(fields: Fields) -> str | None:
    with suppress(ValueError):  # malformed matrices get their own error later
        A = np.atleast_2d(fields["A"])
        A, _ = sample(A, np.ones(len(A)), fields.get("E"), False, None)  # which gives E⁻¹A
        if (mean := A.diagonal().mean()) < LEAST_DISCRETE_MEAN:
            return f"the mean of its poles is {mean:.3g}, and a sampled plant's is usually near 1"
        if len(A) > 1 and (radius := spectral_radius(A)) > LARGEST_DISCRETE_POLE:
            return f"as a discrete plant it would grow {radius:.3g} times in every step"
    return None


def _twins(request: Request, A: str, fields: Fields) -> Iterator[tuple[tuple[str, str], Array]]:
    """The paths, and [A B], of each pair whose names say that it may be sampled."""
    contents, around = request.contents, scopes_around(A)
    sampled = names.pairs(contents, names.SAMPLED_PAIRS + names.OFTEN_SAMPLED_PAIRS)
    candidates = [pair for pair in sampled if scope_of(pair[0]) in around]
    for pair in names.pairs(contents, names.PLAIN_PAIR + names.SAMPLED_PAIRS):
        if names.names_a_sampled_model(scope_of(pair[0])):
            candidates.append(pair)
    for Ad, Bd in candidates:
        twin_A, twin_B = _like(contents, Ad, fields["A"]), _like(contents, Bd, fields["B"])
        if twin_A is not None and twin_B is not None:
            yield (Ad, Bd), np.append(twin_A, twin_B)


def _is_sampled(fields: Fields, dt: Any, twin: Array) -> bool:
    """Whether `twin` holds the entries of A and B, sampled at `dt`."""
    with suppress(ValueError):
        B = fields["B"].reshape(len(np.atleast_2d(fields["A"])), -1)
        held = np.append(*sample(fields["A"], B, fields.get("E"), True, np.asarray(dt).item()))
        return np.allclose(twin, held, rtol=1e-6, atol=1e-12 * np.abs(held).max())
    return False


def is_from_to_dict(contents: Contents) -> bool:
    """Whether the file is just what `System.to_dict` gives. Before 0.9.0 it had no time base."""
    keys = set(contents) - {"name", "initial_gain", "continuous"}
    if "name" not in contents or keys not in ({*"ABQR", "noise_std"}, {*"ABQR", "W"}):
        return False
    # It writes each matrix in full and each number as a float, and a person seldom does both.
    in_full = all(getattr(_matrix(contents, key), "ndim", 0) == 2 for key in "ABQR")
    entries = (entry for key in keys for entry in np.ravel(np.array(contents[key], object)))
    return in_full and not any(str(entry).lstrip("-").isdigit() for entry in entries)


def _matrix(contents: Contents, path: str) -> Any:
    """The variable's value, if it holds numbers."""
    with suppress(ValueError):
        return numbers(path, contents[path])
    return None


def _like(contents: Contents, path: str, matrix: Array) -> Any:
    """The variable's value, if it is a matrix that could stand in place of this one."""
    value = _matrix(contents, path)
    fits = value is not None and value.squeeze().shape == matrix.squeeze().shape
    return value.reshape(matrix.shape) if fits else None


def _is_identity(matrix: Array) -> bool:
    matrix = matrix.squeeze()
    return bool(np.all(matrix == (np.eye(len(matrix)) if matrix.ndim == 2 else 1)))
