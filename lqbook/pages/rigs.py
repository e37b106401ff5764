"""Two small machines with limited motors, and the ordinary mishaps of a real loop."""

import warnings
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

import lqcore as lq
from lqcore.conversions.sampling import sample
from lqcore.support.checks import Array

DT = 0.02  # seconds between samples
INPUT_COST = 0.1
TIMID = 3.0  # the given gain is optimal for this input cost, which makes it safe and slow
MODEL_ERROR = 0.3  # the user's model has A − I too large, and B too small, by this share
LOST = 1e6  # a loop ends when a state passes this
BAD_STEP = 400  # the step of a bad reading
MOVE_EVERY = 200  # the steps between jumps of the set-point


@dataclass(frozen=True)
class Rig:
    """A plant whose states are pairs of a position and its speed. Its input stops at ±`limit`."""

    plant: lq.System
    limit: float

    @property
    def given(self) -> Array:
        return lq.solve_dare(self.plant.A, self.plant.B, self.plant.Q, TIMID).K

    def model(self, delay: int = 0) -> lq.System:
        """The user's rough model. With a delay, its state also holds the inputs on their way."""
        plant, n = self.plant, self.plant.n
        A = plant.A + MODEL_ERROR * (plant.A - np.eye(n))
        whole = np.eye(n + delay, n + delay + 1, k=1)  # [A B], in which each input moves up a place
        whole[:n] = np.pad(np.hstack([A, (1 - MODEL_ERROR) * plant.B]), ((0, 0), (0, delay)))
        Q, W = np.pad(plant.Q, (0, delay)), np.pad(plant.W, (0, delay))
        return lq.System(whole[:, :-1], whole[:, -1], Q, plant.R, W=W)


def _plant(name: str, A: list, B: list, Q: list, noise: list) -> lq.System:
    return lq.System(*sample(A, B, None, True, DT), Q, INPUT_COST, name, noise)


SERVO = Rig(_plant("servo", [[0, 1], [0, -5]], [0, 5], [100, 1], [1e-3, 2e-2]), 12.0)
_FALLING = [[0, 1, 0, 0], [0, 0, -0.72, 0], [0, 0, 0, 1], [0, 0, 15.8, 0]]
CART_POLE = Rig(
    _plant("cart-pole", _FALLING, [0, 0.98, 0, -1.46], [1] * 4, [0, 3e-3, 0, 3e-3]), 10.0
)


@dataclass(frozen=True)
class Mishap:
    """What goes wrong on a rig, and what the user has done about it.

    Attributes:
        misread: What is added to the measured state at one step.
        move: The size of the jumps of the first state's set-point.
        counts: The steps per unit of each position's encoder. Speeds are then differences.
        delay: The steps before an input acts.
        announced: The user calls `skip` around a bad reading, and before a jump.
        extended: The user has added the delayed inputs to the state.
    """

    rig: Rig
    misread: tuple[float, ...] = ()
    move: float = 0.0
    counts: tuple[float, ...] = ()
    delay: int = 0
    announced: bool = False
    extended: bool = False


MISHAPS = {
    "servo, nothing wrong": Mishap(SERVO),
    "servo, one bad reading": Mishap(SERVO, misread=(0, 25)),
    "servo, set-point steps": Mishap(SERVO, move=1.0),
    "servo, delay of three": Mishap(SERVO, delay=3),
    "cart-pole, nothing wrong": Mishap(CART_POLE),
    "cart-pole, one wrapped angle": Mishap(CART_POLE, misread=(0, 0, 2 * np.pi, 0)),
    "cart-pole, delay of two": Mishap(CART_POLE, delay=2),
    "cart-pole, coarse encoders": Mishap(CART_POLE, counts=(10_000, 2400 / (2 * np.pi))),
}


def remedied(mishap: Mishap) -> Mishap:
    """The mishap once the warning's advice is followed. Coarse encoders become exact sensors."""
    jumps = bool(mishap.misread or mishap.move)
    return replace(mishap, announced=jumps, extended=mishap.delay > 0, counts=())


@dataclass(frozen=True)
class Outcome:
    """Each step's true cost, which is infinite once the plant is lost, and the warnings by kind."""

    costs: Array
    warnings: dict[str, str]
    controller: lq.Controller


def play(
    mishap: Mishap, policy: str | lq.Policy, seed: int, steps: int, guard: bool = True
) -> Outcome:
    """Close the loop. The policy "Fixed" keeps the given gain, after the same warm-up."""
    rig, plant = mishap.rig, mishap.rig.plant
    extra = mishap.delay if mishap.extended else 0
    settings = lq.Settings(initial_gain=np.pad(rig.given, ((0, 0), (0, extra))))
    controller = lq.Controller.from_model(rig.model(extra), policy, settings, seed, guard=guard)
    noise = plant.disturbances(np.random.default_rng(seed).standard_normal((steps, plant.n)))
    x, costs = np.zeros(plant.n), np.full(steps, np.inf)
    applied, positions, on_the_way = None, x[::2], deque([0.0] * mishap.delay)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lq.ControlWarning)
        for t in range(steps):
            jumps = mishap.move and (t + 1) % MOVE_EVERY == 0
            if jumps:  # the state is the error from the set-point, which goes back and forth
                x[0] += mishap.move * (-1) ** (t // MOVE_EVERY)
            seen = x + mishap.misread if mishap.misread and t == BAD_STEP else x
            if mishap.announced and (jumps or (mishap.misread and t in (BAD_STEP, BAD_STEP + 1))):
                controller.skip()
            if mishap.counts:
                read = np.round(x[::2] * mishap.counts) / mishap.counts
                seen, positions = np.column_stack([read, (read - positions) / DT]).ravel(), read
            if extra:
                seen = np.concatenate([seen, on_the_way])
            applied = min(max(controller.step(seen, applied).item(), -rig.limit), rig.limit)
            costs[t] = x @ plant.Q @ x + INPUT_COST * applied**2
            on_the_way.append(applied)
            x = plant.A @ x + plant.B[:, 0] * on_the_way.popleft() + noise[t]
            if x @ x > LOST**2:
                break
    said = {getattr(one.message, "kind", "other"): str(one.message) for one in caught}
    return Outcome(costs, said, controller)


def raises_an_alarm(plant: lq.System, policy: str, seed: int) -> bool:
    """Whether a controller warns, or sets a sample aside, in a run on a plant with no mishap."""
    controller, x = lq.Controller.from_model(plant, policy, seed=seed), np.zeros(plant.n)
    draws = np.random.default_rng([seed, 1]).standard_normal((lq.Settings.horizon, plant.n))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lq.ControlWarning)
        for noise in plant.disturbances(draws):
            x = plant.A @ x + plant.B @ controller.step(x) + noise
    return bool(caught or controller.set_aside)
