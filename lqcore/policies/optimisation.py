"""The non-convex problem behind ARBMLE, RBMLE, OFULQ and StabL, and the draw behind TS."""

import numpy as np

from lqcore.checks import Array
from lqcore.kernels import descent, sampling
from lqcore.policies.interface import Choice, View

STATUS = {
    descent.CONVERGED: "converged",
    descent.ITERATION_LIMIT: "iteration limit",
    descent.STALLED: "stalled",
    descent.EMPTY: "kept: the ball misses S",
    descent.NO_START: "kept: no stabilisable start",
}
ITERATIONS = 500
# Relative decrease below which a descent stops. The fit term makes the problem well conditioned,
# so digits are cheap. Without it J is nearly flat along whole valleys.
TOLERANCE_WITH_FIT, TOLERANCE_WITHOUT = 1e-10, 1e-6


def minimise(view: View, *, fit: float, alpha: float, beta: float) -> Choice:
    """A local minimiser of fit·V(θ) + α·J*(θ) over S and the ball of size β, which may be inf.

    The descent starts at θ̂. If θ̂ is not stabilisable, or has B̂ = 0 (a saddle point of J*, and the
    estimate whenever no input has yet been applied), it starts at a random point near θ̂.
    """
    center = view.ball.center
    n = center.shape[1]
    V, s = view.ball.axes()
    Wt = V.T / s[:, None]
    W, h = Wt.T.copy(), V.T @ center
    Wt = np.ascontiguousarray(Wt)
    theta, gain = np.empty(center.shape), np.empty((len(view.R), n))
    tolerance = TOLERANCE_WITH_FIT if fit else TOLERANCE_WITHOUT
    # Compiled code cannot be interrupted, so on a large plant it comes back for air.
    at_once = ITERATIONS if n <= 50 else 10
    at_saddle = not np.count_nonzero(center[n:])
    for attempt in range(at_saddle, 4):
        start = np.zeros(center.shape)
        if attempt:
            start = 0.01 * view.noise_bound * view.rng.standard_normal(center.shape)
        for _ in range(ITERATIONS // at_once):
            status, _ = descent.descend(
                center, W, Wt, h, s, view.Q, view.R, beta, view.c,
                fit, alpha * view.noise_bound**2, tolerance, at_once, start, theta, gain,
            )  # fmt: skip
            if status != descent.ITERATION_LIMIT:
                break
        if status != descent.NO_START:
            break
    if status in (descent.EMPTY, descent.NO_START):
        return Choice(None, status=STATUS[status])
    return Choice(theta, gain, STATUS[status])


def draw(view: View, spread: float, c: float, tries: int = 16) -> Array | None:
    """θ̂ + spread·Z^(−1/2)·N given that ‖θ‖_F ≤ c, or None if no try is accepted."""
    V, s = view.ball.axes()
    center, rng = view.ball.center, view.rng
    normals = rng.standard_normal((tries, *center.shape))
    exponentials = rng.standard_exponential(tries)
    rotated = np.empty(center.shape)
    found = sampling.restricted_normal(V.T @ center, s, spread, c, normals, exponentials, rotated)
    return V @ rotated if found else None
