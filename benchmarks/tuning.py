"""The candidates from which each rival got its settings: eight under each protocol.

`python -m benchmarks.tune` scores them. The book reports on other seeds and other random plants.
"""

from dataclasses import replace
from itertools import product
from typing import Any

import lqcore as lq
from lqbook.systems.families import development_family

SEED, RUNS, PLANTS = 1000, 100, 24
GROWTHS = (2.0, 1.1)

_SETTINGS: dict[str, list[lq.Policy]] = {
    "ARBMLE-tuned": [lq.ARBMLE(alpha0=value) for value in (0.003, 0.01, 0.03, 0.1)],
    "CEC-PE": [lq.IP(exponent=0.25, scale=value) for value in (0.03, 0.1, 0.3, 1.0)],
    "TSAC": [
        lq.TSAC(scale=scale, sigma=sigma, ceiling=20.0)
        for scale, sigma in ((0.001, 0.03), (0.01, 0.1), (0.03, 0.5), (1.0, 2.0))
    ],
    "IR-LQR": [lq.IRLQR(bonus=value) for value in (0.01, 0.05, 0.25, 1.0)],
}
CANDIDATES = {
    name: [replace(policy, growth=growth) for policy in policies for growth in GROWTHS]
    for name, policies in _SETTINGS.items()
}


def _grid(**values: tuple[Any, ...]) -> list[dict[str, Any]]:
    return [dict(zip(values, row, strict=True)) for row in product(*values.values())]


# Changes to the rivals in `lq.POLICIES`, for the other two protocols.
_RIDGES = (1e-4, 1.0)
CHANGES = {
    "cold": {
        "CEC-PE": _grid(scale=(0.1, 0.3, 1.0, 3.0), ridge_weight=_RIDGES),
        "TSAC": _grid(scale=(0.003, 0.03), sigma=(1.0,), steps=(4, 12), ridge_weight=_RIDGES),
        "IR-LQR": _grid(bonus=(0.05, 1.0), kicks=(4, 12), ridge_weight=_RIDGES),
    },
    "long": {
        "CEC-PE": _grid(scale=(0.03, 0.06, 0.1, 0.3), growth=GROWTHS),
        "TSAC": _grid(scale=(0.01, 0.03), sigma=(0.1, 0.3), steps=(100, 1000)),
        "IR-LQR": _grid(bonus=(0.25, 1.0, 3.0, 10.0), growth=GROWTHS),
    },
}
# For the protocol of Kargin et al., who plan at a fixed period and tune the scale of the draws.
KARGIN_CANDIDATES: dict[str, list[lq.Policy]] = {
    name: [replace(policy, **one) for one in _grid(period=(1, 2, 5), scale=(0.03, 0.1, 0.3, 1.0))]
    for name, policy in {"TSAC": lq.TSAC(ceiling=20.0), "TS": lq.TS()}.items()
}


def systems() -> list[lq.System]:
    return [*lq.EXAMPLES.values(), *development_family(PLANTS)]
