"""Reading a result that xarray may have selected from, reordered or joined to others.

A join fills what one part lacks with NaN. No run gives NaN, so NaN always means "not recorded".
"""

from typing import Any

import numpy as np
import xarray as xr

from lqcore.study.comparison import MEASURES
from lqcore.study.origins import COORDINATES, Origin, distinct, with_origins, with_own_attributes
from lqcore.study.records import are_one_policy
from lqcore.support import checks
from lqcore.support.checks import Array

DIMS = ("policy", "run", "time")
# With the plant, the seed and the index, these decide what a run meets before its policy acts.
_OF_THE_NOISE = {"noise", "warmup", "warmup_std", "initial_gain", "initial_state"}


def tidy(result: Any) -> xr.Dataset:
    """The result over just policy, run and time, with its times in order and its own attributes."""
    if not hasattr(result, "data_vars"):
        raise ValueError(f"result must be a Dataset from compare, not a {type(result).__name__}")
    if lacking := [dim for dim in DIMS if dim not in result.coords]:
        raise ValueError(
            f"result must be a Dataset from compare, with its policies, runs and times, but it has "
            f"no {lacking[0]}. Select from a result, but do not drop or average that away"
        )
    used = {dim for name in set(MEASURES) & set(result) for dim in result[name].dims}
    if unused := set(result.dims) - used - set(DIMS):  # those of a variable that the user added
        result = result.drop_dims(unused)
    for dim, size in result.sizes.items():
        if dim not in DIMS and size > 1:
            raise ValueError(
                f"the result has an extra dimension {dim!r}: pick one part with "
                f"result.isel({dim}=0), or join the parts along 'run' or 'policy' instead"
            )
        if not size:
            raise ValueError(f"the result is empty: it has no {dim}")
    if extra := [dim for dim in result.dims if dim not in DIMS]:
        result = result.squeeze(extra)
    for dim in DIMS:
        if dim not in result.dims:  # one was selected
            result = result.expand_dims(dim)
        if dim != "run" and len(np.unique(result[dim])) < result.sizes[dim]:
            raise ValueError(
                f"the result has the same {dim} twice: join more runs along 'run', and give "
                "different policies different labels"
            )
    if np.any(np.diff(result["time"]) < 0):
        result = result.sortby("time")
    return with_own_attributes(_with_each_runs_origin(result).transpose(*DIMS))


def _with_each_runs_origin(result: xr.Dataset) -> xr.Dataset:
    if not set(COORDINATES) <= set(result.coords):  # as from `xarray.open_dataset`
        return with_origins(result)
    if not distinct(result["origin"]):
        raise ValueError(
            "the result's coordinate 'origin' has lost its content: write results with "
            "save_result, and open them with load_result"
        )
    if any("time" in result[name].dims for name in COORDINATES):
        raise ValueError("the result joins different runs along 'time': use one of its parts")
    sizes = {dim: result.sizes[dim] for dim in DIMS[:2]}
    return result.assign_coords({k: result[k].variable.set_dims(sizes) for k in COORDINATES})


def recorded(result: Any, measure: str, policy: str) -> Array:
    """One policy's measure in every run of a tidy result, shape (runs, times)."""
    known = list(map(str, result["policy"].to_numpy()))
    index = known.index(checks.choice("policy", policy, known))
    if checks.choice("measure", measure, MEASURES) not in result:
        raise ValueError(f"the result has no {measure}: it holds {', '.join(map(str, result))}")
    values = result[measure].to_numpy()[index]
    if np.isnan(values).all():
        raise ValueError(f"the result has no run of {policy!r} at these times")
    return values


def require_one_study(origins: list[Origin], whose: str) -> None:
    """Refuse runs of different plants, or under different settings."""
    first = origins[0]
    for other in origins[1:]:
        _require_one_plant(first, other)
        if names := first.differing_settings(other):
            raise ValueError(f"{whose} were made under different settings ({', '.join(names)})")


def _require_one_plant(first: Origin, other: Origin) -> None:
    if first.plant != other.plant:
        names = " and ".join(repr(one.attrs.get("name")) for one in (first, other))
        raise ValueError(f"the result joins different plants, {names}: select the runs of one")


def runs_of(result: xr.Dataset, label: str) -> list[tuple[int | None, int] | None]:
    """The seed and the index of a policy's run at each place in a tidy result, if it has one."""
    row = list(map(str, result["policy"].to_numpy())).index(label)
    pairs = zip(*(result[name].to_numpy()[row].tolist() for name in COORDINATES), strict=True)
    return [(one.seed, int(index)) if isinstance(one, Origin) else None for one, index in pairs]


def pooled(result: Any) -> xr.Dataset:
    """The tidy result, if each policy's runs are independent runs of one policy in one study."""
    result = tidy(result)
    first = distinct(result["origin"])[0]
    for label, row in zip(result["policy"].to_numpy(), result["origin"].to_numpy(), strict=True):
        label, origins = str(label), distinct(row)
        for one in origins:
            _require_one_plant(first, one)
            if one is not origins[0] and not are_one_policy(origins[0].policy, one.policy):
                raise ValueError(
                    f"the runs of {label!r} were made by different policies, or by different "
                    "versions of one: give each its own label, and join along 'policy'"
                )
        if origins:
            require_one_study(origins, f"the runs of {label!r}")
        runs = list(filter(None, runs_of(result, label)))
        if len(set(runs)) < len(runs):
            raise ValueError(
                f"the result holds some runs of {label!r} twice: give each part of a study its own "
                "seed, and open saved parts with load_result"
            )
    return result


def require_pairs(result: xr.Dataset, first: str, second: str) -> None:
    """Refuse two policies of a pooled result if, at some place, their runs met different noise."""
    places = zip(runs_of(result, first), runs_of(result, second), strict=True)
    by_label = dict(zip(map(str, result["policy"].values), result["origin"].values, strict=True))
    one, other = (distinct(by_label[label])[0] for label in (first, second))
    differing = sorted(_OF_THE_NOISE & set(one.differing_settings(other)))
    if differing or any(a and b and a != b for a, b in places):
        raise ValueError(
            f"{first!r} and {second!r} did not meet the same noise and warm-up, so their runs are "
            f"not pairs: run both with the same {', '.join(differing) or 'seed'}"
        )
