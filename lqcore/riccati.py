"""The discrete algebraic Riccati equation: the stabilising solution, or a refusal."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dsyev

from lqcore.numerics.kernels import riccati as kernel
from lqcore.numerics.modes import CIRCLE, describe, hidden_modes, hidden_states, natural_units
from lqcore.numerics.newton import gain_for, lyapunov, polish, residual
from lqcore.support.checks import Array, frozen, real_array, restore_frozen

# Doubling's answer is taken as it is if it passes three tests. Otherwise Newton's method decides.
WELL_INSIDE = 16  # more doublings than this mean a closed-loop pole near the unit circle
SMALL_RESIDUAL = 1e-12
CHEAP_INPUT = 1e6  # with BᵀPB this far above R, round-off can move K and not move the residual

# A cost matrix is judged after scaling it to a unit diagonal.
MAX_ASYMMETRY = 1e-6
SINGULAR = 1e-14  # R's eigenvalues must be above this
NEGATIVE = -1e-10  # a lower eigenvalue is not round-off in double precision
ROUNDED = -1e-5  # a singular Q reaches this if it is typed to six digits, or in single precision
ZERO_DIAGONAL = 1e-4  # the share of the largest entry that stands for a diagonal entry of zero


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

    __setstate__ = restore_frozen


def solve_dare(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> Solution:
    """P = Q + AᵀPA − AᵀPB(R + BᵀPB)⁻¹BᵀPA, for A (n, n), B (n, m), Q (n, n) and R (m, m).

    A flat B is one input. A scalar Q or R is that multiple of the identity, and a flat one is the
    diagonal. Every answer has been checked: A + BK is stable, and the residual is small.

    The algorithm is structure-preserving doubling (Huang and Lin, "Structured doubling algorithms
    for weakly stabilizing Hermitian solutions of algebraic Riccati equations"). A doubtful answer
    is refined by Newton's method, in Hewer's form.

    Raises:
        ValueError: If the matrices are malformed, or there is no stabilising solution.

    Example:
        >>> solution = lq.solve_dare(1, 1, 1, 1)
        >>> round(solution.cost, 3), solution.K.round(3)  # the golden ratio
        (1.618, array([[-0.618]]))
    """
    return solve_checked(*matrices(A, B, Q, R))


def solve_model(theta: Array, Q: Array, R: Array) -> Solution | None:
    """The quick, unvalidated solve for a model θ; None unless it is stabilisable and detectable."""
    solution, _ = _by_doubling(theta, Q, R)
    return solution


def model_gain(theta: Array, Q: Array, R: Array) -> Array | None:
    """The K of `solve_model` alone. Most episodes need no more, and a Solution is slow to make."""
    K = np.empty((len(R), len(Q)))
    cost, _ = kernel.solve(theta, Q, R, np.empty(Q.shape), K, np.empty(theta.shape))
    return frozen(K) if cost < np.inf else None


def solve_checked(A: Array, B: Array, Q: Array, R: Array) -> Solution:
    """`solve_dare` for matrices that have been through `matrices`."""
    with np.errstate(all="ignore"):
        first, doublings = _by_doubling(stack(A, B), Q, R)
        if (
            first
            and doublings <= WELL_INSIDE
            and residual(A, B, Q, R, first.P, first.K) < SMALL_RESIDUAL
            and np.vdot(B, first.P @ B) < CHEAP_INPUT * min(R.diagonal())
        ):
            return first
        # From here on the units are the problem's own, so that no verdict depends on the user's.
        states, inputs = natural_units(A, B, Q, R)
        A, B = A / states[:, None] * states, B / states[:, None] * inputs
        Q, R = Q * states * states[:, None], R * inputs * inputs[:, None]
        if all(np.isfinite(M).all() for M in (A, B, Q, R)):
            _refuse_hidden_modes(A, B, Q)
            for gain in _starting_gains(A, B, Q, R):
                with suppress(np.linalg.LinAlgError, ValueError), warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    if found := polish(A, B, Q, R, gain):
                        return _in_given_units(A, B, *found, states, inputs)
    raise ValueError(
        "no stabilising solution was found to working precision: (A, B) is nearly not "
        "stabilisable, (A, Q) nearly not detectable, or the best closed loop barely stable; "
        "check the model"
    )


def _refuse_hidden_modes(A: Array, B: Array, Q: Array) -> None:
    if immovable := hidden_modes(A.T, B.T):
        mode = immovable[0]
        raise ValueError(
            f"(A, B) is not stabilisable: B cannot move the mode of A at {describe(mode)}; "
            f"no input can move {hidden_states(A.T, B.T, mode)}"
        )
    for mode in hidden_modes(A, Q):
        if abs(mode) < 1 + CIRCLE:
            raise ValueError(
                f"no stabilising solution: Q does not see the mode of A at {describe(mode)} on the "
                f"unit circle, so (A, Q) is not detectable; give weight in Q to "
                f"{hidden_states(A, Q, mode)}"
            )


def _in_given_units(
    A: Array, B: Array, P: Array, K: Array, states: Array, inputs: Array
) -> Solution:
    """Undo `natural_units`. The gradient is for noise of unit size in the user's states."""
    L = A + B @ K
    top = 2 * lyapunov(L, np.diag(states**-2)) @ L.T @ P * states[:, None] / states
    P, K = P / states / states[:, None], K * inputs[:, None] / states
    return Solution(frozen(P), frozen(K), float(np.trace(P)), frozen(np.vstack([top, K @ top])))


def stack(A: Array, B: Array) -> Array:
    """θ = [A B]ᵀ."""
    return np.ascontiguousarray(np.concatenate([A.T, B.T]))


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
    diagonal = M.diagonal()
    if min(diagonal) > 0 and np.count_nonzero(M) == size:  # the usual case needs no more checks
        return M
    # Judge it with a unit diagonal, so that the verdict does not depend on the states' units.
    largest = float(np.abs(M).max()) or 1.0
    scale = np.sqrt(np.where(diagonal > 0, diagonal, ZERO_DIAGONAL * largest))
    unit = M / scale / scale[:, None]
    if np.abs(unit - unit.T).max() > MAX_ASYMMETRY:
        raise ValueError(f"{name} is not symmetric")
    lowest = dsyev(unit + unit.T, compute_v=0)[0][0] / 2
    kind, least = ("definite", SINGULAR) if name == "R" else ("semidefinite", ROUNDED)
    if not lowest > least:
        fault = "has a negative eigenvalue" if lowest < NEGATIVE else "is singular"
        raise ValueError(f"{name} must be positive {kind}, but {fault}")
    if lowest < NEGATIVE:  # take the nearest semidefinite matrix in place of a rounded one
        values, vectors = np.linalg.eigh(unit / 2 + unit.T / 2)
        M = (vectors * np.maximum(values, 0)) @ vectors.T * scale * scale[:, None]
    return M / 2 + M.T / 2


def _by_doubling(theta: Array, Q: Array, R: Array) -> tuple[Solution | None, int]:
    P, K, gradient = np.empty(Q.shape), np.empty((len(R), len(Q))), np.empty(theta.shape)
    cost, doublings = kernel.solve(theta, Q, R, P, K, gradient)
    if cost == np.inf:
        return None, 0
    return Solution(frozen(P), frozen(K), cost, frozen(gradient)), doublings


def _starting_gains(A: Array, B: Array, Q: Array, R: Array) -> Iterator[Array]:
    """Gains that may stabilise: doubling's, SciPy's, and doubling's for plain weights."""
    from scipy.linalg import solve_discrete_are

    if first := solve_model(stack(A, B), Q, R):
        yield first.K
    with suppress(np.linalg.LinAlgError, ValueError):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            P = solve_discrete_are(A, B, Q, R)
        yield gain_for(A, B, R, P)
    if plain := solve_model(stack(A, B), np.eye(len(Q)), np.eye(len(R))):
        yield plain.K
