"""The units in which a plant looks like one of the paper's.

The paper's constants (the ridge λ, the bias α₀, the bound c and the added noise) suit plants whose
noise is 1 on each state, whose inputs are near 1, and whose optimal cost is near 10. Each unit here
is a property of the plant, so it does not depend on the units in which the plant was typed.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lqcore.numerics.modes import fill_from_neighbours
from lqcore.support.checks import Array, frozen

if TYPE_CHECKING:
    from lqcore.system import System

OPTIMAL_COST = 10.0  # J* after normalising. On the paper's six systems it is 3.2 to 33.
BORROWED = 0.01  # a state's unit of variance is at least this share of what reaches it from others
ROUND_OFF = 1e-12  # a variance or a cost below this share of the terms that make it up is zero


class Units(NamedTuple):
    """What 1 stands for in a normalised plant. Multiply by these to get back to the original."""

    states: Array  # shape (n,)
    inputs: Array  # shape (m,)
    cost: float

    @property
    def gain(self) -> Array:
        """The unit of each entry of a gain, shape (m, n)."""
        return self.inputs[:, None] / self.states


def papers_units(plant: "System") -> Units:
    A, B, Q, R, W, optimal = plant.A, plant.B, plant.Q, plant.R, plant.W, plant.optimal
    P, m, given = optimal.P, plant.m, plant.initial_gain
    J = float(np.vdot(P, W))
    if ROUND_OFF * np.vdot(np.abs(P), np.abs(W)) >= J:
        raise ValueError(
            "the plant cannot be normalised, because its optimal cost J* is 0 and so gives no "
            "unit of cost: no noise reaches a state that has weight in Q. To run it as it was "
            "typed, use Settings(normalise=False)"
        )

    # Noise of one unit on every input, which is what the warm-up adds, then costs J* a step.
    inputs = np.sqrt(J / (m * (R + B.T @ P @ B).diagonal()))

    # A state is measured in its own noise. If it has little or none, it borrows from the others.
    closed_loop = A + B @ optimal.K
    variances = np.maximum(W.diagonal(), BORROWED * _variance_reached(closed_loop, W))

    # A state that no noise of the plant reaches may still be moved by the warm-up's noise.
    by_inputs = BORROWED * _variance_reached(closed_loop, (B * inputs**2) @ B.T)
    states = np.sqrt(np.where(variances > ROUND_OFF * by_inputs, variances, by_inputs))

    # Any other state stays at zero. Its unit is the amount that would cost J*, or that the given
    # gain would answer with one unit of input. Failing those, it follows from the entries of A.
    effects = np.sqrt(np.abs(Q.diagonal()) / J)
    if given is not None:
        effects = np.maximum(effects, np.abs(given / inputs[:, None]).max(axis=0))
    states = np.divide(1.0, effects, out=states, where=(states == 0) & (effects > 0))
    return Units(frozen(fill_from_neighbours(A, states)), frozen(inputs), J / OPTIMAL_COST)


def _variance_reached(M: Array, W: Array) -> Array:
    """The diagonal of (W + MWMᵀ + …)/n, with n terms. Noise reaches any state within n steps."""
    term, total = W, np.zeros(len(M))
    for _ in range(len(M)):
        total += np.abs(term.diagonal())
        term = M @ term @ M.T
    # Correlated noises can cancel on their way to a state, and leave only round-off there.
    without_cancelling = (np.abs(M) @ np.sqrt(total)) ** 2
    return np.where(total > ROUND_OFF * without_cancelling, total / len(M), 0.0)
