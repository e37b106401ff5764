"""Load a user's policy from a Python file."""

import importlib.util
import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from lqcore.policy import Policy
from lqcore.support import checks


def policy_in_file(file: str, name: str) -> Any:
    """Run the file, and return the policy or the policy's class that it defines under this name."""
    file = os.path.expanduser(file)
    if not os.path.isfile(file):
        raise ValueError(f"{file}: no such file")
    try:
        defined = vars(_load(Path(file).resolve()))
    except Exception as error:
        raise ValueError(f"{file}: {type(error).__name__}: {error}") from None
    kinds = {key: one if isinstance(one, type) else type(one) for key, one in defined.items()}
    names = [key for key, kind in kinds.items() if issubclass(kind, Policy)]
    return defined[checks.choice(f"policy in {file}:", name, names)]


def _load(path: Path) -> ModuleType:
    """The file as a module. It is read afresh each time, so that an edit always counts.

    It must be a real module, because Numba's cache finds a function again by its module's name.
    """
    if str(path.parent) not in sys.path:  # so that the file can import its neighbours
        sys.path.append(str(path.parent))
    spec: Any = importlib.util.spec_from_file_location(_module_name(path), path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        # An ordinary import could use stale bytecode, if an edit came within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except BaseException:
        del sys.modules[spec.name]
        raise
    # Workers are sent the code that was read here, and so need not find the file for themselves.
    cloudpickle.register_pickle_by_value(module)
    return module


def _module_name(path: Path) -> str:
    """The name that `import` knows the file by, or else a name that hides no other module."""
    importlib.invalidate_caches()
    with suppress(ImportError, ValueError):
        found = importlib.util.find_spec(path.stem) if path.stem.isidentifier() else None
        if found and found.origin and Path(found.origin).resolve() == path:
            return path.stem
    return f"policy_file_{zlib.crc32(os.fsencode(path)):08x}"
