"""What a guard does once the data have refuted the model: it believes only measured costs.

The given gain *rests* the plant, which measures its cost. Then the policy's gain gets a *trial*,
with a small allowance to spend beyond that cost. A gain that is no cheaper soon uses the allowance
up, and the next rest is longer. A cheaper one stays, and the next trial is longer.
"""

import statistics
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from lqcore.engine.guard import BACK_OFF, REFUTED
from lqcore.support.checks import Array

FIRST_REST = 300  # steps
PARTS = 3  # a rest's cost is the median over this many parts, so one burst cannot inflate it
# These two are in steps of the given gain's cost.
ALLOWANCE = 20.0  # what a trial starts with
MOST_SAVED = 50.0  # what it may save up, so that a gain which turns bad is still caught soon
# A state can be cheap now and costly to recover from, as when a pole starts to fall. So a trial
# also ends when an entry of the state is this many times the largest that the rest saw.
STRAYED = 3.0


@dataclass(frozen=True, eq=False)
class Rest:
    """A stretch of `length` steps under the given gain."""

    gain: Array
    scale: float  # a step's cost when the rest began, or the usual cost if that was larger
    length: int = FIRST_REST
    next_trial: int = BACK_OFF * FIRST_REST  # the most steps that the trial after it may take
    steps: int = 0
    totals: tuple[float, ...] = (0.0,) * PARTS  # the cost of each part so far
    peaks: Array | float = 0.0  # the largest size of each entry of the state, after the first part

    def excusing(self, cost: float) -> "Rest":
        """The rest with room for a step of this cost, which the given gain did not cause."""
        return replace(self, scale=max(self.scale, cost))

    def longer(self) -> "Rest":
        """The rest that follows this one, unless a trial has succeeded in between."""
        return Rest(self.gain, self.scale, BACK_OFF * self.length, self.next_trial)

    def after(self, x: Array, cost: float) -> "Rest | Trial | None":
        """What follows a step to x at this cost. None if the given gain does not hold the plant."""
        if cost > REFUTED * self.scale:
            return None
        part, totals = PARTS * self.steps // self.length, list(self.totals)
        totals[part] += cost
        peaks = np.maximum(self.peaks, np.abs(x)) if part else 0.0
        if self.steps + 1 < self.length:
            return replace(self, steps=self.steps + 1, totals=tuple(totals), peaks=peaks)
        # The last part is the cheapest if the state is still dying down from a runaway.
        usual = min(statistics.median(totals), totals[-1]) * PARTS / self.length
        return Trial(self, usual, ALLOWANCE * usual)


@dataclass(frozen=True, eq=False)
class Trial:
    """A stretch under one gain of the policy's."""

    rest: Rest  # the rest before it
    usual: float  # the mean cost of a step under the given gain
    credit: float  # what the trial may still spend beyond that
    steps: int = 0

    def after(self, x: Array, cost: float) -> "Rest | Trial":
        """What follows a step to x at this cost."""
        rest, steps = self.rest, self.steps + 1
        credit = min(self.credit + self.usual - cost, MOST_SAVED * self.usual)
        sound = credit >= 0 and np.all(np.abs(x) <= STRAYED * rest.peaks)
        if sound and steps < rest.next_trial:
            return replace(self, credit=credit, steps=steps)
        if steps >= FIRST_REST and credit >= ALLOWANCE * self.usual:  # it has proved cheaper
            return Rest(rest.gain, max(rest.scale, cost), FIRST_REST, BACK_OFF * rest.next_trial)
        return rest.longer().excusing(cost)


class Phase(Enum):
    TRUSTED = auto()  # the policy acts on its model, under the runaway guard if it has one
    RESTING = auto()
    ON_TRIAL = auto()


class Probation(NamedTuple):
    """Where a controller stands. `stretch` is the `Rest` or the `Trial` that is under way."""

    phase: Phase = Phase.TRUSTED
    stretch: Any = None

    def after(self, x: Array, cost: float, excused: bool, worth_a_trial: bool) -> "Probation":
        """What follows a step of a rest or a trial. A gap or a jump is `excused`."""
        resting = self.phase is Phase.RESTING
        match (self.stretch.excusing(cost) if resting and excused else self.stretch).after(x, cost):
            case Trial() if resting and not worth_a_trial:
                return Probation(Phase.RESTING, self.stretch.longer())
            case Trial() as trial:
                return Probation(Phase.ON_TRIAL, trial)
            case Rest() as rest:
                return Probation(Phase.RESTING, rest)
        return Probation(Phase.TRUSTED)  # the given gain has let the state run away
