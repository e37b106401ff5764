"""ARBMLE in plain NumPy and SciPy, as the chapters build it. The tests hold it to lqcore's result.

It leaves out the bound c, and the care that bad luck or a badly scaled plant would need.
"""

import numpy as np
from numpy import ndarray
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import minimize

from lqcore import System


def riccati(theta: ndarray, Q: ndarray, R: ndarray) -> tuple[ndarray, ndarray]:
    A, B = theta[: len(Q)].T, theta[len(Q) :].T
    P = solve_discrete_are(A, B, Q, R)
    return P, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def cost(theta: ndarray, Q: ndarray, R: ndarray) -> tuple[float, ndarray]:
    P, K = riccati(theta, Q, R)
    G = np.vstack([np.eye(len(Q)), K])  # z = Gx, so the closed loop is M = θᵀG
    Sigma = solve_discrete_lyapunov(theta.T @ G, np.eye(len(Q)))
    return np.trace(P), 2 * G @ Sigma @ G.T @ theta @ P


def ball(z: ndarray, y: ndarray, c: float) -> tuple[ndarray, ndarray, float]:
    Z = 1e-4 * np.eye(z.shape[1]) + z.T @ z  # λ = δ = 1e-4
    logs = np.linalg.slogdet(Z / 1e-4)[1] - 2 * np.log(1e-4)
    beta = (y.shape[1] * np.sqrt(logs) + np.sqrt(1e-4) * c) ** 2
    return np.linalg.solve(Z, z.T @ y), Z, beta


def biased(fit: tuple, Q: ndarray, R: ndarray, alpha: float) -> ndarray:
    center, Z, beta = fit
    W = np.linalg.inv(np.linalg.cholesky(Z)).T  # θ = θ̂ + Wv makes V = ‖v‖²

    def objective(v: ndarray) -> tuple[float, ndarray]:
        J, slope = cost(center + W @ v.reshape(center.shape), Q, R)
        return v @ v + alpha * J, 2 * v + alpha * (W.T @ slope).ravel()

    inside = {"type": "ineq", "fun": lambda v: beta - v @ v}
    v = minimize(objective, 0 * center.ravel(), jac=True, constraints=inside).x
    return center + W @ v.reshape(center.shape)


def arbmle(plant: System, K: ndarray, w: ndarray, dither: ndarray) -> ndarray:
    Q, R, c = plant.Q, plant.R, 2 * float(np.linalg.norm(plant.theta))
    T, warmup, planned = len(w), len(dither), 0.0
    x, z = np.zeros((T + 1, plant.n)), np.zeros((T, plant.n + plant.m))
    for t in range(T):
        fit = ball(z[:t], x[1 : t + 1], c)
        if t >= warmup and np.linalg.det(fit[1]) > 2 * planned:
            K = riccati(biased(fit, Q, R, 0.01 * np.sqrt(T)), Q, R)[1]
            planned = np.linalg.det(fit[1])
        z[t] = *x[t], *(K @ x[t] + (dither[t] if t < warmup else 0))
        x[t + 1] = plant.theta.T @ z[t] + w[t]  # the plant's own move
    return z
