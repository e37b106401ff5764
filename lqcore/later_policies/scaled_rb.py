"""The paper's RBMLE with the units taken out."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtri

from lqcore.conversions.coordinates import Coordinates, whitening
from lqcore.conversions.views import converted, converted_back
from lqcore.estimation import NO_RIDGE, ROUND_OFF, Ball, Data, refit
from lqcore.later_policies.data_units import SPARE
from lqcore.optimisation import minimise
from lqcore.policies import Numeric
from lqcore.policy import Choice, View
from lqcore.settings import Settings
from lqcore.support.checks import Array

RISK = 1e-4  # the chance that independent noises are taken for correlated, in one episode


@dataclass(frozen=True, kw_only=True)
class ScaledRB(Numeric):
    """θ minimises Σᵢ Vᵢ(θ)/σᵢ² + bias·√T·log Σᵢ σᵢ²Pᵢᵢ(θ); u = Kx.

    Vᵢ is state i's share of the squared error, and σᵢ is its noise as the residuals give it. The
    last sum is the model's optimal cost under that noise. It uses neither the ball nor the bound c,
    and it has no regret bound. If the residuals are clearly correlated, the states are first mixed
    so that they are not, unless the plant runs as typed.

    After a warm-up of at least n + m + 2 steps, no unit affects it, and `regularisation` counts
    only as the weight of a `prior`. Without one it starts on the ridge and on `noise_bound`.

    Args:
        bias: The weight of the reward bias. It takes the place of the paper's α₀·tr P, whose
            geometric mean on the paper's six systems is 0.094.
    """

    bias: float = 0.1
    unused_settings: ClassVar[tuple[str, ...]] = ("c",)

    def own_regularisation(self, settings: Settings) -> float | None:
        """No ridge unless there is a prior, since its units would decide when episodes end."""
        return NO_RIDGE if settings.prior is None else settings.regularisation

    def choose(self, view: View) -> Choice:
        data, n = view.data, len(view.Q)
        factor, estimate, misfit = refit(data, _ridge_while_data_are_few(data, view.settings))
        sizes, spare = np.linalg.norm(factor, axis=0), data.samples - len(factor)
        known = view.settings.coordinates
        sigma = view.noise_bound * (known.states / known.noise_level if known else np.ones(n))
        if spare > 0:  # even a state with no noise gets a little
            sigma = np.sqrt(np.maximum(misfit, ROUND_OFF * sizes[:n] ** 2) / spare)

        # Measure each state in its own noise. The units of input and cost do not move the minimum,
        # but they too come from the data, since the descent needs numbers of an ordinary size.
        inputs = sizes[n:]
        mixing = _decorrelation(data, sigma, spare) if view.settings.normalise else None
        cost = view.Q.diagonal() * sigma**2, view.R.diagonal() * inputs**2
        own = Coordinates(sigma, inputs, cost[0].sum() or cost[1].sum(), mixing)
        fitted = replace(view, ball=Ball(estimate, factor, math.inf), c=math.inf, noise_bound=1.0)
        scaled = converted(fitted, own, view.settings)

        alpha = self.bias * math.sqrt(view.settings.horizon)
        found = minimise(scaled, fit=1.0, alpha=alpha, beta=math.inf, logarithm=True)
        return converted_back(found, own)


def _ridge_while_data_are_few(data: Data, settings: Settings) -> Array:
    """The ridge weight to add for each row of θ: `regularisation` if the row needs one, else 0.

    A row needs one if its state or input has never moved. After too short a warm-up every row
    does, until there are twice as many samples as unknowns.
    """
    d, squares = len(data.factor), np.sum(data.factor**2, axis=0)
    few = settings.warmup < d + SPARE and data.samples < 2 * d
    wanted: Any = settings.regularisation
    if wanted is None:  # the diagonal of the default ridge
        wanted = settings.ridge_weight * np.sum(settings.coordinates.G**2, axis=1)
    # Under a prior, or inside a policy that has the default ridge, the data hold it already.
    lacking = np.maximum(wanted - data.ridge, 0.0) if data.metric is None else 0.0
    return np.where(few | (squares < 2 * NO_RIDGE), lacking, 0.0)


def _decorrelation(data: Data, sigma: Array, spare: int) -> Array | None:
    """The mixing that makes the residuals white, if Bartlett's test finds them correlated."""
    n = len(sigma)
    if n == 1 or spare < 2 * n:
        return None
    correlations = data.error_matrix / (spare * sigma[:, None] * sigma)
    if (mixing := whitening(correlations)) is None:
        return None
    evidence = -2 * (spare - (2 * n + 5) / 6) * np.log(mixing.diagonal()).sum()
    return mixing if evidence > chdtri(n * (n - 1) / 2, RISK) else None
