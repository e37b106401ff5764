"""Systems from files. Only numbers and text are read: never a pickle, never code."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lqcore.examples import EXAMPLES
from lqcore.readers import binary, doubts, notation, text
from lqcore.readers.choice import Request, choose, refuse_unknown_keys
from lqcore.readers.contents import Contents, Unread
from lqcore.readers.fields import FLAGS, build, canonical
from lqcore.readers.unclear import SECONDS, Unclear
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
    dt, Ts and by_column. A and B are in discrete time unless the file or the caller says otherwise.
    A file that could be read as more than one plant is refused, with the argument for each.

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
        given = _converted(fields)
        request = Request(_read(path), path.suffix.lower(), _named(variables), _replaced(given))
        return _system(request, given, default_name=path.stem[:200])
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except Unclear as error:
        raise Unclear(f"{path}: {error.cause}", error.answers) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _system(request: Request, given: dict[str, Any], default_name: str) -> System:
    paths = choose(request)
    values = {field: request.contents[path] for field, path in paths.items()}
    if not request.typed and isinstance(values.get("dt"), Unread):
        del values["dt"], paths["dt"]
        if not {"continuous", "Ts"} & {*values, *given}:
            raise Unclear(
                "dt is no number, and SciPy writes None for continuous time",
                {
                    "If the model is continuous": {"continuous": True, "dt": SECONDS},
                    "If it is discrete": {"continuous": False},
                },
            )
    try:
        found = _converted(values)
        if isinstance(found.setdefault("name", ""), str):
            found["name"] = found["name"] or default_name
        found = doubts.by_row(request, paths, found, (found | given).get("by_column"))
        doubts.other_variables(request, paths, found | given)
        continuous = doubts.is_continuous(request, paths, found, given)
        if continuous is not None:
            found["continuous"] = continuous
        twins = doubts.twin_paths(request, paths, found | given)
        refuse_unknown_keys(request, paths.get("A"), [*paths.values(), *twins])
        return build(found, given, dt_alone=request.suffix == ".mat")
    except Unclear:
        raise
    except ValueError as error:
        elsewhere = [f"{field} is {path}" for field, path in sorted(paths.items()) if path != field]
        origins = f" (in the file, {', '.join(elsewhere)})" if elsewhere else ""
        raise ValueError(f"{error}{origins}") from None


def _read(path: Path) -> Contents:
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
    return (_TEXT_READERS | _BINARY_READERS)[suffix](path)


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
        elif field in FLAGS:
            found[field] = notation.flag(field, value)
        else:
            found[field] = notation.numbers(field, value)
    return found


def _named(variables: Any) -> dict[str, str | None]:
    variables = {} if variables is None else variables
    if not isinstance(variables, Mapping) or not all(
        isinstance(name, str | None) for name in variables.values()
    ):
        raise ValueError(f"variables must be like {{'A': 'matA'}}, not {variables!r:.60}")
    if variables.get("N"):
        raise ValueError("lqcore's cost has no cross term, so N can only be named as None")
    return {key if key == "N" else canonical(key): name for key, name in variables.items()}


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
    if fields.get("variables") or {*FLAGS, "dt", "Ts"} & set(given):
        raise ValueError(
            f"{system.name} is built in, and discrete: continuous, dt and variables are for files"
        )
    kept = {k: v for k, v in system.to_dict().items() if k not in _replaced(given)}
    return build(kept, given, dt_alone=False) if given else system
