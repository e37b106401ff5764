"""The non-convex problem behind ARBMLE, RBMLE, OFULQ and StabL, and the draws behind TS."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lqcore.numerics.kernels import descent, sampling
from lqcore.numerics.kernels.step import multiplier
from lqcore.policy import Choice, View
from lqcore.riccati import model_gain
from lqcore.support.checks import Array

STATUS = {
    descent.CONVERGED: "converged",
    descent.ITERATION_LIMIT: "iteration limit",
    descent.STALLED: "stalled",
    descent.EMPTY: "kept: the ball misses S",
    descent.NO_START: "kept: no stabilisable start",
}
ITERATIONS = 500
# With more states than this, a descent with a fit term starts at the last episode's model.
# That saves most of the iterations, but may keep to that model's valley. Without a fit term
# this can raise a run's cost tenfold, so such a descent starts at θ̂, and takes other shortcuts.
MANY_STATES = 12
# Relative decrease below which a descent stops. The fit term makes the problem well conditioned,
# so digits are cheap. Without it J is nearly flat along whole valleys.
TOLERANCE_WITH_FIT, TOLERANCE_WITHOUT = 1e-10, 1e-6
# Ctrl-C cannot interrupt compiled code. So with more states than LARGE_ABOVE, where an iteration
# is slow, a descent returns to Python after every ITERATIONS_IF_LARGE iterations.
LARGE_ABOVE, ITERATIONS_IF_LARGE = 50, 20
ZERO_B = 1e-12  # B̂ counts as zero if its squared norm is no larger
# Up to this many random starts are tried. The entries of their Δ have this size, over the noise's.
RANDOM_STARTS, RANDOM_SIZE = 3, 0.01


class _Outcome(NamedTuple):
    """Where one descent ended. The value is infinite if it found no model."""

    value: float
    status: int
    theta: Array
    gain: Array


def minimise(
    view: View,
    *,
    fit: float,
    alpha: float,
    beta: float,
    starts: int = 1,
    iterations: int = ITERATIONS,
    logarithm: bool = False,
) -> Choice:
    """A local minimiser of fit·V(θ) + α·J*(θ) over S and the ball of size β, which may be inf.

    The first descent starts at θ̂. If that gets nowhere, or B̂ is next to zero (a saddle point of J*,
    and the estimate whenever no input has yet been applied), it starts at a random point near θ̂.
    Each further one starts at θ̂ + N, moved to the Euclidean nearest point of the ball. With no
    iterations, the best start is taken as it is, whatever its norm. `logarithm` uses log J*.
    """
    center, Q, R = view.ball.center, view.Q, view.R
    V, s = view.ball.axes()
    h, c = V.T.dot(center), view.c if iterations else math.inf
    alpha = alpha * view.noise_bound**2  # the kernel's J is for noise of unit variance
    tolerance = TOLERANCE_WITH_FIT if fit else TOLERANCE_WITHOUT
    large = len(Q) > MANY_STATES and iterations > 0
    warm, large_optimism = large and fit != 0, large and fit == 0
    problem = descent.Problem(
        center, V, h, s, Q, R, beta, c, fit, alpha, tolerance, logarithm, large_optimism
    )

    best = None
    for start in _first_starts(view, V, s, warm):
        found = _descend(problem, start, iterations)
        if best is None or found.value <= best.value:
            best = found
        if best.status not in (descent.NO_START, descent.STALLED):
            break
    assert best is not None
    for _ in range(starts - 1):
        found = _descend(problem, _further_start(view, V, s, beta), iterations)
        if found.value < best.value:
            best = found
    if best.value == math.inf:
        return Choice(None, status=STATUS[best.status])
    gain = model_gain(best.theta, Q, R) if large_optimism else best.gain
    return Choice(best.theta, gain, STATUS[best.status])


def _first_starts(view: View, V: Array, s: Array, warm: bool) -> Iterator[Array]:
    """The values of Δ to try in turn: the last model's if `warm`, then θ̂'s, then random ones."""
    center = view.ball.center
    if warm and view.previous and view.previous.theta is not None:
        yield s[:, None] * V.T.dot(view.previous.theta - center)
    Bt = center[center.shape[1] :]
    if np.vdot(Bt, Bt) > ZERO_B:
        yield np.zeros(center.shape)
    for _ in range(RANDOM_STARTS):
        yield RANDOM_SIZE * view.noise_bound * view.rng.standard_normal(center.shape)


def _further_start(view: View, V: Array, s: Array, beta: float) -> Array:
    """The Δ of the ball that minimises ‖Δ/s − VᵀN‖, which is the model nearest to θ̂ + N."""
    shape = view.ball.center.shape
    top = V.T.dot(view.rng.standard_normal(shape)) / s[:, None]
    curvature = np.repeat(s[:, None] ** -2, shape[1], axis=1)
    return top / (multiplier(top, curvature, beta, 0.0) + curvature)


def _descend(problem: descent.Problem, delta: Array, iterations: int) -> _Outcome:
    """Descend from `delta`, which is overwritten."""
    d, n = delta.shape
    theta, gain = np.empty((d, n)), np.empty((d - n, n))
    fields: Any = tuple(problem)  # the form in which a kernel takes a named tuple
    at_once = ITERATIONS_IF_LARGE if n > LARGE_ABOVE else ITERATIONS
    while True:
        limit = min(iterations, at_once)
        status, value = descent.descend(fields, limit, delta, theta, gain)
        iterations -= limit
        if status != descent.ITERATION_LIMIT or iterations == 0:
            return _Outcome(value, status, theta, gain)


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
