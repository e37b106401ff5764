"""The discrete algebraic Riccati equation: the stabilising solution, or a refusal."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dsyev

from lqcore.checks import Array, frozen, real_array
from lqcore.kernels import riccati as kernel
from lqcore.riccati.modes import CIRCLE, describe, hidden_modes

MARGIN = 1e-10  # P's relative error is about 10⁻¹⁶ over the closed loop's distance from the circle
WELL_INSIDE = 16  # doublings; more means a closed-loop pole near the circle, and a closer look


@dataclass(frozen=True, eq=False)
class Solution:
    """What :func:`solve_dare` returns.

    Attributes:
        P: The cost-to-go matrix, shape (n, n).
        K: The optimal gain, u = Kx, shape (m, n).
        cost: J* = tr P, the optimal average cost under noise of unit variance.
        gradient: ∇J* with respect to θ = [A B]ᵀ, shape (n+m, n): 2[I; K]ΣLᵀP, where
            L = A + BK and Σ = LΣLᵀ + I.
    """

    P: Array
    K: Array
    cost: float
    gradient: Array


def solve_dare(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> Solution:
    """P = Q + AᵀPA − AᵀPB(R + BᵀPB)⁻¹BᵀPA, for A (n, n), B (n, m), Q (n, n) and R (m, m).

    A flat B is one input. A scalar Q or R is that multiple of the identity, and a flat one is the
    diagonal. Every answer has been checked: A + BK is stable and the residual is small.

    Raises:
        ValueError: If the matrices are malformed or there is no stabilising solution.
    """
    return solve_checked(*matrices(A, B, Q, R))


def solve_model(theta: Array, Q: Array, R: Array) -> Solution | None:
    """The quick, unvalidated solve for a model θ; None unless it is stabilisable and detectable."""
    solution, _ = _by_doubling(theta, Q, R)
    return solution


def solve_checked(A: Array, B: Array, Q: Array, R: Array) -> Solution:
    """`solve_dare` for matrices that have been through `matrices`."""
    with np.errstate(all="ignore"):
        first, doublings = _by_doubling(stack(A, B), Q, R)
        if (
            first
            and doublings <= WELL_INSIDE
            and _residual(A, B, Q, R, first) < 1e-12
            # Where BᵀPB swamps R, round-off can move K without moving the residual.
            and np.vdot(B, first.P @ B) < 1e6 * min(R.diagonal())
        ):
            return first
        for mode in hidden_modes(A.T, B.T):
            raise ValueError(
                f"(A, B) is not stabilisable: B cannot move the mode of A at {describe(mode)}"
            )
        for mode in hidden_modes(A, Q):
            if abs(mode) < 1 + CIRCLE:
                raise ValueError(
                    f"no stabilising solution: Q does not see the mode of A at {describe(mode)} "
                    "on the unit circle, so (A, Q) is not detectable; give it some weight in Q"
                )
        for gain in _starting_gains(A, B, Q, R, first):
            with suppress(np.linalg.LinAlgError, ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if solution := _polish(A, B, Q, R, gain):
                    return solution
    raise ValueError(
        "no stabilising solution was found to working precision: (A, B) is nearly not "
        "stabilisable, (A, Q) nearly not detectable, or the best closed loop barely stable; "
        "check the model, or rescale its states and costs"
    )


def stack(A: Array, B: Array) -> Array:
    """θ = [A B]ᵀ."""
    return np.ascontiguousarray(np.concatenate([A.T, B.T]))


def spectral_radius(M: Array) -> Array:
    """The largest |eigenvalue| of a matrix, or of each in a stack."""
    return np.abs(np.linalg.eigvals(M)).max(axis=-1)


def dynamics(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    """A and B as checked matrices."""
    A, B = np.atleast_2d(real_array("A", A)), real_array("B", B)
    n = len(A)
    if A.shape != (n, n):
        raise ValueError(f"A must be square, but has shape {A.shape}")
    if B.ndim < 2 and (n == 1 or B.size == n):
        B = B.reshape(n, -1)
    if B.ndim != 2 or len(B) != n:
        raise ValueError(f"B must have shape ({n}, m) to match A, but has shape {B.shape}")
    return A, B


def matrices(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """All four as checked matrices."""
    A, B = dynamics(A, B)
    return A, B, weight("Q", Q, len(A)), weight("R", R, B.shape[1])


def weight(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """The cost matrix Q ⪰ 0 or R ≻ 0, expanded from a scalar or a diagonal, and symmetrised."""
    M = real_array(name, value)
    size = size or max(M.shape, default=1)
    if M.shape != (size, size):
        if M.size != 1 and M.squeeze().shape != (size,):
            raise ValueError(f"{name} must have shape {(size, size)}, but has shape {M.shape}")
        M = np.eye(size) * M.ravel()
    # Judge it with a unit diagonal, so that the verdict does not depend on the states' units.
    diagonal = M.diagonal()
    largest = float(np.abs(M).max()) or 1.0
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1e-4 * largest))
    unit = M / scale / scale[:, None]
    if np.abs(unit - unit.T).max() > 1e-6:
        raise ValueError(f"{name} is not symmetric")
    lowest = dsyev(unit + unit.T, compute_v=0)[0][0] / 2
    if not lowest > (1e-14 if name == "R" else -1e-5):
        kind = "definite" if name == "R" else "semidefinite"
        fault = "has a negative eigenvalue" if lowest < -1e-10 else "is singular"
        raise ValueError(f"{name} must be positive {kind}, but {fault}")
    if lowest < -1e-10:  # a singular Q, typed to six digits or stored in single precision
        values, vectors = np.linalg.eigh(unit / 2 + unit.T / 2)
        M = (vectors * np.maximum(values, 0)) @ vectors.T * scale * scale[:, None]
    return M / 2 + M.T / 2


def _by_doubling(theta: Array, Q: Array, R: Array) -> tuple[Solution | None, int]:
    P, K, gradient = np.empty(Q.shape), np.empty((len(R), len(Q))), np.empty(theta.shape)
    cost, doublings = kernel.solve(theta, Q, R, P, K, gradient)
    if cost == np.inf:
        return None, 0
    return Solution(frozen(P), frozen(K), cost, frozen(gradient)), doublings


def _residual(A: Array, B: Array, Q: Array, R: Array, solution: Solution) -> float:
    """The largest entry of Q + KᵀRK + LᵀPL − P, relative to the size of P in that entry."""
    P, K = solution.P, solution.K
    L = A + B @ K
    scale = np.sqrt(np.abs(P.diagonal()) + 1e-16 * abs(solution.cost) + 1e-300)
    return float(np.abs((Q + K.T @ R @ K + L.T @ P @ L - P) / scale / scale[:, None]).max())


def _starting_gains(
    A: Array, B: Array, Q: Array, R: Array, first: Solution | None
) -> Iterator[Array]:
    """Gains that may stabilise: doubling's, SciPy's, and doubling's for plain weights."""
    from scipy.linalg import solve_discrete_are

    if first:
        yield first.K
    with suppress(np.linalg.LinAlgError, ValueError):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            P = solve_discrete_are(A, B, Q, R)
        yield _gain(A, B, R, P)
    if plain := solve_model(stack(A, B), np.eye(len(Q)), np.eye(len(R))):
        yield plain.K


def _gain(A: Array, B: Array, R: Array, P: Array) -> Array:
    """−(R + BᵀPB)⁻¹BᵀPA, as a least-squares problem: forming the sum could lose R."""
    scale = np.sqrt(np.abs(P.diagonal())) + 1e-300
    values, vectors = np.linalg.eigh(P / scale / scale[:, None])
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * scale
    orthogonal, triangle = np.linalg.qr(np.vstack([root @ B, np.linalg.cholesky(R).T]))
    return -np.linalg.solve(triangle, orthogonal[: len(A)].T @ root @ A)


def _polish(A: Array, B: Array, Q: Array, R: Array, K: Array) -> Solution | None:
    """Newton's method (policy iteration), which converges from any stabilising gain."""
    from scipy.linalg import matrix_balance, solve_discrete_lyapunov

    def lyapunov(M: Array, C: Array) -> Array:
        balanced, (scale, _) = matrix_balance(M, permute=False, separate=True)
        outer = np.outer(scale, scale)
        X = solve_discrete_lyapunov(balanced, C / outer) * outer
        return (X + X.T) / 2

    cost = np.inf
    for _ in range(100):
        if not spectral_radius(A + B @ K) < 1:
            return None
        P = lyapunov((A + B @ K).T, Q + K.T @ R @ K)
        K = _gain(A, B, R, P)
        previous, cost = cost, float(np.trace(P))
        if cost >= previous * (1 - 1e-14):  # the cost falls at every step until round-off
            break
    L = A + B @ K
    top = 2 * lyapunov(L, np.eye(len(A))) @ L.T @ P
    solution = Solution(frozen(P), frozen(K), cost, frozen(np.vstack([top, K @ top])))
    good = spectral_radius(L) < 1 - MARGIN and _residual(A, B, Q, R, solution) < 1e-8
    return solution if good else None
