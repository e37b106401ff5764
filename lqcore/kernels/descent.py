"""Gauss–Newton descent on w‖Δ‖² + αJ(θ), in the coordinates of `projection`.

A change dθ moves the closed loop by dθᵀ[I; K]. The gain cancels what it can of that, and the rest
costs about ⟨dθ, M dθ N⟩, with M = [I; K]Σ[I; K]ᵀ and N = P − PB(R + BᵀPB)⁻¹BᵀP. That curvature
spans many orders on a real plant, and `step` allows for all of it. Anderson's extrapolation from
the last few steps makes up for the curvature that it leaves out.
"""

import numpy as np

from lqcore.checks import Array
from lqcore.kernels import IN, IN_VECTOR, INT, OUT, OUT_STACK, REAL, WORK, inner, kernel
from lqcore.kernels.linalg import assign, combine, copy, dot, eliminate, multiply, trace
from lqcore.kernels.projection import project
from lqcore.kernels.riccati import Workspace, differentiate, double, solve_inputs, workspace
from lqcore.kernels.step import step

CONVERGED, ITERATION_LIMIT, STALLED, EMPTY, NO_START = range(5)
MEMORY = 8  # the earlier steps that an extrapolation uses
LOOSEST = 1e-5  # the tolerance doubles at each iteration, up to this


@inner(IN, IN, IN, IN, REAL, WORK, OUT_STACK, OUT, OUT, OUT)
def _curvature(
    theta: Array, Wt: Array, P: Array, K: Array, alpha: float, work: Workspace,
    tall: Array, Ft: Array, M: Array, N: Array,
) -> None:  # fmt: skip
    """Fill M, whitened, and αN, from what the last solve has left in the workspace."""
    n = len(P)
    Sigma, (U, V), PB, minus_H = work[0][1], (work[1][0], work[1][1]), work[2], work[3]
    G, F = tall[0], tall[1]
    G[:n] = 0.0
    for i in range(n):
        G[i, i] = 1.0
    copy(K, G[n:])
    multiply(Wt, G, F)
    copy(F.T, Ft)
    multiply(F, Sigma, G)
    multiply(G, Ft, M)
    multiply(theta[n:], P, U)
    copy(U.T, PB)
    solve_inputs(minus_H, U, V, work[5])
    multiply(PB, V, N)
    combine(alpha, P, alpha, N, N)


@inner(OUT_STACK, INT, OUT_STACK, OUT, OUT, OUT)
def _extrapolate(
    now: Array, count: int, changes: Array, products: Array, system: Array, out: Array
) -> None:
    """The mix of the last targets whose step would be shortest, if steps were linear in Δ.

    `now` is (target, step, slope). `changes` is a ring of the changes in those three; the newest of
    the `count` so far still holds the previous values. `products` keeps their inner products.
    """
    new = (count - 1) % MEMORY
    for part in range(3):
        combine(1.0, now[part], -1.0, changes[3 * new + part], changes[3 * new + part])
    for i in range(len(system)):
        products[i, new] = dot(changes[3 * i + 2], changes[3 * new + 1])
        products[new, i] = dot(changes[3 * new + 2], changes[3 * i + 1])
    for i in range(len(system)):
        for j in range(len(system)):
            system[i, j] = products[i, j]
        system[i, i] *= 1.0 + 1e-8
        system[i, len(system)] = dot(changes[3 * i + 2], now[1])
    eliminate(system)
    assign(now[0], out)
    for i in range(len(system)):
        combine(1.0, out, -system[i, len(system)], changes[3 * i], out)


@kernel(IN, IN, IN, IN, IN_VECTOR, IN, IN, REAL, REAL, REAL, REAL, REAL, INT, OUT, OUT, OUT)
def descend(
    center: Array, W: Array, Wt: Array, h: Array, s: Array, Q: Array, R: Array,
    beta: float, c: float, weight: float, alpha: float, tolerance: float, limit: int,
    delta: Array, best_theta: Array, best_gain: Array,
) -> tuple[int, float]:  # fmt: skip
    """Descend from `delta`, where θ = center + WΔ, for at most `limit` iterations.

    Returns the status and the value reached. Fills `delta`, the model and its gain.
    """
    d, n = center.shape
    work = workspace(Q, R)
    P, N, K = np.empty((n, n)), np.empty((n, n)), np.empty(best_gain.shape)
    M, Ft, root = np.empty((d, d)), np.empty((n, d)), np.empty(d)
    left, right, systems = np.zeros((4, d, d)), np.zeros((4, n, n)), np.empty(MEMORY * (MEMORY + 1))
    arrays, products = np.empty((11 + 3 * MEMORY, d, n)), np.empty((MEMORY, MEMORY))
    theta, trial, gradient, scratch, tall = arrays[0], arrays[1], arrays[2], arrays[3], arrays[4:8]
    now, changes = arrays[8:11], arrays[11:]
    target, direction, lagrangian = now[0], now[1], now[2]
    floor = alpha * trace(Q)  # J ≥ tr Q, with equality at A = 0
    for i in range(d):
        left[0, i, i] = left[1, i, i] = 1.0
        if i < n:
            right[0, i, i] = right[1, i, i] = 1.0

    if not project(delta, h, s, beta, c, trial):
        return EMPTY, np.inf
    value, fraction, slope, kappa, rho = np.inf, 1.0, 0.0, weight, 0.0
    iterations = remembered = 0
    while True:  # one Riccati solve a pass: judge `trial`, then propose the next
        multiply(W, trial, scratch)
        combine(1.0, center, 1.0, scratch, theta)
        cost = trace(P) if double(theta, Q, R, P, K, work) else np.inf
        new_value = weight * dot(trial, trial) + alpha * cost
        lower = new_value < value + 1e-4 * min(fraction, 1.0) * slope
        if lower and not differentiate(theta, P, K, scratch, work):
            lower, new_value = False, np.inf
        if not lower:
            if iterations == 0:
                return NO_START, np.inf
            if remembered:  # the extrapolation failed: take the plain step, and start afresh
                remembered = 0
            elif -fraction * slope <= 1e-15 * value:
                return (CONVERGED if -slope <= 1e3 * tolerance * value else STALLED), value
            else:
                parabola = -0.5 * fraction * slope / (new_value - value - fraction * slope)
                fraction *= min(0.5, parabola) if parabola > 0.1 else 0.1
            combine(1.0, delta, fraction, direction, trial)
            continue

        value = new_value
        assign(trial, delta)
        assign(theta, best_theta)
        assign(K, best_gain)
        if value - floor <= tolerance * value:
            return CONVERGED, value
        if limit == 0:
            return ITERATION_LIMIT, value
        multiply(Wt, scratch, gradient)
        combine(alpha, gradient, 0.0, gradient, gradient)
        _curvature(theta, Wt, P, K, alpha, work, tall, Ft, M, N)
        if iterations:
            for part in range(3):
                assign(now[part], changes[3 * (remembered % MEMORY) + part])
            remembered += 1
        kappa, rho = step(
            delta, gradient, M, N, h, s, beta, c, weight, kappa, rho,
            left, right, tall, root, scratch,
        )  # fmt: skip
        project(scratch, h, s, beta, c, target)
        combine(1.0, target, -1.0, delta, direction)
        fraction, slope = 1.0, dot(gradient, direction) + 2.0 * weight * dot(delta, direction)
        if not -slope > tolerance * value:
            return (CONVERGED if slope <= 1e3 * tolerance * value else STALLED), value
        if iterations == limit:
            return ITERATION_LIMIT, value
        iterations, tolerance = iterations + 1, min(2.0 * tolerance, LOOSEST)

        for i in range(d):
            for j in range(n):
                normal = delta[i, j] + rho * (h[i, j] + delta[i, j] / s[i]) / s[i]
                lagrangian[i, j] = gradient[i, j] + 2.0 * kappa * normal
        assign(target, trial)
        if remembered:
            used = min(remembered, MEMORY)
            system = systems[: used * (used + 1)].reshape((used, used + 1))
            _extrapolate(now, remembered, changes, products, system, scratch)
            if dot(scratch, scratch) < np.inf:
                project(scratch, h, s, beta, c, trial)
