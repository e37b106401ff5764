"""The Popov–Belevitch–Hautus test: which modes of A a matrix cannot see."""

import numpy as np

from lqcore.checks import Array

CIRCLE = 1e-10  # a mode this close to the unit circle counts as on it


def hidden_modes(A: Array, C: Array) -> list[complex]:
    """The eigenvalues λ of A with |λ| ≥ 1 at which [A − λI; C] loses rank.

    None for (A, Q) means detectable; none for (Aᵀ, Bᵀ) means stabilisable.
    """
    n = len(A)
    rows, columns = _equilibrate(np.vstack([np.abs(A) + np.eye(n), np.abs(C)]))
    seen = np.linalg.svd(rows[n:] * C * columns, compute_uv=False)
    if len(seen) == n and seen[-1] > 1e-6:
        return []
    computed = np.linalg.eigvals(A)
    # Round-off splits a repeated eigenvalue into a cluster. The cluster's mean stays accurate.
    means = [computed[np.abs(computed - value) < 1e-3].mean() for value in computed]
    hidden: list[complex] = []
    for value in dict.fromkeys([*means, *computed]):
        if abs(value) < 1 - CIRCLE or any(abs(value - other) < 1e-4 for other in hidden):
            continue
        pencil = rows * np.vstack([A - value * np.eye(n), C]) * columns
        if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-13 * n:
            hidden.append(complex(value))
    return hidden


def _equilibrate(sizes: Array) -> tuple[Array, Array]:
    """Row and column scales that bring each row's and column's largest entry near 1 (Ruiz)."""
    rows, columns = np.ones((len(sizes), 1)), np.ones(sizes.shape[1])
    for _ in range(12):
        scaled = rows * sizes * columns
        largest = scaled.max(axis=1, keepdims=True)
        rows /= np.sqrt(np.where(largest > 0, largest, 1.0))
        columns /= np.sqrt(scaled.max(axis=0))
    return rows, columns


def describe(mode: complex) -> str:
    return f"{mode.real:.6g}" if abs(mode.imag) < 1e-9 else f"{mode:.6g}"
