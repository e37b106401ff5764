"""The Riccati equation by the doubling that `solve_dare` cites, and the gradient of J = tr P."""

from typing import NamedTuple

import numpy as np

from lqcore.numerics.kernels import IN, IN_STACK, INT, OUT, OUT_STACK, inner, kernel, record
from lqcore.numerics.kernels.linalg import add_symmetric, assign, combine, copy, eliminate, multiply
from lqcore.support.checks import Array

MAX_DOUBLINGS = 48  # 2⁴⁸ steps: enough for a closed-loop radius of 1 − 10⁻¹²
ROUND_OFF = 1e-16


class Workspace(NamedTuple):
    """The arrays that a solve needs, so that a descent allocates them only once.

    The first three hold results that later routines read. The rest are scratch.
    """

    minus_Psi: Array  # −(R + BᵀPB), left by `double`
    Lt: Array  # (A + BK)ᵀ, left by `covariance`
    Sigma: Array  # Σ, left by `covariance`
    square: Array  # seven matrices of shape (n, n)
    wide: Array  # two of shape (m, n)
    tall: Array  # one of shape (n, m)
    state_equations: Array  # for `eliminate`, (n, 3n)
    input_equations: Array  # for `solve_inputs`, (m, m + n)


WORK = record(
    Workspace, minus_Psi=OUT, Lt=OUT, Sigma=OUT, square=OUT_STACK, wide=OUT_STACK, tall=OUT,
    state_equations=OUT, input_equations=OUT,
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
        wide=np.empty((2, m, n)),
        tall=np.empty((n, m)),
        state_equations=np.empty((n, 3 * n)),
        input_equations=np.empty((m, m + n)),
    )


@inner(IN, IN)
def _negligible(M: Array, S: Array) -> bool:
    """Whether MᵀSM is lost in S's round-off, whatever the units of the states. False on NaN."""
    for i in range(len(M)):
        total = 0.0
        for j in range(len(M)):
            total += M[j, i] * M[j, i] * abs(S[j, j])
        if not total <= ROUND_OFF * abs(S[i, i]) < np.inf:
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
        if _negligible(Z, P):
            # P has converged, and K = −(R + BᵀPB)⁻¹BᵀPA with the A of the model.
            BtP, BtPA, minus_Psi = work.wide[0], work.wide[1], work.minus_Psi
            multiply(Bt, P, BtP)
            copy(theta[:n].T, A)
            multiply(BtP, A, BtPA)
            multiply(BtP, B, minus_Psi)
            combine(-1.0, R, -1.0, minus_Psi, minus_Psi)
            solve_inputs(minus_Psi, BtPA, K, work.input_equations)
            return doublings
        if not P[0, 0] < np.inf:
            break
        multiply(A, WinvG, T)
        multiply(T, At, WinvG)  # which now holds AW⁻¹GAᵀ
        add_symmetric(WinvG, G)
        A, Z = Z, A
    return 0


@inner(IN, IN, WORK)
def covariance(theta: Array, K: Array, work: Workspace) -> bool:
    """Solve Σ = LΣLᵀ + I for L = A + BK, into the workspace. False if L is not stable.

    This is Smith's doubling: from M = L and Σ = I, each pass sets Σ ← Σ + MΣMᵀ and M ← M².
    """
    n = K.shape[1]
    Lt, Sigma, square = work.Lt, work.Sigma, work.square
    M, Mt = square[0], square[1]
    T, X = square[2], square[3]  # intermediate products
    for i in range(n):
        for j in range(n):
            total = theta[i, j]
            for k in range(len(K)):
                total += K[k, i] * theta[n + k, j]
            Lt[i, j] = Mt[i, j] = total
            Sigma[i, j] = 1.0 if i == j else 0.0
    for _ in range(MAX_DOUBLINGS):
        copy(Mt.T, M)
        multiply(M, Sigma, T)
        multiply(T, Mt, X)
        add_symmetric(X, Sigma)
        multiply(Mt, Mt, T)
        Mt, T = T, Mt
        if _negligible(Mt, Sigma):
            return True
        if not Sigma[0, 0] < np.inf:
            break
    return False


@inner(IN, IN, IN, OUT, WORK)
def differentiate(theta: Array, P: Array, K: Array, gradient: Array, work: Workspace) -> bool:
    """Fill ∇J = 2[I; K]ΣLᵀP, and leave Σ in the workspace. False unless K stabilises θ."""
    if not (np.trace(P) >= 0.0 and covariance(theta, K, work)):
        return False
    n = len(P)
    Lt, Sigma, T = work.Lt, work.Sigma, work.square[0]
    multiply(Sigma, Lt, T)
    combine(1.0, T, 1.0, T, T)  # twice T
    multiply(T, P, gradient[:n])
    multiply(K, gradient[:n], gradient[n:])
    return True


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
        if not covariance(theta, gains[k], work):
            count += 1
    return count
