"""The guard: a safeguard that goes back to a known gain for a while when the state runs away.

It wraps the learner's `due` and `plan`. None of the paper's policies has a guard, so a reader of
the paper can skip this file. A *fallback* is an episode under the known gain.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lqcore.numerics.newton import spectral_radius
from lqcore.policy import Episode
from lqcore.support.checks import Array, frozen

if TYPE_CHECKING:
    from lqcore.loop import Algorithm2

TRIP = 50.0  # it acts when xᵀQx is this many times its past mean: about seven standard deviations
FURTHER = 4.0  # from a state that is large already, xᵀQx may grow this much more
REFUTED = 1e4  # growth of xᵀQx under the fallback gain which shows that this gain has failed
FIRST_WAIT = 4  # the steps of a first fallback
BACK_OFF = 4  # each further fallback is this many times longer, until there has been a calm
CALM = 50  # a calm lasts this many times as long as the last fallback did
DIED_DOWN = 10  # a fallback has worked if it ends with xᵀQx this many times below its own mean
PROOF = 20  # steps that a gain must have held the plant, or that the past mean must cover


class Past(NamedTuple):
    """The samples so far, and the sum of xᵀQx over them."""

    samples: float = 0.0
    total: float = 0.0


class Stage(Enum):
    IDLE = auto()  # it knows no other gain to go back to, or not yet what is usual
    WATCHING = auto()  # the policy's gain acts, until the state passes the limit
    FALLING_BACK = auto()  # the known gain acts, until the wait is over or it fails too


@dataclass(frozen=True, eq=False)
class Guard:
    """The guard's state. Nothing in it depends on the units of states, inputs or cost."""

    gain: Array | None  # the gain to fall back to, if one is known
    held: float  # for how many steps it held the plant; inf for the initial gain
    usual: float = math.inf  # the mean of xᵀQx; it lags, so that slow growth does not become usual
    pending: Past = Past()  # the past from which `usual` is next taken, once the samples double
    limit: float = math.inf  # the xᵀQx at which it steps in
    wait: int = 0  # the length of the last fallback
    ended: int = 0  # its end
    before: Past = Past()  # the past at its start
    stage: Stage = Stage.IDLE

    @property
    def given(self) -> Array | None:
        """The gain to fall back to, if it is the initial gain and not a guess."""
        return self.gain if self.held == math.inf else None

    def due(self, learner: Algorithm2, size: float) -> bool:
        """Whether an episode starts now, at a state with xᵀQx = `size`."""
        return size > self.limit or learner.due()

    def plan(
        self,
        learner: Algorithm2,
        size: float,
        excused: bool = False,
        vet: Callable[[Algorithm2, Array], None] | None = None,
    ) -> Guard:
        """Start an episode, and return the new guard.

        It is a fallback if xᵀQx = `size` is over the limit, unless the state is `excused` because
        it follows a lost sample or a jump. Otherwise the policy chooses the gain, and `vet` may
        put the given one in its place.
        """
        last = learner.episodes[-1] if learner.episodes else None
        if self.gain is not None and not excused and self.steps_in(size, last):
            fall_back(learner, self.gain)
        else:
            learner.plan()
            if vet and self.given is not None:
                vet(learner, self.given)
        return self.follow(learner, size)

    def follow(self, learner: Algorithm2, size: float) -> Guard:
        """The guard once the learner has begun an episode. It decides when a fallback ends."""
        guard = self.after(learner.episodes, size, past_of(learner))
        if guard.stage is Stage.FALLING_BACK:
            learner.ending = learner.ending._replace(latest=guard.ended, growth=math.inf)
        return guard

    def steps_in(self, size: float, last: Episode | None) -> bool:
        """Whether the episode that starts at a state with xᵀQx = `size` is a fallback."""
        return size > self.limit and last is not None and not last.fallback

    def excusing(self, size: float) -> Guard:
        """The guard with a higher limit, after a lost sample or a jump that no gain caused."""
        return replace(self, limit=max(self.limit, FURTHER**2 * size))

    def after(self, episodes: list[Episode], size: float, past: Past) -> Guard:
        """The guard once the last of these episodes has started, at xᵀQx = `size`."""
        now = episodes[-1]
        if now.fallback:
            wait = FIRST_WAIT if self._calm(now.start) else BACK_OFF * self.wait
            guard = replace(self, stage=Stage.FALLING_BACK, limit=REFUTED * size, before=past)
            return replace(guard, wait=wait, ended=now.start + wait)
        if self.stage is Stage.FALLING_BACK:
            guard, room = self._after_fallback(size, past, now), FURTHER * size
        else:
            guard, room = self._after_episode(size, episodes), min(FURTHER * size, self.limit)
        if past.samples >= max(PROOF, 2 * self.pending.samples) and past.total > 0:
            guard = guard._with_past(past, now)
        if guard.gain is None or np.array_equal(guard.gain, now.gain) or guard.usual == math.inf:
            return replace(guard, stage=Stage.IDLE, limit=math.inf)
        return replace(guard, stage=Stage.WATCHING, limit=max(TRIP * guard.usual, room))

    def _calm(self, t: int) -> bool:
        """Whether the last fallback ended long before step t."""
        return t - self.ended >= CALM * self.wait

    def _after_episode(self, size: float, episodes: list[Episode]) -> Guard:
        """The last gain becomes the one to fall back to, if it has held the plant the longest."""
        held = episodes[-1].start - episodes[-2].start if episodes[1:] else 0
        proven = size < FURTHER * self.usual and held >= max(self.held, PROOF)
        return replace(self, gain=episodes[-2].gain, held=held) if proven else self

    def _after_fallback(self, size: float, past: Past, now: Episode) -> Guard:
        """The guard once a fallback has ended. It drops the known gain if that has failed too."""
        # A gain picked from early data may be wrong, and the fallback has just tested it. The
        # initial gain is not judged by the model, which a delay can spoil.
        if size > self.limit or (self.given is None and not _seems_to_hold(self.gain, now)):
            return replace(self, gain=None, held=0)
        samples = past.samples - self.before.samples
        if samples < 3 * PROOF:  # too short a fallback to measure the noise by
            return self
        # If the state has not died down under the known gain, then the plant has become noisier.
        mean = (past.total - self.before.total) / samples
        return replace(self, usual=max(self.usual, mean)) if size > mean / DIED_DOWN else self

    def _with_past(self, past: Past, now: Episode) -> Guard:
        """The guard with a new value of `usual`, once the number of samples has doubled."""
        older = self.pending if self.pending.samples else past
        # A burst must not raise the limit for the next one.
        usual = older.total / older.samples if self._calm(now.start) else self.usual
        guard, zero = replace(self, usual=usual, pending=past), frozen(np.zeros(now.gain.shape))
        # From a cold start, no control at all will do if the plant seems stable by itself.
        if self.gain is None and not self.wait and _seems_to_hold(zero, now):
            return replace(guard, gain=zero)
        return guard


def guard_for(learner: Algorithm2) -> Guard:
    """The guard at the start of a run."""
    # A zero gain that was neither given nor tried in a warm-up is not known to hold the plant.
    known = learner.settings.warmup > 0 or not isinstance(learner.settings.initial_gain, str)
    return Guard(learner.gain, math.inf) if known else Guard(None, 0)


def fall_back(learner: Algorithm2, gain: Array) -> None:
    """Start an episode under a gain that the policy did not choose."""
    learner.begin(Episode(learner.t, learner.ball(), None, gain, "fallback", fallback=True))


def past_of(learner: Algorithm2) -> Past:
    """The samples so far. Their sum of xᵀQx is tr(QZ) over the states, less the ridge."""
    Q, data = learner.player.Q, learner.regression.data()
    states = data.factor[:, : len(Q)]
    D = None if data.metric is None else data.metric[:, : len(Q)]
    ridge = data.ridge * float(Q.trace() if D is None else np.vdot(D @ Q, D))
    return Past(data.samples, float(np.vdot(states @ Q, states)) - ridge)


def _seems_to_hold(gain: Array | None, now: Episode) -> bool:
    """Whether the gain stabilises the latest estimate."""
    At, Bt = np.split(now.estimate, [now.gain.shape[1]])
    return gain is not None and bool(spectral_radius(At + gain.T @ Bt) < 1)
