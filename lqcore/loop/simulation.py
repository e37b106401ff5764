"""One run of one policy on one system."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from lqcore import checks
from lqcore.checks import Array
from lqcore.estimation import NO_RIDGE, Regression
from lqcore.kernels.rollout import absorb, roll_out, state_cost
from lqcore.loop import _ridge
from lqcore.loop.guard import guard_for
from lqcore.loop.learner import Algorithm2
from lqcore.loop.player import INPUT_NOISE, MAX_SEED, PROCESS_NOISE, Player, stream
from lqcore.policies.catalogue import find_policy, for_simulation
from lqcore.policies.interface import Episode, Policy, label_of
from lqcore.riccati import spectral_radius
from lqcore.settings import Settings, idle_prior, initial_state, require_settings
from lqcore.systems import System, require_system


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
        """The cost of each of the T steps, which is infinite from an overflow on."""
        if len(steps) == len(self.inputs) and np.isfinite(steps).all():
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
    return np.einsum("ti,ti->t", rows.dot(M), rows)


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
    """x' = Ax + Bu + w for T steps, with u chosen by a policy that must learn A and B.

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
    if advice := _on_the_ridge(system, [policy], settings):
        warnings.warn(advice, stacklevel=2)
    return play(system, policy, settings, seed, run, draw_noise(system, settings, seed, run))


def _on_the_ridge(system: System, policies: Iterable[Policy], settings: Settings) -> str | None:
    """A warning, if the ridge is too light for its prior or too heavy for the plant's data."""
    steps = _ridge.steps_to_judge(policies, settings, system.n + system.m)
    return idle_prior(settings) if steps is None else _try_the_ridge(system, settings, steps)


@lru_cache(8)  # for those who call `simulate` in a loop
def _try_the_ridge(system: System, settings: Settings, steps: int) -> str | None:
    """Judge it on a warm-up of its own, so that the answer depends on no seed or policy."""
    trial = replace(settings, horizon=steps, warmup=steps)
    run = play(system, find_policy("Fixed"), trial, 0, 0, draw_noise(system, trial, 0, 0))
    fit = Regression.empty(system.n, system.m, NO_RIDGE)
    for sample in np.hstack([run.states[:-1], run.inputs, run.states[1:]])[: run.completed]:
        absorb(fit.packed, sample)
    return _ridge.warning(fit.data(), settings.regularisation, system.Q, system.R)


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


def check_episodes(system: System, policy: Policy, settings: Settings) -> None:
    """A run keeps every episode's ball. That is few, unless they come at a fixed rate."""
    at_every_step = (policy.growth or settings.growth) < 1.001
    if policy.period or at_every_step:
        episodes = settings.horizon // max(policy.period or 1, settings.min_episode)
        if episodes * ((system.n + system.m) ** 2 + 50) > checks.MAX_EPISODES:
            raise ValueError(
                f"policy {label_of(policy)!r}: episodes × ((states + inputs)² + 50) is over the "
                f"limit of {checks.MAX_EPISODES:,}; plan less often"
            )


def play(
    system: System,
    policy: Policy,
    settings: Settings,
    seed: int,
    run: int,
    noise: tuple[Array, Array],
) -> Run:
    """`simulate`, for checked arguments and settings that have been worked out."""
    truth = system.theta if settings.radius == "beta2" else None
    player = Player(system.Q, system.R, for_simulation(policy, system), settings, seed, run)
    learner = Algorithm2(player, truth)
    guard, T, (disturbances, normals) = guard_for(learner), settings.horizon, noise
    # The row of each later state starts as its disturbance, and the kernel adds the rest.
    states = np.concatenate([initial_state(settings, system.n)[None], disturbances])
    inputs = np.empty((T, system.m))
    path, overflowed = (system.theta, system.Q, states, inputs), False
    while (t := learner.t) < T and not overflowed:
        if not guard and learner.due():
            learner.plan()
        if guard and guard.due(learner, size := state_cost(system.Q, states[t])):
            guard = guard.plan(learner, size)
        # The kernel does the work of `input` and `observe`, up to `stop` or the episode's end.
        stop = min(learner.likely_end(), T)
        excitation = player.excitation(t, stop) * normals[t:stop]
        learner.regression, limit = learner.regression.copy(), guard.limit if guard else math.inf
        progress = t, learner.grown, learner.regression.packed
        learner.t, learner.grown, overflowed = roll_out(
            path, learner.gain, excitation, progress, tuple(learner.ending), limit
        )
    states[learner.t + 1 :] = inputs[learner.t :] = np.inf
    return Run(system, settings, states, inputs, tuple(learner.episodes), learner.t)
