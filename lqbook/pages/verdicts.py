"""The rules that turn numbers into verdicts."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

import lqcore as lq
from lqcore import paper
from lqcore.study import intervals
from lqcore.study.protocols import printed_regrets
from lqcore.study.summaries import curves
from lqcore.support.checks import Array

Estimate = Mapping[str, float]


def final(result: xr.Dataset, policy: str, measure: str = "regret") -> Array:
    """Each run's value at T."""
    return curves(result, measure, policy)[:, -1]


def worst_share(values: Array) -> float:
    """The largest run's share of the total size of all runs."""
    sizes = np.abs(values)
    if sizes.max() == np.inf:
        return 1.0
    return float(sizes.max() / sizes.sum()) if sizes.any() else 0.0


def printed(system: lq.System, settings: lq.Settings) -> dict[str, float]:
    """The paper's row for this system, or nothing if this is not the paper's experiment."""
    return printed_regrets(system, settings)


def against_paper(values: Array, theirs: float) -> dict:
    """Could the printed number be the mean of 50 runs like these, as the paper's numbers are?

    `low` and `high` hold 99% of such means. `chance` is the two-sided share of them that lie at
    least as far out as the printed value.
    """
    draws = intervals.mean_draws(values, paper.RUNS)
    means, (low, high) = draws[1:], intervals.interval(draws, 0.99)
    chance = min(1.0, 2 * float(np.mean([means >= theirs, means <= theirs], axis=1).min()))
    if len(values) == 1:
        chance = 1.0
    chance = max(chance, 0.5 / len(means))  # that no resample got there does not make it impossible
    return {"low": low, "high": high, "chance": chance, "verdict": verdict_on(theirs, low, high)}


def verdict_on(theirs: float, low: float, high: float) -> str:
    if theirs > high:
        return "paper higher"
    if theirs < low:
        return "paper lower"
    return "agrees" if low > 0 and high <= 10 * low else "too noisy"


@np.errstate(divide="ignore", invalid="ignore")
def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def crossings(ratios: Array) -> list[int]:
    """Each i for which 1 lies between ratios[i] and ratios[i + 1]."""
    return np.flatnonzero(np.diff(ratios > 1)).tolist()


def judge(estimate: Estimate, least: float = -np.inf, most: float = np.inf) -> str:
    """'yes' if the whole interval is from `least` to `most`, 'no' if none of it is, else 'open'."""
    if least <= estimate["low"] and estimate["high"] <= most:
        return "yes"
    return "no" if estimate["high"] < least or estimate["low"] > most else "open"


def overall(answers: Iterable[str]) -> str:
    """One verdict from the answers on each system."""
    found = list(answers)
    share = found.count("yes") / len(found)
    if share == 0:
        return "does not hold" if "no" in found else "cannot be told"
    if share == 1:
        return "holds"
    if share == 0.5:
        return "holds in half"
    return "mostly holds" if share > 0.5 else "seldom holds"
