"""Dense linear algebra that writes into given arrays.

On matrices of a few rows, a call to BLAS costs more than the arithmetic, and so does counting
through a short loop. The two busiest routines therefore pass the commonest sizes as constants,
which lets the compiler unroll the one general loop.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from lqcore.numerics.kernels import (
    IN,
    IN_STRIDED,
    OUT,
    OUT_STRIDED,
    REAL,
    inner,
    kernel,
    record,
)
from lqcore.support.checks import Array

LARGE = 8  # from this many rows, BLAS and vector instructions are quicker than plain loops
MAX_SWEEPS = 12  # of Jacobi's method, which converges quadratically
# Jacobi's method leaves an entry alone if it is under a tenth of the geometric mean of its two
# diagonal entries, or is lost in their round-off. Both bounds are on squares.
NEARLY_DIAGONAL, ROUND_OFF_SQUARED = 1e-2, 1e-28


class Eigen(NamedTuple):
    """The square arrays that `diagonalise` works on."""

    S: Array  # a symmetric matrix, which becomes nearly diagonal
    V: Array  # its eigenvectors, in columns
    Vt: Array  # Vᵀ
    scratch: Array


EIGEN = record(Eigen, S=OUT, V=OUT, Vt=OUT, scratch=OUT)


@numba.njit(inline="always")
def _multiply(X: Array, Y: Array, out: Array, rows: int, depth: int, columns: int) -> None:
    """Take four columns at a time, which keeps four independent sums in registers."""
    blocks = columns >> 2  # columns // 4; the remainder is columns & 3
    for i in range(rows):
        for block in range(blocks):
            j = 4 * block
            s0 = s1 = s2 = s3 = 0.0
            for k in range(depth):
                x = X[i, k]
                s0 += x * Y[k, j]
                s1 += x * Y[k, j + 1]
                s2 += x * Y[k, j + 2]
                s3 += x * Y[k, j + 3]
            out[i, j], out[i, j + 1], out[i, j + 2], out[i, j + 3] = s0, s1, s2, s3
        for extra in range(columns & 3):
            j = 4 * blocks + extra
            s0 = 0.0
            for k in range(depth):
                s0 += X[i, k] * Y[k, j]
            out[i, j] = s0


@kernel(IN, IN, OUT)
def _multiply_large(X: Array, Y: Array, out: Array) -> None:
    np.dot(X, Y, out)


@inner(IN, IN, OUT)
def multiply(X: Array, Y: Array, out: Array) -> None:
    """out = X Y."""
    if Y.shape == (4, 4):
        _multiply(X, Y, out, len(X), 4, 4)
    elif Y.shape == (3, 3):
        _multiply(X, Y, out, len(X), 3, 3)
    elif Y.shape == (6, 6):
        _multiply(X, Y, out, len(X), 6, 6)
    elif Y.shape == (6, 4):
        _multiply(X, Y, out, len(X), 6, 4)
    elif Y.shape == (6, 3):
        _multiply(X, Y, out, len(X), 6, 3)
    elif Y.shape == (2, 4):
        _multiply(X, Y, out, len(X), 2, 4)
    elif len(Y) >= LARGE:
        _multiply_large(X, Y, out)
    else:
        _multiply(X, Y, out, len(X), len(Y), Y.shape[1])


@inner(IN_STRIDED, OUT_STRIDED)
def copy(X: Array, out: Array) -> None:
    """out = X, where either may be a transpose or a block of columns."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = X[i, j]


@inner(IN, OUT)
def add_symmetric(X: Array, out: Array) -> None:
    """out += (X + Xᵀ)/2, for a symmetric out."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = out[i, j] + 0.5 * (X[i, j] + X[j, i])


@inner(IN, OUT, vectorise=True)
def assign(X: Array, out: Array) -> None:
    """out = X, for arrays in C order. It is quicker than `copy`."""
    for k in range(out.size):
        out.flat[k] = X.flat[k]


@inner(REAL, IN, REAL, IN, OUT, vectorise=True)
def combine(a: float, X: Array, b: float, Y: Array, out: Array) -> None:
    """out = aX + bY."""
    for k in range(out.size):
        out.flat[k] = a * X.flat[k] + b * Y.flat[k]


@inner(IN, IN)
def dot(X: Array, Y: Array) -> float:
    """tr(XᵀY), in four independent sums."""
    s0 = s1 = s2 = s3 = 0.0
    x: Any = X.flat
    y, blocks = Y.flat, X.size >> 2
    for block in range(blocks):
        k = 4 * block
        s0 += x[k] * y[k]
        s1 += x[k + 1] * y[k + 1]
        s2 += x[k + 2] * y[k + 2]
        s3 += x[k + 3] * y[k + 3]
    for k in range(4 * blocks, X.size):
        s0 += x[k] * y[k]
    return (s0 + s1) + (s2 + s3)


@numba.njit(inline="always")
def _eliminate(M: Array, rows: int, columns: int) -> None:
    for k in range(rows):
        pivot = k
        for i in range(k + 1, rows):
            if abs(M[i, k]) > abs(M[pivot, k]):
                pivot = i
        scale = 1.0 / M[pivot, k]
        for j in range(k, columns):
            value = M[pivot, j] * scale
            M[pivot, j] = M[k, j]
            M[k, j] = value
        for i in range(rows):
            if i != k:
                factor = M[i, k]
                row, source = M[i, k + 1 : columns], M[k, k + 1 : columns]
                for j in range(columns - k - 1):
                    row[j] -= factor * source[j]


@inner(OUT, vectorise=True)
def _eliminate_large(M: Array) -> None:
    _eliminate(M, len(M), M.shape[1])


@inner(OUT)
def eliminate(M: Array) -> None:
    """Turn the right block of M = [W | X] into W⁻¹X: Gauss–Jordan with partial pivoting.

    A singular W leaves inf or NaN, which every caller tests for.
    """
    if M.shape == (4, 12):
        _eliminate(M, 4, 12)
    elif M.shape == (3, 9):
        _eliminate(M, 3, 9)
    elif M.shape == (2, 6):
        _eliminate(M, 2, 6)
    elif M.shape == (3, 6):
        _eliminate(M, 3, 6)
    elif len(M) >= LARGE:
        _eliminate_large(M)
    else:
        _eliminate(M, len(M), M.shape[1])


@inner(REAL, REAL, REAL, REAL)
def _needs_rotation(a: float, b: float, off: float, shift: float) -> bool:
    """Whether the entry `off` is too large beside the diagonal entries a and b."""
    scale = (abs(a) + shift) * (abs(b) + shift)
    return off * off > NEARLY_DIAGONAL * scale + ROUND_OFF_SQUARED * (a * a + b * b)


@kernel(EIGEN, REAL, REAL)
def _diagonalise_exactly(eigen: Eigen, shift: float, patience: float) -> bool:
    """Finish with LAPACK if many rotations are still needed, and say whether it did."""
    S, V, Vt, scratch = eigen
    n, needed = len(S), 0
    for p in range(n):
        for q in range(p + 1, n):
            needed += _needs_rotation(S[p, p], S[q, q], S[p, q], shift)
    if needed <= patience * n or not dot(S, S) < np.inf:
        return False
    values, vectors = np.linalg.eigh(S)
    copy(vectors.T, scratch)
    multiply(scratch, Vt, S)
    assign(S, Vt)
    copy(Vt.T, V)
    assign(np.diag(values), S)
    return True


@inner(EIGEN, REAL, REAL)
def diagonalise(eigen: Eigen, shift: float, patience: float) -> None:
    """Turn S into VᵀSV, nearly diagonal, for an orthogonal V, by the cyclic Jacobi method.

    "Nearly" is judged on S + shift·I. The caller adds about that much to the eigenvalues, so it
    has no use for smaller ones. The method starts from the V that it is given, so a sequence of
    similar matrices takes few rotations. If more than `patience` entries for each row need one,
    LAPACK takes over.
    """
    S, V, Vt, scratch = eigen
    multiply(Vt, S, scratch)
    multiply(scratch, V, S)
    if patience < np.inf and _diagonalise_exactly(eigen, shift, patience):
        return
    n = len(S)
    for _ in range(MAX_SWEEPS):
        settled = True
        for p in range(n):
            for q in range(p + 1, n):
                a, b, off = S[p, p], S[q, q], S[p, q]
                if not _needs_rotation(a, b, off, shift):
                    continue
                settled = False
                # Rotate in the plane (p, q), by the smaller angle that makes S[p, q] zero.
                half = 0.5 * (b - a)
                tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
                sine = tangent * cosine
                for k in range(n):
                    x, y, v, w = S[p, k], S[q, k], Vt[p, k], Vt[q, k]
                    S[p, k] = S[k, p] = cosine * x - sine * y
                    S[q, k] = S[k, q] = sine * x + cosine * y
                    Vt[p, k], Vt[q, k] = cosine * v - sine * w, sine * v + cosine * w
                S[p, p], S[q, q] = a - tangent * off, b + tangent * off
                S[p, q] = S[q, p] = 0.0
        if settled:
            break
    copy(Vt.T, V)
