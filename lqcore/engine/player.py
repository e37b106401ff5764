"""A policy as one run plays it: a copy with its own random stream, and checked answers."""

import copy
import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import dnrm2

from lqcore.engine.copies import copy_for_a_run
from lqcore.estimation import Ball, Regression
from lqcore.policy import (
    MEMORY,
    Choice,
    Episode,
    Policy,
    PolicyError,
    View,
    built_in,
    checked_excitation,
    label_of,
)
from lqcore.riccati import model_gain
from lqcore.settings import Settings, prior_model
from lqcore.support import checks
from lqcore.support.checks import Array, frozen

PROCESS_NOISE, INPUT_NOISE, POLICY_DRAWS, VETTING_DRAWS = range(4)
MAX_SEED = 2**63 - 1


def stream(seed: int, run: int, purpose: int) -> np.random.Generator:
    """The random numbers of one run for one purpose. They depend on nothing else."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, purpose)))


class Player:
    """Asks a policy for its models and its added noise in one run, and checks each answer.

    It calls only the methods of `Policy`. `settings` must have their defaults filled in, as
    `Settings.for_system` does.
    """

    metric: Array | None = None  # D, if the ridge term is λ‖D(θ − θ₀)‖²

    def __init__(
        self, Q: Array, R: Array, policy: Policy, settings: Settings, seed: int, run: int
    ) -> None:
        assert settings.c is not None and settings.noise_bound is not None
        self.Q, self.R, self.settings, self.seed, self.run = Q, R, settings, seed, run
        self.c, self.noise_bound = settings.c, settings.noise_bound
        self.policy, self._built_in = copy_for_a_run(policy), built_in(policy)
        try:
            ridge = self.policy.own_regularisation(settings)
        except Exception as error:
            raise self._failure(0, error) from error
        if ridge is None and settings.coordinates:  # the default: λI in the paper's coordinates
            self.metric = settings.coordinates.G.T
        ridge = settings.ridge_weight if ridge is None else ridge
        self.ridge = checks.number("regularisation", ridge, strict=True)
        vars(self.policy).pop(MEMORY, None)
        self._warmup_std = checks.levels("warmup_std", settings.warmup_std, len(R))
        self.rng: np.random.Generator | None = None  # most policies never draw

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """What the ball's radius rests on: a bound on ‖D(θ* − θ₀)‖, and one on the noise.

        The radius is that of the paper's coordinates. Both bounds are then multiplied by the most
        that those coordinates stretch a state, which gives the least ball that holds theirs.
        """
        theirs, coordinates = self.settings.in_coordinates, self.settings.coordinates
        assert theirs.c is not None and theirs.noise_bound is not None
        prior = prior_model(theirs)
        reach = theirs.c + (0.0 if prior is None else float(np.linalg.norm(prior)))
        if coordinates is None:
            return reach, theirs.noise_bound
        if self.metric is None:
            reach *= math.sqrt(coordinates.ridge_ratio)
        stretch = math.sqrt(coordinates.stretch)
        return stretch * reach, stretch * theirs.noise_bound

    def choose(
        self, t: int, ball: Ball, known: Regression, previous: Episode | None, last_gain: Array
    ) -> Episode:
        """The episode that the policy starts. Without a usable answer, the last gain stays."""
        problem = self.Q, self.R, self.c, self.noise_bound, self.settings
        view = View(t, ball, *problem, previous, self._stream, known.data)
        try:
            theta, gain, status = self._accept(self.policy.choose(view), ball.center.shape)
        except Exception as error:
            raise self._failure(t, error) from error
        kept = gain is None
        if gain is None:
            theta, gain = previous.theta if previous else None, last_gain
        if theta is not None and self._stuck(t, gain, ball):
            status = "stuck: no input has been applied, and this model applies none"
        return Episode(t, ball, theta, gain, status, kept)

    def excitation(self, t: int, stop: int | None = None) -> float | Array:
        """The standard deviation of the noise on the inputs, at step t or from there up to `stop`.

        The steps must be all in the warm-up or all after it. The answer broadcasts over them.
        """
        if t < self.settings.warmup:
            return self._warmup_std
        try:
            if stop is None:
                level = self.policy.excitation(t, self.settings)
                return checked_excitation(level, len(self.R))
            levels = self.policy.excitation_between(t, stop, self.settings)
            if not self._built_in:
                every = np.broadcast_to(levels, (stop - t, len(self.R)))
                if not 0 <= every.min() <= every.max() < math.inf:
                    raise ValueError("excitation must be finite, and at least 0")
            return levels
        except Exception as error:
            for step in range(t, stop or t):
                self.excitation(step)  # which names the step, if one step is at fault
            raise self._failure(t, error) from error

    def assume_noise(self, level: float) -> Settings:
        """Take `level` for the noise bound from now on. Returns the new settings."""
        self.settings, self.noise_bound = replace(self.settings, noise_bound=level), level
        vars(self).pop("bounds", None)
        return self.settings

    def copy(self) -> "Player":
        """A copy of all that a policy can change: itself, its memory and its stream."""
        twin, memory = copy.copy(self), vars(self.policy).get(MEMORY, {})
        twin.policy, twin.rng = copy.copy(self.policy), copy.deepcopy(self.rng)
        # Arrays and containers are copied. Anything else, such as an open file, stays shared.
        vars(twin.policy)[MEMORY] = {
            key: value.copy()
            if isinstance(value, np.ndarray | list | dict | set | deque)
            else value
            for key, value in memory.items()
        }
        return twin

    def _stuck(self, t: int, gain: Array, ball: Ball) -> bool:
        """Whether some input has never moved, B̂ is zero for it, and nothing will change that."""
        every_input_acts = all(gain[:, 0].tolist())  # a quick test that settles most episodes
        if t == 0 or every_input_acts:
            return False
        idle = ~(gain.any(axis=1) | ball.center[len(self.Q) :].any(axis=1))
        return bool(idle.any() and np.any(idle & (self.excitation(t) == 0)))

    def _accept(
        self, answer: Any, shape: tuple[int, ...]
    ) -> tuple[Array | None, Array | None, str]:
        """The model, gain and status to adopt. No gain means: keep the previous ones."""
        if answer is None:
            raise ValueError("choose returned None; return θ, or Choice(None) to keep the model")
        model, given, status = answer, None, "ok"
        if isinstance(answer, Choice):
            model, given, status = answer.theta, answer.gain, answer.status
        if model is None and given is None:
            return None, None, status if status != "ok" else "kept: by the policy"
        theta, size = (None, 0.0) if model is None else _own("theta", model, shape)
        if not size < math.inf:
            return None, None, "kept: the model is not finite"
        if given is not None:
            gain, size = _own("gain", given, (len(self.R), len(self.Q)))
            if not size < math.inf:
                return None, None, "kept: the gain is not finite"
            return theta, gain, status
        assert theta is not None
        # The bound c is applied, and the gain is found, in the paper's coordinates.
        model, Q, R, coordinates = theta, self.Q, self.R, self.settings.coordinates
        if coordinates:
            model, (Q, R) = coordinates.model(theta), coordinates.weights(Q, R)
            size = dnrm2(model.ravel()) / coordinates.norm_ratio
        if size > self.c * (1 + 1e-12):  # a model on the bound may be over it by round-off
            return None, None, "kept: the model's norm exceeds c"
        if (best := model_gain(model, Q, R)) is not None:
            return theta, coordinates.gain_back(best) if coordinates else best, status
        return None, None, "kept: the model is not stabilisable and detectable"

    def _stream(self) -> np.random.Generator:
        if self.rng is None:
            self.rng = stream(self.seed, self.run, POLICY_DRAWS)
        return self.rng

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
    return frozen(array), dnrm2(array.ravel())
