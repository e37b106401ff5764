"""Means with their intervals. A diverged run counts as infinite; it is never dropped."""

import numpy as np
import pandas as pd
import xarray as xr

from lqcore.study.intervals import estimate, lopsided
from lqcore.study.results import pooled, recorded, require_pairs, tidy
from lqcore.support.checks import Array


def curves(result: xr.Dataset, measure: str, policy: str) -> Array:
    """One policy's cumulative measure, shape (runs, times), in the runs that it has."""
    values = recorded(tidy(result), measure, policy)
    return values[~np.isnan(values).all(axis=1)]


def labels(result: xr.Dataset) -> list[str]:
    return list(map(str, tidy(result)["policy"].to_numpy()))


def _final(result: xr.Dataset, measure: str, policy: str) -> Array:
    """The value of each run at the last time, or NaN for a run that the policy does not have."""
    values = recorded(result, measure, policy)
    if np.any(np.isnan(values[:, -1]) & ~np.isnan(values).all(axis=1)):
        raise ValueError(
            f"some runs of {policy!r} were not recorded at the result's last time: select a time "
            "that all have, as in result.sel(time=[100])"
        )
    return values[:, -1]


def summarize(
    result: xr.Dataset, measure: str = "regret", level: float = 0.95, *, doubtful: bool = True
) -> pd.DataFrame:
    """One row per policy, at the last recorded time: mean, low, high, median, diverged, runs.

    `measure` is ``"regret"``, ``"excess"`` or ``"learning"``. `low` and `high` bound the mean by a
    seeded percentile bootstrap. When a few runs carry the mean, the interval is too narrow: compare
    the mean with the median, and use more runs. A last column, `doubtful`, is true in such a row,
    which the book and the command mark with ‡. ``doubtful=False`` leaves it out.

    Raises:
        ValueError: If the result joins different studies, or holds a run twice.

    Example:
        >>> result = lq.compare(lq.EXAMPLES["uav"], ["ARBMLE", "Oracle"], runs=20)
        >>> lq.summarize(result, "learning")["mean"].round().to_dict()
        {'ARBMLE': 271.0, 'Oracle': 0.0}
    """
    rows, result = {}, pooled(result)
    for label in labels(result):
        final = _final(result, measure, label)
        final = final[~np.isnan(final)]
        counts = {"diverged": int(np.isinf(final).sum()), "runs": len(final)}
        rows[label] = row = {**estimate(final, level), **counts}
        if doubtful:
            row["doubtful"] = lopsided(row["mean"], row["low"], row["high"])
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def paired_difference(
    result: xr.Dataset, first: str, second: str, measure: str = "regret", level: float = 0.95
) -> pd.Series:
    """`first` minus `second`, run by run: mean, low, high, median, wins, diverged, runs.

    Pairing cancels the noise that both policies met. `wins` is the share of runs in which `first`
    cost less. A run in which both diverge is a tie. If each diverges in a run where the other does
    not, the mean is undefined (NaN) and the interval is the whole line. In a joined result, only
    the runs that both have count.

    Example:
        >>> result = lq.compare(lq.EXAMPLES["uav"], ["ARBMLE", "Fixed"], runs=20)
        >>> float(lq.paired_difference(result, "ARBMLE", "Fixed")["wins"])
        1.0
    """
    result = pooled(result)
    a, b = (_final(result, measure, label) for label in (first, second))
    shared = ~(np.isnan(a) | np.isnan(b))
    if not shared.any():
        raise ValueError(f"{first!r} and {second!r} have no run in common, so none can be paired")
    require_pairs(result, first, second)
    a, b = a[shared], b[shared]
    difference = np.subtract(a, b, out=np.zeros(len(a)), where=a != b)
    counts = {"wins": np.mean(a < b), "diverged": np.sum(np.isinf(a) | np.isinf(b)), "runs": len(a)}
    return pd.Series({**estimate(difference, level), **counts}, name=f"{first} − {second}")


def readable(value: float) -> str:
    """A number for people: 3,233 or 0.0125 or 1.2e+06."""
    if not np.isfinite(value):
        return "undefined" if np.isnan(value) else f"{value}"
    if 100 <= abs(value) < 10**6:
        return f"{value:,.0f}"
    return f"{value:.1e}" if abs(value) >= 10**6 else f"{value:.3g}"
