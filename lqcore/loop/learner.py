"""The paper's Algorithm 2 without the plant. The simulator and the online controller share it."""

import copy
import math
from dataclasses import replace

import numpy as np

from lqcore import checks
from lqcore.checks import Array, frozen
from lqcore.estimation import LeastSquares
from lqcore.policies.interface import Choice, Episode, Policy, PolicyError, View, built_in, label_of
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
        vars(self.policy).pop("_memory", None)
        self.estimator = LeastSquares(len(Q), len(R), settings.regularisation)
        self.episodes: list[Episode] = []
        self.gain = initial_gain(settings, len(Q), len(R))
        #: When the current stretch ends: the last three arguments of `episode_over`.
        self.ending = (settings.warmup, settings.warmup, math.inf)
        self._rng: np.random.Generator | None = None

    def plan(self, t: int) -> None:
        """Start an episode at step t."""
        self.adopt(self.propose(t, self.estimator))

    def propose(self, t: int, estimator: LeastSquares) -> Episode:
        """The episode that the policy would start at step t on these data. Adopts nothing."""
        settings, policy = self.settings, self.policy
        ball = estimator.ball(
            delta=settings.delta, c=self.c, noise_bound=self.noise_bound, scale=settings.beta_scale
        )
        if self.truth is not None:
            ball = replace(ball, beta=settings.beta_scale * ball.distance(self.truth))
        previous = self.episodes[-1] if self.episodes else None
        view = View(
            t, ball, self.Q, self.R, self.c, self.noise_bound, settings, previous, self._stream
        )
        try:
            theta, gain, status = self._accept(policy.choose(view), ball.center.shape)
        except Exception as error:
            raise self._failure(t, error) from error
        if gain is None:
            theta, gain = previous.theta if previous else None, self.gain
        return Episode(t, ball, theta, gain, status)

    def adopt(self, episode: Episode) -> None:
        """Put a proposed episode in force. This cannot fail."""
        settings, policy, t = self.settings, self.policy, episode.start
        self.episodes.append(episode)
        self.gain = episode.gain
        earliest = t + settings.min_episode
        if policy.period:
            self.ending = (earliest, max(earliest, t + policy.period), math.inf)
        else:
            self.ending = (earliest, NEVER, policy.growth or settings.growth)

    def excitation(self, start: int, stop: int) -> Array:
        """The standard deviation of the input noise at steps start, …, stop − 1."""
        levels = np.zeros(stop - start)
        levels[: max(self.settings.warmup - start, 0)] = self.settings.warmup_std
        if type(self.policy).excitation is not Policy.excitation:
            first = min(max(start, self.settings.warmup), stop)
            levels[first - start :] = list(map(self.level, range(first, stop)))
        return levels

    def level(self, t: int) -> float:
        """The same at step t alone."""
        if t < self.settings.warmup:
            return self.settings.warmup_std
        try:
            value = self.policy.excitation(t, self.settings)
            return value if 0 <= value < math.inf else checks.number("excitation", value)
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
