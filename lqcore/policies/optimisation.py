"""The non-convex problem behind ARBMLE, RBMLE, OFULQ and StabL, and the draws behind TS."""

import math
from collections.abc import Iterator

import numpy as np

from lqcore.checks import Array
from lqcore.kernels import descent, sampling
from lqcore.kernels.step import multiplier
from lqcore.policies.interface import Choice, View

STATUS = {
    descent.CONVERGED: "converged",
    descent.ITERATION_LIMIT: "iteration limit",
    descent.STALLED: "stalled",
    descent.EMPTY: "kept: the ball misses S",
    descent.NO_START: "kept: no stabilisable start",
}
ITERATIONS = 500
# With more states than this, a descent with a fit term starts at the last episode's model.
# That saves most of the iterations, but may keep to that model's valley.
WARM_ABOVE = 12
# Relative decrease below which a descent stops. The fit term makes the problem well conditioned,
# so digits are cheap. Without it J is nearly flat along whole valleys.
TOLERANCE_WITH_FIT, TOLERANCE_WITHOUT = 1e-10, 1e-6


def minimise(
    view: View,
    *,
    fit: float,
    alpha: float,
    beta: float,
    starts: int = 1,
    iterations: int = ITERATIONS,
) -> Choice:
    """A local minimiser of fit·V(θ) + α·J*(θ) over S and the ball of size β, which may be inf.

    The first descent starts at θ̂. If that gets nowhere, or B̂ is next to zero (a saddle point of J*,
    and the estimate whenever no input has yet been applied), it starts at a random point near θ̂.
    Each further one starts at θ̂ + N, moved to the Euclidean nearest point of the ball. With no
    iterations, the best start is taken as it is, whatever its norm.
    """
    center = view.ball.center
    n = center.shape[1]
    V, s = view.ball.axes()
    W = np.divide(V, s, order="C")
    problem = (
        center, W, W.T.copy(), V.T.dot(center), s, view.Q, view.R,
        beta, view.c if iterations else math.inf, fit, alpha * view.noise_bound**2,
        TOLERANCE_WITH_FIT if fit else TOLERANCE_WITHOUT,
    )  # fmt: skip

    def descend(start: Array) -> tuple[float, int, Array, Array]:
        theta, gain, left = np.empty(center.shape), np.empty((len(view.R), n)), iterations
        while True:  # compiled code cannot be interrupted, so on a large plant it comes up for air
            at_once = min(left, ITERATIONS if n <= 50 else 20)
            status, value = descent.descend(*problem, at_once, start, theta, gain)
            left -= at_once
            if status != descent.ITERATION_LIMIT or not left:
                return value, status, theta, gain

    def first_starts() -> Iterator[Array]:
        last = view.previous.theta if view.previous else None
        if n > WARM_ABOVE and fit and iterations and last is not None:
            yield s[:, None] * V.T.dot(last - center)
        if np.vdot(center[n:], center[n:]) > 1e-12:
            yield np.zeros(center.shape)
        for _ in range(3):
            yield 0.01 * view.noise_bound * view.rng.standard_normal(center.shape)

    best = math.inf, descent.NO_START, center, center
    for start in first_starts():
        found = descend(start)
        best = found if found[0] <= best[0] else best
        if best[1] not in (descent.NO_START, descent.STALLED):
            break
    for _ in range(starts - 1):
        top = V.T.dot(view.rng.standard_normal(center.shape)) / s[:, None]
        curvature = np.repeat(s[:, None] ** -2, n, axis=1)
        found = descend(top / (multiplier(top, curvature, beta, 0.0) + curvature))
        best = found if found[0] < best[0] else best
    value, status, theta, gain = best
    if value == math.inf:
        return Choice(None, status=STATUS[status])
    return Choice(theta, gain, STATUS[status])


def draw(view: View, spread: float, c: float, tries: int = 16) -> Array | None:
    """θ̂ + spread·Z^(−1/2)·N given that ‖θ‖_F ≤ c, or None if no try is accepted."""
    V, s = view.ball.axes()
    center, rng = view.ball.center, view.rng
    normals = rng.standard_normal((tries, *center.shape))
    exponentials = rng.standard_exponential(tries)
    rotated, h = np.empty(center.shape), V.T.dot(center)
    found = sampling.restricted_normal(h, s, spread, c, normals, exponentials, rotated)
    return V.dot(rotated) if found else None


def draw_uniform(view: View, spread: float) -> Array:
    """θ̂ + spread·Z^(−1/2)·U, with U uniform in the unit Frobenius ball."""
    V, s = view.ball.axes()
    normal = view.rng.standard_normal(view.estimate.shape)
    length = spread * view.rng.random() ** (1 / normal.size) / math.sqrt(np.vdot(normal, normal))
    return view.estimate + (V * (length / s)).dot(normal)
