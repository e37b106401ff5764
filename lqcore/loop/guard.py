"""When to give up on the policy's gain for a while, and what to apply meanwhile."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lqcore.checks import Array, frozen
from lqcore.policies.interface import Episode
from lqcore.riccati import spectral_radius

TRIP = 50.0  # xᵀQx over its past mean: seven standard deviations, if one direction carries it all
FURTHER = 4.0  # from a state that is large already, xᵀQx may grow this much more
REFUTED = 1e4  # growth of xᵀQx under the fallback gain which shows that it does not hold
FIRST_WAIT = 4  # steps; it grows fourfold with each fallback, until a long calm
PROOF = 20  # steps that a gain must have held the plant, or that the past mean must cover


@dataclass(frozen=True, eq=False)
class Guard:
    """The guard's state. Nothing in it depends on the units of states, inputs or cost.

    Attributes:
        gain: The gain to fall back to, if one is known.
        held: For how many steps it held the plant; inf for the initial gain.
        usual: The mean of xᵀQx over the older half of the past, at the last calm.
        older: The index of the episode at which that half ends.
        limit: The xᵀQx at which it steps in.
        wait: The length of the last fallback, and `ended` the step at which that ended.
    """

    gain: Array | None
    held: float
    usual: float = math.inf
    older: int = 0
    limit: float = math.inf
    wait: int = 0
    ended: int = 0

    def steps_in(self, size: float, last: Episode | None) -> bool:
        """Whether the episode that starts at a state with xᵀQx = `size` is a fallback."""
        return size > self.limit and last is not None and last.status != "fallback"

    def after(self, episodes: list[Episode], size: float, Q: Array) -> "Guard":
        """The guard once the last of these episodes has started, at xᵀQx = `size`."""
        t, guard = episodes[-1].start, self
        if episodes[-1].status == "fallback":
            wait = 4 * self.wait if t - self.ended < 50 * self.wait else FIRST_WAIT
            return replace(self, limit=REFUTED * size, wait=wait, ended=t + wait)
        if len(episodes) > 1:
            last = episodes[-2]
            if last.status == "fallback":
                guard = replace(self, gain=None, held=0) if size > self.limit else self
            elif t - last.start >= max(self.held, PROOF) and size < FURTHER * self.usual:
                guard = replace(self, gain=last.gain, held=t - last.start)
        older = self.older
        while older + 1 < len(episodes) and (
            episodes[older + 1].start <= t / 2 or episodes[older].start < PROOF
        ):
            older += 1
        usual, then = self.usual, episodes[older]
        calm = t - self.ended >= 50 * self.wait  # a burst must not raise the limit for the next
        if then.start >= PROOF and calm and (older != self.older or usual == math.inf):
            states = then.ball.factor[:, : len(Q)]
            usual = float(np.vdot(states @ Q, states)) / then.start or math.inf
            # From a cold start, no control at all will do if the plant seems stable by itself.
            if (
                guard.gain is None
                and not self.wait
                and spectral_radius(then.estimate[: len(Q)]) < 1
            ):
                guard = replace(guard, gain=frozen(np.zeros(then.gain.shape)))
        limit = max(TRIP * usual, FURTHER * size)
        if guard.gain is None or np.array_equal(guard.gain, episodes[-1].gain):
            limit = math.inf  # there is nothing else to go back to
        elif self.limit < math.inf and episodes[-2].status != "fallback":
            limit = max(TRIP * usual, min(limit, self.limit))
        return replace(guard, usual=usual, older=older, limit=limit)
