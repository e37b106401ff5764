"""Systems from files. Only numbers and text are read: never a pickle, never code."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from lqcore import checks
from lqcore.systems import System
from lqcore.systems.examples import EXAMPLES
from lqcore.systems.readers import binary, text
from lqcore.systems.readers.fields import REQUIRED, canonical

_READERS = {
    ".yaml": (text.read_yaml, text.MAX_BYTES),
    ".yml": (text.read_yaml, text.MAX_BYTES),
    ".json": (text.read_json, text.MAX_BYTES),
    ".mat": (binary.read_mat, binary.MAX_BYTES),
    ".npz": (binary.read_npz, binary.MAX_BYTES),
}


def load_system(path: str | os.PathLike[str]) -> System:
    """Read a :class:`System` from a YAML, JSON, MATLAB ``.mat`` or NumPy ``.npz`` file.

    The fields are A, B, Q and R, and optionally name, noise_std and initial_gain, in either case.
    The name defaults to the file's.

    Raises:
        ValueError: Naming the file, the field and the cause.
    """
    path = Path(path)
    try:
        if not path.is_file():
            raise ValueError("it is not a regular file" if path.exists() else "no such file")
        read, limit = _READERS[checks.choice("file type", path.suffix.lower(), _READERS)]
        if path.stat().st_size > limit:
            raise ValueError(f"the file is over the limit of {limit >> 20} MiB")
        fields: dict[str, Any] = {}
        for key, value in read(path):
            field = canonical(key)
            if field in fields:
                raise ValueError(f"{field} is given twice")
            fields[field] = (
                value if field == "name" or value is None else text.numbers(field, value)
            )
        fields = {field: value for field, value in fields.items() if value is not None}
        if missing := [field for field in REQUIRED if field not in fields]:
            raise ValueError(f"{', '.join(missing)} missing: a system needs A, B, Q and R")
        if not isinstance(name := fields.get("name"), np.ndarray) and not name:
            fields["name"] = path.stem[:200]
        return System(**_tidy(fields))
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _tidy(fields: dict[str, Any]) -> dict[str, Any]:
    """Undo what formats without scalars or flat lists do to them."""
    if "noise_std" in fields:
        fields["noise_std"] = float(checks.shaped("noise_std", fields["noise_std"], ()))
    if np.ndim(fields["B"]) == 2 and len(fields["B"]) == 1:
        fields["B"] = fields["B"][0]
    return fields


def find_system(name: str | os.PathLike[str]) -> System:
    """The example of that name, or the system in that file."""
    name = os.fspath(name)
    if name.lower() in EXAMPLES:
        return EXAMPLES[name.lower()]
    if Path(name).suffix or os.path.exists(name) or os.sep in name:
        return load_system(name)
    raise checks.unknown("system", name, EXAMPLES)
