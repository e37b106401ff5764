"""The paper's RBMLE with the units taken out."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lqcore.checks import Array
from lqcore.estimation import Ball
from lqcore.policies.interface import Choice, View
from lqcore.policies.optimisation import minimise
from lqcore.policies.table2 import Numeric

_QUIETEST = 1e-14  # a noise variance below this share of the state's mean square is round-off


@dataclass(frozen=True, kw_only=True)
class ScaledRB(Numeric):
    """θ minimises Σᵢ Vᵢ(θ)/σᵢ² + bias·√T·log J*(θ); u = Kx.

    Vᵢ is state i's share of the squared error, σᵢ is its noise as the residuals give it, and J* is
    the optimal cost under that noise. So only the ridge depends on the units. Until there are more
    samples than states and inputs, each σᵢ is `noise_bound`. It uses neither the ball nor the bound
    c, which have units, and it has no regret bound.

    Args:
        bias: It stands for α₀·tr P, whose geometric mean on the paper's six systems is 0.094.
    """

    bias: float = 0.1
    unused_settings: ClassVar[tuple[str, ...]] = ("c",)

    def choose(self, view: View) -> Choice:
        # Measure each state in units of its own noise. The inputs keep their units.
        sigma = _noise(view)
        z_units = np.concatenate([sigma, np.ones(len(view.R))])
        scale = z_units[:, None] / sigma  # what that does to each entry of a model
        ball = Ball(view.estimate * scale, view.ball.factor / z_units, math.inf)
        previous = view.previous  # on a large plant, the descent starts at its model
        if previous and previous.theta is not None:
            previous = replace(previous, theta=previous.theta * scale)
        Q = view.Q * sigma * sigma[:, None]
        scaled = replace(view, ball=ball, Q=Q, c=math.inf, noise_bound=1.0, previous=previous)

        alpha = self.bias * math.sqrt(view.settings.horizon)
        found = minimise(scaled, fit=1.0, alpha=alpha, beta=math.inf, _logarithm=True)
        if found.theta is None or found.gain is None:
            return found
        return Choice(np.divide(found.theta, scale), np.divide(found.gain, sigma), found.status)


def _noise(view: View) -> Array:
    """The standard deviation of each state's noise. It is above zero, even if a state has none."""
    data, n = view.data, len(view.Q)
    spare = data.samples - len(view.estimate)
    if spare < 1:
        return np.full(n, view.noise_bound)
    squares = np.sum(data.factor[:, :n] ** 2, axis=0)  # Z's diagonal, which includes the ridge
    return np.sqrt(np.maximum(data.misfit, _QUIETEST * squares) / spare)
