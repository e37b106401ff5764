"""The paper's Algorithm 2 without the plant. The simulator and the online controller share it."""

import copy
import math
from dataclasses import replace

import numpy as np

from lqcore import checks
from lqcore.checks import Array, frozen
from lqcore.estimation import Ball, LeastSquares
from lqcore.kernels.rollout import state_cost
from lqcore.loop.guard import Guard, Past
from lqcore.policies.interface import (
    MEMORY,
    Choice,
    Episode,
    Policy,
    PolicyError,
    View,
    built_in,
    label_of,
)
from lqcore.policies.ours import Shrinking
from lqcore.riccati import solve_model
from lqcore.settings import Settings, initial_gain

PROCESS_NOISE, INPUT_NOISE, POLICY_DRAWS = range(3)
NEVER = 2**62
MAX_SEED = 2**63 - 1


def stream(seed: int, run: int, purpose: int) -> np.random.Generator:
    """The random numbers of one run for one purpose. They depend on nothing else."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, purpose)))


class Learner:
    """Holds the data, asks the policy for a model at each episode, and keeps the gain.

    `truth` is θ*, given only for the radius β2.
    """

    def __init__(
        self,
        Q: Array,
        R: Array,
        policy: Policy,
        settings: Settings,
        seed: int,
        run: int,
        truth: Array | None = None,
    ) -> None:
        assert settings.c is not None and settings.noise_bound is not None
        self.Q, self.R, self.settings, self.truth = Q, R, settings, truth
        self.c, self.noise_bound = settings.c, settings.noise_bound
        self.seed, self.run = seed, run
        self.policy = policy
        try:  # a policy that keeps state starts every run afresh
            self.policy = (copy.copy if built_in(policy) else copy.deepcopy)(policy)
        except Exception as error:
            raise self._failure(0, error) from error
        vars(self.policy).pop(MEMORY, None)
        ridge = type(policy)._own_ridge or settings.regularisation
        self.estimator = LeastSquares(len(Q), len(R), ridge)
        self._warmup_std = checks.levels("warmup_std", settings.warmup_std, len(R))
        self.episodes: list[Episode] = []
        self.gain = initial_gain(settings, len(Q), len(R))
        #: When the current stretch ends: the last three arguments of `episode_over`.
        self.ending = (settings.warmup, settings.warmup, math.inf)
        # A zero gain that was neither given nor tried in a warm-up is not known to hold the plant.
        known = settings.warmup > 0 or not isinstance(settings.initial_gain, str)
        guard = Guard(self.gain, math.inf) if known else Guard(None, 0)
        self.guard = guard if getattr(self.policy, "guard", False) is True else None
        self._rng: np.random.Generator | None = None

    @property
    def limit(self) -> float:
        """The xᵀQx above which an episode ends at once."""
        return self.guard.limit if self.guard else math.inf

    def size(self, x: Array) -> float:
        """xᵀQx, if a guard needs it."""
        return state_cost(self.Q, x) if self.guard else 0.0

    def plan(self, t: int, size: float = 0.0) -> None:
        """Start an episode at step t, at a state of that `size`."""
        self.adopt(self.propose(t, self.estimator, size), size)

    def propose(self, t: int, estimator: LeastSquares, size: float) -> Episode:
        """The episode that the policy would start at step t on these data. Adopts nothing."""
        settings, policy = self.settings, self.policy
        ball = estimator.ball(
            delta=settings.delta, c=self.c, noise_bound=self.noise_bound, scale=settings.beta_scale
        )
        if self.truth is not None:
            ball = replace(ball, beta=settings.beta_scale * ball.distance(self.truth))
        previous = self.episodes[-1] if self.episodes else None
        if self.guard and self.guard.gain is not None and self.guard.steps_in(size, previous):
            return Episode(t, ball, None, self.guard.gain, "fallback")
        known = self.Q, self.R, self.c, self.noise_bound, settings
        view = View(t, ball, *known, previous, self._stream, estimator._data)
        try:
            theta, gain, status = self._accept(policy.choose(view), ball.center.shape)
        except Exception as error:
            raise self._failure(t, error) from error
        if gain is None:
            theta, gain = previous.theta if previous else None, self.gain
        if theta is not None and self._stuck(t, gain, ball):
            status = "stuck: no input has been applied, and this model applies none"
        return Episode(t, ball, theta, gain, status)

    def _stuck(self, t: int, gain: Array, ball: Ball) -> bool:
        """Whether some input has never moved, B̂ is zero for it, and nothing will change that."""
        if t == 0 or all(gain[:, 0].tolist()):  # nearly always, and quickly
            return False
        idle = ~(gain.any(axis=1) | ball.center[len(self.Q) :].any(axis=1))
        return bool(idle.any() and np.any(idle & (self.level(t) == 0)))

    def adopt(self, episode: Episode, size: float) -> None:
        """Put a proposed episode in force. This cannot fail."""
        settings, policy, t = self.settings, self.policy, episode.start
        self.episodes.append(episode)
        self.gain = episode.gain
        earliest = t + settings.min_episode
        if self.guard:
            states = episode.ball.factor[:, : len(self.Q)]
            past = Past(self.estimator._data[-1, 0], float(np.vdot(states @ self.Q, states)))
            self.guard = self.guard.after(self.episodes, size, past)
        if self.guard and episode.status == "fallback":
            self.ending = (earliest, self.guard.ended, math.inf)
        elif policy.period:
            self.ending = (earliest, max(earliest, t + policy.period), math.inf)
        else:
            self.ending = (earliest, NEVER, policy.growth or settings.growth)

    def excitation(self, start: int, stop: int) -> Array:
        """The standard deviation of the noise on each input at steps start, …, stop − 1."""
        levels, first = np.zeros((stop - start, len(self.R))), max(self.settings.warmup - start, 0)
        levels[:first] = self._warmup_std
        kind = type(self.policy).excitation
        if kind is Shrinking.excitation:  # the same until the next episode
            levels[first:] = self.level(stop - 1)
        elif kind is not Policy.excitation and start + first < stop:
            asked = list(map(self.level, range(start + first, stop)))
            if any(type(level) is np.ndarray for level in asked):
                levels[first:] = [np.broadcast_to(level, len(self.R)) for level in asked]
            else:
                levels[first:].T[:] = asked
        return levels

    def level(self, t: int) -> float | Array:
        """The same at step t alone; one number if it is the same for all inputs."""
        if t < self.settings.warmup:
            return self._warmup_std
        try:
            value = self.policy.excitation(t, self.settings)
            if type(value) is float and 0 <= value < math.inf:
                return value
            return checks.levels(
                "excitation", value + 0 if type(value) in (bool, np.bool_) else value, len(self.R)
            )
        except Exception as error:
            raise self._failure(t, error) from error

    def _accept(
        self, answer: object, shape: tuple[int, ...]
    ) -> tuple[Array | None, Array | None, str]:
        """The model, gain and status to adopt. No gain means: keep the previous ones."""
        if answer is None:
            raise ValueError("choose returned None; return θ, or Choice(None) to keep the model")
        choice = answer if isinstance(answer, Choice) else Choice(answer)  # type: ignore[arg-type]
        if choice.theta is None and choice.gain is None:
            return None, None, choice.status if choice.status != "ok" else "kept: by the policy"
        theta, size = (None, 0.0) if choice.theta is None else _own("theta", choice.theta, shape)
        if not size < math.inf:
            return None, None, "kept: the model is not finite"
        if choice.gain is not None:
            gain, size = _own("gain", choice.gain, self.gain.shape)
            if not size < math.inf:
                return None, None, "kept: the gain is not finite"
            return theta, gain, choice.status
        assert theta is not None
        if size > self.c * (1 + 1e-12):
            return None, None, "kept: the model's norm exceeds c"
        if solution := solve_model(theta, self.Q, self.R):
            return theta, solution.K, choice.status
        return None, None, "kept: the model is not stabilisable and detectable"

    def _stream(self) -> np.random.Generator:
        if self._rng is None:
            self._rng = stream(self.seed, self.run, POLICY_DRAWS)
        return self._rng

    def _failure(self, t: int, error: Exception) -> PolicyError:
        return PolicyError(
            f"policy {label_of(self.policy)!r} failed in run {self.run} at step {t}: "
            f"{type(error).__name__}: {error}"
        )


def _own(name: str, value: object, shape: tuple[int, ...]) -> tuple[Array, float]:
    """A read-only copy of a policy's array, and its norm."""
    array = np.array(value, order="C")
    if array.dtype != np.float64:
        array = checks.real_array(name, array)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has shape {array.shape}")
    return frozen(array), math.hypot(*array.ravel().tolist())
