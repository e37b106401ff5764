"""What a policy is, what it sees, and what it answers."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lqcore import checks
from lqcore.checks import Array
from lqcore.estimation import Ball
from lqcore.settings import Settings

MEMORY = "_lqcore_memory"  # where a policy keeps its `memory`


class PolicyError(ValueError):
    """A policy raised an exception or gave a malformed answer. Names the policy, run and step."""


@dataclass(frozen=True, eq=False, slots=True)
class Episode:
    """A stretch of steps under one gain.

    Attributes:
        start: Its first step.
        ball: The confidence ball then; `estimate` and `beta` are its centre and size.
        theta: The model in use; ``None`` before the first, or if the policy gave only a gain.
        gain: The gain in use, u = Kx.
        status: ``"ok"`` for a model given in closed form; ``"converged"``, ``"iteration limit"`` or
            ``"stalled"`` for a descent; ``"kept: <why>"`` if the previous model and gain stayed;
            ``"fallback"`` if a guard stepped in; ``"stuck: <why>"`` if the policy cannot learn.
    """

    start: int
    ball: Ball
    theta: Array | None
    gain: Array
    status: str

    @property
    def estimate(self) -> Array:
        return self.ball.center

    @property
    def beta(self) -> float:
        return self.ball.beta


@dataclass(frozen=True, eq=False, slots=True)
class View:
    """All that a policy knows at the start of an episode. Its arrays are read-only.

    Attributes:
        t: The step.
        ball: The confidence :class:`Ball`; `estimate` is its centre θ̂, shape (n+m, n).
        Q: The state cost.
        R: The input cost.
        c: The bound on ‖θ*‖_F.
        noise_bound: L, the noise level.
        settings: The experiment's :class:`Settings`.
        previous: The last :class:`Episode`, or ``None``.
    """

    t: int
    ball: Ball
    Q: Array
    R: Array
    c: float
    noise_bound: float
    settings: Settings
    previous: Episode | None
    _stream: Callable[[], np.random.Generator]
    _data: Any = None  # the estimator's array, as `kernels.rollout` lays it out

    @property
    def estimate(self) -> Array:
        return self.ball.center

    @property
    def rng(self) -> np.random.Generator:
        """The policy's own random stream. Draw from it alone, and runs are reproducible."""
        return self._stream()


@dataclass(frozen=True, eq=False, slots=True)
class Choice:
    """A policy's answer when a bare θ does not say enough.

    Args:
        theta: The model. With ``None`` and no gain, the previous model and gain stay.
        gain: The gain to apply, shape (m, n). Without it θ must lie in S, and gets its LQR gain.
        status: Recorded in the :class:`Episode`.
    """

    theta: ArrayLike | None
    gain: ArrayLike | None = None
    status: str = "ok"


class _Memory:
    """Not a property, so that a subclass can still have a parameter of its own named `memory`."""

    def __get__(self, policy: Any, owner: Any = None) -> dict[str, Any]:
        if policy is None:
            raise AttributeError("memory belongs to a policy, not to its class")
        return vars(policy).setdefault(MEMORY, {})


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The base of every policy: override :meth:`choose`, and :meth:`excitation` if you need it.

    Make it a frozen dataclass, or pass these arguments on to ``super().__init__``.

    Args:
        label: Its name in results. The default is the name of its class.
        growth: Replaces `Settings.growth` for this policy.
        period: Plan every `period` steps, whatever det Z does.
        guard: When the state grows far beyond its past size, go back for a while to a gain that is
            known to hold the plant. Such an episode has the status ``"fallback"``.

    Attributes:
        memory: A dict for whatever the policy must remember between episodes. Each run starts with
            an empty one. It is no parameter, and results do not record it.

    Example:
        >>> class Averaging(lq.Policy):
        ...     def choose(self, view):
        ...         past = self.memory.setdefault("estimates", [])
        ...         past.append(view.estimate)
        ...         return np.mean(past[-3:], axis=0)
        >>> lq.simulate(lq.EXAMPLES["uav"], Averaging()).diverged
        False
    """

    label: str | None = None
    growth: float | None = None
    period: int | None = None
    guard: bool = False
    memory = _Memory()
    _notes = _Memory()  # the same, for lqcore's policies, whatever a subclass means by `memory`
    _own_ridge: ClassVar[float | None] = None  # replaces `Settings.regularisation`

    def __post_init__(self) -> None:
        for name in ("label", "growth", "period"):  # a subclass may set them as plain attributes
            given = getattr(type(self), name)
            unset = getattr(self, name) is None and self.__dataclass_fields__[name].default is None
            if unset and isinstance(given, str | int | float):
                object.__setattr__(self, name, given)
        if owner := next((k for k in type(self).__mro__[:-1] if "guard" in vars(k)), None):
            own = vars(owner)["guard"]
            if owner is Policy or owner.__module__.startswith("lqcore."):
                checks.flag("guard", self.guard)
            elif "guard" not in vars(owner).get("__dataclass_fields__", ()) and not self.guard:
                if own is True:  # set as a plain attribute
                    object.__setattr__(self, "guard", True)
                else:  # a subclass's own method or constant of that name
                    del vars(self)["guard"]
        if self.label is not None:
            checks.text("label", self.label)
        if self.growth is not None:
            checks.number("growth", self.growth, 1)
        if self.period is not None:
            checks.integer("period", self.period, 1, checks.MAX_TRAJECTORY)
            if self.growth is not None:
                raise ValueError("give a policy growth or period, not both")

    def choose(self, view: View) -> ArrayLike | Choice:
        """The model θ, shape (n+m, n), for the episode that starts now; or a :class:`Choice`."""
        raise NotImplementedError("a policy must define choose(self, view)")

    def excitation(self, t: int, settings: Settings) -> float | Array:
        """The standard deviation of the noise added to the inputs at step t, after the warm-up.

        It is one number, or one for each input. It may read `memory`, but must change nothing: a
        simulation asks ahead.
        """
        return 0.0


def label_of(policy: Policy) -> str:
    return policy.label or type(policy).__name__


def parameters_of(policy: Policy) -> dict[str, Any]:
    found = {field.name: getattr(policy, field.name, None) for field in fields(policy)}
    return {name: value for name, value in (found | vars(policy)).items() if name[0] != "_"}


def recorded_parameters(policy: Policy) -> dict[str, Any]:
    """The parameters as JSON holds them. One that it cannot hold becomes its `repr`."""
    recorded = {}
    for name, value in parameters_of(policy).items():
        try:
            recorded[name] = json.loads(json.dumps(value, default=lambda array: array.tolist()))
        except (TypeError, ValueError, AttributeError):
            recorded[name] = re.sub(r" at 0x\w+", "", repr(value))
    return recorded


def built_in(policy: Policy) -> bool:
    return type(policy).__module__.startswith("lqcore.")
