"""Gauss–Newton descent on w‖Δ‖² + αJ(θ), in the coordinates of `projection`.

A change dθ moves the closed loop by dθᵀ[I; K]. The gain cancels what it can of that, and the rest
costs about ⟨dθ, M dθ N⟩, with M = [I; K]Σ[I; K]ᵀ and N = P − PB(R + BᵀPB)⁻¹BᵀP. That curvature
spans many orders on a real plant, and `step` allows for all of it. Anderson acceleration, which
extrapolates from the last few steps, makes up for the curvature that it leaves out. A trial point
is accepted by Armijo's rule, and otherwise the step is shortened by quadratic interpolation.

OFULQ's problem on a large plant takes many iterations, and so has three shortcuts. A trial's cost
comes from Newton's method, started at the last P. An extrapolation that heads uphill is turned
round. And `step` lets LAPACK find the eigenvectors. Small plants do without them, because any
change in round-off moves OFULQ's runs, and so the book's stored results.

For the acceleration, see Walker and Ni, "Anderson acceleration for fixed-point iterations" (2011).
"""

from typing import NamedTuple

import numpy as np

from lqcore.numerics import kernels
from lqcore.numerics.kernels import FLAG, IN, IN_VECTOR, INT, OUT, OUT_STACK, OUT_VECTOR, REAL
from lqcore.numerics.kernels.linalg import assign, combine, copy, dot, eliminate, multiply
from lqcore.numerics.kernels.projection import project
from lqcore.numerics.kernels.riccati import (
    WORK,
    Workspace,
    approximate,
    differentiate,
    double,
    gradient_of_cost,
    solve_inputs,
    workspace,
)
from lqcore.numerics.kernels.step import REGION, Quadratic, Region, step, step_workspace
from lqcore.support.checks import Array

CONVERGED, ITERATION_LIMIT, STALLED, EMPTY, NO_START = range(5)

MEMORY = 8  # the number of earlier steps that an extrapolation uses
RIDGE = 1e-8  # relative to the diagonal; it keeps an extrapolation finite if steps are parallel
LOOSEST = 1e-5  # the tolerance doubles at each iteration, up to this
ARMIJO = 1e-4  # a trial must achieve this share of the decrease that the slope predicts
SHORTEST, LONGEST = 0.1, 0.5  # a refused step is cut to between these shares of its length
ROUND_OFF = 1e-15  # a smaller relative decrease cannot be seen in the value
# A descent that can get no further has converged if its slope is within this many tolerances of
# zero. Otherwise it has stalled.
NEARLY = 1e3


class Problem(NamedTuple):
    """Minimise weight·‖Δ‖² + α·J(center + WΔ), given that ‖Δ‖² ≤ β and ‖θ‖ ≤ c.

    With `logarithm`, 1 + log(J/tr Q) takes the place of J.
    With Z = V diag(s²) Vᵀ, W = V diag(1/s) and d = n + m, the shapes are as noted.
    """

    center: Array  # θ̂, (d, n)
    V: Array  # (d, d)
    h: Array  # Vᵀθ̂, (d, n)
    s: Array  # (d,)
    Q: Array  # (n, n)
    R: Array  # (m, m)
    beta: float
    c: float
    weight: float
    alpha: float
    tolerance: float  # the relative decrease below which the descent stops
    logarithm: bool
    large_optimism: bool  # whether to take the shortcuts, for which the weight must be 0


class History(NamedTuple):
    """What Anderson acceleration remembers.

    The first three are rings of shape (MEMORY, d, n). Each entry is the change from one iteration
    to the next.
    """

    targets: Array  # the changes in the point that the plain step leads to
    directions: Array  # the changes in that step
    lagrangians: Array  # the changes in the gradient of the Lagrangian
    products: Array  # entry (i, j) is ⟨lagrangians[i], directions[j]⟩
    equations: Array  # flat room for a linear system of up to MEMORY unknowns


PROBLEM = kernels.record(
    Problem, center=IN, V=IN, h=IN, s=IN_VECTOR, Q=IN, R=IN,
    beta=REAL, c=REAL, weight=REAL, alpha=REAL, tolerance=REAL, logarithm=FLAG, large_optimism=FLAG,
)  # fmt: skip
HISTORY = kernels.record(
    History, targets=OUT_STACK, directions=OUT_STACK, lagrangians=OUT_STACK,
    products=OUT, equations=OUT_VECTOR,
)  # fmt: skip


@kernels.inner(IN, IN, OUT, OUT, OUT, OUT, OUT)
def _left_curvature(
    Wt: Array, Sigma: Array, G: Array, F: Array, Ft: Array, F_Sigma: Array, M: Array
) -> None:
    """Fill M = FΣFᵀ, where F = WᵀG is G = [I; K] in the coordinates of Δ."""
    multiply(Wt, G, F)
    copy(F.T, Ft)
    multiply(F, Sigma, F_Sigma)
    multiply(F_Sigma, Ft, M)


@kernels.inner(IN, IN, REAL, WORK, OUT)
def _right_curvature(theta: Array, P: Array, alpha: float, work: Workspace, N: Array) -> None:
    """Fill N = α(P − PB(R + BᵀPB)⁻¹BᵀP), after `double` has solved for this θ."""
    Bt, BtP, solved, PB = theta[len(P) :], work.wide[0], work.wide[1], work.tall
    multiply(Bt, P, BtP)
    copy(BtP.T, PB)
    solve_inputs(work.minus_Psi, BtP, solved, work.input_equations)
    multiply(PB, solved, N)
    combine(alpha, P, alpha, N, N)


@kernels.inner(IN, IN, REGION, REAL, REAL, OUT)
def _lagrangian(
    delta: Array, gradient: Array, region: Region, kappa: float, rho: float, out: Array
) -> None:
    """Fill the gradient of αJ + κ(‖Δ‖² + ρ‖θ‖²), which is zero at a constrained minimum."""
    h, s = region.h, region.s
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            normal = delta[i, j] + rho * (h[i, j] + delta[i, j] / s[i]) / s[i]
            out[i, j] = gradient[i, j] + 2.0 * kappa * normal


@kernels.inner(IN, IN, IN, INT, HISTORY)
def _remember(
    target: Array, direction: Array, lagrangian: Array, count: int, history: History
) -> None:
    """Store an iteration's values after the `count` so far. `_extrapolate` makes them changes."""
    slot = count % MEMORY
    assign(target, history.targets[slot])
    assign(direction, history.directions[slot])
    assign(lagrangian, history.lagrangians[slot])


@kernels.inner(IN, IN, IN, INT, HISTORY, OUT)
def _extrapolate(
    target: Array, direction: Array, lagrangian: Array, count: int, history: History, out: Array
) -> None:
    """Fill the mix of the last targets whose step would be shortest, if steps were linear in Δ.

    On entry the newest of the `count` entries of `history` holds the previous iteration's values.
    """
    targets, directions, lagrangians, products, equations = history
    new, used = (count - 1) % MEMORY, min(count, MEMORY)
    combine(1.0, target, -1.0, targets[new], targets[new])
    combine(1.0, direction, -1.0, directions[new], directions[new])
    combine(1.0, lagrangian, -1.0, lagrangians[new], lagrangians[new])
    for i in range(used):
        products[i, new] = dot(lagrangians[i], directions[new])
        products[new, i] = dot(lagrangians[new], directions[i])

    # The last column holds the right-hand side, and then the weights of the mix.
    system = equations[: used * (used + 1)].reshape((used, used + 1))
    for i in range(used):
        for j in range(used):
            system[i, j] = products[i, j]
        system[i, i] *= 1.0 + RIDGE
        system[i, used] = dot(lagrangians[i], direction)
    eliminate(system)
    assign(target, out)
    for i in range(used):
        combine(1.0, out, -system[i, used], targets[i], out)


@kernels.kernel(kernels.plain(PROBLEM), INT, OUT, OUT, OUT)
def descend(
    problem: Problem, limit: int, delta: Array, best_theta: Array, best_gain: Array
) -> tuple[int, float]:
    """Descend from `delta` for at most `limit` iterations. Returns the status and the value.

    It leaves the point reached in `delta`, its model in `best_theta` and its gain in `best_gain`.
    With `large_optimism`, the value and the gain are approximate.
    From Python, pass `tuple(problem)`: see `plain`.
    """
    center, V, h, s, Q, R, beta, c, weight, alpha, tolerance, logarithm, large = problem
    region, W = Region(h, s, beta, c), V / s
    d, n = center.shape
    riccati_work, step_work = workspace(n, d - n), step_workspace(d, n)

    # The point on trial: its Δ, its model, its Riccati solution, and ∇J with respect to θ.
    trial, theta, cost_gradient = np.empty((d, n)), np.empty((d, n)), np.empty((d, n))
    P, G = np.empty((n, n)), np.zeros((d, n))
    for i in range(n):
        G[i, i] = 1.0
    K = G[n:]  # so G is always [I; K]
    # The gradient and the curvature of αJ at `delta`, with respect to Δ.
    gradient, M, N = np.empty((d, n)), np.empty((d, d)), np.empty((n, n))
    last_P = np.empty((n, n))  # the P at `delta`
    # The plain step from `delta` is `direction`, and it ends at `target`.
    target, direction, lagrangian = np.empty((d, n)), np.empty((d, n)), np.empty((d, n))
    history = History(
        targets=np.empty((MEMORY, d, n)),
        directions=np.empty((MEMORY, d, n)),
        lagrangians=np.empty((MEMORY, d, n)),
        products=np.empty((MEMORY, MEMORY)),
        equations=np.empty(MEMORY * (MEMORY + 1)),
    )
    scratch, F, Ft = np.empty((d, n)), np.empty((d, n)), np.empty((n, d))
    Sigma, Wt = riccati_work.Sigma, W.T.copy()

    if not project(delta, h, s, beta, c, trial):
        return EMPTY, np.inf
    least = np.trace(Q)  # J ≥ tr Q, with equality at A = 0
    logarithm = logarithm and least > 0.0  # with Q = 0, J is zero for every stable model
    floor = alpha if logarithm else alpha * least
    value = np.inf
    fraction, slope = 1.0, 0.0  # the share of the step on trial, and the value's slope along it
    kappa, rho = weight, 0.0  # the multipliers of `step`
    iterations = remembered = 0
    while True:
        # Judge the trial point. Its Riccati equation is solved afresh, unless Newton's method gets
        # near enough from the last P.
        multiply(W, trial, scratch)
        combine(1.0, center, 1.0, scratch, theta)
        cost = np.inf
        if large and iterations:
            assign(last_P, P)
            cost = approximate(theta, Q, R, P, K, riccati_work)
        is_approximate = cost < np.inf
        if not is_approximate and double(theta, Q, R, P, K, riccati_work):
            cost = np.trace(P)
        penalty = 1.0 + np.log(cost / least) if logarithm else cost
        new_value = weight * dot(trial, trial) + alpha * penalty
        accepted = new_value < value + ARMIJO * fraction * slope
        if accepted and is_approximate:
            gradient_of_cost(P, K, cost_gradient, riccati_work)
        elif accepted and not differentiate(theta, P, K, cost_gradient, riccati_work):
            accepted, new_value = False, np.inf

        # If it is refused, try the plain step in place of an extrapolation, or else a shorter one.
        if not accepted:
            if iterations == 0:
                return NO_START, np.inf
            if remembered:
                remembered = 0
            elif -fraction * slope <= ROUND_OFF * value:
                return (CONVERGED if -slope <= NEARLY * tolerance * value else STALLED), value
            else:
                parabola = -0.5 * fraction * slope / (new_value - value - fraction * slope)
                fraction *= min(LONGEST, parabola) if parabola > SHORTEST else SHORTEST
            combine(1.0, delta, fraction, direction, trial)
            continue

        # Move to it.
        value = new_value
        assign(trial, delta)
        assign(theta, best_theta)
        assign(K, best_gain)
        assign(P, last_P)
        if value - floor <= tolerance * value:
            return CONVERGED, value
        if limit == 0:
            return ITERATION_LIMIT, value
        if iterations:
            _remember(target, direction, lagrangian, remembered, history)
            remembered += 1

        # Find the Gauss–Newton step from there, and stop if it promises too little.
        rate = alpha / cost if logarithm else alpha  # the value's derivative with respect to J
        multiply(Wt, cost_gradient, gradient)
        combine(rate, gradient, 0.0, gradient, gradient)
        _left_curvature(Wt, Sigma, G, F, Ft, scratch, M)
        _right_curvature(theta, P, rate, riccati_work, N)
        model = Quadratic(delta, gradient, M, N, weight, large)
        kappa, rho = step(model, region, kappa, rho, step_work, scratch)
        project(scratch, h, s, beta, c, target)
        combine(1.0, target, -1.0, delta, direction)
        fraction, slope = 1.0, dot(gradient, direction) + 2.0 * weight * dot(delta, direction)
        if not -slope > tolerance * value:
            return (CONVERGED if slope <= NEARLY * tolerance * value else STALLED), value
        if iterations == limit:
            return ITERATION_LIMIT, value
        iterations, tolerance = iterations + 1, min(2.0 * tolerance, LOOSEST)

        # The next trial is the extrapolation if there is a finite one, and otherwise the target.
        _lagrangian(delta, gradient, region, kappa, rho, lagrangian)
        assign(target, trial)
        if remembered:
            _extrapolate(target, direction, lagrangian, remembered, history, scratch)
            # Where J curves downwards, the extrapolation heads uphill for a saddle. Turn it round.
            if large and dot(lagrangian, scratch) > dot(lagrangian, delta):
                combine(2.0, target, -1.0, scratch, scratch)
            if dot(scratch, scratch) < np.inf:
                project(scratch, h, s, beta, c, trial)
