"""Projection onto the confidence ball intersected with the norm bound, in whitened coordinates.

With Z = V diag(s²) Vᵀ and h = Vᵀθ̂, a model is θ = V(h + Δ/s), row by row. The confidence ball is
‖Δ‖² ≤ β, and the norm bound is the ellipsoid ‖h + Δ/s‖ ≤ c.
"""

import math

import numpy as np

from lqcore.numerics.kernels import IN, IN_VECTOR, OUT, REAL, inner, kernel
from lqcore.numerics.kernels.linalg import dot
from lqcore.support.checks import Array

INSIDE = 1.0 - 1e-10  # aim this far inside each set, so that round-off cannot leave it
ON_THE_BALL = 1e-11  # how near ‖Δ‖ must come to the radius, relatively
MAX_NEWTON_STEPS, MAX_SEARCH_STEPS = 100, 200  # safeguards; both searches converge much sooner
WIDEN = 4.0  # τ grows by this factor until it lands outside the ball


@inner(IN, REAL, IN, IN_VECTOR, REAL, OUT)
def _onto_bound(Y: Array, tau: float, h: Array, s: Array, c: float, out: Array) -> float:
    """Project τY onto the norm bound; return the multiplier ν, 0 if the bound is slack."""
    rows, columns = Y.shape
    for i in range(rows):  # out's first column holds the squared row norms until the end
        total = 0.0
        for j in range(columns):
            total += (h[i, j] + tau * Y[i, j] / s[i]) ** 2
        out[i, 0] = total
    nu = 0.0
    # This is the secular equation of a trust region. Newton's method is applied to 1/‖θ(ν)‖, which
    # is concave, so it never overshoots.
    for _ in range(MAX_NEWTON_STEPS):
        size = slope = 0.0
        for i in range(rows):
            inverse = 1.0 / (s[i] * s[i] + nu)
            term = out[i, 0] * (s[i] * s[i] * inverse) ** 2
            size += term
            slope += term * inverse
        if size <= c * c * INSIDE:
            break
        nu += size / slope * (math.sqrt(size) / (c * INSIDE) - 1.0)
    for i in range(rows):
        pull = nu / s[i]
        shrink = 1.0 / (1.0 + pull / s[i])
        for j in range(columns):
            out[i, j] = (tau * Y[i, j] - pull * h[i, j]) * shrink
    return nu


@kernel(IN, IN, IN_VECTOR, REAL, REAL, OUT)
def project(Y: Array, h: Array, s: Array, beta: float, c: float, out: Array) -> bool:
    """The point of the intersection nearest to Y. False if the intersection is empty.

    The ball's multiplier only scales Y, so the answer is the projection of τY onto the norm bound
    for the largest τ ≤ 1 that lands in the ball. Regula falsi finds τ, in the Illinois variant:
    when the same end of the bracket moves twice running, the gap at the other end is halved.
    """
    radius = math.sqrt(beta) * INSIDE
    length = math.sqrt(dot(Y, Y))
    tau = radius / length if length > radius else 1.0
    if _onto_bound(Y, tau, h, s, c, out) == 0.0:
        return True
    # τ = low lands inside the ball, and τ = high outside it. Each is NaN until one is known.
    low = high = gap_low = gap_high = np.nan
    last_gap = 0.0
    for _ in range(MAX_SEARCH_STEPS):
        gap = math.sqrt(dot(out, out)) - radius
        on_the_ball = radius < np.inf and abs(gap) <= ON_THE_BALL * radius
        if on_the_ball or (gap <= 0.0 and tau == 1.0):
            return True
        if gap < 0.0:
            low, gap_low = tau, gap
            if last_gap < 0.0:
                gap_high *= 0.5
        elif tau == 0.0:  # even the bound's nearest point to the centre is outside the ball
            return False
        else:
            high, gap_high = tau, gap
            if last_gap > 0.0:
                gap_low *= 0.5
        last_gap = gap
        if math.isnan(low):
            tau = 0.0
        elif math.isnan(high):
            tau = min(1.0, WIDEN * tau)
        else:
            tau = (low * gap_high - high * gap_low) / (gap_high - gap_low)
        _onto_bound(Y, tau, h, s, c, out)
    _onto_bound(Y, low, h, s, c, out)
    return not math.isnan(low)
