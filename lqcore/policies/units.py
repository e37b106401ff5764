"""The regression in units that the data choose, so that the user's units play no part.

A state is measured in its own noise's standard deviation. An input is measured in the amount that
costs as much as one state's noise does, on average.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from lqcore.checks import Array
from lqcore.policies.interface import View

SPARE = 2  # samples beyond the unknowns in a row, from which residuals can measure noise
POOLING = 4.0  # twice the variance of a log-variance estimated from one sample
LIKELY_RIDGE, RIDGES = 2.0, 10.0 ** np.arange(1, -12.1, -0.5)


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimate, a factor F of Z, and Z⁻¹, all in `units`: those of z = (x, u).

    `cost` is the unit of cost, and `idle` marks the inputs about which the data say nothing.
    """

    units: Array
    cost: float
    estimate: Array
    factor: Array
    covariance: Array
    idle: Array


def fit(view: View, memory: dict[str, Any]) -> Fit | None:
    """The fit to data that have no ridge. None until a state that costs has moved."""
    n, d = len(view.Q), len(view.Q) + len(view.R)
    data, misfit, samples = view._data[:d], view._data[d, d:], view._data[d, 0]
    variance = _noise(view.Q.diagonal(), data[:, d:], misfit, samples, memory)
    if variance is None:
        return None
    cost = float(view.Q.diagonal() @ variance) / np.count_nonzero(view.Q.diagonal())
    units = np.sqrt(np.concatenate([variance, cost / view.R.diagonal()]))
    data = data / np.concatenate([units, units[:n]])
    ridge = _ridge(data, misfit / variance, samples) if samples < 3 * d + 10 else RIDGES[-1]
    # Slightly unequal weights leave Z no repeated eigenvalue, whose axes round-off would choose.
    weights = ridge * (1 + 0.01 / d * np.arange(d))
    solved = dgeqrf(np.vstack([data, np.sqrt(weights)[:, None] * np.eye(d, d + n)]))[0][:d]
    factor = np.triu(solved[:, :d])
    inverse = dtrtri(factor)[0]
    covariance = inverse @ inverse.T
    if samples >= d + SPARE:
        moved = 1 / covariance.diagonal()[n:] - weights[n:]  # beyond what the state predicts
    else:
        moved = np.sum(data[:, n:d] ** 2, axis=0)
    return Fit(units, cost, inverse @ solved[:, d:], factor, covariance, moved < 1e-3)


def _noise(
    q: Array, targets: Array, misfit: Array, samples: float, memory: dict[str, Any]
) -> Array | None:
    """Each state's noise variance. Those that Q weighs are pooled, as far as chance allows."""
    seen, spare = q > 0, samples - len(targets)
    size = (np.sum(targets**2, axis=0) + misfit) / max(samples, 1)
    if not q @ size > 0:
        return None
    first = q @ size
    size = np.where(size > 0, size, 1.0)  # a state that has never moved needs no particular unit
    if spare < SPARE:
        # The first move stands for the noise. A later one may be the plant's answer to an input.
        size[seen] = memory.setdefault("first", first) / seen.sum() / q[seen]
        return size
    variance = np.maximum(misfit / spare, 1e-8 * size)  # a state may have no noise of its own
    costs = q[seen] * variance[seen]
    logs = np.log(costs / costs.mean())
    spread = len(logs) * logs.var() * spare
    own = max(0.0, 1 - POOLING * (len(logs) - 1) / spread) if spread > 0 else 0.0
    variance[seen] = costs.mean() / q[seen] * np.exp(own * logs)
    return variance


def _ridge(data: Array, misfit: Array, samples: float) -> float:
    """The ridge weight under which the data are likeliest, leaning to LIKELY_RIDGE."""
    d, n = len(data), len(misfit)
    U, s, _ = np.linalg.svd(data[:, :d])
    left = RIDGES[:, None] / (RIDGES[:, None] + s**2)
    unexplained = left @ np.sum((U.T @ data[:, d:]) ** 2, axis=1) + misfit.sum()
    evidence = n / 2 * (np.log(left).sum(axis=1) - samples * np.log(unexplained))
    return RIDGES[np.argmax(evidence - 2 * np.abs(np.log(RIDGES) - math.log(LIKELY_RIDGE)))]
