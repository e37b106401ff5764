"""A `Controller` in a loop with a plant that is not what it assumes."""

import warnings
from dataclasses import dataclass

import numpy as np

import lqcore as lq
from lqcore.support.checks import Array

LOST = 1e6  # a loop ends when a state passes this


@dataclass(frozen=True)
class Loop:
    """`warnings` holds each kind's first step and text, and `count` how many there were in all."""

    controller: lq.Controller
    states: Array
    inputs: Array
    warnings: dict[str, tuple[int, str]]
    count: int

    @property
    def peak(self) -> float:
        return float(np.abs(self.states).max())

    def cost(self, plant: lq.System) -> float:
        """The mean cost of a step, over the second half."""
        x, u = self.states[len(self.states) // 2 :], self.inputs[len(self.states) // 2 :]
        return float(np.vdot(x @ plant.Q, x) + np.vdot(u @ plant.R, u)) / len(x)


def close_loop(
    plant: lq.System,
    policy: str | lq.Policy,
    settings: lq.Settings,
    seed: int,
    steps: int,
    *,
    guard: bool = True,
    delay: bool = False,
    off: int = 0,
    offset: float | Array = 0.0,
) -> Loop:
    """The input acts a step late (`delay`), not at all for `off` steps, or with an `offset`."""
    controller = lq.Controller(plant.Q, plant.R, policy, settings, seed, guard=guard)
    noise = plant.disturbances(np.random.default_rng([seed, 1]).standard_normal((steps, plant.n)))
    x: Array = np.zeros(plant.n)
    last: Array = np.zeros(plant.m)
    when: list[int] = []
    states, inputs = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lq.ControlWarning)
        for t, w in enumerate(noise):
            u = controller.step(x, last if off else None)
            if t < off:
                u = np.zeros(plant.m)
            when += [t] * (len(caught) - len(when))
            states.append(x)
            inputs.append(u)
            if x.dot(x) > LOST**2 * plant.n:
                break
            x, last = plant.A.dot(x) + plant.B.dot((last if delay else u) + offset) + w, u
    said = {
        getattr(one.message, "kind", "other"): (t, str(one.message))
        for t, one in zip(when, caught, strict=True)
    }
    return Loop(controller, np.array(states), np.array(inputs), said, len(caught))
