"""Which modes of A a matrix cannot see (the Popov–Belevitch–Hautus test), and in what units."""

import numpy as np

from lqcore.support.checks import Array

CIRCLE = 1e-10  # a mode this close to the unit circle counts as on it
FULL_RANK = 1e-6  # an equilibrated C with no smaller singular value sees every mode
RANK_LOST = 1e-13  # a singular value below n times this is zero
CLUSTER = 1e-3  # eigenvalues this close may be one repeated eigenvalue, split by round-off
SAME_MODE = 1e-4  # hidden modes this close are reported once
TAKES_PART = 1e-3  # a state is named if its weight in a mode is over this share of the largest
REAL_MODE = 1e-9  # a smaller imaginary part is not shown
RUIZ_PASSES = 12  # each pass about halves the logarithm of the imbalance


@np.errstate(all="ignore")
def natural_units(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """A unit for each state and input, such that the rescaled problem is balanced.

    A change of the user's units changes these in step, and so leaves the rescaled problem as it is.
    """
    from scipy.linalg import matrix_balance

    n = len(A)
    inputs = R.diagonal() ** -0.5  # the amount of each input that costs 1
    seen = np.sqrt(np.abs(Q.diagonal()))
    moved = np.abs(B * inputs).max(axis=1)
    # A state's first unit is the amount that costs 1, or else what a unit of input does to it.
    states = fill_from_neighbours(A, np.where(seen > 0, 1 / seen, moved))
    # Balance the couplings between the states, with one more node for the inputs and the cost.
    couplings = A / states[:, None] * states
    graph = np.block([[couplings, (moved / states)[:, None]], [seen * states, 0]])
    np.fill_diagonal(graph, 0)
    if np.isfinite(graph).all():
        scale = matrix_balance(graph, permute=False, separate=True)[1][0]
        states *= scale[:n] / scale[n]
    return states, inputs


@np.errstate(all="ignore")
def fill_from_neighbours(A: Array, states: Array) -> Array:
    """These units of the states, with each 0 replaced in place by a unit that suits A.

    Such a state takes its unit from a neighbour that it feeds, or else from one that feeds it.
    """
    while not states.all():
        fed = (np.abs(A) * states).max(axis=1)
        feeds = (np.abs(A) / np.where(states > 0, states, np.inf)[:, None]).max(axis=0)
        found = np.where(states > 0, 0.0, np.where(feeds > 0, 1 / feeds, fed))
        if found.any():
            states += found
        else:  # the remaining states are cut off from the rest, so any unit will do
            states[np.argmin(states)] = 1.0
    return states


def hidden_modes(A: Array, C: Array) -> list[complex]:
    """The eigenvalues λ of A with |λ| ≥ 1 at which [A − λI; C] loses rank.

    If (A, Q) has none, it is detectable. If (Aᵀ, Bᵀ) has none, then (A, B) is stabilisable.
    """
    n = len(A)
    rows, columns = _equilibrate(A, C)
    seen = np.linalg.svd(rows[n:] * C * columns, compute_uv=False)
    if len(seen) == n and seen[-1] > FULL_RANK:
        return []
    computed = np.linalg.eigvals(A)
    # Round-off splits a repeated eigenvalue into a cluster. The cluster's mean stays accurate.
    means = [computed[np.abs(computed - value) < CLUSTER].mean() for value in computed]
    hidden: list[complex] = []
    for value in dict.fromkeys([*means, *computed]):
        if abs(value) < 1 - CIRCLE or any(abs(value - other) < SAME_MODE for other in hidden):
            continue
        pencil = rows * np.vstack([A - value * np.eye(n), C]) * columns
        if np.linalg.svd(pencil, compute_uv=False)[-1] < RANK_LOST * n:
            hidden.append(complex(value))
    return hidden


def hidden_states(A: Array, C: Array, mode: complex) -> str:
    """In words, counting from 1: the states that make up one of `hidden_modes`."""
    rows, columns = _equilibrate(A, C)
    pencil = rows * np.vstack([A - mode * np.eye(len(A)), C]) * columns
    weights = np.abs(np.linalg.svd(pencil)[2][-1])
    *others, last = (str(i + 1) for i in np.flatnonzero(weights > TAKES_PART * weights.max()))
    return f"a mix of states {', '.join(others)} and {last}" if others else f"state {last}"


def _equilibrate(A: Array, C: Array) -> tuple[Array, Array]:
    """Scales that bring the largest entry of each row and column near 1, by Ruiz's iteration."""
    sizes = np.vstack([np.abs(A) + np.eye(len(A)), np.abs(C)])
    rows, columns = np.ones((len(sizes), 1)), np.ones(sizes.shape[1])
    for _ in range(RUIZ_PASSES):
        scaled = rows * sizes * columns
        largest = scaled.max(axis=1, keepdims=True)
        rows /= np.sqrt(np.where(largest > 0, largest, 1.0))
        columns /= np.sqrt(scaled.max(axis=0))
    return rows, columns


def describe(mode: complex) -> str:
    return f"{mode.real:.6g}" if abs(mode.imag) < REAL_MODE else f"{mode:.6g}"
