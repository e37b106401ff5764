"""The true plant in a simulation: the noise that it meets, and its steps under a learner's gain."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lqcore.engine.player import INPUT_NOISE, PROCESS_NOISE, stream
from lqcore.numerics.kernels.rollout import roll_out, state_cost
from lqcore.settings import Settings, initial_state
from lqcore.support.checks import Array
from lqcore.system import System

if TYPE_CHECKING:
    from lqcore.loop import Algorithm2


def draw_noise(system: System, settings: Settings, seed: int, run: int) -> tuple[Array, Array]:
    """What every policy meets in one run: w_1 … w_T, and standard normals for the inputs."""
    rng, shape = stream(seed, run, PROCESS_NOISE), (settings.horizon, system.n)
    if settings.noise == "gaussian":
        noise = rng.standard_normal(shape)
    elif settings.noise == "uniform":
        noise = rng.uniform(-math.sqrt(3), math.sqrt(3), shape)
    elif settings.noise == "student":
        noise = rng.standard_t(3, shape) / math.sqrt(3)
    else:
        noise = np.where(rng.random(shape) < 0.5, -1.0, 1.0)
    normals = stream(seed, run, INPUT_NOISE).standard_normal((settings.horizon, system.m))
    return system.disturbances(noise), normals


class SimulatedPlant:
    """x' = Ax + Bu + w through one run. It records the `states` and `inputs` as it goes.

    `noise` is what `draw_noise` returns. The plant is `running` until it reaches the horizon or
    its state overflows.
    """

    def __init__(self, system: System, settings: Settings, noise: tuple[Array, Array]) -> None:
        disturbances, self._normals = noise
        self._system, self._horizon = system, settings.horizon
        # The row of each later state starts as its disturbance, and `advance` adds Ax + Bu to it.
        self.states = np.concatenate([initial_state(settings, system.n)[None], disturbances])
        self.inputs = np.empty((settings.horizon, system.m))
        self.running = True

    def state_cost(self, t: int) -> float:
        """xᵀQx at step t, which is what a guard watches."""
        return state_cost(self._system.Q, self.states[t])

    def advance(self, learner: "Algorithm2", limit: float = math.inf) -> None:
        """Take steps under the learner's gain, until a new episode is due or xᵀQx > `limit`.

        Each step does what the learner's `input` and `observe` do: it applies u = Kx plus any
        added noise, and adds the sample to the regression. Here compiled code does that, for many
        steps in one call. It may stop sooner, and the next call then goes on.
        """
        start, stop = learner.t, min(learner.likely_end(), self._horizon)
        added_noise = learner.player.excitation(start, stop) * self._normals[start:stop]
        # The kernel writes to the regression, and a policy may still hold the present one.
        learner.regression = regression = learner.regression.copy()
        learner.t, learner.grown, overflowed = roll_out(
            (self._system.theta, self._system.Q, self.states, self.inputs),
            learner.gain,
            added_noise,
            (start, learner.grown, regression.packed, regression.products),
            tuple(learner.ending),
            limit,
        )
        if overflowed:
            self.states[learner.t + 1 :] = np.inf
            self.inputs[learner.t :] = np.inf
        self.running = learner.t < self._horizon and not overflowed
