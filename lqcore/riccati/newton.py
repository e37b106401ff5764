"""Newton's method on the Riccati equation: slower than doubling, and sound on harder problems."""

import numpy as np

from lqcore.checks import Array

MARGIN = 1e-10  # P's relative error is about 10⁻¹⁶ over the closed loop's distance from the circle


def polish(A: Array, B: Array, Q: Array, R: Array, K: Array) -> tuple[Array, Array] | None:
    """P and K by policy iteration, which converges from any stabilising gain. None if in doubt."""
    cost = np.inf
    for _ in range(100):
        if not spectral_radius(A + B @ K) < 1:
            return None
        P = lyapunov((A + B @ K).T, Q + K.T @ R @ K)
        K = gain_for(A, B, R, P)
        previous, cost = cost, float(np.trace(P))
        if cost >= previous * (1 - 1e-14):  # the cost falls at every step until round-off
            break
    good = spectral_radius(A + B @ K) < 1 - MARGIN and residual(A, B, Q, R, P, K) < 1e-8
    return (P, K) if good else None


def residual(A: Array, B: Array, Q: Array, R: Array, P: Array, K: Array) -> float:
    """The largest entry of Q + KᵀRK + LᵀPL − P, relative to the terms that are summed in it."""
    L = A + B @ K
    scale = np.sqrt(np.abs(P.diagonal()) + 1e-16 * abs(P.trace()) + 1e-300)
    scale += scale @ np.abs(L)
    return float(np.abs((Q + K.T @ R @ K + L.T @ P @ L - P) / scale / scale[:, None]).max())


def gain_for(A: Array, B: Array, R: Array, P: Array) -> Array:
    """−(R + BᵀPB)⁻¹BᵀPA, as a least-squares problem: forming the sum could lose R."""
    scale = np.sqrt(np.abs(P.diagonal())) + 1e-300
    values, vectors = np.linalg.eigh(P / scale / scale[:, None])
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scale
    orthogonal, triangle = np.linalg.qr(np.vstack([root @ B, np.linalg.cholesky(R).T]))
    return -np.linalg.solve(triangle, orthogonal[: len(A)].T @ root @ A)


def lyapunov(M: Array, C: Array) -> Array:
    """X = MXMᵀ + C."""
    from scipy.linalg import matrix_balance, solve_discrete_lyapunov

    balanced, (scale, _) = matrix_balance(M, permute=False, separate=True)
    outer = np.outer(scale, scale)
    X = solve_discrete_lyapunov(balanced, C / outer) * outer
    return (X + X.T) / 2


def spectral_radius(M: Array) -> Array:
    """The largest |eigenvalue| of a matrix, or of each in a stack."""
    return np.abs(np.linalg.eigvals(M)).max(axis=-1)
