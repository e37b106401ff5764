"""One run of one policy on one system."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from lqcore import checks
from lqcore.checks import Array
from lqcore.kernels.rollout import episode_over, roll_out
from lqcore.loop.learner import INPUT_NOISE, MAX_SEED, PROCESS_NOISE, Learner, stream
from lqcore.policies.beyond import IRLQR
from lqcore.policies.catalogue import find_policy
from lqcore.policies.interface import Episode, Policy, built_in, label_of
from lqcore.policies.table2 import IP, EarlyExcitation, Oracle
from lqcore.riccati import spectral_radius
from lqcore.settings import Settings, require_settings
from lqcore.systems import System, require_system

_BY_THE_CLOCK = (IP.excitation, EarlyExcitation.excitation, IRLQR.excitation)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What :func:`simulate` returns. After an overflow, every array is ``inf``.

    Attributes:
        system: The :class:`System`.
        settings: The :class:`Settings`, worked out for that system.
        states: x_0 … x_T, shape (T+1, n).
        inputs: u_0 … u_{T−1}, shape (T, m).
        episodes: Each :class:`Episode` after the warm-up.
        completed: The number of steps before an overflow; T if there was none.
    """

    system: System
    settings: Settings
    states: Array
    inputs: Array
    episodes: tuple[Episode, ...]
    completed: int

    @property
    def diverged(self) -> bool:
        """Whether the run overflowed."""
        return self.completed < len(self.inputs)

    @property
    def costs(self) -> Array:
        """xᵀQx + uᵀRu at each step, shape (T,)."""
        x, u = self.states[: self.completed], self.inputs[: self.completed]
        return self._padded(quadratic(x, self.system.Q) + quadratic(u, self.system.R))

    @property
    def regret(self) -> Array:
        """The cumulative sum of cost − J*, shape (T,)."""
        return cumulative(self.costs - self.system.optimal_cost)

    @property
    def excess(self) -> Array:
        """The cumulative sum of (u − K*x)ᵀ(R + BᵀP*B)(u − K*x), shape (T,).

        It equals regret up to a martingale and a boundary term, and is far less noisy.
        """
        return cumulative(self._excess_steps)

    @property
    def learning(self) -> Array:
        """The learning cost, which is the part of `excess` after the warm-up, shape (T,)."""
        steps = self._excess_steps.copy()
        steps[: min(self.settings.warmup, self.completed)] = 0.0
        return cumulative(steps)

    @property
    def gains(self) -> Array:
        """Each episode's gain, shape (episodes, m, n)."""
        gains = np.array([episode.gain for episode in self.episodes])
        return gains.reshape(-1, self.system.m, self.system.n)

    @property
    def closed_loop_radii(self) -> Array:
        """The spectral radius of the true A + BK for each episode's gain; ≥ 1 destabilises."""
        return spectral_radius(self.system.A + self.system.B @ self.gains)

    @cached_property
    def _excess_steps(self) -> Array:
        system, best = self.system, self.system.optimal
        error = self.inputs[: self.completed] - self.states[: self.completed] @ best.K.T
        return self._padded(quadratic(error, system.R + system.B.T @ best.P @ system.B))

    def _padded(self, steps: Array) -> Array:
        if len(steps) == len(self.inputs) and steps.max() < np.inf and steps.min() > -np.inf:
            return steps
        padded = np.full(len(self.inputs), np.inf)
        padded[: len(steps)] = steps
        padded[~np.isfinite(padded)] = np.inf
        return padded

    def __repr__(self) -> str:
        return f"<Run on {self.system.name!r}: regret {self.regret[-1]:.6g}>"


@np.errstate(over="ignore", invalid="ignore")
def quadratic(rows: Array, M: Array) -> Array:
    """vᵀMv for each row v."""
    return np.einsum("ti,ti->t", rows @ M, rows)


@np.errstate(over="ignore")
def cumulative(steps: Array) -> Array:
    return steps.cumsum()


def simulate(
    system: System,
    policy: str | Policy,
    seed: int = 0,
    settings: Settings | None = None,
    *,
    run: int = 0,
) -> Run:
    """x' = Ax + Bu + w from x₀ = 0 for T steps, with u chosen by a policy that must learn A and B.

    Args:
        system: The plant.
        policy: A name in `POLICIES`, or a :class:`Policy`.
        seed: With `run`, fixes every random number.
        settings: The protocol; the paper's by default.
        run: Gives the same path as this run of :func:`compare` with the same seed.

    Example:
        >>> run = lq.simulate(lq.EXAMPLES["uav"], "ARBMLE")
        >>> run.states.shape, len(run.episodes), round(run.learning[-1])
        ((501, 4), 14, 358)
    """
    system, policy = require_system(system), find_policy(policy)
    settings = require_settings(settings).for_system(system)
    seed, run = checks.integer("seed", seed, 0, MAX_SEED), checks.integer("run", run)
    check_episodes(system, policy, settings)
    return play(system, policy, settings, seed, run, draw_noise(system, settings, seed, run))


def draw_noise(system: System, settings: Settings, seed: int, run: int) -> tuple[Array, Array]:
    """What every policy meets in one run: w_1 … w_T, and standard normals for the inputs."""
    rng, shape = stream(seed, run, PROCESS_NOISE), (settings.horizon, system.n)
    if settings.noise == "gaussian":
        noise = rng.standard_normal(shape)
    elif settings.noise == "uniform":
        noise = rng.uniform(-math.sqrt(3), math.sqrt(3), shape)
    else:
        noise = np.where(rng.random(shape) < 0.5, -1.0, 1.0)
    normals = stream(seed, run, INPUT_NOISE).standard_normal((settings.horizon, system.m))
    return system.disturbances(noise), normals


def check_episodes(system: System, policy: Policy, settings: Settings) -> None:
    """A run keeps every episode's ball. That is few, unless they come at a fixed rate."""
    if policy.period or (policy.growth or settings.growth) < 1.001:
        episodes = settings.horizon // max(policy.period or 1, settings.min_episode)
        if episodes * ((system.n + system.m) ** 2 + 50) > checks.MAX_EPISODES:
            raise ValueError(
                f"policy {label_of(policy)!r}: episodes × ((states + inputs)² + 50) is over the "
                f"limit of {checks.MAX_EPISODES:,}; plan less often"
            )


@lru_cache(8)
def _schedule(policy: Policy, settings: Settings, m: int) -> Array:
    """The excitation of a policy that sets it by the clock, which is the same in every run."""
    costs = np.eye(1), np.eye(m)
    bare = replace(settings, initial_gain="none")
    return Learner(*costs, policy, bare, 0, 0).excitation(0, settings.horizon)


def play(
    system: System,
    policy: Policy,
    settings: Settings,
    seed: int,
    run: int,
    noise: tuple[Array, Array],
) -> Run:
    """`simulate`, for checked arguments and settings that have been worked out."""
    if isinstance(policy, Oracle) and policy.theta is None:
        policy = replace(policy, theta=system.theta)
    truth = system.theta if settings.radius == "beta2" else None
    learner = Learner(system.Q, system.R, policy, settings, seed, run, truth)
    T = settings.horizon
    states = np.concatenate([np.zeros((1, system.n)), noise[0]])
    inputs = np.empty((T, system.m))
    excitation, data = np.empty(inputs.shape), learner.estimator._data
    # An excitation may depend on the last choice, and is then asked only a little way ahead.
    kind = type(policy).excitation
    fixed = kind is Policy.excitation or (built_in(policy) and kind in _BY_THE_CLOCK)
    t = start = known = 0
    ratio, overflowed = 1.0, False
    while t < T and not overflowed:
        size = learner.size(states[t])
        if t < known or size > learner.limit or episode_over(t, ratio, *learner.ending):
            learner.plan(t, size)
            start, ratio, known = t, 1.0, known if fixed else t
        if known == t:
            ahead = settings.warmup if t < settings.warmup else 2 * t - start + 8
            known = T if fixed else min(T, ahead)
            cached = fixed and kind is not Policy.excitation and inputs.size <= 10**6
            levels = (
                _schedule(policy, settings, system.m) if cached else learner.excitation(t, known)
            )
            excitation[t:known] = levels * noise[1][t:known]
        t, ratio, overflowed = roll_out(
            system.theta, learner.gain, excitation, states, inputs[:known], data,
            system.Q, learner.limit, t, ratio, *learner.ending,
        )  # fmt: skip
    states[t + 1 :] = inputs[t:] = np.inf
    return Run(system, settings, states, inputs, tuple(learner.episodes), t)
