"""The paper's Algorithm 2: its loop, the learner's steps, and `simulate`, which runs them once."""

import inspect
import math
from dataclasses import replace
from typing import NamedTuple

from lqcore.catalogue.policies import find_policy, for_simulation
from lqcore.engine.guard import Guard, guard_for
from lqcore.engine.plant import SimulatedPlant, draw_noise
from lqcore.engine.player import MAX_SEED, Player
from lqcore.estimation import Ball, Regression
from lqcore.numerics.kernels.rollout import episode_over
from lqcore.policies import Fixed
from lqcore.policy import Episode, Policy, label_of
from lqcore.regret import Run
from lqcore.settings import Settings, initial_gain, prior_model, require_settings
from lqcore.support import checks
from lqcore.support.checks import Array
from lqcore.system import System, require_system

NEVER = 2**62  # a step that no run reaches
# An episode seldom lasts over AHEAD times as long as the last one, plus LEAST_AHEAD steps.
AHEAD, LEAST_AHEAD = 3, 8
_episode_over = inspect.unwrap(episode_over)  # from Python, the uncompiled form is quicker


def algorithm_2(learner: "Algorithm2", plant: SimulatedPlant) -> None:
    """The paper's Algorithm 2. Each of its seven policies runs through this loop."""
    while plant.running:
        if learner.due():  # the warm-up has ended, or det Z has doubled
            learner.plan()  # estimate θ, let the policy choose a model, and take that model's gain
        plant.advance(learner)  # apply u = Kx and record the data, until an episode is due


class Ending(NamedTuple):
    """An episode ends at step `latest`, or from `earliest` on once det Z has grown by `growth`."""

    earliest: int
    latest: int
    growth: float = math.inf


class Algorithm2:
    """The state of one learner: its data, its gain, and its episodes so far.

    At each step t it must `observe` the last step, `plan` if an episode is `due`, and apply its
    `input`. A `Controller` calls all four. A simulation calls `due` and `plan`, and has compiled
    code do the work of the other two for many steps at once.

    Whoever applies the inputs advances `t`. `truth` is θ*, given only for the radius β2.
    """

    def __init__(self, player: Player, truth: Array | None = None) -> None:
        settings, n, m = player.settings, len(player.Q), len(player.R)
        self.player, self.settings, self.truth = player, settings, truth
        self.regression = Regression.empty(n, m, player.ridge, prior_model(settings), player.metric)
        self.episodes: list[Episode] = []
        self.t, self.grown = 0, 1.0  # `grown` is det Z over its value when the episode began
        # 1. Warm up under the initial gain.
        self.gain = initial_gain(settings, n, m)
        self.ending = Ending(settings.warmup, settings.warmup)

    def observe(self, sample: Array) -> None:
        """Add one step (x, u, x') to Z and to the squared error V."""
        self.regression, growth = self.regression.after(sample)
        self.grown *= growth

    def due(self) -> bool:
        """2. An episode starts when the warm-up ends, and then whenever det Z has doubled."""
        return _episode_over(self.t, self.grown, *self.ending)

    def plan(self) -> None:
        """3. Estimate θ. 4. Let the policy choose a model, and keep its gain for the episode."""
        ball, previous = self.ball(), self.episodes[-1] if self.episodes else None
        self.begin(self.player.choose(self.t, ball, self.regression, previous, self.gain))

    def input(self, x: Array, normal: Array) -> Array:
        """5. u = Kx, plus noise in the warm-up or if the policy adds any."""
        return self.gain.dot(x) + self.player.excitation(self.t) * normal

    def ball(self) -> Ball:
        """The least-squares estimate θ̂, and the confidence ball around it."""
        scale, coordinates = self.settings.beta_scale, self.settings.coordinates
        ball = self.regression.ball(self.settings.delta, *self.player.bounds, scale)
        if self.truth is None:
            return ball
        if coordinates is None:
            return replace(ball, beta=scale * ball.distance(self.truth))
        least = coordinates.ball(ball).distance(coordinates.model(self.truth))
        return replace(ball, beta=scale * least * coordinates.stretch)

    def begin(self, episode: Episode) -> None:
        """Put an episode in force, and settle when it ends."""
        policy, earliest = self.player.policy, episode.start + self.settings.min_episode
        self.episodes.append(episode)
        self.gain, self.grown = episode.gain, 1.0
        if policy.period:
            self.ending = Ending(earliest, max(earliest, episode.start + policy.period))
        else:
            self.ending = Ending(earliest, NEVER, policy.growth or self.settings.growth)

    def likely_end(self) -> int:
        """A step by which this episode has probably ended. A simulation looks no further ahead."""
        if not self.episodes:
            return self.settings.warmup
        since = self.episodes[-2].start if len(self.episodes) > 1 else 0
        return min(self.t + AHEAD * (self.t - since) + LEAST_AHEAD, self.ending.latest)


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
    check_policy(system, policy, settings)
    return play(system, policy, settings, seed, run, draw_noise(system, settings, seed, run))


def check_policy(system: System, policy: Policy, settings: Settings) -> None:
    """Refuse a fixed gain that is unstable, or more episodes than would fit in memory."""
    if isinstance(policy, Fixed) and policy.gain is not None:
        system.stabilising(policy.gain, f"the gain of {label_of(policy)!r}")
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
    """`simulate` without its checks. `settings` must come from `Settings.for_system`."""
    truth = system.theta if settings.radius == "beta2" else None
    player = Player(system.Q, system.R, for_simulation(policy, system), settings, seed, run)
    learner, plant = Algorithm2(player, truth), SimulatedPlant(system, settings, noise)
    if policy.guard:
        algorithm_2_with_a_guard(learner, plant, guard_for(learner))
    else:
        algorithm_2(learner, plant)
    return Run(system, settings, plant.states, plant.inputs, tuple(learner.episodes), learner.t)


def algorithm_2_with_a_guard(learner: Algorithm2, plant: SimulatedPlant, guard: Guard) -> None:
    """The same loop, in which a state that runs away also ends an episode. The paper lacks it."""
    while plant.running:
        size = plant.state_cost(learner.t)
        if guard.due(learner, size):
            guard = guard.plan(learner, size)
        plant.advance(learner, guard.limit)
