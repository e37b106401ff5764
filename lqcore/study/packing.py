"""Pickle policies together with the user's modules, as those are in memory now.

A worker that imported a module for itself would miss whatever was changed in it since. Installed
libraries go by name, unless they define one of the policies.
"""

import hashlib
import io
import re
import struct
import sys
import sysconfig
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import EnumMeta
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from lqcore.policy import Policy, built_in

_INSTALLED = {Path(sysconfig.get_path(key)) for key in ("stdlib", "purelib", "platlib")}
# `pip install --target` puts the libraries in a folder of any name, which is where NumPy then is.
_INSTALLED |= {Path(__file__).parents[1], Path(np.__file__).parents[1]}
_INSTALLED |= {folder.resolve() for folder in _INSTALLED}  # Homebrew reaches them through links
_CACHED = type(cache(int))
_MACHINERY = ("__builtins__", "__spec__", "__loader__")
Modules = dict[str, ModuleType]


@cache
def is_installed(file: str) -> bool:
    path = Path(file)
    in_packages = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(in_packages or _INSTALLED & {*path.parents, *path.resolve().parents})


def users_modules(policies: Iterable[Policy] = ()) -> Modules:
    """The loaded Python modules that are not installed, or whose package has such a policy."""
    homes = {type(one).__module__.partition(".")[0] for one in policies if not built_in(one)}
    found = {}
    for name, module in list(sys.modules.items()):
        file = str(vars(module).get("__file__")) if type(module) is ModuleType else ""
        is_own = name.partition(".")[0] in homes or not is_installed(file)
        is_the_script = name in ("__main__", "__mp_main__")
        if file.endswith(".py") and is_own and module.__name__ == name and not is_the_script:
            found[name] = module
    return found


def modules_behind(policies: Sequence[Policy]) -> Modules:
    """The user's modules that these policies may need. Built-in policies need none."""
    return {} if all(map(built_in, policies)) else users_modules(policies)


class _Packer(cloudpickle.Pickler):
    """Also notes the words in the code that it packs, since they may name a module to import."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.words: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            texts = [*value.co_names, *(one for one in value.co_consts if isinstance(one, str))]
            self.words.update(".".join(texts).split("."))
        if isinstance(value, _CACHED) and not _is_a_librarys(value.__wrapped__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, cached_property):  # it holds a lock, in Python 3.11
            return cached_property, (value.func,), {"attrname": value.attrname}
        if type(value) is ModuleType and _goes_whole(value):
            # Its contents follow as its state, so that modules may import one another.
            contents = {key: one for key, one in vars(value).items() if key not in _MACHINERY}
            return ModuleType, (value.__name__,), contents
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            # Without cloudpickle's random id, each worker makes the class afresh.
            arguments = tuple(None if _is_random_id(one) else one for one in reduced[1])
            if isinstance(value, EnumMeta):  # cloudpickle forgets what `__init__` gave each member
                members: Any = value.__members__
                own = {
                    name: {k: v for k, v in vars(one).items() if not k.endswith("_")}
                    for name, one in members.items()
                }
                return reduced[0], arguments, (reduced[5], reduced[2], own), None, None, _fill_enum
            return reduced[0], arguments, *reduced[2:]
        return reduced


class _Hasher(_Packer):
    """Its pickle is never loaded. It leaves out what differs between two runs of one script."""

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # pickle would tell equal strings apart by their addresses
            return value.encode(errors="replace").hex().encode()
        if isinstance(value, set | frozenset):
            return sorted(re.sub(r" at 0x\w+", "", repr(one)) for one in value)
        return None

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, CodeType):  # without its file, which is a new one in each kernel
            return tuple, ([value.co_code, value.co_names, value.co_consts],)
        if reduced is not NotImplemented or isinstance(value, type | FunctionType | ModuleType):
            return reduced
        if hasattr(value, "py_func"):  # one of Numba's functions, which has a random id
            return tuple, ([value.py_func],)
        if isinstance(value, weakref.ref | struct.Struct):  # pickle refuses these
            return tuple, ([value() if callable(value) else value.format],)
        try:
            self.dispatch_table.get(type(value), lambda one: one.__reduce_ex__(4))(value)
        except Exception:  # a lock or an open file has no value to hash
            return str, (type(value).__name__,)
        # SciPy's distributions hold the process's own generator.
        return (str, ("generator",)) if isinstance(value, np.random.RandomState) else NotImplemented


def _is_a_librarys(function: Any) -> bool:
    home = sys.modules.get(function.__module__) if isinstance(function, FunctionType) else None
    return home is not None and home.__name__ != "__main__" and not _goes_whole(home)


def _goes_whole(module: ModuleType) -> bool:
    """Whether it is the user's, or another module has taken its name."""
    name = module.__name__
    is_displaced = sys.modules.get(name, module) is not module
    return is_displaced or name in cloudpickle.list_registry_pickle_by_value()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _fill_enum(kind: Any, state: tuple[Any, Any, dict[str, Any]]) -> None:
    set_state, usual, members = state
    set_state(kind, usual)
    for name, attributes in members.items():
        vars(kind[name]).update(attributes)


def _is_random_id(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{32}", value))


@contextmanager
def _by_value(modules: Modules) -> Iterator[None]:
    added = modules.keys() - cloudpickle.list_registry_pickle_by_value()
    try:
        for name in added:
            cloudpickle.register_pickle_by_value(modules[name])
        yield
    finally:
        for name in added & cloudpickle.list_registry_pickle_by_value():
            cloudpickle.unregister_pickle_by_value(modules[name])


def pack(value: Any, modules: Modules, packer: type[_Packer] = _Packer) -> bytes:
    """A pickle of the value, and of those of the `modules` that its code may import as it runs."""
    named: Modules = {}
    with _by_value(modules):
        while True:
            (pickler := packer(stream := io.BytesIO())).dump((value, named))
            last_words = {name: name.rpartition(".")[2] for name in sorted(modules)}
            reached = {name for name, word in last_words.items() if word in pickler.words}
            reached |= {name for name in modules for one in reached if one.startswith(f"{name}.")}
            if reached <= named.keys():
                return stream.getvalue()
            named = {name: modules[name] for name in sorted(reached | named.keys())}


def key(value: Any, modules: Modules) -> str:
    """A hash of what `pack` would send, which is the same in every process."""
    return hashlib.sha256(pack(value, modules, _Hasher)).hexdigest()[:32]
