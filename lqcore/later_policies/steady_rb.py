"""SteadyRB, and its simpler form SparseRB. Both are ours, and neither has a regret bound."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lqcore.conversions.views import normalised
from lqcore.estimation import NO_RIDGE, Ball
from lqcore.later_policies import data_units
from lqcore.later_policies.shrinkage import shrink
from lqcore.optimisation import minimise
from lqcore.policies import Numeric
from lqcore.policy import Choice, View
from lqcore.riccati import solve_model
from lqcore.settings import Settings, initial_gain
from lqcore.support.checks import Array

WAITING = "kept: until the inputs have been excited"
UNSTABILISABLE = "kept: the model is not stabilisable and detectable"
_STATE = "lqcore state"  # the key of their `State` in a policy's memory
FIRST_ROUNDS = 8  # the rounds of the first shrinkage; each later one goes on with one more

# SteadyRB's constants. They come from its design on the plants that the book marks as used in it.
FAINT_SHARE = 0.15  # the share of a plant's entries that are expected to be barely measurable
BIAS_DOUBLES_AT = 120  # the value of n√t at which the bias has doubled; it grows as √t, as α does
REACH = 30.0  # the bias may move the model this many standard errors at most
DESCENT_STEPS = 10  # the iterations of each episode's descent
DIGITS = 7  # the digits to which the descent's data are rounded
WORST_CONDITION = 1e13  # shrinkage forms Z, whose inverse has too few digits beyond this


class State(NamedTuple):
    """What one of these policies remembers between the episodes of a run."""

    kick: float | Array = 0.0  # the size of the noise on each input, in this episode
    warm_until: int = 0  # the step at which a repeated warm-up ends
    sites: Array | None = None  # where the last call of `shrink` stopped, for the next to go on
    dense: bool = False  # whether shrinkage has been given up for this run
    # xᵀQx of the first state that moved. It gives the noise's size until residuals can measure it.
    first_move: float | None = None
    last_idle: int = 0  # the number of samples at the last episode before any input had acted
    J: float | None = None  # the last model's J*, the scale of the next bias and caution


@dataclass(frozen=True, kw_only=True)
class Shrinking(Numeric):
    """Shrinks its estimate towards a sparse model, and excites an input that has not yet moved."""

    dense: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dense > 1:
            raise ValueError(f"dense is a probability, so it must be at most 1, not {self.dense}")

    def excitation(self, t: int, settings: Settings) -> float | Array:
        return self._state.kick

    def excitation_between(self, start: int, stop: int, settings: Settings) -> float | Array:
        return self._state.kick

    @property
    def _state(self) -> Any:
        return self.memory.get(_STATE) or State()

    def _remember(self, **changes: Any) -> None:
        self.memory[_STATE] = self._state._replace(**changes)

    def _forget_other_runs(self, view: View) -> None:
        """Start each run with an empty memory, even when another policy is calling this one."""
        if view.previous is None:
            self.memory.pop(_STATE, None)

    def _waits(self, view: View, kick: Any, steps: int) -> bool:
        """Whether to keep the gain and warm up again, for `steps` from when an input first acts."""
        # An input that has never acted leaves B̂ exactly zero, and no model would ever use it.
        idle = ~view.estimate[len(view.Q) :].any(axis=1)
        if idle.all():
            self._remember(warm_until=view.t + steps)
        waits = view.t < self._state.warm_until
        self._remember(kick=np.multiply(kick, idle | waits) if waits or idle.any() else 0.0)
        return waits

    def _shrunk(self, estimate: Array, Z: Array, faint: float = 0.0) -> Array:
        """The estimate shrunk towards a sparse model, or as it is once the plant seems dense."""
        if not self._state.dense:
            last = self._state.sites
            sites = np.zeros((2, *estimate.T.shape)) if last is None else last.copy()
            rounds = FIRST_ROUNDS if last is None else 1
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                theta = shrink(estimate, Z, self.dense, sites, rounds, faint)
                if theta is not None and np.isfinite(theta).all():
                    self._remember(sites=sites)
                    return theta
        self._remember(dense=True)
        return estimate


@normalised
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
        self._forget_other_runs(view)
        kick = view.settings.warmup_std if np.any(view.settings.warmup_std) else view.noise_bound
        if self._waits(
            view, kick, max(view.settings.warmup, len(view.estimate) + data_units.SPARE)
        ):
            return Choice(None, status=WAITING)
        V, s = view.ball.axes()
        s = s / view.noise_bound
        theta = view.estimate
        if s[0] < 1e6 * s[-1]:  # so that Z has a condition number below 10¹²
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


class _Problem(NamedTuple):
    """An LQ problem in the input v = u − Sx, with the models `to_v @ θ`, or `θ = to_u @ model`."""

    Q: Array
    R: Array
    S: Array
    to_v: Array
    to_u: Array


@dataclass(frozen=True, kw_only=True)
class SteadyRB(Shrinking):
    """θ minimises V(θ) + α·J*(θ) about a shrunk θ̂, in units that the data choose; u = Kx.

    It learns each state's noise level, and uses none of `c`, `noise_bound`, `regularisation` and
    `horizon`. So no unit of state, input or cost affects it. It needs no warm-up, and is guarded.
    Only a `prior` brings in `regularisation`, as the weight of that model.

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
    unused_settings: ClassVar[tuple[str, ...]] = ("c", "noise_bound")

    def own_regularisation(self, settings: Settings) -> float | None:
        """No ridge unless there is a prior, since its units would decide when episodes end."""
        return NO_RIDGE if settings.prior is None else settings.regularisation

    def choose(self, view: View) -> Choice:
        self._forget_other_runs(view)
        warmup, std = view.settings.warmup, view.settings.warmup_std
        if warmup and np.any(std) and self._waits(view, std, warmup):
            return Choice(None, status=WAITING)

        # 1. Let the data choose the units. All that follows is in those units.
        fit = data_units.rescaled(view, self._state.first_move)
        if fit is None:
            return _before_any_data(view)
        self._remember(first_move=fit.first_move)
        x, u = fit.units[: len(view.Q)], fit.units[len(view.Q) :]
        Q, R = view.Q * x * x[:, None] / fit.cost, view.R * u * u[:, None] / fit.cost

        # 2. Excite the inputs that are unknown. Feedback through one could do any harm.
        samples = view.data.samples
        acted = self._set_kicks(view, fit, samples)
        if acted <= len(R) and view.settings.prior is None:
            return Choice(None, status=WAITING)

        # 3. Shrink the estimate, if the plant looks sparse.
        theta = self._shrunk_estimate(fit, samples)
        if self._state.J is None and not self._note_cost(theta, Q, R):
            return Choice(None, status=UNSTABILISABLE)

        # 4. Charge for leaving the initial gain, while B is uncertain.
        initial = initial_gain(view.settings, len(Q), len(R)) * x / u[:, None]
        problem = self._cautious_problem(Q, R, initial, fit, acted)

        # 5. Lean towards a cheap model.
        choice = self._biased_descent(view, problem, theta, fit.factor, samples)
        if choice.gain is None:
            return choice
        theta, gain = problem.to_u @ np.asarray(choice.theta), np.asarray(choice.gain) + problem.S
        self._note_cost(theta, Q, R)
        return Choice(theta * x / fit.units[:, None], gain * u[:, None] / x)

    def _set_kicks(self, view: View, fit: data_units.Fit, samples: int) -> int:
        """Set this episode's added noise. Returns the samples since an input first acted."""
        m = len(view.R)
        if view.settings.prior is not None:  # which says what every input does
            return samples
        if fit.idle.all():
            self._remember(last_idle=samples)
        acted = samples - self._state.last_idle
        kicked = fit.idle | (acted <= m)
        self._remember(kick=self.kick * fit.units[-m:] * kicked if kicked.any() else 0.0)
        return acted

    def _shrunk_estimate(self, fit: data_units.Fit, samples: int) -> Array:
        F = fit.factor
        enough = samples >= len(F) + data_units.SPARE
        condition = np.vdot(F, F) * fit.covariance.trace()  # tr Z · tr Z⁻¹, an upper bound
        if self.dense < 1 and enough and condition < WORST_CONDITION:
            return self._shrunk(fit.estimate, F.T @ F, FAINT_SHARE)
        return fit.estimate

    def _note_cost(self, theta: Array, Q: Array, R: Array) -> bool:
        """Remember the model's J*. False if it has none."""
        if solution := solve_model(theta, Q, R):
            self._remember(J=solution.cost)
        return solution is not None

    def _cautious_problem(
        self, Q: Array, R: Array, K0: Array, fit: data_units.Fit, acted: int
    ) -> _Problem:
        """The cost plus (u − K₀x)ᵀC(u − K₀x), in the input v for which it has no cross term."""
        n, d = len(Q), len(Q) + len(R)
        fading = min(1.0, (d + 1) / acted) ** 2  # from when there are more samples than unknowns
        C = self.caution * fading * self._state.J * fit.covariance[n:, n:]
        S = np.linalg.solve(R + C, C @ K0)
        extra = K0.T @ R @ S
        to_v, to_u = np.eye(d), np.eye(d)
        to_v[:n, n:], to_u[:n, n:] = S.T, -S.T
        return _Problem(Q + (extra + extra.T) / 2, R + C, S, to_v, to_u)

    def _biased_descent(
        self, view: View, problem: _Problem, theta: Array, factor: Array, samples: int
    ) -> Choice:
        """ARBMLE's descent on that problem, from θ."""
        growth = 1 + len(view.Q) * math.sqrt(samples) / BIAS_DOUBLES_AT
        # On few data a descent magnifies the round-off of a change of units, so round its data.
        alpha = float(_rounded(self.bias * growth / self._state.J))
        center = np.round(problem.to_v @ theta, DIGITS)
        ball = Ball(center, _rounded(factor @ problem.to_u), REACH**2)
        Q, R = _rounded(problem.Q), _rounded(problem.R)
        inner = replace(view, ball=ball, Q=Q, R=R, c=math.inf, noise_bound=1.0, previous=None)
        return minimise(inner, fit=1.0, alpha=alpha, beta=ball.beta, iterations=DESCENT_STEPS)


def _before_any_data(view: View) -> Choice:
    """Act on the prior, if there is one, and otherwise keep the initial gain."""
    if view.settings.prior is not None and (solution := solve_model(view.estimate, view.Q, view.R)):
        return Choice(view.estimate, solution.K)
    return Choice(None, status=WAITING)


def _rounded(values: Any) -> Any:
    """To the seven digits of single precision, but with the range of double precision."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(fraction.astype(np.float32), exponent, dtype=float)
