"""Load a user's policy from a Python file, with the neighbours that it imports."""

import ast
import importlib.util
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from lqcore.policy import Policy
from lqcore.support import checks

_BROUGHT_IN: set[str] = set()  # the modules that came from the folders of earlier policies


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

    As under `python policy.py`, its neighbours come before any other module of their names.
    """
    folder = path.parent
    importlib.invalidate_caches()
    imports = _imports(path, folder, {})
    neighbours = {name for name in imports if _is_in(name, folder)}
    # These names mean something else here than they do to the rest of the process.
    hidden = {name for name in neighbours | _BROUGHT_IN if _home(name) not in (None, folder)}
    if late := sorted(name for name in hidden if imports.get(name)):
        raise ImportError(
            f"a function imports {late[0]}, and would get the one in {_home(late[0])}. Import it "
            "at the top of the file, or rename it"
        )
    is_free, before = _can_take_its_name(path), set(sys.modules)
    name = path.stem if is_free else f"policy_file_{zlib.crc32(os.fsencode(path)):08x}"
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        with _first_on_the_path(folder, hidden), _numba_cache(is_free and not hidden & neighbours):
            # An ordinary import could use stale bytecode, if an edit came within the same second.
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
            for later in sorted(neighbours):  # while they can be found
                with suppress(Exception):
                    importlib.import_module(later)
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        _BROUGHT_IN.update(new for new in set(sys.modules) - before if _home(new) == folder)
    return module


def _imports(path: Path, folder: Path, found: dict[str, bool]) -> dict[str, bool]:
    """What a file and its neighbours import, and for each whether a function does so."""
    tree = ast.parse(path.read_bytes(), path)
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    late = {node for function in functions for node in ast.walk(function)}
    for node in ast.walk(tree):
        names = [one.name for one in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for name in (name.partition(".")[0] for name in names):
            is_new, found[name] = name not in found, found.get(name, False) or node in late
            if is_new and _is_in(name, folder):
                for file in (*folder.glob(f"{name}.py"), *folder.glob(f"{name}/**/*.py")):
                    with suppress(SyntaxError):  # importing it will say so
                        _imports(file, folder, found)
    return found


def _is_in(name: str, folder: Path) -> bool:
    """Whether `import name` finds it in this folder. A plain subfolder yields to any package."""
    spec = PathFinder.find_spec(name, [str(folder)])
    return bool(spec and (spec.origin or not PathFinder.find_spec(name)))


def _home(name: str) -> Path | None:
    """The folder in which a loaded module or package was found."""
    module = vars(sys.modules.get(name, object)) if "." not in name else {}
    place = next(iter(module.get("__path__", [])), None) or module.get("__file__")
    return Path(place).resolve().parent if isinstance(place, str) else None


def _can_take_its_name(path: Path) -> bool:
    """Whether the file can be the module that is called like it, without hiding another."""
    if "." in path.stem or path.stem in sys.modules:
        return _home(path.stem) == path.parent
    found = importlib.util.find_spec(path.stem)
    return found is None or Path(found.origin or "").resolve() == path


@contextmanager
def _first_on_the_path(folder: Path, hidden: set[str]) -> Iterator[None]:
    def take_out() -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in hidden]
        return {name: sys.modules.pop(name) for name in names}

    others = take_out()
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        take_out()
        sys.modules.update(others)


@contextmanager
def _numba_cache(usual: bool) -> Iterator[None]:
    """Numba's cache finds a function by its module's name, so a borrowed name must stay out."""
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = before if usual else _scratch().name
    try:
        yield
    finally:
        config.CACHE_DIR = before


_scratch = cache(tempfile.TemporaryDirectory)
