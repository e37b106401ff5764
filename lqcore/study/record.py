"""The experiment that a result's attributes record, and whether its runs are of that experiment.

When xarray joins results, it keeps the attributes of the first alone. So one part of a join can
hold the runs of one plant under the record of another.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lqcore.settings import recorded_settings
from lqcore.study.comparison import prepare
from lqcore.study.results import attribute
from lqcore.support import checks
from lqcore.system import System


def recorded_study(result: xr.Dataset) -> tuple[System, dict[str, Any]]:
    """The plant, and the other arguments of `compare`, as the result's attributes give them."""
    return System(**json.loads(attribute(result, "system"))), {
        "runs": max(checks.integer("each run's number", k) for k in result["run"].values) + 1,
        "seed": int(attribute(result, "seed")),
        "settings": recorded_settings(attribute(result, "settings")),
        "times": result["time"].to_numpy().tolist(),
    }


def contradicts_its_record(result: xr.Dataset) -> bool:
    """Whether some run of a tidy result cannot have come from the recorded plant and seed.

    It plays the warm-ups again. They are quick, the same under every policy, and magnify no
    round-off. With no warm-up there is only the first step to go by, if that was recorded.
    """
    system, study = recorded_study(result)
    settings = study["settings"]
    if settings.warmup and "warmup_regret" in result:
        short = replace(settings, horizon=settings.warmup)
        warmups = prepare(system, ["Fixed"], 1, study["seed"], short, 1, [short.horizon])
        batches = [warmups.compute(range(k, k + 1))[1] for k in map(int, result["run"].values)]
        again = np.array([batch["warmup_regret"].item() for batch in batches])
        recorded = result["warmup_regret"].transpose(..., "run").to_numpy()
        return bool(differs(again, recorded).any())
    if (
        1 in study["times"]
        and settings.initial_state is None
        and {"regret", "excess"} <= set(result)
    ):
        # A first step with no input has no excess cost, and its regret is −J*.
        first = result.sel(time=1)
        regrets = first["regret"].to_numpy()[first["excess"].to_numpy() == 0]
        return bool(differs(-system.optimal_cost, regrets).any())
    return False


def differs(again: Any, recorded: np.ndarray) -> np.ndarray:
    """Where a value is recorded, and is not the same to three digits."""
    return ~np.isnan(recorded) & ~np.isclose(again, recorded, rtol=1e-3)
