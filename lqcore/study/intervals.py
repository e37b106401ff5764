"""Every interval that lqcore and its book report.

All but `share` are percentile bootstraps with a fixed seed. *Draws* are a statistic followed by its
value in each resample. One run says nothing about spread, so its resamples are NaN, and any
interval that rests on them is unbounded.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from lqcore.support import checks
from lqcore.support.checks import Array

RESAMPLES = 2000
LOPSIDED = 1.25  # an interval is marked if one arm is over this many times as long as the other
MARK = "‡"
CAUTION = "A few runs carry this mean, so its interval may be much too narrow."
AT_ONCE = 10**6  # the most picks that are held in memory


def _weights(runs: int, size: int, seed: int) -> Iterator[Array]:
    """How often each resample picks each run, in pieces of shape (resamples, runs)."""
    rng = np.random.default_rng(seed)
    chunk = max(1, min(RESAMPLES, AT_ONCE // max(runs, size)))
    for first in range(0, RESAMPLES, chunk):
        count = min(chunk, RESAMPLES - first)
        picks = rng.integers(runs, size=(count, size)) + runs * np.arange(count)[:, None]
        yield np.bincount(picks.ravel(), minlength=count * runs).reshape(count, runs) * 1.0


@lru_cache(4)
def _kept_weights(runs: int, size: int, seed: int) -> tuple[Array, ...]:
    """The same, drawn only once, since a table has many intervals over as many runs."""
    return tuple(_weights(runs, size, seed))


@np.errstate(over="ignore")
def resampled_means(values: Array, size: int | None = None, seed: int = 0) -> Array:
    """Bootstrap means of `size` runs, for values of shape (runs,) or (runs, times)."""
    runs = len(values)
    size = size or runs
    finite = np.isfinite(values)
    terms = np.where(finite, values, 0.0) / size
    draw = _kept_weights if RESAMPLES * runs <= AT_ONCE else _weights
    means = []
    for weights in draw(runs, size, seed):
        part = weights @ terms
        if not finite.all():
            for infinity in (-np.inf, np.inf):
                part[weights @ (values == infinity) > 0] = infinity
        means.append(part)
    return np.concatenate(means)


@np.errstate(over="ignore", invalid="ignore")
def mean_draws(values: Array, size: int | None = None) -> Array:
    """The draws of the mean over runs, or of the mean of `size` runs."""
    resamples = resampled_means(values, size)
    if len(values) == 1:
        resamples[:] = np.nan
    return np.concatenate([[np.sum(values / len(values), axis=0)], resamples])


def bounds(draws: Array, level: float = 0.95) -> Array:
    """The central interval of some resamples. No interpolation, so infinities stay infinities."""
    level = checks.number("level", level, strict=True)
    if level >= 1:
        raise ValueError(f"level must be below 1, as in 0.95, not {level}")
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")


def interval(draws: Array, level: float = 0.95) -> tuple[float, float]:
    """The interval of the statistic behind these draws: the whole line, if it is undefined."""
    low, high = bounds(draws[1:], level)
    return (-np.inf, np.inf) if np.isnan(draws).any() else (float(low), float(high))


@np.errstate(over="ignore", invalid="ignore")
def estimate(values: Array, level: float = 0.95) -> dict[str, float]:
    """The mean, its interval, and the median."""
    draws = mean_draws(values)
    low, high = interval(draws, level)
    return {"mean": draws[0], "low": low, "high": high, "median": np.median(values)}


def lopsided(mean: float, low: float, high: float) -> bool:
    """Whether a few runs carry a mean, which shows as one arm of its interval being the longer."""
    shorter, longer = sorted([float(mean) - float(low), float(high) - float(mean)])
    return bool(np.inf > longer > LOPSIDED * shorter + 1e-9 * abs(mean))  # beyond round-off


def outcomes(draws: Iterable[Array]) -> dict[str, int]:
    """The plants whose ratio is below 1, above it, or neither, by its whole 95% interval."""
    ends = [interval(one) for one in draws]
    won, lost = sum(high < 1 for _, high in ends), sum(low > 1 for low, _ in ends)
    return {"won": won, "lost": lost, "undecided": len(ends) - won - lost}


def summary(draws: Array, least: float = -np.inf) -> dict[str, float]:
    """The estimate and the 95% interval of a statistic that cannot be below `least`."""
    value, (low, high) = float(draws[0]), interval(draws)
    # Under very heavy tails, nearly all resamples can fall on one side of the estimate.
    return {"mean": value, "low": min(max(low, least), value), "high": max(high, value)}


@np.errstate(divide="ignore", invalid="ignore")
def ratio_draws(top: Array, bottom: Array) -> Array:
    """The draws of mean(top)/mean(bottom), with the runs paired."""
    means = mean_draws(np.column_stack([top, bottom]).astype(float))
    return np.where(means[:, 0] == means[:, 1], 1.0, means[:, 0] / means[:, 1])


def ratio(top: Array, bottom: Array) -> dict[str, float]:
    """The ratio of two means, with its paired interval. Regrets can make it negative."""
    costs = min(np.min(top), np.min(bottom)) >= 0
    return summary(ratio_draws(top, bottom), 0.0 if costs else -np.inf)


@np.errstate(divide="ignore", invalid="ignore")
def overall(draws: Iterable[Array]) -> dict[str, float]:
    """The geometric mean of several plants' `ratio_draws`. Its interval resamples only the runs."""
    return summary(np.exp(np.log(list(draws)).mean(axis=0)), 0.0)


def typical(draws: Iterable[Array]) -> dict[str, float]:
    """The median of several plants' draws, which no one plant can dominate.

    Its interval resamples the plants, and the runs on each.
    """
    return summary(_median_draws(np.array(list(draws))), 0.0)


def median(values: Array) -> dict[str, float]:
    """The median over runs, with its interval."""
    draws = _median_draws(np.repeat(values[:, None], 1 + RESAMPLES, axis=1))
    if len(values) == 1:
        draws[1:] = np.nan
    return summary(draws)


def over_plants(draws: Array) -> Array:
    """Several plants' draws, with the plants too resampled in each column but the first."""
    rows, columns = draws.shape[:2]
    picks = np.random.default_rng(0).integers(rows, size=(rows, columns))
    picks[:, 0] = np.arange(rows)
    return draws[picks, np.arange(columns)]


def _median_draws(table: Array) -> Array:
    return np.median(over_plants(table), axis=0)


def share(count: int, trials: int) -> dict[str, float]:
    """count/trials, with the exact 95% interval of Clopper and Pearson."""
    others = trials - count
    low = special.betaincinv(count, others + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, others, 0.975) if others else 1.0
    return {"mean": count / trials, "low": float(low), "high": float(high)}
