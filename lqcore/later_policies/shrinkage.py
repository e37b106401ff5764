"""A posterior mean for θ under a prior that lets the data decide whether the plant is sparse.

The diagonal of A has a flat prior. Each other entry is zero with probability π, and otherwise comes
from a wide Gaussian, whose size is that of the estimate's own entries: one size for A, one for B.
π is unknown too. It is 0, which leaves least squares as it is, or one of 0.1, …, 0.9.

Expectation propagation (EP) stands in a Gaussian factor exp(hθ − pθ²/2) for each entry's prior, and
adjusts p and h until the entry's mean and variance are those that its true prior would give.
"""

import numpy as np

from lqcore.support.checks import Array

SPARSITY = np.arange(10)[:, None, None] / 10  # the values of π, along a first axis of their own
SURELY_DENSE = 1e-3  # the odds of any sparsity, below which it is ruled out
FAINT = 0.1  # the error's share of the variance of a faint entry's estimate
DAMPING = 0.6  # each round moves p and h this share of the way, or they could oscillate
LEAST_OWN = 1e-9  # an entry keeps this share of its precision when its own factor is taken out
MOST_GAIN = 100.0  # a factor adds at most this many times the precision that the data give


def shrink(
    estimate: Array, Z: Array, dense: float, sites: Array, rounds: int, faint: float = 0.0
) -> Array | None:
    """The approximate posterior mean, shape (n+m, n), where Z is each column's precision.

    `dense` is the prior probability of π = 0. `sites`, shape (2, n, n+m), holds p and h. It starts
    as zeros and is updated in place, so that the next call can go on from it. Returns None if the
    plant is surely dense, so that there is nothing to shrink.

    `faint` is the share of the entries present that are only about three standard errors large.
    Allowing for them spares small couplings, through which a real plant's slow modes are steered.
    """
    rows = estimate.T
    n, d = rows.shape
    free = 1 - np.eye(n, d)  # the entries that may be zero: all but the diagonal of A
    squares = rows**2 * free
    in_A, in_B = squares[:, :n].sum() / max(n * n - n, 1), squares[:, n:].mean()
    slab = np.repeat([in_A, in_B], [n, d - n]) / (1 - SPARSITY)  # the wide Gaussian's variance
    with np.errstate(divide="ignore"):
        prior, log_zero = np.log([dense] + [(1 - dense) / 9] * 9), np.log(SPARSITY)
    p, h = sites
    data, identity = rows @ Z, np.eye(d)
    for _ in range(rounds):
        covariance = np.linalg.inv(Z + p[:, :, None] * identity)
        variance = covariance.diagonal(axis1=1, axis2=2)
        mean = (covariance @ (data + h)[:, :, None])[:, :, 0]
        # What is known of each entry from the data and from every factor but its own.
        precision = np.maximum(1 / variance - p, LEAST_OWN / variance)
        centre = (mean / variance - h) / precision
        # The log-likelihood of each entry if it is present, and if it is either that or zero.
        score, narrowing = centre**2 * precision / 2, 1 / (1 + slab * precision)
        if_present = np.log((1 - SPARSITY) * np.sqrt(narrowing)) - score * narrowing
        if faint:
            if_faint = np.log(faint * (1 - SPARSITY) * np.sqrt(FAINT)) - score * FAINT
            if_present = np.logaddexp(if_present + np.log1p(-faint), if_faint)
        either = np.logaddexp(log_zero - score, if_present)
        # The posterior of π, and from it each entry's probability of being present.
        evidence = prior + (either * free).sum(axis=(1, 2))
        weights = np.exp(evidence - evidence.max())
        if weights[1:].sum() < SURELY_DENSE:
            return None
        present = (weights[:, None, None] * np.exp(if_present - either)).sum(0) / weights.sum()
        # Move each factor towards the one that gives its entry that mean and variance.
        # The slab only weighs the evidence: an entry that is present keeps its value.
        spread = present / precision + present * (1 - present) * centre**2
        added = np.clip(1 / np.maximum(spread, 1e-300) - precision, 0, MOST_GAIN * precision)
        p += DAMPING * (free * added - p)
        h += DAMPING * (free * centre * (present * (added + precision) - precision) - h)
    mean = np.linalg.solve(Z + p[:, :, None] * identity, (data + h)[:, :, None])
    return np.ascontiguousarray(mean[:, :, 0].T)
