"""What lets `pickle.loads` open a Controller that an earlier release saved.

A pickle names the module of each class in it. Where that module has since moved, a stand-in under
the former name hands out the classes of the present one.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

MOVED = {
    "loop.guard": "engine.guard",
    "loop.learner": "loop",
    "loop.player": "engine.player",
    "online.screen": "online.outliers",
    "policies._scaled": "later_policies.scaled_rb",
    "policies.beyond": "later_policies.rivals",
    "policies.interface": "policy",
    "policies.ours": "later_policies.steady_rb",
    "policies.table2": "policies",
    # A user's policy may hold a System.
    "systems": "system",
    "systems._units": "conversions.units",
}


class StandIn(ModuleType):
    """It imports the present module only when a class is asked for, since that is slow."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # many tools ask every loaded module for its file or its path
            raise AttributeError(name)
        present = MOVED[self.__name__.removeprefix("lqcore.")]
        return getattr(importlib.import_module(f"lqcore.{present}"), name)


def register() -> None:
    for former in MOVED:
        sys.modules[f"lqcore.{former}"] = StandIn(f"lqcore.{former}")


def outlier_screen(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled `Screen`. Up to 0.6.0 it held only its regression's array."""
    if "_data" in state:
        estimation = importlib.import_module("lqcore.estimation")
        state["_fit"] = estimation.Regression(state.pop("_data"), estimation.NO_RIDGE, None)
    return state
