"""One Gauss–Newton step of the descent, in the coordinates of `projection`.

It minimises  w‖X‖² + ⟨g, X − Δ⟩ + ⟨X − Δ, M (X − Δ) N⟩  over the ball and the norm bound. The two
constraints are merged into one, ‖X‖² + ρ‖θ‖² ≤ β + ρc². In the eigenvectors of M and N that problem
separates entry by entry, and a search on ρ then makes the norm bound hold by itself.
"""

import math

import numpy as np

from lqcore.checks import Array
from lqcore.kernels import IN, IN_VECTOR, OUT, OUT_STACK, OUT_VECTOR, REAL, inner, kernel
from lqcore.kernels.linalg import copy, diagonalise, multiply, trace

ON_THE_BOUND = 1e-8  # how near ‖θ‖² must come to c²
_SHARED = (REAL, REAL, REAL, REAL, REAL, OUT_STACK, OUT_STACK, OUT_STACK, OUT_VECTOR, OUT)


@kernel(IN, IN, REAL, REAL)
def multiplier(top: Array, curvature: Array, size: float, least: float) -> float:
    """The smallest κ ≥ `least` with ‖top/(κ + curvature)‖² ≤ size, entry by entry."""
    kappa, radius = max(least, 1e-300), math.sqrt(size)
    for i in range(top.shape[0]):
        for j in range(top.shape[1]):
            kappa = max(kappa, abs(top[i, j]) / radius - curvature[i, j])
    for _ in range(100):  # Newton on 1/‖·‖, which is concave: it never overshoots
        total = slope = 0.0
        for i in range(top.shape[0]):
            for j in range(top.shape[1]):
                inverse = 1.0 / (kappa + curvature[i, j])
                term = (top[i, j] * inverse) ** 2
                total += term
                slope += term * inverse
        if not total > size * (1.0 + 1e-11):
            break
        kappa += total / slope * (math.sqrt(total) / radius - 1.0)
    return kappa


@inner(IN, IN, IN, IN, IN_VECTOR, *_SHARED)
def _merged(
    delta: Array, g: Array, M: Array, h: Array, s: Array, beta: float, c: float, w: float,
    faint: float, rho: float, left: Array, right: Array, tall: Array, root: Array, X: Array,
) -> tuple[float, float]:  # fmt: skip
    """Fill X under the merged constraint. Returns its multiplier κ, and ‖θ‖²/c² − 1."""
    d, n = X.shape
    Vt, V, E, Ut, U, N = left[0], left[1], left[2], right[0], right[1], right[2]
    top, curvature, y, T = tall[0], tall[1], tall[2], tall[3]
    size = beta + (rho * c * c if rho > 0.0 else 0.0)
    for i in range(d):  # the merged constraint is a ball in y = (X − its centre)/root
        root[i] = 1.0 / math.sqrt(1.0 + rho / s[i] ** 2)
        pull = rho * root[i] ** 2
        for j in range(n):
            size -= pull * h[i, j] ** 2
            X[i, j] = -pull * h[i, j] / s[i]
            y[i, j], top[i, j] = (delta[i, j] - X[i, j]) / root[i], g[i, j] * root[i]
    for i in range(d):
        for k in range(d):
            E[i, k] = M[i, k] * root[i] * root[k]
    diagonalise(left, faint / trace(N))
    for Y in (y, top):
        multiply(Vt, Y, T)
        multiply(T, U, Y)
    for i in range(d):
        for j in range(n):
            curvature[i, j] = abs(E[i, i] * N[j, j])
            top[i, j] = curvature[i, j] * y[i, j] - 0.5 * top[i, j]
    kappa = multiplier(top, curvature, max(size, 1e-300), w)
    for i in range(d):
        for j in range(n):
            y[i, j] = top[i, j] / (kappa + curvature[i, j])
    multiply(V, y, T)
    multiply(T, Ut, y)
    norm = 0.0
    for i in range(d):
        for j in range(n):
            X[i, j] += root[i] * y[i, j]
            norm += (h[i, j] + X[i, j] / s[i]) ** 2
    return kappa, norm / (c * c) - 1.0


@inner(IN, IN, IN, IN, IN, IN_VECTOR, *_SHARED)
def step(
    delta: Array, g: Array, M: Array, N: Array, h: Array, s: Array, beta: float, c: float,
    w: float, kappa: float, rho: float, left: Array, right: Array, tall: Array, root: Array,
    X: Array,
) -> tuple[float, float]:  # fmt: skip
    """Fill X, and return κ and ρ.

    `left` and `right` are for `diagonalise`. They, κ and ρ carry over from the last step.
    """
    faint = 0.01 * kappa  # curvature counts only beside the next κ, seldom far below the last
    copy(N, right[2])
    diagonalise(right, faint / trace(M))
    first = min(beta / (c * c), s[-1] ** 2)
    low, high, before, gap_before = -np.inf, np.inf, np.nan, np.nan
    for _ in range(60):  # the secant method on log ρ, kept between the values known to miss
        kappa, gap = _merged(delta, g, M, h, s, beta, c, w, faint, rho, left, right, tall, root, X)
        if not abs(gap) > ON_THE_BOUND or (rho == 0.0 and gap < 0.0):
            break
        if rho == 0.0:
            rho = first
            continue
        now = math.log(rho)
        low, high = (now, high) if gap > 0.0 else (low, now)
        move, stride = gap * (before - now) / (gap - gap_before), min(4.0 * abs(now - before), 12.0)
        if math.isnan(before):
            move = max(-2.0, min(10.0 * gap, 2.0))
        elif high - low < np.inf:
            move = move if low < now + move < high else 0.5 * (low + high) - now
        elif not (move / gap > 0.0 and abs(move) < stride and abs(gap) < 0.2 * abs(gap_before)):
            move = math.copysign(stride, gap)
        before, gap_before = now, gap
        rho = math.exp(now + move) if rho > 1e-9 * first or low > -np.inf else 0.0
    return kappa, rho
