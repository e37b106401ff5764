"""Checks on user input, and the size limits. Every refusal is a ValueError naming its cause."""

import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

MAX_DIMENSION = 200  # states, and inputs
MAX_TRAJECTORY = 10**8  # horizon × (n + m): the numbers in one run's trajectory
MAX_RECORDED = 5 * 10**7  # policies × runs × recorded times
MAX_EPISODES = 5 * 10**7  # episodes × ((n + m)² + 50), which measures the memory that they take
MAX_RUNS = 10**6
MAX_STEPS = 10**11  # policies × runs × horizon
LONGEST_NAME = 200  # characters


def _real(value: Any) -> float | None:
    """The value as a float, if it is one real number of any type. Text and Booleans are not."""
    if type(value) is float:
        return value
    if hasattr(value, "dtype"):  # a scalar of NumPy's, or an array with no dimensions
        array = np.asarray(value)
        if array.ndim or array.dtype.kind not in "iufO":
            return None
        value = array.item()
    try:
        return None if isinstance(value, bool) or not hasattr(value, "__float__") else float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):  # as for a symbol
        return None


def integer(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    real = _real(value)
    if real is None or not (isinstance(value, numbers.Integral) or real.is_integer()):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    whole = int(value)
    if whole < least:
        raise ValueError(f"{name} must be at least {least}, not {whole}")
    if whole > most:
        raise ValueError(f"{name} is {whole:,}, over the limit of {most:,}")
    return whole


def number(name: str, value: Any, least: float = 0.0, *, strict: bool = False) -> float:
    real = _real(value)
    if real is None or not math.isfinite(real):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if real < least or (strict and real == least):
        bound = "above" if strict else "at least"
        raise ValueError(f"{name} must be {bound} {least:g}, not {real}")
    return real


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def levels(name: str, value: Any, size: int | None = None) -> float | Array:
    """Checked standard deviations: one number, or a list of `size` numbers. Each is at least 0."""
    if not (isinstance(value, Iterable) or hasattr(value, "shape")) or np.isscalar(value):
        return number(name, value)
    array = real_array(name, value).squeeze()
    if array.ndim > 1 or (array.ndim and size not in (None, array.size)):
        raise ValueError(
            f"{name} must be one number or a list of {size or 'them'}, but has shape {array.shape}"
        )
    number(name, float(array.min()))
    return frozen(array) if array.ndim else float(array)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be non-empty text, not {value!r}")
    # Ordinary words can hold zero-width joiners and unusual spaces, which `isprintable` rejects.
    odd = [one for one in value if not one.isprintable() and one not in "\u200c\u200d"]
    if len(value) > LONGEST_NAME or any(unicodedata.category(one) != "Zs" for one in odd):
        raise ValueError(f"{name} must be one line of at most {LONGEST_NAME} printable characters")
    return value


def unknown(kind: str, name: Any, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among `known`; it suggests the nearest."""
    options = {option.lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), options, n=1, cutoff=0.5)
    hint = f"did you mean {options[near[0]]!r}? " if near else ""
    return ValueError(f"unknown {kind} {name!r}: {hint}(known: {', '.join(options.values())})")


def choice(kind: str, value: Any, known: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise unknown(kind, value, known)
    return value


def dimensions(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {shape}")
    if max(shape, default=1) > MAX_DIMENSION:
        raise ValueError(f"{name} has shape {shape}, over the limit of {MAX_DIMENSION} a side")
    if 0 in shape:
        raise ValueError(f"{name} is empty")


def real_array(name: str, value: Any) -> Array:
    """A fresh, C-ordered, finite float array with at most two dimensions."""
    if hasattr(value, "toarray"):  # sparse
        dimensions(name, value.shape)
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} has complex entries; it must be real")
    if array.dtype == object:  # as from SymPy, or from a table whose columns differ in type
        entries = list(map(_real, array.flat))
        array = array if None in entries else np.reshape(np.array(entries), array.shape)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers, not {value!r:.60}")
    dimensions(name, array.shape)
    array = np.array(array, dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry that is not finite (NaN or infinity)")
    return array


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """`value` with exactly this shape. A flat list may stand for one row or one column."""
    ready = type(value) is np.ndarray and value.shape == shape and value.dtype == np.float64
    if ready and len(shape) == 1 and math.isfinite(sum(value.tolist())):
        return value.copy()  # a shortcut, since a controller calls this at every step
    array = real_array(name, value)
    if array.shape != shape and array.squeeze().shape != tuple(k for k in shape if k != 1):
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}")
    return array.reshape(shape)


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.setflags(False)  # type: ignore[call-arg]  # `write=False` would take twice as long
    return array


def restore_frozen(self: Any, state: dict[str, Any]) -> None:
    """A `__setstate__`. NumPy makes a copy's arrays writable, so freeze them again."""
    vars(self).update({k: frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})
