"""The paper's RBMLE with the units taken out."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lqcore.estimation import NO_RIDGE, ROUND_OFF, Ball, Data, refit
from lqcore.later_policies.data_units import SPARE
from lqcore.optimisation import minimise
from lqcore.policies import Numeric
from lqcore.policy import Choice, View
from lqcore.settings import Settings
from lqcore.support.checks import Array


@dataclass(frozen=True, kw_only=True)
class ScaledRB(Numeric):
    """θ minimises Σᵢ Vᵢ(θ)/σᵢ² + bias·√T·log Σᵢ σᵢ²Pᵢᵢ(θ); u = Kx.

    Vᵢ is state i's share of the squared error, and σᵢ is its noise as the residuals give it. The
    last sum is the model's optimal cost under that noise. It uses neither the ball nor the bound c,
    and it has no regret bound.

    After a warm-up of at least n + m + 2 steps, no unit affects it, and `regularisation` counts
    only as the weight of a `prior`. Without one it starts on `regularisation` and `noise_bound`,
    which have units. On a badly scaled plant that can be ruinous, so there use :class:`SteadyRB`.

    Args:
        bias: The weight of the reward bias. It takes the place of the paper's α₀·tr P, whose
            geometric mean on the paper's six systems is 0.094.
    """

    bias: float = 0.1
    unused_settings: ClassVar[tuple[str, ...]] = ("c",)

    def own_regularisation(self, settings: Settings) -> float:
        """No ridge unless there is a prior, since its units would decide when episodes end."""
        return NO_RIDGE if settings.prior is None else settings.regularisation

    def choose(self, view: View) -> Choice:
        data, n = view.data, len(view.Q)
        factor, estimate, misfit = refit(data, _ridge_while_data_are_few(data, view.settings))
        sizes, spare = np.linalg.norm(factor, axis=0), data.samples - len(factor)
        sigma = np.full(n, view.noise_bound)
        if spare > 0:  # even a state with no noise gets a little
            sigma = np.sqrt(np.maximum(misfit, ROUND_OFF * sizes[:n] ** 2) / spare)

        # Measure each state in its own noise. The units of input and cost do not move the minimum,
        # but they too come from the data, since the descent needs numbers of an ordinary size.
        inputs = sizes[n:]
        units = np.concatenate([sigma, inputs])
        scale = units[:, None] / sigma  # what that does to each entry of a model
        Q, R = view.Q * np.outer(sigma, sigma), view.R * np.outer(inputs, inputs)
        Q, R = (M / (Q.trace() or R.trace()) for M in (Q, R))
        previous = view.previous  # on a large plant, the descent starts at its model
        if previous and previous.theta is not None:
            previous = replace(previous, theta=previous.theta * scale)
        ball = Ball(estimate * scale, factor / units, math.inf)
        scaled = replace(view, ball=ball, Q=Q, R=R, c=math.inf, noise_bound=1.0, previous=previous)

        alpha = self.bias * math.sqrt(view.settings.horizon)
        found = minimise(scaled, fit=1.0, alpha=alpha, beta=math.inf, logarithm=True)
        if found.theta is None or found.gain is None:
            return found
        gain = np.asarray(found.gain) * inputs[:, None] / sigma
        return Choice(np.divide(found.theta, scale), gain, found.status)


def _ridge_while_data_are_few(data: Data, settings: Settings) -> Array:
    """The ridge weight to add for each row of θ: `regularisation` if the row needs one, else 0.

    A row needs one if its state or input has never moved. After too short a warm-up every row
    does, until there are twice as many samples as unknowns.
    """
    d, squares = len(data.factor), np.sum(data.factor**2, axis=0)
    few = settings.warmup < d + SPARE and data.samples < 2 * d
    lacking = max(settings.regularisation - data.ridge, 0.0)  # under a prior, the data have it
    return np.where(few | (squares < 2 * NO_RIDGE), lacking, 0.0)
