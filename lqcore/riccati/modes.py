"""Which modes of A a matrix cannot see (the Popov–Belevitch–Hautus test), and in what units."""

import numpy as np

from lqcore.checks import Array

CIRCLE = 1e-10  # a mode this close to the unit circle counts as on it


@np.errstate(all="ignore")
def natural_units(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """A unit for each state and input, such that the rescaled problem is balanced.

    A change of the user's units changes these in step, and so leaves the rescaled problem as it is.
    """
    from scipy.linalg import matrix_balance

    n, inputs = len(A), R.diagonal() ** -0.5
    seen, moved = np.sqrt(np.abs(Q.diagonal())), np.abs(B * inputs).max(axis=1)
    # A first unit for each state: what costs 1, else what an input that costs 1 does to it, else
    # one that follows from a neighbour's.
    states = np.where(seen > 0, 1 / seen, moved)
    while not states.all():
        fed = (np.abs(A) * states).max(axis=1)
        feeds = (np.abs(A) / np.where(states > 0, states, np.inf)[:, None]).max(axis=0)
        found = np.where(states > 0, 0.0, np.where(feeds > 0, 1 / feeds, fed))
        states += found if found.any() else np.arange(n) == np.argmin(states)
    graph = np.block(
        [[A / states[:, None] * states, (moved / states)[:, None]], [seen * states, 0]]
    )
    np.fill_diagonal(graph, 0)
    if np.isfinite(graph).all():
        scale = matrix_balance(graph, permute=False, separate=True)[1][0]
        states *= scale[:n] / scale[n]
    return states, inputs


def hidden_modes(A: Array, C: Array) -> list[complex]:
    """The eigenvalues λ of A with |λ| ≥ 1 at which [A − λI; C] loses rank.

    None for (A, Q) means detectable; none for (Aᵀ, Bᵀ) means stabilisable.
    """
    n = len(A)
    rows, columns = _equilibrate(A, C)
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


def hidden_states(A: Array, C: Array, mode: complex) -> str:
    """In words, counting from 1: the states that make up one of `hidden_modes`."""
    rows, columns = _equilibrate(A, C)
    pencil = rows * np.vstack([A - mode * np.eye(len(A)), C]) * columns
    weights = np.abs(np.linalg.svd(pencil)[2][-1])
    *others, last = (str(i + 1) for i in np.flatnonzero(weights > 1e-3 * weights.max()))
    return f"a mix of states {', '.join(others)} and {last}" if others else f"state {last}"


def _equilibrate(A: Array, C: Array) -> tuple[Array, Array]:
    """Row and column scales that bring each row's and column's largest entry near 1 (Ruiz)."""
    sizes = np.vstack([np.abs(A) + np.eye(len(A)), np.abs(C)])
    rows, columns = np.ones((len(sizes), 1)), np.ones(sizes.shape[1])
    for _ in range(12):
        scaled = rows * sizes * columns
        largest = scaled.max(axis=1, keepdims=True)
        rows /= np.sqrt(np.where(largest > 0, largest, 1.0))
        columns /= np.sqrt(scaled.max(axis=0))
    return rows, columns


def describe(mode: complex) -> str:
    return f"{mode.real:.6g}" if abs(mode.imag) < 1e-9 else f"{mode:.6g}"
