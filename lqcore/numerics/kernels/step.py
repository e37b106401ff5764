"""One Gauss–Newton step of the descent, in the coordinates of `projection`.

It minimises  w‖X‖² + ⟨g, X − Δ⟩ + ⟨X − Δ, M (X − Δ) N⟩  over the ball and the norm bound. The two
constraints are merged into one, ‖X‖² + ρ‖θ‖² ≤ β + ρc². In the eigenvectors of M and N that problem
separates entry by entry, and a search on ρ then makes the norm bound hold by itself.

For a quadratic over one ellipsoid, see Moré and Sorensen, "Computing a trust region step" (1983).
"""

import math
from typing import NamedTuple

import numpy as np

from lqcore.numerics import kernels
from lqcore.numerics.kernels import FLAG, IN, IN_VECTOR, INT, OUT, OUT_STACK, OUT_VECTOR, REAL
from lqcore.numerics.kernels.linalg import EIGEN, Eigen, assign, diagonalise, dot, multiply
from lqcore.support.checks import Array

ON_THE_BOUND = 1e-8  # how near ‖θ‖² must come to c², relatively
ON_THE_BALL = 1e-11  # the same for the merged constraint
TINY = 1e-300  # stands for zero in a divisor
MAX_NEWTON_STEPS, MAX_SECANT_STEPS = 100, 60  # safeguards; both searches converge much sooner
# The step divides by κ + curvature, so curvature far below κ does not affect it and need not be
# resolved. The new κ is not yet known, but it is seldom under this share of the last one.
FAINT = 0.01

# A large problem with w = 0 has no fit term to hide the errors of rough eigenvectors, and its ball
# is often slack. So κ is kept above the share FLAT of the total curvature. Otherwise round-off
# would move the model along the directions in which J is flat.
FLAT = 1e-14
# There LAPACK takes over from Jacobi's method: see `diagonalise`. It does so sooner for M, which is
# singular, when the faint curvature is under the share SLACK of the total.
PATIENCE, PATIENCE_IF_SLACK, SLACK = 8.0, 1.0, 1e-12

# The search on log ρ. Its first move is FIRST_GAIN times the gap, and at most FIRST_MOVE.
FIRST_GAIN, FIRST_MOVE = 10.0, 2.0
# Until the root is bracketed, a move is at most WIDEN times the last, and at most LONGEST_MOVE.
WIDEN, LONGEST_MOVE = 4.0, 12.0
PROGRESS = 0.2  # until then, the secant is trusted only if the gap has shrunk to this share
NEGLIGIBLE_RHO = 1e-9  # at this share of the first guess, ρ = 0 is tried


class Quadratic(NamedTuple):
    """The function of X that a step minimises, in the letters above. Here d = n + m."""

    delta: Array  # (d, n)
    g: Array  # (d, n)
    M: Array  # (d, d)
    N: Array  # (n, n)
    w: float
    large_optimism: bool  # as in the descent's `Problem`


class Region(NamedTuple):
    """The X with ‖X‖² ≤ β and ‖h + X/s‖ ≤ c."""

    h: Array  # (d, n)
    s: Array  # (d,)
    beta: float
    c: float


class StepWorkspace(NamedTuple):
    """The arrays of `step`. Each step starts from the eigenvectors that the last one left."""

    left: Eigen  # for M, (d, d)
    right: Eigen  # for N, (n, n)
    tall: Array  # four scratch matrices of shape (d, n)
    root: Array  # (d,): the semi-axes of the merged constraint, relative to its radius


QUADRATIC = kernels.record(Quadratic, delta=OUT, g=OUT, M=OUT, N=OUT, w=REAL, large_optimism=FLAG)
REGION = kernels.record(Region, h=IN, s=IN_VECTOR, beta=REAL, c=REAL)
STEP_WORK = kernels.record(StepWorkspace, left=EIGEN, right=EIGEN, tall=OUT_STACK, root=OUT_VECTOR)


@kernels.kernel(INT, INT)
def step_workspace(d: int, n: int) -> StepWorkspace:
    """A workspace for models of shape (d, n), with the identity for both sets of eigenvectors."""
    large, small = np.zeros((4, d, d)), np.zeros((4, n, n))
    left = Eigen(large[0], large[1], large[2], large[3])
    right = Eigen(small[0], small[1], small[2], small[3])
    for i in range(d):
        left.V[i, i] = left.Vt[i, i] = 1.0
    for i in range(n):
        right.V[i, i] = right.Vt[i, i] = 1.0
    return StepWorkspace(left, right, np.empty((4, d, n)), np.empty(d))


@kernels.kernel(IN, IN, REAL, REAL)
def multiplier(top: Array, curvature: Array, size: float, least: float) -> float:
    """The smallest κ ≥ `least` with ‖top/(κ + curvature)‖² ≤ size, dividing entry by entry.

    This is the secular equation of a trust region. Newton's method is applied to the reciprocal of
    the norm, which is concave in κ, so it never overshoots.
    """
    kappa, radius = max(least, TINY), math.sqrt(size)
    for i in range(top.shape[0]):  # no single entry may exceed the radius
        for j in range(top.shape[1]):
            kappa = max(kappa, abs(top[i, j]) / radius - curvature[i, j])
    for _ in range(MAX_NEWTON_STEPS):
        total = slope = 0.0
        for i in range(top.shape[0]):
            for j in range(top.shape[1]):
                inverse = 1.0 / (kappa + curvature[i, j])
                term = (top[i, j] * inverse) ** 2
                total += term
                slope += term * inverse
        if not total > size * (1.0 + ON_THE_BALL):
            break
        kappa += total / slope * (math.sqrt(total) / radius - 1.0)
    return kappa


@kernels.inner(QUADRATIC, REGION, REAL, REAL, STEP_WORK, OUT)
def _merged(
    model: Quadratic, region: Region, faint: float, rho: float, work: StepWorkspace, X: Array
) -> tuple[float, float]:
    """Fill X under the merged constraint. Returns its multiplier κ, and the gap ‖θ‖²/c² − 1.

    N must have been diagonalised already. Curvature below `faint` is not resolved.
    """
    delta, g, M, _, w, large = model
    h, s, beta, c = region
    left, right, tall, root = work
    E, N = left.S, right.S  # M and N, each in its own eigenvectors
    top, curvature, y, T = tall[0], tall[1], tall[2], tall[3]
    d, n = X.shape

    # The merged constraint is the ball ‖y‖² ≤ size, where X = its centre + root·y, row by row.
    # X holds that centre until the end.
    size = beta + (rho * c * c if rho > 0.0 else 0.0)  # c may be infinite
    for i in range(d):
        root[i] = 1.0 / math.sqrt(1.0 + rho / s[i] ** 2)
        pull = rho * root[i] ** 2
        for j in range(n):
            size -= pull * h[i, j] ** 2
            X[i, j] = -pull * h[i, j] / s[i]
            y[i, j], top[i, j] = (delta[i, j] - X[i, j]) / root[i], g[i, j] * root[i]
    for i in range(d):
        for k in range(d):
            E[i, k] = M[i, k] * root[i] * root[k]

    # In the eigenvectors, each entry of the minimiser is top/(κ + curvature).
    patience = PATIENCE if faint > SLACK * np.trace(E) * np.trace(N) else PATIENCE_IF_SLACK
    diagonalise(left, faint / np.trace(N), patience if large else np.inf)
    for Y in (y, top):
        multiply(left.Vt, Y, T)
        multiply(T, right.V, Y)
    for i in range(d):
        for j in range(n):
            curvature[i, j] = abs(E[i, i] * N[j, j])
            top[i, j] = curvature[i, j] * y[i, j] - 0.5 * top[i, j]
    least = FLAT * np.trace(E) * np.trace(N) if large else w
    kappa = multiplier(top, curvature, max(size, TINY), least)
    for i in range(d):
        for j in range(n):
            y[i, j] = top[i, j] / (kappa + curvature[i, j])

    # Return to the coordinates of X.
    multiply(left.V, y, T)
    multiply(T, right.Vt, y)
    norm = 0.0
    for i in range(d):
        for j in range(n):
            X[i, j] += root[i] * y[i, j]
            norm += (h[i, j] + X[i, j] / s[i]) ** 2
    gap = norm / (c * c) - 1.0
    # If neither constraint binds, X is a minimiser already, and no other ρ would give a better one.
    is_free = large and kappa <= least and gap < 0.0 and dot(X, X) <= beta
    return kappa, 0.0 if is_free else gap


@kernels.inner(QUADRATIC, REGION, REAL, REAL, STEP_WORK, OUT)
def step(
    model: Quadratic, region: Region, kappa: float, rho: float, work: StepWorkspace, X: Array
) -> tuple[float, float]:
    """Fill X with the minimiser, and return its κ and ρ. Those given are the last step's.

    The search is a safeguarded secant method on log ρ. It ends when ‖θ‖ = c, or when ρ = 0 leaves
    the norm bound slack.
    """
    faint, large = FAINT * kappa, model.large_optimism
    assign(model.N, work.right.S)
    diagonalise(work.right, faint / np.trace(model.M), PATIENCE if large else np.inf)
    first_guess = min(region.beta / (region.c * region.c), region.s[-1] ** 2)
    low, high = -np.inf, np.inf  # values of log ρ known to be too small, and too large
    before, gap_before = np.nan, np.nan  # the previous log ρ, and its gap
    for _ in range(MAX_SECANT_STEPS):
        kappa, gap = _merged(model, region, faint, rho, work, X)
        if not abs(gap) > ON_THE_BOUND or (rho == 0.0 and gap < 0.0):
            break
        if rho == 0.0:
            rho = first_guess
            continue
        now = math.log(rho)
        if gap > 0.0:
            low = now
        else:
            high = now

        move = gap * (before - now) / (gap - gap_before)
        if math.isnan(before):  # there is no secant yet
            move = max(-FIRST_MOVE, min(FIRST_GAIN * gap, FIRST_MOVE))
        elif high - low < np.inf:  # bisect if the secant leaves the bracket
            if not low < now + move < high:
                move = 0.5 * (low + high) - now
        else:  # stride towards the root, unless the secant is closing in on it
            stride = min(WIDEN * abs(now - before), LONGEST_MOVE)
            sensible = move / gap > 0.0 and abs(move) < stride
            if not (sensible and abs(gap) < PROGRESS * abs(gap_before)):
                move = math.copysign(stride, gap)
        before, gap_before = now, gap

        may_be_slack = low == -np.inf and not rho > NEGLIGIBLE_RHO * first_guess
        rho = 0.0 if may_be_slack else math.exp(now + move)
    return kappa, rho
