"""What the book calls the built-in systems."""

import lqcore as lq
from lqcore.system import NORMALISED

_TITLES = {
    "laplacian": "Laplacian",
    "uav": "UAV",
    "boeing747": "Boeing 747",
    "slow_fast": "Slow and fast modes",
    "l1011": "L-1011 aircraft",
    "distillation_8": "Distillation, 8 states",
    "distillation_11": "Distillation, 11 states",
}


def title(system: lq.System) -> str:
    """'Boeing 747' for boeing747. A user's system keeps its name."""
    if system.units is not None:
        return _title(system.name.removesuffix(NORMALISED)) + NORMALISED
    return _title(system.name)


def _title(name: str) -> str:
    if name in lq.EXAMPLES or name in lq.PLANTS:
        return _TITLES.get(name, name.replace("_", " ").capitalize())
    return name
