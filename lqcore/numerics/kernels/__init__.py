"""The compiled inner loops, and the two decorators that compile them.

Numba's cache watches only the file that defines a function, not the files of the functions it
calls. So the cache lives in a folder named after a hash of this whole package: any edit to any
kernel starts from an empty cache.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba import types
from numba.core import event

from lqcore.support.folders import probe_folder, source_digest
from lqcore.support.notebooks import in_a_notebook

F = TypeVar("F", bound=Callable[..., Any])

# The types of arguments. A kernel only reads an IN, and may write to an OUT. Each is a matrix in C
# order, unless it is a VECTOR, a STACK of matrices, or STRIDED (a transpose, or some columns).
REAL, INT, FLAG = types.float64, types.int64, types.boolean
IN = types.Array(REAL, 2, "C", readonly=True)
IN_VECTOR = types.Array(REAL, 1, "C", readonly=True)
IN_STACK = types.Array(REAL, 3, "C", readonly=True)
IN_STRIDED = types.Array(REAL, 2, "A", readonly=True)
OUT = types.Array(REAL, 2, "C")
OUT_STRIDED = types.Array(REAL, 2, "A")
OUT_STACK = types.Array(REAL, 3, "C")
OUT_VECTOR = types.Array(REAL, 1, "C")

# Fused multiply-add is allowed; the other fast-math flags would break the tests for inf and NaN.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def record(named_tuple: Any, **fields: Any) -> Any:
    """The type of an argument that is a `named_tuple`, from the type of each of its fields."""
    return types.BaseTuple.from_types(named_tuple(**fields), named_tuple)


def plain(record_type: Any) -> Any:
    """The type of `tuple(value)`, which is how Python passes a named tuple to a kernel.

    Numba accepts a writable array for an IN inside a plain tuple, but not inside a named one.
    """
    return types.Tuple(record_type.types)


def _cache_folder() -> str | None:
    """The first of the usual places that can be written to, or None."""
    here = Path(__file__).parent
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "lqcore"
    for base in (os.environ.get("NUMBA_CACHE_DIR"), here / "__pycache__", user):
        if base:
            folder = Path(base) / f"kernels-{source_digest(here)}"
            try:
                probe_folder(folder)
            except OSError:
                continue
            return str(folder)
    return None


_CACHE = _cache_folder()
_DAMAGED = (EOFError, pickle.UnpicklingError, OSError)  # what reading or writing its files raises


class _Notice(event.Listener):
    """Says, once, why the first call is slow.

    A notebook is not told. There the notice would become an output of the cell, and the cell would
    then differ from its stored outputs.
    """

    said = False

    def on_start(self, _: Any) -> None:
        if not _Notice.said and not in_a_notebook():
            _Notice.said = True
            fate = "later runs reuse them" if _CACHE else "set NUMBA_CACHE_DIR to keep them"
            print(f"lqcore: compiling kernels, about half a minute; {fate}", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


def _compiled(function: F, arguments: tuple[Any, ...], options: dict[str, Any]) -> F:
    """The function from the cache, or compiled afresh if its files there are damaged."""

    def jit(cache: bool) -> Any:
        with suppress(KeyError, TypeError):  # as from a Numba that refuses its private `_nrt`
            return numba.njit([arguments], cache=cache, **options)(function)
        public = {name: value for name, value in options.items() if name != "_nrt"}
        return numba.njit([arguments], cache=cache, **public)(function)

    if _CACHE:
        with suppress(*_DAMAGED):
            return jit(cache=True)
        with suppress(*_DAMAGED):
            module = function.__module__.rpartition(".")[2]
            for file in Path(_CACHE).rglob(f"{module}.*{function.__name__}-*"):
                file.unlink(missing_ok=True)
            return jit(cache=True)
    return jit(cache=False)  # there is no cache, or the disk is still full


def _compiler(
    arguments: tuple[Any, ...], vectorise: bool = False, **options: bool
) -> Callable[[F], F]:
    def compile_now(function: F) -> F:
        config: Any = numba.config
        usual = config.CACHE_DIR, config.LOOP_VECTORIZE
        # Vectorised loops are slower to compile, and slower to run on rows of three or four.
        config.CACHE_DIR, config.LOOP_VECTORIZE = _CACHE or "", int(vectorise)
        try:
            with event.install_listener("numba:compile", _Notice()):
                return _compiled(function, arguments, _OPTIONS | options)
        finally:
            config.CACHE_DIR, config.LOOP_VECTORIZE = usual

    return compile_now


def kernel(*arguments: Any) -> Callable[[F], F]:
    """Compile a function for these argument types only, and cache it."""
    return _compiler(arguments, no_cfunc_wrapper=True)


def inner(*arguments: Any, vectorise: bool = False) -> Callable[[F], F]:
    """The same for a helper that only kernels call, and that allocates nothing.

    That lets Numba drop reference counting (`_nrt`), which at 4×4 costs as much as the arithmetic.
    """
    return _compiler(
        arguments, vectorise, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
