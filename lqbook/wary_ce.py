"""The simplest rival of the reward bias. It is a reader's policy, and no part of lqcore."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

import lqcore as lq
from lqcore.riccati import solve_model
from lqcore.settings import initial_gain


@dataclass(frozen=True, kw_only=True)
class WaryCE(lq.ScaledRB):
    """θ = θ̂, unless its J* exceeds the average cost so far; then the initial gain acts."""

    bias: float = 0.0  # ScaledRB without its bias is CE without units

    def choose(self, view: lq.View) -> lq.Choice:
        choice, data, Q, R = super().choose(view), view.data, view.Q, view.R
        noise = data.misfit / max(data.samples - len(data.factor), 1)
        paid = np.vdot(data.factor @ block_diag(Q, R), data.factor)  # the sum of all costs so far
        model = choice.theta is not None and solve_model(np.asarray(choice.theta), Q, R)
        if model and data.samples * model.P.diagonal() @ noise <= paid:
            return choice
        return lq.Choice(None, initial_gain(view.settings, len(Q), len(R)))
