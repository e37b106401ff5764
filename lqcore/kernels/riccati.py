"""The Riccati equation by structure-preserving doubling, and the gradient of J(θ) = tr P."""

import numpy as np

from lqcore.checks import Array
from lqcore.kernels import IN, IN_STACK, OUT, WORK, inner, kernel
from lqcore.kernels.linalg import add_symmetric, copy, eliminate, multiply, trace

Workspace = tuple[Array, Array, Array, Array, Array, Array]

MAX_DOUBLINGS = 48  # 2⁴⁸ steps: enough for a closed-loop radius of 1 − 10⁻¹²
ROUND_OFF = 1e-16


@kernel(IN, IN)
def workspace(Q: Array, R: Array) -> Workspace:
    """Scratch arrays: n×n, m×n, n×m, m×m, and an augmented matrix for each size of solve."""
    n, m = len(Q), len(R)
    square, wide = np.empty((7, n, n)), np.empty((2, m, n))
    return (
        square,
        wide,
        np.empty((n, m)),
        np.empty((m, m)),
        np.empty((n, 3 * n)),
        np.empty((m, m + n)),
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
def solve_inputs(S: Array, X: Array, out: Array, M: Array) -> None:
    """out = S⁻¹X, for S of shape (m, m)."""
    m = len(S)
    copy(S, M[:, :m])
    copy(X, M[:, m:])
    eliminate(M)
    copy(M[:, m:], out)


@inner(IN, IN, IN, OUT, OUT, WORK)
def double(theta: Array, Q: Array, R: Array, P: Array, K: Array, work: Workspace) -> int:
    """Fill P and K; return the number of doublings, or 0 on failure.

    From A, G = BR⁻¹Bᵀ and P = Q, with W = I + GP, each pass doubles the horizon:
    A ← AW⁻¹A,  G ← G + AW⁻¹GAᵀ,  P ← P + AᵀPW⁻¹A.
    It leaves −(R + BᵀPB) in the workspace.
    """
    n = len(Q)
    square, wide, B, S, M, N = work
    A, At, G, X, Y, T = square[0], square[1], square[2], square[3], square[4], square[5]
    Z, Bt, U, V = square[6], theta[n:], wide[0], wide[1]
    copy(Bt.T, B)
    solve_inputs(R, Bt, U, N)
    multiply(B, U, G)
    copy(Q, P)
    copy(theta[:n].T, A)
    for doublings in range(1, MAX_DOUBLINGS + 1):
        multiply(G, P, T)
        for i in range(n):
            T[i, i] += 1.0
            for j in range(n):
                M[i, j], M[i, n + j], M[i, 2 * n + j] = T[i, j], A[i, j], G[i, j]
        eliminate(M)
        for i in range(n):
            for j in range(n):
                X[i, j], Y[i, j], At[j, i] = M[i, n + j], M[i, 2 * n + j], A[i, j]
        multiply(P, X, T)
        multiply(At, T, Z)
        add_symmetric(Z, P)
        multiply(A, X, Z)
        if _negligible(Z, P):
            multiply(Bt, P, U)
            copy(theta[:n].T, A)
            multiply(U, A, V)
            multiply(U, B, S)
            for i in range(len(R)):
                for j in range(len(R)):
                    S[i, j] = -(R[i, j] + S[i, j])
            solve_inputs(S, V, K, N)
            return doublings
        if not P[0, 0] < np.inf:
            break
        multiply(A, Y, T)
        multiply(T, At, Y)
        add_symmetric(Y, G)
        A, Z = Z, A
    return 0


@inner(IN, IN, WORK)
def covariance(theta: Array, K: Array, work: Workspace) -> bool:
    """Solve Σ = LΣLᵀ + I for L = A + BK by doubling; False if L is not stable.

    Leaves Lᵀ and Σ in the first two square arrays of the workspace.
    """
    n = K.shape[1]
    square = work[0]
    Lt, Sigma, Mt, M, X, T = square[0], square[1], square[2], square[3], square[4], square[5]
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
    if not (trace(P) >= 0.0 and covariance(theta, K, work)):
        return False
    n = len(P)
    Lt, Sigma, T = work[0][0], work[0][1], work[0][2]
    multiply(Sigma, Lt, T)
    for i in range(n):
        for j in range(n):
            T[i, j] *= 2.0
    multiply(T, P, gradient[:n])
    multiply(K, gradient[:n], gradient[n:])
    return True


@inner(IN, IN, IN, OUT, OUT, OUT, WORK)
def solve_into(
    theta: Array, Q: Array, R: Array, P: Array, K: Array, gradient: Array, work: Workspace
) -> tuple[float, int]:
    """Fill P, K and ∇J. Returns J = tr P, or inf unless K stabilises θ, and the doublings used."""
    doublings = double(theta, Q, R, P, K, work)
    if doublings and differentiate(theta, P, K, gradient, work):
        return trace(P), doublings
    return np.inf, 0


@kernel(IN, IN, IN, OUT, OUT, OUT)
def solve(
    theta: Array, Q: Array, R: Array, P: Array, K: Array, gradient: Array
) -> tuple[float, int]:
    """`solve_into`, with a workspace of its own."""
    return solve_into(theta, Q, R, P, K, gradient, workspace(Q, R))


@kernel(IN, IN_STACK)
def count_unstable(theta: Array, gains: Array) -> int:
    """How many of the gains leave A + BK unstable. Far quicker than finding the eigenvalues."""
    work, count = workspace(theta[: gains.shape[2]], theta[: gains.shape[1]]), 0
    for k in range(len(gains)):
        count += not covariance(theta, gains[k], work)
    return count
