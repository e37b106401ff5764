"""Least squares in square-root form, and the plant's steps up to the next episode.

The data live in one array of shape (n+m+1, n+m+n). All but its last row is [F | Y]: F is upper
triangular with FᵀF = Z, and Fθ̂ = Y. Neither Z nor its determinant is ever formed. The last row
starts with the number of samples, and ends with each state's share of V(θ̂). A second array,
`products`, adds up the products of the errors of each pair of states.
"""

import math

import numpy as np
from numba.core.types import Tuple

from lqcore.numerics.kernels import IN, IN_VECTOR, INT, OUT, OUT_VECTOR, REAL, inner, kernel
from lqcore.support.checks import Array

OVERFLOW = 1e290  # ‖z‖² from which costs and their sums no longer fit in a float
QUIETEST = 1e-6  # a state with no noise of its own is given this share of its mean square


@inner(OUT, OUT, OUT_VECTOR)
def _rotate_in(data: Array, products: Array, row: Array) -> float:
    """Rotate row = (z, x_next) into the data, using it up. Returns det Z_new / det Z_old."""
    ratio, d = 1.0, len(data) - 1
    for i in range(d):
        a, b = data[i, i], row[i]
        r = math.sqrt(a * a + b * b)
        cosine, sine = a / r, b / r
        ratio *= 1.0 + (b / a) ** 2
        data[i, i] = r
        for j in range(i + 1, len(row)):
            data[i, j], row[j] = (
                cosine * data[i, j] + sine * row[j],
                cosine * row[j] - sine * data[i, j],
            )
    data[d, 0] += 1.0
    for j in range(d, len(row)):
        data[d, j] += row[j] * row[j]
    for i in range(len(products)):
        for j in range(len(products)):
            products[i, j] += row[d + i] * row[d + j]
    return ratio


@kernel(OUT, OUT, IN_VECTOR)
def absorb(data: Array, products: Array, row: Array) -> float:
    """The same, but the row is left as it was."""
    return _rotate_in(data, products, row.copy())


@kernel(IN, OUT, OUT)
def unpack(data: Array, factor: Array, estimate: Array) -> float:
    """Copy out F, solve Fθ̂ = Y by back-substitution, and return log det Z."""
    d, n = estimate.shape
    log_det = 0.0
    for i in range(d - 1, -1, -1):
        log_det += 2.0 * math.log(data[i, i])
        for j in range(d):
            factor[i, j] = data[i, j]
        for j in range(n):
            total = data[i, d + j]
            for k in range(i + 1, d):
                total -= data[i, k] * estimate[k, j]
            estimate[i, j] = total / data[i, i]
    return log_det


@kernel(IN, IN_VECTOR, INT)
def surprise(data: Array, row: Array, fewest: int) -> float:
    """The most standard errors by which θ̂ᵀz misses an entry of x_next, for row = (z, x_next).

    With Fᵀv = z, the prediction is Yᵀv, and its variance is 1 + ‖v‖² times the noise's. The answer
    is 0 until there are `fewest` more samples than unknowns.
    """
    d = len(data) - 1
    samples = data[d, 0]
    if samples < d + fewest:
        return 0.0
    v, widening, most = np.empty(d), 1.0, 0.0
    for i in range(d):
        rest = row[i]
        for k in range(i):
            rest -= data[k, i] * v[k]
        v[i] = rest / data[i, i]
        widening += v[i] * v[i]
    for j in range(d, len(row)):
        miss, squares = row[j], data[d, j]
        for i in range(d):
            miss -= v[i] * data[i, j]
            squares += data[i, j] ** 2
        variance = max(data[d, j] / (samples - d), QUIETEST * squares / samples)
        if abs(miss) > most * math.sqrt(variance * widening):
            most = abs(miss) / math.sqrt(variance * widening)
    return most


@kernel(INT, REAL, INT, INT, REAL)
def episode_over(t: int, grown: float, earliest: int, latest: int, growth: float) -> bool:
    """Whether a new episode starts at t, when det Z has `grown` by this factor since the last."""
    return t >= latest or (t >= earliest and grown > growth)


@kernel(IN, IN_VECTOR)
def state_cost(Q: Array, x: Array) -> float:
    """xᵀQx, which is what a guard watches."""
    total = 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            total += x[i] * Q[i, j] * x[j]
    return total


@kernel(
    Tuple((IN, IN, OUT, OUT)), IN, IN, Tuple((INT, REAL, OUT, OUT)), Tuple((INT, INT, REAL)), REAL
)
def roll_out(
    path: tuple, K: Array, excitation: Array, progress: tuple, ending: tuple, limit: float
) -> tuple[int, float, bool]:
    """Apply u = Kx + excitation, until that runs out, the episode is over, or xᵀQx > limit.

    It fills `states` and `inputs`, and adds to `data`. On entry each later state holds its process
    noise. Returns the new `t` and `grown`, and whether the plant overflowed.
    """
    theta, Q, states, inputs = path
    t, grown, data, products = progress
    m, n = K.shape
    row = np.empty(2 * n + m)
    for step in range(len(excitation)):
        size = 0.0
        for i in range(n):
            row[i] = states[t, i]
        for i in range(m):
            u = 0.0
            for j in range(n):
                u += K[i, j] * row[j]
            row[n + i] = inputs[t, i] = u + excitation[step, i]
        for j in range(n):
            x = 0.0
            for i in range(n + m):
                x += theta[i, j] * row[i]
            row[n + m + j] = states[t + 1, j] = x + states[t + 1, j]
        for i in range(len(row)):
            size += row[i] * row[i]
        if not size < OVERFLOW:
            return t, grown, True
        grown *= _rotate_in(data, products, row)
        t += 1
        if episode_over(t, grown, *ending):
            break
        if limit < np.inf and state_cost(Q, states[t]) > limit:
            break
    return t, grown, False
