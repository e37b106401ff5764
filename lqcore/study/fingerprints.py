"""A hash of values, and of the user's code that they reach.

It is the hash of a pickle that is never loaded. A plain pickle would name a function without its
code, so each function, class and module is replaced by an outline of what it is made of.
"""

import hashlib
import importlib.util
import io
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

_LQCORE = str(Path(__file__).parents[1])
_INSTALLED = (*(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib")), _LQCORE)


def fingerprint(value: Any) -> str:
    """The same in every process, until `value` or the code behind it changes."""
    stream = io.BytesIO()
    _Outliner(stream).dump(value)
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]


class _Outliner(pickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, 4)
        self.fast = True  # no memo, which would tell equal strings apart by their addresses
        self.seen: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> Any:
        """What to pickle in place of `value`, or None for the value itself."""
        if value is None or type(value) in (str, bytes, bool, int, float, tuple):
            return None
        if id(value) in self.seen:
            return "seen", list(self.seen).index(id(value))
        self.seen[id(value)] = value  # kept alive, so that its id is not used again
        if isinstance(value, set | frozenset):
            return sorted(map(fingerprint, value))
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, value.co_consts
        if isinstance(value, types.ModuleType | type | types.FunctionType):
            return _outline(value)
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property | cached_property):
            return (value.fget if isinstance(value, property) else value.func,)
        if hasattr(value, "__wrapped__"):
            return (value.__wrapped__,)
        try:
            value.__reduce_ex__(4)
        except Exception:  # an open file or a lock has no value to hash
            return type(value), getattr(value, "__dict__", None)
        return None


def _outline(value: Any) -> tuple[Any, ...]:
    module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
    home, path = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    if home in sys.builtin_module_names or (
        home != "__main__" and path and path.startswith(_INSTALLED)
    ):
        return home, value.__name__, path and Path(path).stat().st_mtime
    # The files as well as the code in memory, since a worker process imports the files.
    if isinstance(value, types.FunctionType):
        names = sorted(set(_names(value.__code__)))
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        made_of = value.__code__, value.__defaults__, value.__kwdefaults__, cells, vars(value)
        return _sources([home, *names]), made_of, used
    own = {
        name: item
        for name, item in vars(value).items()
        if not name.startswith(("__", "_abc"))
        or (isinstance(item, types.FunctionType) and name != "__repr__")
    }
    return _sources([home]), value.__name__, getattr(value, "__bases__", None), own


def _names(code: types.CodeType) -> Iterator[str]:
    """Every name that the code mentions: of globals, attributes and imported modules alike."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _sources(names: list[str]) -> list[bytes]:
    """The user's modules of these names, and those that they mention. None is imported."""
    pending, tried, texts = list(names), {"", "__main__"}, []
    while pending:
        if (name := pending.pop().partition(".")[0]) not in tried:
            tried.add(name)
            for path in _files(name):
                with suppress(OSError, SyntaxError, ValueError):
                    texts.append(path.read_bytes())
                    pending += _names(compile(texts[-1], path, "exec"))
    return texts


def _files(name: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    places = spec.submodule_search_locations or [spec.origin or ""] * spec.has_location
    own = [Path(place) for place in places if place and not place.startswith(_INSTALLED)]
    return [path for place in own for path in sorted(place.rglob("*.py")) or [place]]
