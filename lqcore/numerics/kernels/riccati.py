"""The Riccati equation by the doubling that `solve_dare` cites, and the gradient of J = tr P.

A model near one that has been solved can instead be `approximate`d by Newton's method.
"""

from typing import NamedTuple

import numpy as np

from lqcore.numerics.kernels import (
    IN,
    IN_STACK,
    IN_STRIDED,
    INT,
    OUT,
    OUT_STACK,
    REAL,
    inner,
    kernel,
    record,
)
from lqcore.numerics.kernels.linalg import (
    add_symmetric,
    assign,
    combine,
    copy,
    dot,
    eliminate,
    multiply,
)
from lqcore.support.checks import Array

MAX_DOUBLINGS = 48  # 2⁴⁸ steps: enough for a closed-loop radius of 1 − 10⁻¹²
ROUND_OFF = 1e-16
# Newton's method stops once a step saves less than the share SETTLED of the cost. It converges
# quadratically, so only about the square of that share is then left to save.
SETTLED, MAX_NEWTON_STEPS = 5e-2, 3
# These take the place of ROUND_OFF in its sums. An error in Σ moves the cost only by that share of
# the last saving, and the minimum that a descent finds only by its square.
ENOUGH_FOR_P, ENOUGH_FOR_SIGMA = 1e-7, 1e-3


class Workspace(NamedTuple):
    """The arrays that a solve needs, so that a descent allocates them only once.

    The first three hold results that later routines read. The rest are scratch.
    """

    minus_Psi: Array  # −(R + BᵀPB), left by `_best_gain`
    Lt: Array  # (A + BK)ᵀ, left by `covariance`
    Sigma: Array  # Σ, left by `covariance`
    square: Array  # seven matrices of shape (n, n)
    pairs: Array  # two of shape (2n, n)
    wide: Array  # three of shape (m, n)
    tall: Array  # one of shape (n, m)
    state_equations: Array  # for `eliminate`, (n, 3n)
    input_equations: Array  # for `solve_inputs`, (m, m + n)


WORK = record(
    Workspace, minus_Psi=OUT, Lt=OUT, Sigma=OUT, square=OUT_STACK, pairs=OUT_STACK, wide=OUT_STACK,
    tall=OUT, state_equations=OUT, input_equations=OUT,
)  # fmt: skip


@kernel(INT, INT)
def workspace(n: int, m: int) -> Workspace:
    """A workspace for n states and m inputs."""
    square = np.empty((9, n, n))
    return Workspace(
        minus_Psi=np.empty((m, m)),
        Lt=square[0],
        Sigma=square[1],
        square=square[2:],
        pairs=np.empty((2, 2 * n, n)),
        wide=np.empty((3, m, n)),
        tall=np.empty((n, m)),
        state_equations=np.empty((n, 3 * n)),
        input_equations=np.empty((m, m + n)),
    )


@inner(IN, IN, REAL)
def _negligible(M: Array, S: Array, share: float) -> bool:
    """Whether MᵀSM is under this share of S, whatever the units of the states. False on NaN."""
    for i in range(len(M)):
        total = 0.0
        for j in range(len(M)):
            total += M[j, i] * M[j, i] * abs(S[j, j])
        if not total <= share * abs(S[i, i]) < np.inf:
            return False
    return True


@inner(IN, IN, OUT, OUT)
def solve_inputs(S: Array, X: Array, out: Array, equations: Array) -> None:
    """out = S⁻¹X, for S of shape (m, m). `equations` is room for [S | X]."""
    m = len(S)
    copy(S, equations[:, :m])
    copy(X, equations[:, m:])
    eliminate(equations)
    copy(equations[:, m:], out)


@inner(IN, IN, IN, OUT, WORK)
def _best_gain(theta: Array, R: Array, P: Array, K: Array, work: Workspace) -> None:
    """Fill K = −(R + BᵀPB)⁻¹BᵀPA."""
    n, minus_Psi = len(P), work.minus_Psi
    A, B, BtP, BtPA = work.square[0], work.tall, work.wide[0], work.wide[1]
    copy(theta[:n].T, A)
    copy(theta[n:].T, B)
    multiply(theta[n:], P, BtP)
    multiply(BtP, A, BtPA)
    multiply(BtP, B, minus_Psi)
    combine(-1.0, R, -1.0, minus_Psi, minus_Psi)
    solve_inputs(minus_Psi, BtPA, K, work.input_equations)


@inner(IN, IN, IN, OUT, OUT, WORK)
def double(theta: Array, Q: Array, R: Array, P: Array, K: Array, work: Workspace) -> int:
    """Fill P and K; return the number of doublings, or 0 on failure.

    From A, G = BR⁻¹Bᵀ and P = Q, with W = I + GP, each pass doubles the horizon:
    A ← AW⁻¹A,  G ← G + AW⁻¹GAᵀ,  P ← P + AᵀPW⁻¹A.
    """
    n = len(Q)
    square, equations = work.square, work.state_equations
    A, At, G = square[0], square[1], square[2]
    WinvA, WinvG = square[3], square[4]
    T, Z = square[5], square[6]  # intermediate products
    Bt, B, RinvBt = theta[n:], work.tall, work.wide[0]
    copy(Bt.T, B)
    solve_inputs(R, Bt, RinvBt, work.input_equations)
    multiply(B, RinvBt, G)
    assign(Q, P)
    copy(theta[:n].T, A)
    for doublings in range(1, MAX_DOUBLINGS + 1):
        # One elimination on [W | A | G] gives both W⁻¹A and W⁻¹G.
        multiply(G, P, T)
        for i in range(n):
            T[i, i] += 1.0
            for j in range(n):
                equations[i, j] = T[i, j]
                equations[i, n + j] = A[i, j]
                equations[i, 2 * n + j] = G[i, j]
        eliminate(equations)
        for i in range(n):
            for j in range(n):
                WinvA[i, j] = equations[i, n + j]
                WinvG[i, j] = equations[i, 2 * n + j]
                At[j, i] = A[i, j]
        multiply(P, WinvA, T)
        multiply(At, T, Z)
        add_symmetric(Z, P)
        multiply(A, WinvA, Z)  # the next A
        if _negligible(Z, P, ROUND_OFF):
            _best_gain(theta, R, P, K, work)
            return doublings
        if not P[0, 0] < np.inf:
            break
        multiply(A, WinvG, T)
        multiply(T, At, WinvG)  # which now holds AW⁻¹GAᵀ
        add_symmetric(WinvG, G)
        A, Z = Z, A
    return 0


@inner(IN, IN, OUT)
def _close_loop(theta: Array, K: Array, Lt: Array) -> None:
    """Fill the transpose of L = A + BK."""
    n = len(Lt)
    assign(theta[:n], Lt)
    for i in range(n):
        for k in range(len(K)):
            factor = K[k, i]
            for j in range(n):
                Lt[i, j] += factor * theta[n + k, j]


@inner(IN_STRIDED, OUT, REAL, WORK)
def _lyapunov(start: Array, S: Array, share: float, work: Workspace) -> bool:
    """Turn S into the sum of (Mᵀ)ᵏSMᵏ over all k, where M = `start`. False if M is not stable.

    This is Smith's doubling: each pass sets S ← S + MᵀSM and M ← M².
    """
    # With S stacked above M, one product gives both SM and M².
    n, pair, products = len(S), work.pairs[0], work.pairs[1]
    total, M, Mt, term = pair[:n], pair[n:], work.square[0], work.square[1]
    assign(S, total)
    copy(start, M)
    for _ in range(MAX_DOUBLINGS):
        copy(M.T, Mt)
        multiply(pair, M, products)
        multiply(Mt, products[:n], term)
        add_symmetric(term, total)
        assign(products[n:], M)
        if _negligible(M, total, share):
            assign(total, S)
            return True
        if not total[0, 0] < np.inf:
            break
    return False


@inner(IN, IN, REAL, WORK)
def covariance(theta: Array, K: Array, share: float, work: Workspace) -> bool:
    """Solve Σ = LΣLᵀ + I for L = A + BK, into the workspace. False if L is not stable."""
    Lt, Sigma = work.Lt, work.Sigma
    _close_loop(theta, K, Lt)
    for i in range(len(Sigma)):
        for j in range(len(Sigma)):
            Sigma[i, j] = 1.0 if i == j else 0.0
    return _lyapunov(Lt, Sigma, share, work)


@inner(IN, IN, OUT, WORK)
def gradient_of_cost(P: Array, K: Array, gradient: Array, work: Workspace) -> None:
    """Fill ∇J = 2[I; K]ΣLᵀP, from the Σ and L that `covariance` left."""
    n = len(P)
    Lt, Sigma, T = work.Lt, work.Sigma, work.square[0]
    multiply(Sigma, Lt, T)
    combine(1.0, T, 1.0, T, T)  # twice T
    multiply(T, P, gradient[:n])
    multiply(K, gradient[:n], gradient[n:])


@inner(IN, IN, IN, OUT, WORK)
def differentiate(theta: Array, P: Array, K: Array, gradient: Array, work: Workspace) -> bool:
    """Fill ∇J, and leave Σ in the workspace. False unless K stabilises θ."""
    if not (np.trace(P) >= 0.0 and covariance(theta, K, ROUND_OFF, work)):
        return False
    gradient_of_cost(P, K, gradient, work)
    return True


@inner(IN, IN, IN, OUT, OUT, WORK)
def approximate(theta: Array, Q: Array, R: Array, P: Array, K: Array, work: Workspace) -> float:
    """Improve the P of a nearby model by Newton's method, and fill K and Σ. Returns K's cost.

    A step finds the cost-to-go P of a gain, and then the best gain for that P. One step is usually
    enough, and takes half the time of an exact solve. The cost is near J, or inf if this fails.
    """
    Kt, left, right, change = work.tall, work.wide[0], work.wide[1], work.wide[2]
    _best_gain(theta, R, P, K, work)
    _close_loop(theta, K, work.Lt)
    for _ in range(MAX_NEWTON_STEPS):
        # Solve P = Q + KᵀRK + LᵀPL.
        copy(K.T, Kt)
        multiply(R, K, right)
        multiply(Kt, right, P)
        combine(1.0, Q, 1.0, P, P)
        if not _lyapunov(work.Lt.T, P, ENOUGH_FOR_P, work):
            break
        assign(K, change)
        _best_gain(theta, R, P, K, work)
        combine(1.0, K, -1.0, change, change)
        if not covariance(theta, K, ENOUGH_FOR_SIGMA, work):
            break
        # The new gain costs less than the old by tr(Ψ·change·Σ·changeᵀ).
        multiply(work.minus_Psi, change, left)
        multiply(change, work.Sigma, right)
        saving, old_cost = -dot(left, right), np.trace(P)
        if 0.0 <= saving <= SETTLED * old_cost:
            return old_cost - saving
    return np.inf


@kernel(IN, IN, IN, OUT, OUT, OUT)
def solve(theta: Array, Q: Array, R: Array, P: Array, K: Array, slope: Array) -> tuple[float, int]:
    """Fill P, K and ∇J. Returns J = tr P, or inf unless K stabilises θ, and the doublings used."""
    work = workspace(len(Q), len(R))
    doublings = double(theta, Q, R, P, K, work)
    if doublings and differentiate(theta, P, K, slope, work):
        return np.trace(P), doublings
    return np.inf, 0


@kernel(IN, IN_STACK)
def count_unstable(theta: Array, gains: Array) -> int:
    """How many of the gains leave A + BK unstable. Far quicker than finding the eigenvalues."""
    _, m, n = gains.shape
    work, count = workspace(n, m), 0
    for k in range(len(gains)):
        if not covariance(theta, gains[k], ROUND_OFF, work):
            count += 1
    return count
