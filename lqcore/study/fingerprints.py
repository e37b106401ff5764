"""A *fingerprint* is a hash of some values, and of the user's code that they reach.

With it a checkpoint notices that a policy has changed, and a worker checks that it has the same.

It is the hash of a pickle that is never loaded. A plain pickle would name a function without its
code, so each function, class and module is replaced by an outline of what it is made of.
"""

import dis
import hashlib
import importlib.util
import inspect
import io
import pickle
import random
import struct
import sys
import sysconfig
import types
import weakref
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from lqcore.policy import Policy, built_in
from lqcore.support.subclasses import is_ours

_PROTOCOL = 4
# Installed code is known by its name and its module's file. Only the user's own code is followed.
_INSTALLED = {Path(sysconfig.get_path(key)) for key in ("stdlib", "purelib", "platlib")}
# `pip install --target` puts the libraries in a folder of any name, which is where NumPy then is.
_INSTALLED |= {Path(__file__).parents[1], Path(np.__file__).parents[1]}
_INSTALLED |= {folder.resolve() for folder in _INSTALLED}  # Homebrew reaches them through links
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}  # wherever they are, as after `pip --user`
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def fingerprint(value: Any, modules: Iterable[str] = ()) -> str:
    """The same in every process, until `value` or the code behind it changes."""
    outliner = _Outliner(stream := io.BytesIO())
    outliner.dump(value)
    # The files count as well as the code in memory, since some may not be imported yet.
    outliner.dump(_sources(sorted({*outliner.modules, *modules}), outliner.own))
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]


def imported(policy: Policy) -> tuple[list[Any], list[str]]:
    """What a worker would import for itself: the things sent by name, and the user's modules."""
    (outliner := _Outliner(io.BytesIO())).dump(policy)
    return outliner.by_name, sorted(outliner.modules)


def _is_sent_by_name(value: Any) -> bool:
    """Whether cloudpickle sends only the value's name, so that a worker must import it."""
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or ""
    found = sys.modules.get(home)
    for part in () if inspect.ismodule(value) else getattr(value, "__qualname__", "").split("."):
        found = getattr(found, part, None)
    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return found is value and not {home, _package(home)} & by_value


def shared_state(policies: Iterable[Policy], jobs: int) -> dict[str, str]:
    """A fingerprint of each thing that runs share: a value in a policy's class, or a generator."""
    values: dict[str, Any] = {}
    for kind in (kind for one in policies for kind in type(one).__mro__[:-1] if not is_ours(kind)):
        if jobs == 1:  # otherwise a library that runs the workers may draw from these two
            values |= {"numpy.random": np.random.get_bit_generator(), "random": random.getstate()}  # type: ignore[attr-defined]
        for name, value in vars(kind).items():
            if isinstance(value, types.FunctionType):
                values |= {k: v for k, v in value.__globals__.items() if isinstance(v, _GENERATORS)}
            elif not (name.startswith("__") or hasattr(value, "__get__") or built_in(value)):
                values[f"{kind.__name__}.{name}"] = value
    found = {}
    for name, value in values.items():
        with suppress(Exception):  # what has no fingerprint goes unwatched
            is_generator = isinstance(value, _GENERATORS)
            found[name] = fingerprint(pickle.dumps(value) if is_generator else value)
    return found


class _Outliner(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, _PROTOCOL)
        self.fast = True  # no memo, which would tell equal strings apart by their addresses
        # By id: the order in which each object was met, and the object, so that its id stays taken.
        self.seen: dict[int, tuple[int, Any]] = {}
        # A package that defines one of the policies is the user's own, even if it is installed.
        self.own = {"__main__"}
        self.modules: set[str] = set()  # those that the user's code is in, or imports
        self.by_name: list[Any] = []

    def persistent_id(self, value: Any) -> Any:
        """What to pickle in place of `value`, or None for the value itself."""
        if value is None or type(value) in (str, bytes, bool, int, float, tuple):
            return None
        # Pickling does not keep which of these are one object, so they are never marked as seen.
        if isinstance(value, np.dtype | types.CellType):
            return repr(value) if isinstance(value, np.dtype) else _parts(value)
        if isinstance(value, frozenset):
            return self._unordered(value)
        if id(value) in self.seen:
            return "seen", self.seen[id(value)][0]
        self.seen[id(value)] = len(self.seen), value
        if (callable(value) or inspect.ismodule(value)) and _is_sent_by_name(value):
            self.by_name.append(value)
        if isinstance(value, type) and issubclass(value, Policy) and not is_ours(value):
            self.own.add(_package(value.__module__))
        if isinstance(value, types.ModuleType | type | types.FunctionType):
            return self._outline(value)
        return self._unordered(value) if isinstance(value, set) else _parts(value)

    def _unordered(self, items: Iterable[Any]) -> list[bytes]:
        """The items' pickles, sorted. Each knows the objects met so far, as it may refer to one."""
        pickles = []
        for item in items:
            inner = _Outliner(stream := io.BytesIO())
            vars(inner).update(vars(self), seen=dict(self.seen))
            inner.dump(item)
            pickles.append(stream.getvalue())
        return sorted(pickles)

    def _is_own(self, module: str) -> bool:
        return _package(module) in self.own or not _is_installed(module)

    def _outline(self, value: Any) -> tuple[Any, ...]:
        """What a module, a class or a function is made of."""
        is_module, is_function = inspect.ismodule(value), inspect.isfunction(value)
        home = value.__name__ if is_module else value.__module__ or "__main__"
        # `functools.wraps` gives the user's wrapper the module of the library function inside it.
        if is_function and hasattr(value, "__wrapped__") and not self._is_own(home):
            home = value.__globals__.get("__name__", home)
        if not self._is_own(home):
            path = Path(getattr(sys.modules[home], "__file__", None) or "")
            text = path.read_bytes() if path.suffix == ".py" and path.is_file() else None
            return home, getattr(value, "__module__", None), value.__name__, text
        self.modules.add(home)
        if is_function:
            self.modules.update(_operands(value.__code__, "IMPORT_NAME"))
            modules = [sys.modules[m] for m in _modules_in_reach(value) if self._is_own(m)]
            given = value.__defaults__, value.__kwdefaults__, value.__closure__, vars(value)
            return value.__code__, given, _globals_read(value), modules
        # Python's own bookkeeping is left out, and so is a submodule, which may not be loaded yet.
        # Special methods count, but a repr or an annotation decides no result.
        members = {
            name: item
            for name, item in sorted(vars(value).items())
            if not (is_module and inspect.ismodule(item) and item.__name__ == f"{home}.{name}")
            if not name.startswith(("__", "_abc"))
            or (inspect.isfunction(item) and not name.startswith(("__repr__", "__annotate")))
        }
        return value.__name__, getattr(value, "__bases__", ()), members


def _parts(value: Any) -> Any:
    """What decides a value that pickle would refuse or order by chance. None for any other."""
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, np.random.RandomState):  # SciPy's distributions hold the process's own
        return (type(value),)
    if isinstance(value, cached_property):
        return (value.func,)
    if isinstance(value, partial):
        return type(value), value.func, value.args, value.keywords, vars(value)
    if isinstance(value, struct.Struct):
        return type(value), value.format
    if isinstance(value, weakref.ref):
        return type(value), value()
    # A library's wrapper, such as a cache or a compiler, has state that changes with use. The
    # user's own wrapper is pickled as any other object is, with its state.
    if hasattr(value, "__wrapped__") and _is_installed(type(value).__module__):
        return type(value), value.__wrapped__
    # Cloudpickle takes apart methods, properties, the cells of a closure, views and much else.
    reduce = cloudpickle.Pickler.dispatch_table.get(type(value))
    try:
        reduced = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
    except Exception:  # an open file or a lock has no value to hash
        return type(value), getattr(value, "__dict__", None)
    # A string is the name of a global, which pickle would look up and might not find.
    if isinstance(reduced, str):
        return type(value), getattr(value, "__module__", None), reduced
    return (type(value), reduced[1:3]) if reduce else None


def _package(module: str) -> str:
    return module.partition(".")[0]


def _in_installed_folder(place: Path) -> bool:
    folders = {place, *place.parents, *place.resolve().parents}
    return bool(_PACKAGE_FOLDERS & set(place.parts) or _INSTALLED & folders)


def _is_installed(module: str) -> bool:
    path = module != "__main__" and getattr(sys.modules.get(module), "__file__", None)
    return _in_installed_folder(Path(path)) if path else module in sys.builtin_module_names


def _globals_read(function: types.FunctionType) -> dict[str, Any]:
    read = _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    return {name: function.__globals__[name] for name in read if name in function.__globals__}


def _modules_in_reach(function: types.FunctionType) -> list[str]:
    """The loaded modules that a function imports or uses, with the submodules that it names."""
    roots = _operands(function.__code__, "IMPORT_NAME")
    if roots:  # an import may be relative to the function's own package
        roots.append(function.__globals__.get("__package__") or "")
    roots += [one.__name__ for one in _globals_read(function).values() if inspect.ismodule(one)]
    members = _operands(function.__code__, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
    packages, words = set(map(_package, roots)) - {"__main__"}, ".".join(roots + members).split(".")
    loaded = [name for name in list(sys.modules) if packages and _package(name) in packages]
    return sorted(name for name in loaded if set(name.split(".")) <= set(words))


def _operands(code: types.CodeType, *operations: str) -> list[str]:
    """The names to which these operations are applied, in the code or in any code inside it."""
    names = [step.argval for step in dis.get_instructions(code) if step.opname in operations]
    inner = [one for one in code.co_consts if isinstance(one, types.CodeType)]
    return names + [name for one in inner for name in _operands(one, *operations)]


def _sources(names: list[str], own: set[str]) -> list[bytes]:
    """The user's packages of these names, and those that they import. None is imported here."""
    pending, tried, texts = list(names), {"", "__main__"}, []
    while pending:
        if (package := _package(pending.pop())) in tried:
            continue
        tried.add(package)
        for path in _files(package, package in own):
            with suppress(OSError, SyntaxError, ValueError):
                texts.append(path.read_bytes())
                pending += _operands(compile(texts[-1], path, "exec"), "IMPORT_NAME")
    return texts


def _files(name: str, even_if_installed: bool) -> list[Path]:
    """The user's Python files that make up the module or package of this name, if there is one."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    found: list[Path] = []
    for place in map(Path, spec.submodule_search_locations or [spec.origin or ""]) if spec else ():
        if place.is_absolute() and (even_if_installed or not _in_installed_folder(place)):
            files = [place] if place.suffix == ".py" else sorted(place.rglob("*.py"))
            # An environment that was made inside a package is no part of it.
            found += [f for f in files if "site-packages" not in f.relative_to(place).parts]
    return found
