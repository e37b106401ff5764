"""Exact draws from a Gaussian restricted to the norm bound, in the coordinates of `projection`."""

import math

from lqcore.numerics.kernels import IN, IN_STACK, IN_VECTOR, OUT, REAL, kernel
from lqcore.support.checks import Array

MAX_NEWTON_STEPS = 100  # a safeguard; any ν gives exact draws
NEAR_ENOUGH = 1.001  # the search for ν stops when E‖θ‖² is within this factor of c²


@kernel(IN, IN_VECTOR, REAL, REAL, IN_STACK, IN_VECTOR, OUT)
def restricted_normal(
    h: Array, s: Array, spread: float, c: float,
    normals: Array, exponentials: Array, out: Array,
) -> bool:  # fmt: skip
    """Draw h + spread·N/s given that its norm is at most c. False if no draw is accepted.

    Plain redrawing is hopeless when the Gaussian is much wider than the bound. So proposals come
    from the Gaussian times exp(−ν‖θ‖²/2), which is Gaussian too, and one inside the bound is
    accepted with probability exp(ν(‖θ‖² − c²)/2). That is exact for every ν ≥ 0; the ν that makes
    E‖θ‖² about c² only makes acceptance likely. This is rejection sampling with an exponentially
    tilted proposal. Each try uses one matrix of `normals` and one of the `exponentials`.
    """
    rows, columns = h.shape
    nu = 0.0
    for _ in range(MAX_NEWTON_STEPS):  # Newton's method on 1/E‖θ‖², as a function of ν
        size = slope = 0.0
        for i in range(rows):
            variance = (spread / s[i]) ** 2
            shrink = 1.0 / (1.0 + nu * variance)
            for j in range(columns):
                mean = (h[i, j] * shrink) ** 2
                size += mean + variance * shrink
                slope += (2.0 * mean + variance * shrink) * variance * shrink
        if size <= NEAR_ENOUGH * c * c:
            break
        nu += size / slope * (size / (c * c) - 1.0)
    for draw in range(len(normals)):
        size = 0.0
        for i in range(rows):
            deviation = spread / s[i]
            shrink = 1.0 / (1.0 + nu * deviation**2)
            for j in range(columns):
                out[i, j] = h[i, j] * shrink + deviation * math.sqrt(shrink) * normals[draw, i, j]
                size += out[i, j] ** 2
        if size <= c * c and (nu == 0.0 or 0.5 * nu * (c * c - size) <= exponentials[draw]):
            return True
    return False
