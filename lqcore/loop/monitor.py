"""Tests of what every policy assumes, on the data of a real plant.

Each test regresses the next state on z = (x, u), with or without further terms, and reads the
result from one triangular factor of the columns [z, 1, z one step earlier, next state].
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from lqcore.checks import Array
from lqcore.kernels.step import multiplier

RISK = 1e-5  # the chance that one test, at one look, alarms on a healthy plant
FIRST_LOOK, SPACING = 20, 1.25  # samples beyond the unknowns; and the ratio between looks
BLOCK = 256  # the most samples that wait to be absorbed


class ControlWarning(UserWarning):
    """The data of a :class:`Controller` contradict an assumption. Names the remedy.

    Attributes:
        kind: ``"c"``, ``"noise_bound"``, ``"not white"``, ``"offset"`` or ``"unexcited"``.
    """

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class Monitor:
    """Takes in each step (x, u, x'), and now and then says what is wrong: each kind once."""

    def __init__(self, n: int, m: int, c: float, noise_bound: float) -> None:
        self.n, self.d, self.c, self.noise_bound = n, n + m, c, noise_bound
        self.factor: Any = np.zeros((2 * self.d + 1 + n,) * 2)
        self.samples, self.next_look = 0, 2 * self.d + 1 + FIRST_LOOK
        self.said: set[str] = set()
        self._waiting: list[Array | None] = []
        self._due = self.next_look

    def take(self, row: Array | None) -> list[ControlWarning]:
        """One step's (x, u, x'), or None for a gap. Returns what there is to say."""
        self._waiting.append(row)
        if len(self._waiting) <= self._due:
            return []
        pairs = zip(self._waiting, self._waiting[1:], strict=False)
        rows = [pair for pair in pairs if pair[0] is not None and pair[1] is not None]
        self._waiting, found = [row], []
        if rows:
            (earlier, now), d = np.array(rows).transpose(1, 0, 2), self.d
            block = np.hstack([now[:, :d], np.ones((len(now), 1)), earlier[:, :d], now[:, d:]])
            self.factor = np.linalg.qr(np.vstack([self.factor, block]), "r")
            self.samples += len(rows)
        if self.samples >= self.next_look:
            self.next_look = math.ceil(SPACING * self.samples)
            with np.errstate(all="ignore"):
                found = [ControlWarning(text, k) for k, text in self._look() if k not in self.said]
            self.said.update(warning.kind for warning in found)
        self._due = min(BLOCK, self.next_look - self.samples)
        return found

    def _look(self) -> Iterator[tuple[str, str]]:
        n, d = self.n, self.d
        sizes = np.linalg.norm(self.factor, axis=0)
        if not np.isfinite(sizes).all():
            return
        columns = self.factor / np.where(sizes > 0, sizes, 1.0)  # so that units play no part
        targets = columns[:, -n:]

        def fit(terms: Array, y: Array = targets) -> tuple[Array, Array, int]:
            """The coefficients, each column's squared residual, and the samples to spare."""
            solution, _, rank, _ = np.linalg.lstsq(terms, y, rcond=1e-9)
            misfit = np.sum((y - terms @ solution) ** 2, axis=0) + 1e-18  # the rest is round-off
            return solution, misfit, self.samples - int(rank)

        for j in range(n, d):
            if fit(np.delete(columns[:, :d], j, axis=1), columns[:, [j]])[1][0] < 1e-16:
                yield "unexcited", (
                    f"input {j - n + 1} has not been excited: it has been zero, or has only "
                    "followed the state or another input, so its effect cannot be learnt. Check "
                    "that its actuator is on, and use a warm-up or a policy that adds noise"
                )  # fmt: skip
                break

        def improves(fewer: Array, more: Array) -> Any:
            """For each state, whether an F-test finds that the further terms help."""
            (_, before, spare), (_, after, left) = fit(fewer), fit(more)
            ratio = (before - after) / max(spare - left, 1) / (after / left)
            return special.fdtrc(max(spare - left, 1), left, ratio) < RISK / 10 / n

        plain, constant, lagged = columns[:, :d], columns[:, : d + 1], columns[:, :-n]
        # A state with no noise of its own would show the faintest nonlinearity, which does no harm.
        coloured = improves(constant, lagged) & (fit(constant)[1] > 1e-6)
        if coloured.any():
            yield "not white", (
                f"the residuals of state {coloured.argmax() + 1} are not white: the step before "
                "helps to predict them. The plant has a delay or an unmeasured state, or is far "
                "from linear. Extend the state with the last input (for a delay) or the last "
                "state, and give the new entries zero weight in Q"
            )  # fmt: skip
        # A delay can pass for an offset, so this test allows for one.
        shifted = improves(np.delete(lagged, d, axis=1), lagged) & improves(plain, constant)
        if shifted.any():
            yield "offset", (
                f"there is an offset: a constant pushes state {shifted.argmax() + 1} at each step. "
                "Measure states and inputs from an operating point at which the plant rests, or "
                "add the input that cancels the offset to what the controller returns"
            )  # fmt: skip

        _, misfit, spare = fit(lagged)  # so that a delay or an offset does not count as noise
        noise = np.where(misfit > 1e-17, misfit * sizes[-n:] ** 2, 0.0)
        if noise.max() > self.noise_bound**2 * special.chdtri(spare, RISK / n):
            yield "noise_bound", (
                f"noise_bound = {self.noise_bound:g} is too small: the residuals of state "
                f"{noise.argmax() + 1} have a standard deviation of "
                f"{math.sqrt(noise.max() / spare):.3g}. Raise noise_bound to that"
            )  # fmt: skip

        solution, misfit, spare = fit(plain)
        noise = misfit * sizes[-n:] ** 2 + 1e-200
        theta = solution / np.where(sizes[:d] > 0, sizes[:d], 1.0)[:, None] * sizes[-n:]
        if np.linalg.norm(theta) > self.c and self._cannot_reach_c(theta, noise / spare, spare):
            yield "c", (
                f"c = {self.c:g} is too small: the data put the norm of [A B] near "
                f"{np.linalg.norm(theta):.3g}, so every model that fits them is being refused. "
                "Raise c to twice that"
            )  # fmt: skip

    def _cannot_reach_c(self, theta: Array, variance: Array, spare: int) -> bool:
        """Whether every model of norm c fits far worse than the estimate θ does."""
        _, s, Vt = np.linalg.svd(self.factor[: self.d, : self.d])
        precision, h = s[:, None] ** 2 / variance, Vt @ theta
        # The best fit within the bound is precision·h/(precision + κ), for some κ.
        pull = multiplier(precision * h, precision, self.c**2, 0.0)
        worse = np.sum(precision * (h * pull / (precision + pull)) ** 2)
        return bool(special.fdtrc(h.size, spare, worse / h.size) < RISK)
