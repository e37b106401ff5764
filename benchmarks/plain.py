"""ARBMLE as a plain NumPy and SciPy loop: the baseline for one run."""

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import lqcore as lq
from lqcore.loop import draw_noise
from lqcore.support.checks import Array


def _solve(theta: Array, Q: Array, R: Array) -> tuple[float, Array, Array]:
    n = len(Q)
    A, B = theta[:n].T, theta[n:].T
    P = solve_discrete_are(A, B, Q, R)
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    L = A + B @ K
    top = 2 * solve_discrete_lyapunov(L, np.eye(n)) @ L.T @ P
    return np.trace(P), K, np.vstack([top, K @ top])


def _gain(system: lq.System, Z: Array, estimate: Array, alpha: float, beta: float) -> Array:
    """Projected descent in whitened coordinates, with spectral steps and lqcore's tolerance."""
    W = np.linalg.inv(np.linalg.cholesky(Z)).T

    def judge(delta: Array) -> tuple[float, Array, Array]:
        cost, K, gradient = _solve(estimate + W @ delta, system.Q, system.R)
        return float(np.vdot(delta, delta)) + alpha * cost, K, 2 * delta + alpha * W.T @ gradient

    delta, step = np.zeros(estimate.shape), 0.5
    value, K, gradient = judge(delta)
    while step * np.vdot(gradient, gradient) > 1e-10 * value:
        trial = delta - step * gradient
        trial *= min(1.0, np.sqrt(beta) / np.linalg.norm(trial))
        new_value, new_K, new_gradient = judge(trial)
        if new_value >= value:
            step /= 2
            continue
        curvature = np.vdot(trial - delta, new_gradient - gradient)
        step = float(np.vdot(trial - delta, trial - delta) / curvature) if curvature > 0 else 0.5
        delta, value, K, gradient = trial, new_value, new_K, new_gradient
    return K


def regret(system: lq.System, run: int) -> float:
    """The regret of `lq.simulate(system, "ARBMLE", run=run)`, if the norm bound stays slack."""
    s = lq.Settings().for_system(system)
    n, d, alpha = system.n, system.n + system.m, lq.ARBMLE().alpha0 * np.sqrt(s.horizon)
    assert s.regularisation is not None
    Z, moments = s.regularisation * np.eye(d), np.zeros((d, n))
    x, K, planned, total = np.zeros(n), np.array(s.initial_gain), -np.inf, 0.0
    for t, (w, normal) in enumerate(zip(*draw_noise(system, s, 0, run), strict=True)):
        if t >= s.warmup and (volume := np.linalg.slogdet(Z)[1]) > planned + np.log(2):
            gained = volume - d * np.log(s.regularisation) - 2 * np.log(s.delta)
            beta = (n * np.sqrt(gained) + np.sqrt(s.regularisation) * s.c) ** 2
            K, planned = _gain(system, Z, np.linalg.solve(Z, moments), alpha, beta), volume
        u = K @ x + normal if t < s.warmup else K @ x
        total += float(x @ system.Q @ x + u @ system.R @ u)
        z = np.concatenate([x, u])
        x = z @ system.theta + w
        Z += np.outer(z, z)
        moments += np.outer(z, x)
    return total - s.horizon * system.optimal_cost
