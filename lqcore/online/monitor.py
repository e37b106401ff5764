"""Tests of what every policy assumes, on the data of a real plant.

Each test regresses the next state on z = (x, u), with or without further terms. All of them read
one triangular factor of the columns [z, 1, earlier inputs, earlier states, next state].
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from lqcore.conversions.coordinates import Coordinates
from lqcore.estimation import Ball
from lqcore.numerics.kernels.step import multiplier
from lqcore.online import messages
from lqcore.support.checks import Array

RISK = 1e-5  # the chance that one test, at one look, alarms on a healthy plant
HINT = 1e-3  # the same for a test that only chooses between the causes of an alarm
LAGS = 3  # the earlier steps that the test of whiteness looks at
FIRST_LOOK = 12  # the samples that a regression needs beyond its unknowns
SPACING = 1.25  # the ratio between the samples at one look and at the one before
BLOCK = 256  # the most samples that wait to be absorbed
PANEL = 4  # the columns that LAPACK works on at once, which changes only the speed

# These are shares of a column's sum of squares.
ROUND_OFF = 1e-18
# A state whose residuals are below this has no noise of its own. It is not tested for whiteness,
# since it would show even a nonlinearity too faint to do harm.
NOISELESS = 1e-6

MAY_BE_SATURATION = ("outlier", "not white", "offset", "noise_bound")  # kinds of warning


class ControlWarning(UserWarning):
    """The data of a :class:`Controller` contradict an assumption. Names the remedy.

    Attributes:
        kind: ``"outlier"``, ``"not white"``, ``"offset"``, ``"unexcited"``, ``"c"``,
            ``"noise_bound"`` or ``"saturation"``.
    """

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class Monitor:
    """Takes in each step (x, u, x'), and tests the data now and then, which it calls a *look*.

    It gives each kind of warning once.
    """

    coordinates: Coordinates | None = None  # those in which the bound c is applied

    def __init__(
        self, n: int, m: int, c: float, noise_bound: float, coordinates: Coordinates | None = None
    ) -> None:
        self.coordinates = coordinates
        self.n, self.d, self.c, self.noise_bound = n, n + m, c, noise_bound
        self.said: set[str] = set()  # the kinds that it will not say again
        self.refuted = False  # whether the data have shown that no x' = Ax + Bu + w fits the plant
        self.undelayed = True  # whether, at the last look, an input moved the very next state
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the data. The tests assume one size of noise, and mislead if that has jumped."""
        self.factor: Any = np.zeros(((LAGS + 1) * self.d + 1 + self.n,) * 2)
        self.samples, self.next_look = 0, self.d + 1 + LAGS * (self.d - self.n) + FIRST_LOOK
        self._waiting: list[Array | None] = []
        self._due = self.next_look

    def look_at_once(self) -> None:
        """Test the data when the next step comes in, whenever the last look was."""
        self.next_look = self._due = 0

    def take(self, row: Array | None) -> list[ControlWarning]:
        """One step's (x, u, x'), or None for a gap. Returns what there is to say."""
        self._waiting.append(row)
        if len(self._waiting) < self._due + LAGS:
            return []
        self._absorb_waiting()
        found = []
        if self.samples >= self.next_look:
            self.next_look = math.ceil(SPACING * self.samples) + 1
            with np.errstate(all="ignore"):
                for kind, text in self._look():
                    found += self.say(kind, text)
        self._due = min(BLOCK, self.next_look - self.samples)
        return found

    def say(self, kind: str, text: str) -> list[ControlWarning]:
        """The warning, or nothing if one of its kind, or one that explains it, has been given."""
        if kind in ("not white", "offset"):
            self.refuted = True
        if kind in self.said:
            return []
        self.said.add(kind)
        if kind == "saturation":
            self.said.update(MAY_BE_SATURATION)
        if self.refuted:  # a wrong model misses by more than the noise, and its norm means little
            self.said.update(("outlier", "noise_bound", "c"))
        return [ControlWarning(text, kind)]

    def _absorb_waiting(self) -> None:
        """Take in each waiting step that follows LAGS others without a gap."""
        n, d = self.n, self.d
        gap = np.full(d + n, np.nan)
        steps = np.array([gap if row is None else row for row in self._waiting])
        self._waiting = self._waiting[-LAGS:]
        now, earlier = steps[LAGS:], [steps[LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
        inputs, states = [step[:, n:d] for step in earlier], [step[:, :n] for step in earlier]
        block = np.hstack([now[:, :d], np.ones((len(now), 1)), *inputs, *states, now[:, d:]])
        block = block[~np.isnan(block).any(axis=1)]
        # LAPACK's QR factorisation of a triangle stacked on a block.
        self.factor, *_ = linalg.lapack.dtpqrt(0, PANEL, self.factor, block)
        self.samples += len(block)

    def _look(self) -> Iterator[tuple[str, str]]:
        """The kind and the text of each fault that the data show."""
        tests = _Regressions(self.factor, self.samples, self.n, self.d)
        if not (np.isfinite(tests.sizes).all() and tests.can_fit(tests.constant + tests.inputs)):
            return
        if (idle := tests.unexcited_input()) is not None:
            yield "unexcited", messages.unexcited(idle)
        if (state := tests.coloured_state()) is not None:
            yield "not white", messages.not_white(state, tests.delay())
        if (state := tests.shifted_state()) is not None:
            yield "offset", messages.offset(state)

        if self.refuted:
            self.undelayed = tests.acts_at_once(tests.inputs + tests.states)

        fit = tests.fit(tests.everything)  # so that a delay or an offset does not count as noise
        noise = tests.in_own_units(fit.misfit)
        if noise.max() > self.noise_bound**2 * special.chdtri(fit.spare, RISK / self.n):
            measured = math.sqrt(noise.max() / fit.spare)
            yield (
                "noise_bound",
                messages.noise_bound(self.noise_bound, int(noise.argmax()), measured),
            )

        fit = tests.fit(tests.plain)
        theta = fit.coefficients / tests.scales[: self.d, None] * tests.sizes[-self.n :]
        variance = np.maximum(tests.in_own_units(fit.misfit), 1e-200) / fit.spare  # never zero
        ball, c = Ball(theta, self.factor[: self.d, : self.d], 0.0), self.c
        if new := self.coordinates:
            ball, c = new.ball(ball), c * new.norm_ratio
            variance = np.sum(new.state_rows(np.diag(np.sqrt(variance))) ** 2, axis=0)
        size = float(np.linalg.norm(ball.center))
        if size > c and _cannot_reach(c, ball, variance, fit.spare):
            yield "c", messages.norm_bound(self.c, size * self.c / c)


def _cannot_reach(c: float, ball: Ball, variance: Array, spare: int) -> bool:
    """Whether every model of norm c fits far worse than the ball's centre does."""
    _, s, Vt = np.linalg.svd(ball.factor)
    precision, h = s[:, None] ** 2 / variance, Vt @ ball.center
    # The best fit within the bound is precision·h/(precision + κ), for some κ.
    pull = multiplier(precision * h, precision, c**2, 0.0)
    worse = np.sum(precision * (h * pull / (precision + pull)) ** 2)
    return bool(special.fdtrc(h.size, spare, worse / h.size) < RISK)


class _Fit(NamedTuple):
    """The coefficients, each target's sum of squared residuals, and the samples to spare."""

    coefficients: Array
    misfit: Array
    spare: int


class _Regressions:
    """The regressions of one look. A list of terms is a list of columns of the monitor's factor."""

    def __init__(self, factor: Array, samples: int, n: int, d: int) -> None:
        self.samples, self.n, self.m = samples, n, d - n
        self.sizes = np.linalg.norm(factor, axis=0)
        self.scales = np.where(self.sizes > 0, self.sizes, 1.0)
        self.columns = factor / self.scales  # so that units play no part
        self.plain, self.constant = list(range(d)), list(range(d + 1))
        first_state = d + 1 + LAGS * self.m
        self.inputs = list(range(d + 1, first_state))
        # The earlier states join, one step at a time, as the samples allow.
        lags = (samples - FIRST_LOOK - first_state) // n
        self.states = list(range(first_state, first_state + n * min(lags, LAGS)))
        self.everything = self.constant + self.inputs + self.states
        self._fits: dict[tuple[int, ...], _Fit] = {}

    def can_fit(self, terms: list[int]) -> bool:
        return self.samples >= len(terms) + FIRST_LOOK

    def fit(self, terms: list[int]) -> _Fit:
        """The regression of the next state on these terms."""
        if tuple(terms) not in self._fits:
            self._fits[tuple(terms)] = self._regress(self.columns[:, -self.n :], terms)
        return self._fits[tuple(terms)]

    def _regress(self, targets: Array, terms: list[int]) -> _Fit:
        chosen = self.columns[:, terms]
        solution, _, rank, _ = linalg.lstsq(
            chosen, targets, math.sqrt(ROUND_OFF), check_finite=False, lapack_driver="gelsy"
        )
        misfit = np.sum((targets - chosen @ solution) ** 2, axis=0) + ROUND_OFF
        return _Fit(solution, misfit, self.samples - int(rank))

    def in_own_units(self, misfit: Array) -> Array:
        return np.where(misfit > 10 * ROUND_OFF, misfit * self.sizes[-self.n :] ** 2, 0.0)

    def helps(self, base: list[int], more: list[int], risk: float = RISK / 10) -> Any:
        """For each state, whether an F-test finds that `more` terms add to what `base` predicts.

        One look makes several such tests, so by default each takes a tenth of the risk.
        """
        before, after = self.fit(base), self.fit(sorted(base + more))
        added = max(before.spare - after.spare, 1)
        ratio = (before.misfit - after.misfit) / added / (after.misfit / after.spare)
        return special.fdtrc(added, after.spare, ratio) < risk / self.n

    def unexcited_input(self) -> int | None:
        """The first input that the state and the other inputs predict exactly."""
        for column in self.plain[self.n :]:
            others = [term for term in self.plain if term != column]
            if self._regress(self.columns[:, [column]], others).misfit[0] < 100 * ROUND_OFF:
                return column - self.n
        return None

    def coloured_state(self) -> int | None:
        """The first state whose residuals are not white, since earlier steps predict them."""
        # A test with fewer terms is more sensitive to the cause that they stand for.
        kinds = self.inputs, self.states[: self.n], self.inputs + self.states
        coloured = np.any([self._helps_noisy(self.constant, more) for more in kinds], axis=0)
        return int(coloured.argmax()) if coloured.any() else None

    def delay(self) -> int | None:
        """The input's delay in steps, if earlier inputs alone explain what is not white."""
        if not self._helps_noisy(self.constant + self.states, self.inputs, HINT).any():
            return None
        for lag in range(1, LAGS + 1):
            recent, older = self.inputs[: lag * self.m], self.inputs[lag * self.m :]
            if self._helps_noisy(self.constant + recent, older + self.states, HINT).any():
                continue
            # A speed found from differences lags too, but then the present input still acts.
            return None if self.acts_at_once(recent) else lag
        return None

    def acts_at_once(self, earlier: list[int]) -> bool:
        """Whether the present input helps to predict the next state, beyond these earlier terms."""
        without = self.plain[: self.n] + self.constant[-1:] + earlier
        return bool(self._helps_noisy(without, self.plain[self.n :], HINT).any())

    def shifted_state(self) -> int | None:
        """The first state that a constant pushes. The test allows for a delay, which mimics one."""
        one, earlier = self.constant[-1:], self.inputs + self.states
        shifted = self.helps(self.plain, one) & self.helps(self.plain + earlier, one)
        return int(shifted.argmax()) if shifted.any() else None

    def _helps_noisy(self, base: list[int], more: list[int], risk: float = RISK / 10) -> Any:
        return self.helps(base, more, risk) & (self.fit(base).misfit > NOISELESS)
