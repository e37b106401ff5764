"""Systems from files. Only numbers and text are read: never a pickle, never code."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lqcore import checks
from lqcore.systems import System
from lqcore.systems.examples import EXAMPLES
from lqcore.systems.readers import binary, text
from lqcore.systems.readers.fields import REQUIRED, build, canonical
from lqcore.systems.readers.workspace import Variable, Variables, select


def _typed(read: Callable[[Path], text.Pairs], path: Path) -> Variables:
    return [(key, Variable(partial(lambda v: v, value), "")) for key, value in read(path)]


_READERS: dict[str, tuple[Callable[[Path], Variables], int]] = {
    ".yaml": (partial(_typed, text.read_yaml), text.MAX_BYTES),
    ".yml": (partial(_typed, text.read_yaml), text.MAX_BYTES),
    ".json": (partial(_typed, text.read_json), text.MAX_BYTES),
    ".mat": (binary.read_mat, binary.MAX_BYTES),
    ".npz": (binary.read_npz, binary.MAX_BYTES),
}


def load_system(
    path: str | os.PathLike[str],
    *,
    variables: Mapping[str, str | None] | None = None,
    **fields: Any,
) -> System:
    """Read a :class:`System` from a YAML, JSON, MATLAB ``.mat`` or NumPy ``.npz`` file.

    The fields are A, B, Q and R, and optionally name, noise_std or W, initial_gain, E, continuous,
    dt and Ts. A and B are taken as discrete unless `continuous` or ``Ts = 0`` says otherwise.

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
    path = Path(path)
    try:
        if not path.is_file():
            raise ValueError("it is not a regular file" if path.exists() else "no such file")
        suffix = checks.choice("file type", path.suffix.lower(), _READERS)
        read, limit = _READERS[suffix]
        if path.stat().st_size > limit:
            raise ValueError(f"the file is over the limit of {limit >> 20} MiB")
        given, chosen = _converted(fields), _chosen(variables)
        typed = limit == text.MAX_BYTES
        selected = select(read(path), chosen, _replaced(given), strict=typed)
        if suffix == ".mat" and "W" not in chosen and "W" in selected:
            del selected["W"]
            warnings.warn(  # in a workspace, W is as often a Gramian or a weight
                "W is not read; if it is the noise's covariance, pass variables={'W': 'W'}",
                stacklevel=2,
            )
        found = _converted({field: variable.load() for field, variable in selected.items()})
        if missing := [field for field in REQUIRED if field not in found | given]:
            raise ValueError(f"{', '.join(missing)} missing: a system needs A, B, Q and R")
        if not isinstance(name := found.get("name"), np.ndarray) and not name:
            found["name"] = path.stem[:200]
        return build(found, given, dt_alone=suffix == ".mat")
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _converted(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are not None, under their usual names, as text, a flag or numbers."""
    found = {}
    for key, value in fields.items():
        if (field := canonical(key)) in found:
            raise ValueError(f"{field} is given twice")
        if value is not None:
            convert = {"name": lambda _, name: name, "continuous": text.flag}.get(
                field, text.numbers
            )
            found[field] = convert(field, value)
    return found


def _chosen(variables: Any) -> dict[str, str | None]:
    variables = {} if variables is None else variables
    if not isinstance(variables, Mapping) or not all(
        isinstance(name, str | None) for name in variables.values()
    ):
        raise ValueError(f"variables must be like {{'A': 'matA'}}, not {variables!r:.60}")
    return {canonical(field): name for field, name in variables.items()}


def _replaced(given: Mapping[str, Any]) -> set[str]:
    """The fields of a file that give way to these. Either form of the noise replaces both.

    A file's dt and Ts are read all the same, since 0 there says that its model is continuous.
    """
    noise = {"noise_std", "W"}
    return set(given) - {"dt", "Ts"} | (noise if noise & set(given) else set())


def find_system(name: str | os.PathLike[str], fields: Mapping[str, Any] | None = None) -> System:
    """The example or published plant of that name, or the system in that file.

    `fields` holds the other arguments of `load_system`.
    """
    name, known, fields = os.fspath(name), EXAMPLES, dict(fields or {})
    variables = fields.pop("variables", None)
    if name.lower() not in known and not Path(name).suffix:
        from lqcore.systems.published import PLANTS

        known = {**EXAMPLES, **PLANTS}
    given = _converted(fields)
    if system := known.get(name.lower()):
        if variables or {"continuous", "dt", "Ts"} & set(given):
            raise ValueError(
                f"{name} is built in, and discrete: continuous, dt and variables are for files"
            )
        kept = {k: v for k, v in system.to_dict().items() if k not in _replaced(given)}
        return build(kept, given, dt_alone=False) if given else system
    if Path(name).suffix or os.path.exists(name) or os.sep in name:
        return load_system(name, variables=variables, **given)
    raise checks.unknown("system", name, known)
