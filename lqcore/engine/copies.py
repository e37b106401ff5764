"""Give each run its own copy of a policy, and refuse if copying changes what the policy does."""

import copy
import gc
import random
from logging import Logger
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from lqcore.policy import Policy, PolicyError, built_in, label_of

_GENERATORS = (np.random.BitGenerator, random.Random)  # each of NumPy's holds one of the first


def copy_for_a_run(policy: Policy) -> Policy:
    """The copy. It is refused if it would not do what the policy's author meant."""
    if built_in(policy):
        return copy.copy(policy)
    name = f"policy {label_of(policy)!r}"
    copies: dict[int, Any] = {}  # from the id of each thing that was copied, to its copy
    try:
        twin = copy.deepcopy(policy, copies)
    except Exception as error:
        raise PolicyError(
            f"each run needs its own copy of {name}, and copy.deepcopy failed ({error!r}). Make "
            "that object in choose and keep it in self.memory, or share it by a __deepcopy__ method"
        ) from error
    if twin is not policy and _leads_to(twin, policy):
        why = "Each run plays a copy, whose changes that function will not see: make it a method"
        raise PolicyError(f"{name} keeps a function that reads the original self. {why}")
    # Each of SciPy's distributions holds NumPy's global generator, whether it draws from it or not.
    copies.pop(id(np.random.get_bit_generator()), None)  # type: ignore[attr-defined]
    if any(isinstance(one, _GENERATORS) for one in copies.values()):
        why = "Its copies draw the same numbers in every run: draw from view.rng instead"
        raise PolicyError(f"{name} holds a random generator. {why}")
    return twin


def _leads_to(twin: Policy, original: Policy) -> bool:
    """Whether the copy refers to the original, other than through a class, a module or a log."""
    pending: list[Any] = [twin]
    seen = set()
    while pending and (value := pending.pop()) is not original:
        if id(value) not in seen and not isinstance(value, type | ModuleType | Logger):
            seen.add(id(value))
            if isinstance(value, FunctionType):  # but not its global variables
                pending += [value.__closure__, value.__defaults__, value.__kwdefaults__]
            else:
                pending += gc.get_referents(value)
    return value is original
