"""Our own policies. Neither is from the paper, and neither has a regret bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqcore.checks import Array
from lqcore.estimation import Ball
from lqcore.policies import units
from lqcore.policies.interface import Choice, View
from lqcore.policies.optimisation import minimise
from lqcore.policies.shrinkage import shrink
from lqcore.policies.table2 import Numeric
from lqcore.riccati import solve_model
from lqcore.settings import Settings, initial_gain

WAITING = "kept: until the inputs have been excited"


@dataclass(frozen=True, kw_only=True)
class Shrinking(Numeric):
    """Shrinks its estimate towards a sparse model, and excites an input that has not yet moved."""

    dense: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dense > 1:
            raise ValueError(f"dense is a probability, so it must be at most 1, not {self.dense}")

    def excitation(self, t: int, settings: Settings) -> float | Array:
        return self._notes.get("kick", 0.0)

    def _waits(self, view: View, kick: Any, steps: int) -> bool:
        """Whether to keep the gain and warm up again, for `steps` from when an input first acts.

        An input that has never acted leaves B̂ exactly zero, and no model would ever use it.
        """
        idle = ~view.estimate[len(view.Q) :].any(axis=1)
        if idle.all():
            self._notes["until"] = view.t + steps
        waits = view.t < self._notes.get("until", 0)
        self._notes["kick"] = np.multiply(kick, idle | waits) if waits or idle.any() else 0.0
        return waits

    def _shrunk(self, estimate: Array, Z: Array, faint: float = 0.0) -> Array:
        """Needs Z itself, so it is skipped when Z is too ill-conditioned to be formed."""
        first = "sites" not in self._notes
        sites = self._notes.setdefault("sites", np.zeros((2, *estimate.T.shape)))
        if sites is not None:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                theta = shrink(estimate, Z, self.dense, sites, 8 if first else 1, faint)
                if theta is not None and np.isfinite(theta).all():
                    return theta
        self._notes["sites"] = None  # plain least squares for the rest of this run
        return estimate


@dataclass(frozen=True, kw_only=True)
class SparseRB(Shrinking):
    """θ = θ̂ shrunk towards a sparse model, then moved by −bias·Z⁻¹∇log J*; u = Kx.

    It is made for the paper's protocol; elsewhere use :class:`SteadyRB`. The move is one gradient
    step on RBMLE's objective with log J* in place of J*, cut to one standard error.

    Args:
        dense: The prior probability that no entry of the plant is zero. 1 turns shrinkage off.
        bias: The strength of the reward bias. 0 turns it off.
        growth: It plans more often than the paper's policies. To use `period`, pass ``None``.
    """

    growth: float | None = 1.1
    bias: float = 2.0

    def choose(self, view: View) -> Array | Choice:
        kick = view.settings.warmup_std if np.any(view.settings.warmup_std) else view.noise_bound
        if self._waits(view, kick, max(view.settings.warmup, len(view.estimate) + 2)):
            return Choice(None, status=WAITING)
        V, s = view.ball.axes()
        s = s / view.noise_bound
        theta = view.estimate
        if s[0] < 1e6 * s[-1]:
            theta = self._shrunk(theta, (V * s**2) @ V.T)
        if not (solution := solve_model(theta, view.Q, view.R)):
            return view.estimate
        if solution.cost > 0:
            whitened = V.T @ solution.gradient / (solution.cost * s[:, None])
            errors = max(self.bias * math.sqrt(np.vdot(whitened, whitened)), 1.0)
            biased = theta - (V / s) @ whitened * (self.bias / errors)
            if np.vdot(biased, biased) <= view.c**2 and (
                moved := solve_model(biased, view.Q, view.R)
            ):
                return Choice(biased, moved.K)
        return theta


@dataclass(frozen=True, kw_only=True)
class SteadyRB(Shrinking):
    """θ minimises V(θ) + α·J*(θ) about a shrunk θ̂, in units that the data choose; u = Kx.

    It learns each state's noise level, and uses none of `c`, `noise_bound`, `regularisation` and
    `horizon`. So no unit of state, input or cost affects it. It needs no warm-up, and is guarded.

    Args:
        dense: The prior probability that no entry of the plant is zero. 1 turns shrinkage off.
        bias: After t samples, α = bias·(1 + n√t/120) over the last model's J*.
        caution: How firmly it keeps to the initial gain while B is still uncertain.
        kick: The size of the noise on its first m + 1 inputs, and on any that has not moved.
        growth: It plans more often than the paper's policies. To use `period`, pass ``None``.
    """

    growth: float | None = 1.2
    guard: bool = True
    bias: float = 6.0
    caution: float = 2.0
    kick: float = 0.5
    _own_ridge = 1e-100  # none, in effect: a ridge has units, so `units.fit` adds its own

    def choose(self, view: View) -> Choice:
        n, m, samples, memory = len(view.Q), len(view.R), view._data[-1, 0], self._notes
        warmup, std = view.settings.warmup, view.settings.warmup_std
        again = warmup and np.any(std) and self._waits(view, std, warmup)
        if again or not (fit := units.fit(view, memory)):
            return Choice(None, status=WAITING)
        x, u = fit.units[:n], fit.units[n:]
        if fit.idle.all():
            memory["last idle"] = samples
        active = samples - memory.get("last idle", 0)
        kicked = fit.idle | (active <= m)
        memory["kick"] = self.kick * u * kicked if kicked.any() else 0.0
        if active <= m:  # feedback through an input that is still unknown could do any harm
            return Choice(None, status=WAITING)

        theta, F = fit.estimate, fit.factor
        well_posed = np.vdot(F, F) * fit.covariance.trace() < 1e13
        if self.dense < 1 and samples >= n + m + units.SPARE and well_posed:
            theta = self._shrunk(theta, F.T @ F, faint=0.15)
        Q, R = view.Q * x * x[:, None] / fit.cost, view.R * u * u[:, None] / fit.cost
        if "J" not in memory:
            if not (solution := solve_model(theta, Q, R)):
                return Choice(None, status="kept: the model is not stabilisable and detectable")
            memory["J"] = solution.cost

        # Caution adds (u − K₀x)ᵀC(u − K₀x) to the cost. With u = v + Sx its cross term vanishes.
        C = (
            self.caution
            * min(1.0, (n + m + 1) / active) ** 2
            * memory["J"]
            * fit.covariance[n:, n:]
        )
        K0 = initial_gain(view.settings, n, m) * x / u[:, None]
        S = np.linalg.solve(R + C, C @ K0)
        change = np.eye(n + m)
        change[:n, n:] = S.T
        back = 2 * np.eye(n + m) - change
        extra = K0.T @ R @ S
        ball = Ball(np.round(change @ theta, 7), _rounded(F @ back), 900.0)
        costs = {"Q": _rounded(Q + (extra + extra.T) / 2), "R": _rounded(R + C)}
        inner = replace(view, ball=ball, **costs, c=math.inf, noise_bound=1.0, previous=None)
        alpha = float(_rounded(self.bias * (1 + n * math.sqrt(samples) / 120) / memory["J"]))
        choice = minimise(inner, fit=1.0, alpha=alpha, beta=ball.beta, iterations=10)
        if choice.gain is None:
            return choice
        theta = back @ np.asarray(choice.theta)
        if solution := solve_model(theta, Q, R):
            memory["J"] = solution.cost
        gain = np.asarray(choice.gain, float) + S
        return Choice(theta * x / fit.units[:, None], gain * u[:, None] / x)


def _rounded(values: Any) -> Any:
    """To seven digits. A descent on few data magnifies the round-off of a change of units."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(fraction.astype(np.float32), exponent, dtype=float)
