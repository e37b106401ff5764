"""Two rivals that were published after the paper: TSAC and IR-LQR."""

import math
from dataclasses import dataclass

import numpy as np

from lqcore.conversions.views import normalised
from lqcore.policies import DRAWS, TS, EarlyExcitation, Numeric, burst, sample_model
from lqcore.policy import Choice, View
from lqcore.riccati import solve_model, stack
from lqcore.settings import Settings
from lqcore.support.checks import Array

REWARD_CAP = 0.95  # IR-LQR's reward is at most this share of the cost, in any direction


@normalised
@dataclass(frozen=True, kw_only=True)
class TSAC(EarlyExcitation, TS):
    """θ as in TS; u = Kx + N(0, sigma²) for `steps` steps after the warm-up, then Kx.

    Args:
        ceiling: If it is not 0, the bound c is not applied. A draw is refused instead if its J* is
            over this many times the estimate's. If all 16 are, the last that has a J* is taken.
    """

    ceiling: float = 0.0

    def choose(self, view: View) -> Choice:
        if not self.ceiling:
            return super().choose(view)
        plain = solve_model(view.estimate, view.Q, view.R)
        most = self.ceiling * plain.cost if plain else math.inf
        choice = Choice(None, status="kept: no draw was stabilisable and detectable")
        for _ in range(DRAWS):
            theta = sample_model(self, view, math.inf)
            if theta is not None and (solution := solve_model(theta, view.Q, view.R)):
                choice = Choice(theta, solution.K)
                if solution.cost <= most:
                    break
        return choice


@normalised
@dataclass(frozen=True, kw_only=True)
class IRLQR(Numeric):
    """θ = θ̂; u = Kx, with K optimal for the cost less the reward zᵀWz, W = bonus·√‖Z‖·Z⁻¹.

    W's eigenvalues are capped at 0.95 of the least of Q's and R's, so the cost stays positive.
    From a cold start it needs some `kicks`, steps of unit input noise, or it never acts.
    """

    bonus: float = 0.05
    kicks: int = 0

    def excitation(self, t: int, settings: Settings) -> float:
        return float(t < settings.warmup + self.kicks)

    def excitation_between(self, start: int, stop: int, settings: Settings) -> float | Array:
        return burst(1.0, settings.warmup + self.kicks, start, stop)

    def choose(self, view: View) -> Choice:
        theta, n = view.estimate, len(view.Q)
        H = np.zeros((len(theta), len(theta)))
        H[:n, :n], H[n:, n:] = view.Q, view.R
        V, s = view.ball.axes()
        cap = max(REWARD_CAP * np.linalg.eigvalsh(H)[0], 0.0)
        H -= (V * np.minimum(self.bonus * view.noise_bound * s[0] / s**2, cap)) @ V.T
        # With u = v − shift·x the cross term of the cost vanishes.
        shift = np.linalg.solve(H[n:, n:], H[n:, :n])
        A, B = theta[:n].T, theta[n:].T
        Q, R = H[:n, :n] - H[:n, n:] @ shift, H[n:, n:].copy()
        if solution := solve_model(stack(A - B @ shift, B), Q, R):
            return Choice(theta, solution.K - shift)
        return Choice(None, status="kept: the model is not stabilisable and detectable")
