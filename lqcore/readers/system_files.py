"""Systems from files. Only numbers and text are read: never a pickle, never code."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lqcore.examples import EXAMPLES
from lqcore.readers import binary, doubts, text
from lqcore.readers.fields import REQUIRED, build, canonical, says_continuous
from lqcore.readers.workspace import Variable, Variables, located, select
from lqcore.support import checks
from lqcore.system import System

_TEXT_READERS = {".yaml": text.read_yaml, ".yml": text.read_yaml, ".json": text.read_json}
_BINARY_READERS = {".mat": binary.read_mat, ".npz": binary.read_npz}


class UnknownSystem(ValueError):
    """A name that is neither a built-in plant's nor a file's."""


def load_system(
    path: str | os.PathLike[str],
    *,
    variables: Mapping[str, str | None] | None = None,
    **fields: Any,
) -> System:
    """Read a :class:`System` from a YAML, JSON, MATLAB ``.mat`` or NumPy ``.npz`` file.

    The fields are A, B, Q and R, and optionally name, noise_std or W, initial_gain, E, continuous,
    dt and Ts. A and B are taken as discrete unless `continuous` or ``Ts = 0`` says otherwise.
    If neither does, and A looks like a continuous model's, it warns.

    Args:
        path: The file. Its name is the system's, by default.
        variables: The file's name for a field, as in ``{"A": "matA", "B": "plant.B"}``.
            ``None`` says that the file's variable of that name is something else.
        fields: Each supplies a field, or replaces the file's.

    Raises:
        ValueError: Naming the file, the field and the cause.

    Example:
        >>> lq.load_system("book/cart.yaml", R=2, noise_std=[0, 0.1])
        <System 'cart on a hill': 2 states, 1 inputs>
    """
    path = Path(os.path.expanduser(path))
    try:
        listed = _read(path)
        given, chosen = _converted(fields), _chosen(variables)
        is_text, is_mat = path.suffix.lower() in _TEXT_READERS, path.suffix.lower() == ".mat"
        selected = select(listed, chosen, _replaced(given), strict=is_text)
        if is_mat and "W" not in chosen and "W" in selected:
            remedy = {"W": selected.pop("W").path}
            warnings.warn(  # in a workspace, W is as often a Gramian or a weight
                f"W is not read; if it is the noise's covariance, pass variables={remedy}",
                stacklevel=2,
            )
        if "dt" in selected and selected["dt"].kind == "objects":  # only a pickle could read it
            del selected["dt"]
            if not {"continuous", "Ts"} & {*selected, *given}:
                raise ValueError(
                    "dt is no number, and SciPy writes None for continuous time: pass "
                    "continuous=True and a sampling time dt, or continuous=False if it is discrete"
                )
        by_column = None
        try:
            found = _loaded(selected, given, default_name=path.stem[:200])
            by_column = doubts.written_by_column(selected, found) if is_text else None
            # These doubts come before the checks of `build`, which a continuous A may well fail.
            if "continuous" not in found | given and not says_continuous(found | given):
                doubt = doubts.sampled_twins(listed, selected, found, chosen)
                # Beside sampled twins, naming A and B is the way to say that they are discrete.
                if not doubts.sampled_twins(listed, selected, found, {}):
                    doubt = doubts.looks_continuous(listed, found | given)
                if doubt:
                    warnings.warn(f"{path}: {doubt}", stacklevel=2)
            system = build(found, given, dt_alone=is_mat)
        except ValueError as error:
            notes = [str(error), *_origins(selected), by_column]
            raise ValueError("; ".join(filter(None, notes))) from None
        if by_column:
            warnings.warn(f"{path}: {by_column}", stacklevel=2)
        return system
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read(path: Path) -> Variables:
    """The file's variables, once its type and its size have been checked."""
    if not path.is_file():
        raise ValueError("it is not a regular file" if path.exists() else "no such file")
    if path.suffix.lower() == ".nc":
        raise ValueError(
            "a .nc file is a saved result, and not a system. Open it in Python with "
            "lqcore.load_result, and pass that to lqcore.summarize, plot or rerun"
        )
    suffix = checks.choice("file type", path.suffix.lower(), [*_TEXT_READERS, *_BINARY_READERS])
    limit = text.MAX_BYTES if suffix in _TEXT_READERS else binary.MAX_BYTES
    if path.stat().st_size > limit:
        raise ValueError(f"the file is over the limit of {limit >> 20} MiB")
    if suffix in _TEXT_READERS:
        return located(text.as_variables(_TEXT_READERS[suffix](path)))
    return located(_BINARY_READERS[suffix](path))


def _loaded(
    selected: Mapping[str, Variable], given: Mapping[str, Any], default_name: str
) -> dict[str, Any]:
    """The value of each selected variable. One that is null counts as not given."""
    found = _converted({field: variable.load() for field, variable in selected.items()})
    if missing := [field for field in REQUIRED if field not in found and field not in given]:
        raise ValueError(f"{', '.join(missing)} missing: a system needs A, B, Q and R")
    name = found.get("name")
    if not isinstance(name, np.ndarray) and not name:
        found["name"] = default_name
    return found


def _origins(selected: Mapping[str, Variable]) -> list[str]:
    """For an error message: the fields that came from each struct."""
    by_home: dict[str, list[str]] = {}
    for field, variable in selected.items():
        if variable.home:
            by_home.setdefault(variable.home, []).append(field)
    return [f"{', '.join(fields)} came from the struct {home}" for home, fields in by_home.items()]


def _converted(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are not None, under their usual names, as text, a flag or numbers."""
    found = {}
    for key, value in fields.items():
        if (field := canonical(key)) in found:
            raise ValueError(f"{field} is given twice")
        if value is None:
            continue
        if field == "name":
            found[field] = value
        elif field == "continuous":
            found[field] = text.flag(field, value)
        else:
            found[field] = text.numbers(field, value)
    return found


def _chosen(variables: Any) -> dict[str, str | None]:
    variables = {} if variables is None else variables
    if not isinstance(variables, Mapping) or not all(
        isinstance(name, str | None) for name in variables.values()
    ):
        raise ValueError(f"variables must be like {{'A': 'matA'}}, not {variables!r:.60}")
    return {canonical(field): name for field, name in variables.items()}


def _replaced(given: Mapping[str, Any]) -> set[str]:
    """The fields of a file that are not read, because the caller has `given` them.

    Giving `noise_std` or W replaces both. A file's dt and Ts are read all the same, since 0 there
    says that its model is continuous.
    """
    replaced = set(given) - {"dt", "Ts"}
    if "noise_std" in given or "W" in given:
        replaced |= {"noise_std", "W"}
    return replaced


def find_system(name: str | os.PathLike[str], fields: Mapping[str, Any] | None = None) -> System:
    """The example or published plant of that name, or else the system in that file.

    `fields` holds the other arguments of `load_system`.
    """
    name, fields = os.fspath(name), dict(fields or {})
    known = EXAMPLES  # the published plants take time to build, so they wait until they are needed
    if name.lower() not in known and not Path(name).suffix:
        from lqcore.catalogue.plants import PLANTS

        known = {**EXAMPLES, **PLANTS}
    if system := known.get(name.lower()):
        return with_fields(system, fields)
    if Path(name).suffix or os.path.exists(name) or os.sep in name:
        return load_system(name, variables=fields.pop("variables", None), **_converted(fields))
    raise UnknownSystem(str(checks.unknown("system", name, known)))


def with_fields(system: System, fields: Mapping[str, Any]) -> System:
    """A built-in system, with these fields in place of its own."""
    given = _converted({key: value for key, value in fields.items() if key != "variables"})
    if fields.get("variables") or {"continuous", "dt", "Ts"} & set(given):
        raise ValueError(
            f"{system.name} is built in, and discrete: continuous, dt and variables are for files"
        )
    kept = {k: v for k, v in system.to_dict().items() if k not in _replaced(given)}
    return build(kept, given, dt_alone=False) if given else system
