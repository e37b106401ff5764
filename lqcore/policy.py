"""What a policy is, what it sees, and what it answers."""

import inspect
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lqcore.estimation import Ball, Data
from lqcore.settings import Settings, prior_model
from lqcore.support import checks, subclasses
from lqcore.support.checks import Array

MEMORY = "_lqcore_memory"  # the attribute in which a policy keeps its `memory`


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
            A policy may give any text of its own.
        kept: Whether the previous model and gain stayed, whatever the status says.
        fallback: Whether a guard chose the gain, and not the policy.
    """

    start: int
    ball: Ball
    theta: Array | None
    gain: Array
    status: str
    kept: bool = False
    fallback: bool = False

    @property
    def estimate(self) -> Array:
        return self.ball.center

    @property
    def beta(self) -> float:
        return self.ball.beta


@dataclass(frozen=True, eq=False, slots=True)
class View:
    """All that a policy knows at the start of an episode. It is in the plant's own units.

    Its arrays are read-only.

    Attributes:
        t: The step.
        ball: The confidence :class:`Ball`; `estimate` is its centre θ̂, shape (n+m, n). It is the
            least that holds the ball which the paper's policies have in their coordinates.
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
    _data: Callable[[], Data] | None = None

    @property
    def estimate(self) -> Array:
        return self.ball.center

    @property
    def data(self) -> Data:
        """The :class:`Data` behind the ball.

        A view that was made by hand has only its ball. It is taken to hold one sample for each
        step, with errors of the size `noise_bound`.
        """
        if self._data is not None:
            return self._data()
        ridge = self.settings.regularisation or self.settings.ridge_weight
        prior = prior_model(self.settings)
        departure = self.estimate if prior is None else self.estimate - prior
        errors = max(self.t - len(self.estimate), 0) * self.noise_bound**2
        misfit = errors + ridge * np.sum(departure**2, axis=0)
        factor = self.ball.factor
        return Data(self.t, factor, factor @ self.estimate, misfit, ridge, prior)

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


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The base of every policy: override :meth:`choose`, and :meth:`excitation` if you need it.

    Make it a frozen dataclass, or pass these arguments on to ``super().__init__``. A plain
    attribute of a subclass, such as ``growth = 1.5``, replaces the default of that argument.

    Args:
        label: Its name in results. The default is the name of its class.
        growth: Replaces `Settings.growth` for this policy.
        period: Plan every `period` steps, whatever det Z does.
        guard: When the state grows far beyond its past size, go back for a while to a gain that is
            known to hold the plant. Such an episode has the status ``"fallback"``. This is for
            simulations: a :class:`Controller` guards every policy.

    Attributes:
        unused_settings: The names of the settings that a class ignores, among ``"c"`` and
            ``"noise_bound"``. A :class:`Controller` does not ask for them.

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
    unused_settings: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "memory" in vars(cls) or "memory" in inspect.get_annotations(cls):
            raise ValueError(
                f"{cls.__name__} has its own `memory`, which hides Policy's: rename it"
            )
        subclasses.note_arguments(cls)
        if subclasses.outdates_its_shortcut(cls):
            cls.excitation_between = Policy.excitation_between  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        subclasses.apply_plain_attributes(self)
        checks.flag("guard", self.guard)
        if self.label is not None:
            checks.text("label", self.label)
        if self.growth is not None:
            settle(self, "growth", checks.number("growth", self.growth, 1))
        if self.period is not None:
            settle(self, "period", checks.integer("period", self.period, 1, checks.MAX_TRAJECTORY))
            if self.growth is not None:
                raise ValueError("give a policy growth or period, not both")

    @property
    def memory(self) -> dict[str, Any]:
        """A dict for whatever the policy must remember between episodes.

        Each run starts with an empty one. It is no parameter, and results do not record it.
        """
        return vars(self).setdefault(MEMORY, {})

    def choose(self, view: View) -> ArrayLike | Choice:
        """The model θ, shape (n+m, n), for the episode that starts now; or a :class:`Choice`."""
        raise NotImplementedError("a policy must define choose(self, view)")

    def excitation(self, t: int, settings: Settings) -> float | Array:
        """The standard deviation of the noise added to the inputs at step t, after the warm-up.

        It is one number, or one for each input. It may read `memory`, but must change nothing: a
        simulation asks ahead.
        """
        return 0.0

    def excitation_between(self, start: int, stop: int, settings: Settings) -> float | Array:
        """:meth:`excitation` at steps start, …, stop − 1, to broadcast to shape (stop − start, m).

        This asks `excitation` step by step. Override it too if you can answer faster.
        """
        if type(self).excitation is Policy.excitation:
            return 0.0
        levels: list[Any] = [self.excitation(t, settings) for t in range(start, stop)]
        if not all(type(level) is float for level in levels):
            levels = list(np.broadcast_arrays(*map(checked_excitation, levels)))
        return np.reshape(levels, (stop - start, -1))

    def own_regularisation(self, settings: Settings) -> float | None:
        """The λ of this policy's ball, and so of the det Z that ends its episodes.

        It is in the plant's own units. ``None`` asks for the default ridge, which suits the plant.
        """
        return settings.regularisation


def settle(policy: Policy, name: str, checked: float) -> None:
    """Store a parameter's checked value, if it came in a wrong type, as 10.0 for a count."""
    usable = int | np.integer if isinstance(checked, int) else int | float | np.number
    if not isinstance(getattr(policy, name), usable):
        object.__setattr__(policy, name, checked)


def checked_excitation(level: Any, inputs: int | None = None) -> float | Array:
    """One step's excitation as a number, or an array of them. True and False count as 1 and 0."""
    if isinstance(level, bool | np.bool_) or (type(level) is float and 0 <= level < np.inf):
        return float(level)
    return checks.levels("excitation", level, inputs)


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
    return subclasses.is_ours(type(policy))
