"""The rows of the paper's Table 2, and three controls that it lacks.

The first line of each docstring is the row, as the book prints it: the model, then the input.
A policy that has constants is `normalised`: it works where the paper's Assumption 2 holds.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lqcore.conversions.views import normalised
from lqcore.optimisation import ITERATIONS, draw, draw_uniform, minimise
from lqcore.policy import Choice, Policy, View, settle
from lqcore.riccati import model_gain
from lqcore.settings import Settings, as_rows, initial_gain
from lqcore.support import checks
from lqcore.support.checks import Array
from lqcore.support.subclasses import our_fields

DRAWS = 16  # the draws that Thompson sampling makes before it gives up


@dataclass(frozen=True, kw_only=True)
class Numeric(Policy):
    """Checks lqcore's own parameters by their types: flags, or numbers from 0 up."""

    def __post_init__(self) -> None:
        super().__post_init__()
        by_type: dict[Any, Any] = {float: checks.number, int: checks.integer, bool: checks.flag}
        for field in our_fields(self):
            if check := by_type.get(field.type):
                settle(self, field.name, check(field.name, getattr(self, field.name)))


@dataclass(frozen=True, kw_only=True)
class Descending(Numeric):
    """A policy that minimises over models, by descent to a local minimum.

    Args:
        starts: The best of this many descents is taken. The first starts at θ̂, and each other at
            θ̂ + N, moved to the Euclidean nearest point of the ball.
        iterations: The most that one descent may take. With 0 the best start is taken as it is,
            and the bound c is not applied.
    """

    starts: int = 1
    iterations: int = ITERATIONS

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.integer("starts", self.starts, 1, checks.MAX_RUNS)

    def _minimise(self, view: View, fit: float, alpha: float, beta: float) -> Choice:
        return minimise(
            view, fit=fit, alpha=alpha, beta=beta, starts=self.starts, iterations=self.iterations
        )


@normalised
@dataclass(frozen=True, kw_only=True)
class RBMLE(Descending):
    """θ minimises V(θ) + α₀√T·J*(θ) over S; u = Kx."""

    alpha0: float = 1e-2

    def choose(self, view: View) -> Choice:
        alpha = self.alpha0 * math.sqrt(view.settings.horizon)
        return self._minimise(view, fit=1.0, alpha=alpha, beta=math.inf)


@normalised
@dataclass(frozen=True, kw_only=True)
class ARBMLE(Descending):
    """θ minimises V(θ) + α₀√T·J*(θ) over S and the ball; u = Kx."""

    alpha0: float = 1e-2

    def choose(self, view: View) -> Choice:
        alpha = self.alpha0 * math.sqrt(view.settings.horizon)
        return self._minimise(view, fit=1.0, alpha=alpha, beta=view.ball.beta)


@normalised
@dataclass(frozen=True, kw_only=True)
class OFULQ(Descending):
    """θ minimises J*(θ) over S and the ball; u = Kx."""

    def choose(self, view: View) -> Choice:
        return self._minimise(view, fit=0.0, alpha=1.0, beta=view.ball.beta)


@normalised
@dataclass(frozen=True, kw_only=True)
class EarlyExcitation(Numeric):
    """Adds N(0, sigma²) to each input for the first `steps` steps after the warm-up."""

    sigma: float = 2.0
    steps: int = 35

    def excitation(self, t: int, settings: Settings) -> float:
        return self.sigma if t < settings.warmup + self.steps else 0.0

    def excitation_between(self, start: int, stop: int, settings: Settings) -> float | Array:
        return burst(self.sigma, settings.warmup + self.steps, start, stop)


def burst(level: float, end: int, start: int, stop: int) -> float | Array:
    """A column for steps start, …, stop − 1, that holds `level` before step `end` and then 0."""
    if start >= end:
        return 0.0
    return np.where(np.arange(start, stop) < end, level, 0.0)[:, None]


@dataclass(frozen=True, kw_only=True)
class StabL(EarlyExcitation, OFULQ):
    """θ as in OFULQ; u = Kx + N(0, sigma²) for `steps` steps after the warm-up, then Kx."""


@normalised
@dataclass(frozen=True, kw_only=True)
class TS(Numeric):
    """θ = θ̂ + scale·√β·Z^(−1/2)·N, given that it lies in S; u = Kx.

    After 16 draws that cannot be stabilised, the previous model stays.

    Args:
        as_printed: β stands in place of √β, and the bound c is not applied.
        uniform: N is uniform in the unit Frobenius ball, and the bound c is not applied.
    """

    scale: float = 1.0
    as_printed: bool = False
    uniform: bool = False

    def choose(self, view: View) -> Choice:
        for _ in range(DRAWS):
            theta = sample_model(self, view, math.inf if self.as_printed else view.c)
            if theta is not None and (gain := model_gain(theta, view.Q, view.R)) is not None:
                return Choice(theta, gain)
        return Choice(None, status="kept: no draw was in S")


def sample_model(policy: TS, view: View, c: float) -> Array | None:
    """One draw of a policy like TS, given that its norm is at most c."""
    spread = policy.scale * (view.ball.beta if policy.as_printed else math.sqrt(view.ball.beta))
    return draw_uniform(view, spread) if policy.uniform else draw(view, spread, c)


@dataclass(frozen=True, kw_only=True)
class CE(Numeric):
    """θ = θ̂; u = Kx."""

    def choose(self, view: View) -> Array:
        return view.estimate


@dataclass(frozen=True, kw_only=True)
class Decaying(Numeric):
    """A noise level of scale·t^(−exponent)."""

    scale: float = 1.0
    exponent: float = 0.5

    def level(self, t: int) -> float:
        return self.scale * (t or 1) ** -self.exponent


@normalised
@dataclass(frozen=True, kw_only=True)
class IP(Decaying, CE):
    """θ = θ̂; u = Kx + scale·t^(−exponent)·N."""

    def excitation(self, t: int, settings: Settings) -> float:
        return self.level(t)

    def excitation_between(self, start: int, stop: int, settings: Settings) -> Array:
        return _decay(self.scale, self.exponent, max(stop, settings.horizon))[start:stop]


@lru_cache(4)
def _decay(scale: float, exponent: float, steps: int) -> Array:
    """`Decaying.level` at every step, as a column. It is the same in every run."""
    # Unlike `**` on an array, float_power rounds as `level` does, on every processor.
    powers = np.float_power(np.maximum(np.arange(steps), 1), -exponent)
    return checks.frozen(scale * powers[:, None])


@normalised
@dataclass(frozen=True, kw_only=True)
class RCE(Decaying):
    """θ = θ̂ + scale·t^(−exponent)·N; u = Kx."""

    def choose(self, view: View) -> Array:
        return view.estimate + self.level(view.t) * view.rng.standard_normal(view.estimate.shape)


@dataclass(frozen=True, kw_only=True)
class Fixed(Policy):
    """No model; u = K_init·x.

    Args:
        gain: A gain of your own, shape (m, n), to apply in place of K_init after the warm-up.
    """

    gain: Any = None
    unused_settings: ClassVar[tuple[str, ...]] = ("c", "noise_bound")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gain is not None:
            object.__setattr__(self, "gain", as_rows(checks.real_array("gain", self.gain)))

    def choose(self, view: View) -> Choice:
        n, m = len(view.Q), len(view.R)
        if self.gain is None:
            return Choice(None, initial_gain(view.settings, n, m))
        return Choice(None, checks.shaped("gain", self.gain, (m, n)))


@dataclass(frozen=True, kw_only=True)
class Oracle(Policy):
    """θ = θ*; u = Kx.

    The one policy that is handed the true parameter: a simulation fills in `theta`.
    """

    theta: ArrayLike | None = None

    def choose(self, view: View) -> ArrayLike:
        if self.theta is None:
            raise ValueError("outside a simulation, Oracle needs the true model: Oracle(theta=...)")
        return self.theta
