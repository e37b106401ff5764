"""The regression in units that the data choose, so that the user's units play no part.

A state is measured in its own noise's standard deviation. An input is measured in the amount that
costs as much as one state's noise does, on average.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from lqcore.policy import View
from lqcore.support.checks import Array

SPARE = 2  # the samples, beyond the unknowns in a row, that residuals need to measure the noise
POOLING = 4.0  # twice the variance of a log-variance estimated from one sample
QUIETEST = 1e-8  # a state with no noise of its own is given this share of its mean square
IDLE = 1e-3  # an input has not moved until its squares, in these units, add up to this

RIDGES = 10.0 ** np.arange(1, -12.1, -0.5)  # the ridge weights to choose from, in these units
LIKELY_RIDGE = 2.0  # the weight that is expected before any data
LEANING = 2.0  # the log-likelihood that it takes to move a factor of e away from that weight
UNEVEN = 0.01  # the weights of the rows of θ differ by up to this share


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimate, a factor F of Z, and Z⁻¹, all in `units`: those of z = (x, u)."""

    units: Array
    cost: float  # the unit of cost
    estimate: Array
    factor: Array
    covariance: Array
    idle: Array  # marks the inputs about which the data say nothing
    first_move: float | None = None


def rescaled(view: View, first_move: float | None) -> Fit | None:
    """The fit, under a ridge that the data choose. None until a state that costs has moved.

    With a prior, the regression is for the departure from it, and the user's ridge is added.
    `first_move` is xᵀQx of the first state that moved, as the last fit recorded it.
    """
    n, d = len(view.Q), len(view.Q) + len(view.R)
    data = view.data.with_ridge(0.0)
    samples, prior = data.samples, data.prior
    targets = data.targets if prior is None else data.targets - data.factor @ prior
    mean_square = (np.sum(targets**2, axis=0) + data.misfit) / max(samples, 1)
    if not (samples and (mean_cost := view.Q.diagonal() @ mean_square) > 0):
        return None
    first_move = first_move or mean_cost
    variance = _noise(view.Q.diagonal(), mean_square, data.misfit, samples - d, first_move)
    cost = float(view.Q.diagonal() @ variance) / np.count_nonzero(view.Q.diagonal())
    units = np.sqrt(np.concatenate([variance, cost / view.R.diagonal()]))
    rows = np.hstack([data.factor, targets]) / np.concatenate([units, units[:n]])

    few = samples < 3 * d + 10  # with more samples than that, least squares needs no ridge
    ridge = _likeliest_ridge(rows, data.misfit / variance, samples) if few else RIDGES[-1]
    # Slightly unequal weights leave Z no repeated eigenvalue, whose axes round-off would choose.
    weights = ridge * (1 + UNEVEN / d * np.arange(d))
    if prior is not None:
        weights += view.settings.regularisation / units**2
    solved = dgeqrf(np.vstack([rows, np.sqrt(weights)[:, None] * np.eye(d, d + n)]))[0][:d]
    factor = np.triu(solved[:, :d])
    inverse = dtrtri(factor)[0]
    estimate, covariance = inverse @ solved[:, d:], inverse @ inverse.T
    if prior is not None:
        estimate += prior * units[:, None] / units[:n]

    if samples >= d + SPARE:  # only the part of an input that the state does not predict counts
        moved = 1 / covariance.diagonal()[n:] - weights[n:]
    else:
        moved = np.sum(rows[:, n:d] ** 2, axis=0)
    return Fit(units, cost, estimate, factor, covariance, moved < IDLE, first_move)


def _noise(q: Array, mean_square: Array, misfit: Array, spare: int, first_move: float) -> Array:
    """Each state's noise variance, from `spare` more samples than unknowns. `q` is Q's diagonal."""
    costly = q > 0
    # A state that has never moved needs no particular unit.
    mean_square = np.where(mean_square > 0, mean_square, 1.0)
    if spare < SPARE:
        # There are no residuals yet, so take the state's first move to be pure noise. A later
        # move may be the plant's answer to an input.
        mean_square[costly] = first_move / costly.sum() / q[costly]
        return mean_square
    variance = np.maximum(misfit / spare, QUIETEST * mean_square)

    # Move the costs of the states' noises towards their mean, as far as chance can explain their
    # spread. This is James and Stein's shrinkage, applied to the logarithms.
    costs = q[costly] * variance[costly]
    logs = np.log(costs / costs.mean())
    spread = len(logs) * logs.var() * spare
    kept = max(0.0, 1 - POOLING * (len(logs) - 1) / spread) if spread > 0 else 0.0
    variance[costly] = costs.mean() / q[costly] * np.exp(kept * logs)
    return variance


def _likeliest_ridge(rows: Array, misfit: Array, samples: int) -> float:
    """The ridge weight under which the data [F | Y] are likeliest, leaning to LIKELY_RIDGE."""
    d, n = len(rows), len(misfit)
    U, s, _ = np.linalg.svd(rows[:, :d])
    # For each weight and each axis of Z, the share of the targets that the fit leaves unexplained.
    left = RIDGES[:, None] / (RIDGES[:, None] + s**2)
    unexplained = left @ np.sum((U.T @ rows[:, d:]) ** 2, axis=1) + misfit.sum()
    evidence = n / 2 * (np.log(left).sum(axis=1) - samples * np.log(unexplained))
    return RIDGES[np.argmax(evidence - LEANING * np.abs(np.log(RIDGES) - math.log(LIKELY_RIDGE)))]
