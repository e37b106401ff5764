"""Newton's method on the Riccati equation: slower than doubling, and sound on harder problems.

See Sima and Benner, "Numerical investigation of Newton's method for solving discrete-time algebraic
Riccati equations" (2018).
"""

import numpy as np

from lqcore.support.checks import Array

# The closed loop must be this far inside the unit circle. P's relative error is about 10⁻¹⁶ over
# that distance.
MARGIN = 1e-10
MAX_RESIDUAL = 1e-8  # the largest `residual` of an answer
MAX_ITERATIONS = 100  # far from the answer, an iteration may only halve the error
MAX_CORRECTIONS = 4
LEAST_DECREASE = 1e-14  # a smaller relative fall in the cost is round-off
ROUND_OFF = 1e-16
TINY = 1e-300  # stands for zero in a divisor


def polish(A: Array, B: Array, Q: Array, R: Array, K: Array) -> tuple[Array, Array] | None:
    """P and K by policy iteration, which converges from any stabilising gain. None if in doubt.

    This is Hewer's form of Newton's method: find the cost of the gain, then the best gain for that
    cost. The cost falls at every iteration, until only round-off is left.
    """
    cost = np.inf
    for _ in range(MAX_ITERATIONS):
        if not spectral_radius(A + B @ K) < 1:
            return None
        P = lyapunov((A + B @ K).T, Q + K.T @ R @ K)
        K = gain_for(A, B, R, P)
        previous, cost = cost, float(np.trace(P))
        if cost >= previous * (1 - LEAST_DECREASE):
            break
    return _refine(A, B, Q, R, P, K)


def _refine(
    A: Array, B: Array, Q: Array, R: Array, P: Array, K: Array
) -> tuple[Array, Array] | None:
    """Correct P and K by iterative refinement until the residual is small. None if it never is.

    A Lyapunov solve spreads the round-off of its largest entries over all the others. That swamps
    the entries of a state that costs next to nothing, such as a stable mode that Q does not see.
    Solving for the correction to P leaves only the round-off of that correction.
    """
    for _ in range(MAX_CORRECTIONS + 1):
        L = A + B @ K
        if not spectral_radius(L) < 1 - MARGIN:
            return None
        if residual(A, B, Q, R, P, K) < MAX_RESIDUAL:
            return P, K
        P = P + lyapunov(L.T, Q + K.T @ R @ K + L.T @ P @ L - P)
        K = gain_for(A, B, R, P)
    return None


def residual(A: Array, B: Array, Q: Array, R: Array, P: Array, K: Array) -> float:
    """The largest entry of Q + KᵀRK + LᵀPL − P, relative to the terms that are summed in it."""
    L = A + B @ K
    # |Pᵢⱼ| is at most scaleᵢ·scaleⱼ. The second line extends that bound to the terms of LᵀPL.
    scale = np.sqrt(np.abs(P.diagonal()) + ROUND_OFF * abs(P.trace()) + TINY)
    scale += scale @ np.abs(L)
    return float(np.abs((Q + K.T @ R @ K + L.T @ P @ L - P) / scale / scale[:, None]).max())


def gain_for(A: Array, B: Array, R: Array, P: Array) -> Array:
    """−(R + BᵀPB)⁻¹BᵀPA, as a least-squares problem: forming the sum could lose R."""
    scale = np.sqrt(np.abs(P.diagonal())) + TINY
    values, vectors = np.linalg.eigh(P / scale / scale[:, None])
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scale
    # With rootᵀroot = P, the gain minimises ‖root·(A + BK)‖² + tr(KᵀRK), which QR solves.
    orthogonal, triangle = np.linalg.qr(np.vstack([root @ B, np.linalg.cholesky(R).T]))
    return -np.linalg.solve(triangle, orthogonal[: len(A)].T @ root @ A)


def lyapunov(M: Array, C: Array) -> Array:
    """Solve X = MXMᵀ + C, in the units that balance M."""
    from scipy.linalg import matrix_balance, solve_discrete_lyapunov

    balanced, (scale, _) = matrix_balance(M, permute=False, separate=True)
    outer = np.outer(scale, scale)
    X = solve_discrete_lyapunov(balanced, C / outer) * outer
    return (X + X.T) / 2


def spectral_radius(M: Array) -> Array:
    """The largest |eigenvalue| of a matrix, or of each in a stack."""
    return np.abs(np.linalg.eigvals(M)).max(axis=-1)
