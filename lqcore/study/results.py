"""Reading a result that xarray may have selected from, reordered or joined to others.

A join fills what one part lacks with NaN. No run gives NaN, so NaN always means "not recorded".
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lqcore.study.comparison import MEASURES
from lqcore.support import checks
from lqcore.support.checks import Array

DIMS = ("policy", "run", "time")


def tidy(result: Any) -> xr.Dataset:
    """The result with just the dimensions policy, run and time, and with its times in order."""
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
    return result.transpose(*DIMS)


def recorded(result: Any, measure: str, policy: str) -> Array:
    """One policy's measure in every run of the result, shape (runs, times)."""
    result = tidy(result)
    known = list(map(str, result["policy"].to_numpy()))
    index = known.index(checks.choice("policy", policy, known))
    if checks.choice("measure", measure, MEASURES) not in result:
        raise ValueError(f"the result has no {measure}: it holds {', '.join(map(str, result))}")
    values = result[measure].to_numpy()[index]
    if np.isnan(values).all():
        raise ValueError(f"the result has no run of {policy!r} at these times")
    return values


def attribute(result: xr.Dataset, name: str) -> Any:
    if name not in result.attrs:
        raise ValueError(
            f"the result has lost its attribute {name!r}, as in a merge or a join of studies that "
            "differ in it: use one of its parts, or join with xr.concat"
        )
    return result.attrs[name]


def warn_of_repeats(result: Any) -> None:
    """Studies with one seed have the same runs, so joining them adds no information."""
    result = tidy(result)
    if result["time"][-1] == 1:  # the first step of a cold start costs the same in every run
        return
    last = [result[name].to_numpy()[:, :, -1] for name in MEASURES if name in result]
    for measures in zip(*last, strict=True):  # those of one policy
        runs = pd.DataFrame(np.column_stack(measures))
        ordinary = np.isfinite(runs).all(axis=1) & (runs != 0).any(axis=1)
        if runs[ordinary].duplicated().any():
            warnings.warn(
                "the result holds some runs twice, so its intervals are too narrow: give each "
                "part of a study its own seed",
                stacklevel=3,
            )
            return


def warn_if_unpaired(result: Any, first: str, second: str) -> None:
    """Policies that met the same noise paid the same for their warm-up."""
    if "warmup_regret" in result:
        warmups = tidy(result)["warmup_regret"]
        paid = warmups.assign_coords(policy=warmups["policy"].astype(str))
        one, other = paid.sel(policy=[first, second]).dropna("run").to_numpy()
        if not np.allclose(one, other, rtol=1e-4):
            warnings.warn(
                f"{first!r} and {second!r} did not meet the same noise and warm-up, so their runs "
                "are not pairs: run both with one seed",
                stacklevel=3,
            )
