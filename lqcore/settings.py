"""The settings that every policy in a comparison shares."""

import json
from dataclasses import InitVar, dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lqcore.conversions.coordinates import Coordinates, papers_coordinates
from lqcore.conversions.units import papers_units
from lqcore.riccati import dynamics, solve_checked, stack
from lqcore.support import checks
from lqcore.support.checks import Array
from lqcore.system import System

_LARGEST_SQUARED = 1e154  # the square of a larger number overflows
_LARGEST_NOISE_BOUND = 1e150  # the radius can be thousands of times this


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The experiment's protocol. It is in the plant's own units, and its defaults suit any plant.

    On the paper's systems the defaults are the paper's, where it gives them.

    Args:
        horizon: T, the number of steps, warm-up included.
        warmup: The number of first steps that use u = K_init x + noise. May be 0.
        warmup_std: The standard deviation of that noise: one number, or one for each input. By
            default it is 1 in the paper's coordinates, where it costs about J* a step.
        initial_gain: K_init. A matrix (m, n); ``"none"`` for zero; or ``"auto"`` for the system's
            own `initial_gain` if it has one, else the true LQR gain for `initial_weight`·Q and R.
            On a plant that runs as typed, the identity stands for Q and for R.
        initial_weight: See `initial_gain`.
        regularisation: λ, the ridge weight of least squares. It has the units of a state squared.
            By default the ridge is `ridge_weight` in the paper's coordinates.
        ridge_weight: See `regularisation`.
        delta: δ; the ball holds θ* with probability at least 1 − δ.
        c: The known bound on ‖θ*‖_F. The default is 2‖θ*‖_F, or twice the norm of the `prior` if
            that is larger. It is applied in the paper's coordinates, as the same multiple of ‖θ*‖.
        noise_bound: L, the noise level that the learner assumes. The default is the system's
            largest standard deviation.
        radius: ``"beta1"``, the computable radius, or ``"beta2"``, the smallest that holds θ*.
        beta_scale: A multiplier on β.
        growth: An episode ends when det Z has grown by more than this factor.
        min_episode: The least number of steps in an episode.
        noise: ``"gaussian"``, ``"uniform"``, ``"rademacher"`` (±σ) or ``"student"``, each of
            variance σ². The last is Student's t with 3 degrees of freedom. Its heavy tails are
            outside the paper's Assumption 2, so the ball loses its guarantee.
        prior: A nominal model (A₀, B₀). The ridge becomes λ‖θ − θ₀‖², for every policy, and you
            must give λ as `regularisation`. If each entry is right to within about ε, and the noise
            has size σ, take (σ/ε)². The ball's radius has c + ‖θ₀‖_F in place of c, and so keeps
            its guarantee however wrong the prior is.
        initial_state: x₀ in a simulation, shape (n,). ``None`` means zero.
        normalise: The defaults, and the paper's policies, work in the paper's coordinates: those in
            which the noise is white and of size 1, and J* is 10. A plant like the paper's runs as
            typed. With ``False`` every plant does, which is for repeating other people's studies.
        coordinates: Those coordinates, which :meth:`for_system` fills in.
    """

    horizon: int = 500
    warmup: int = 50
    warmup_std: Any = None
    initial_gain: Any = "auto"
    initial_weight: float = 1e-3
    regularisation: float | None = None
    ridge_weight: float = 1e-4
    delta: float = 1e-4
    c: float | None = None
    noise_bound: float | None = None
    radius: str = "beta1"
    beta_scale: float = 1.0
    growth: float = 2.0
    min_episode: int = 1
    noise: str = "gaussian"
    prior: Any = None
    initial_state: Any = None
    normalise: bool = True
    # These follow from the plant, so they are no field. As an InitVar, `replace` keeps them, but
    # they are not compared, and results do not record them.
    if TYPE_CHECKING:
        coordinates: Any = None
    else:
        coordinates: InitVar[Any] = None

    def __post_init__(self, coordinates: Coordinates | None = None) -> None:
        fields = vars(self)
        fields["normalise"] = checks.flag("normalise", self.normalise)
        fields["coordinates"] = coordinates if self.normalise else None
        for name, least in (("horizon", 1), ("warmup", 0), ("min_episode", 1)):
            fields[name] = checks.integer(name, fields[name], least, checks.MAX_TRAJECTORY)
        optional = [k for k in ("regularisation", "c", "noise_bound") if fields[k] is not None]
        for name in ("initial_weight", "ridge_weight", "delta", "beta_scale", *optional):
            fields[name] = checks.number(name, fields[name], strict=True)
        if self.warmup_std is not None:
            std = checks.levels("warmup_std", self.warmup_std)
            fields["warmup_std"] = std if isinstance(std, float) else tuple(std.tolist())
        fields["growth"] = checks.number("growth", self.growth, 1)
        checks.choice("radius", self.radius, ("beta1", "beta2"))
        checks.choice("noise", self.noise, ("gaussian", "uniform", "rademacher", "student"))
        if self.delta >= 1:
            raise ValueError(f"delta must be below 1, not {self.delta}")
        _refuse_a_radius_that_overflows(self)
        if self.warmup > self.horizon:
            raise ValueError(
                f"warmup ({self.warmup}) is longer than horizon ({self.horizon}), which includes it"
            )
        if isinstance(self.initial_gain, str):
            checks.choice("initial_gain", self.initial_gain, ("auto", "none"))
        else:
            fields["initial_gain"] = as_rows(checks.real_array("initial_gain", self.initial_gain))
        if self.prior is not None:
            fields["prior"] = tuple(map(as_rows, _checked_prior(self.prior)))
        if self.prior is not None and self.regularisation is None:
            raise ValueError(
                "a prior needs its weight. If its entries are right to within about ε, and the "
                "noise has size σ, give regularisation=(σ/ε)²"
            )
        if self.initial_state is not None:
            state = checks.real_array("initial_state", self.initial_state)
            state = checks.shaped("initial_state", state, (state.size,))
            fields["initial_state"] = tuple(state.tolist())

    def for_system(self, system: System) -> "Settings":
        """These settings with their defaults filled in for a system, in its own units.

        The default ridge is a matrix in those units, so `regularisation` stays ``None``, unless the
        plant runs as typed. In that case `normalise` becomes false.
        """
        size = float(np.linalg.norm(system.theta))
        if self.c is not None and self.c < size:
            raise ValueError(f"c = {self.c:g} must be at least ‖θ*‖ = {size:.6g} for {system.name}")
        if self.horizon * (system.n + system.m) > checks.MAX_TRAJECTORY:
            raise ValueError(
                f"horizon × (states + inputs) is over the limit of {checks.MAX_TRAJECTORY:,}"
            )
        initial_state(self, system.n)
        bound = 2 * max(size, prior_norm(self, system.n, system.m)) or 1.0

        settings, coordinates = self.with_coordinates_of(system), None
        if (found := settings.coordinates) is not None:
            models = [theta for theta in (system.theta, prior_model(self)) if theta is not None]
            theirs = 2 * max(float(np.linalg.norm(found.model(theta))) for theta in models) or 1.0
            coordinates = replace(found, norm_ratio=theirs / bound, noise_level=system.noise_level)
        checks.levels("warmup_std", settings.warmup_std, system.m)

        gain = self.initial_gain
        if gain == "auto":
            gain = system.initial_gain
            if gain is None:
                Q, R = (system.Q, system.R) if coordinates else (np.eye(system.n), np.eye(system.m))
                gain = solve_checked(system.A, system.B, self.initial_weight * Q, R).K
        elif gain != "none":
            gain = system.stabilising(gain)
        return replace(
            settings,
            c=self.c or bound,
            noise_bound=self.noise_bound or system.noise_level,
            initial_gain=gain,
            coordinates=coordinates,
        )

    def with_coordinates_of(self, system: System) -> "Settings":
        """The first half of `for_system`: the coordinates, the ridge and the warm-up's noise.

        :meta private:
        """
        found = _coordinates_of(system) if self.normalise else None
        std, ridge = (1.0, self.ridge_weight) if found is None else (found.inputs, None)
        return replace(
            self,
            normalise=found is not None,
            coordinates=found,
            warmup_std=std if self.warmup_std is None else self.warmup_std,
            regularisation=self.regularisation or ridge,
        )

    @cached_property
    def in_coordinates(self) -> "Settings":
        """These settings as a policy sees them in the paper's coordinates.

        :meta private:
        """
        if (new := self.coordinates) is None:
            return self
        assert self.c is not None and self.noise_bound is not None
        n, m, given = len(new.states), len(new.inputs), self.regularisation
        prior = None if (theta := prior_model(self)) is None else new.model(theta)
        is_zero = isinstance(self.initial_gain, str)
        return replace(
            self,
            normalise=False,
            warmup_std=np.divide(self.warmup_std, new.inputs),
            initial_gain="none" if is_zero else new.gain(initial_gain(self, n, m)),
            regularisation=self.ridge_weight if given is None else given * new.ridge_ratio,
            c=self.c * new.norm_ratio,
            noise_bound=self.noise_bound / new.noise_level,
            prior=None if prior is None else (prior[:n].T, prior[n:].T),
            initial_state=self.initial_state and new.state_rows(np.array(self.initial_state)),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_AS_TYPED | state)


# Before 0.9.0 every plant ran as typed, so that is what a record without the field means.
_AS_TYPED = {"normalise": False}


def recorded_settings(text: str) -> Settings:
    """The settings from the JSON in which a result records them."""
    return Settings(**_AS_TYPED | json.loads(text))


@lru_cache(8)  # for those who call `simulate` in a loop
def _coordinates_of(system: System) -> Coordinates | None:
    if not system.Q.any():  # then there is no unit of cost, and every model's gain is zero
        return None
    return papers_coordinates(papers_units(system), system.W)


def _refuse_a_radius_that_overflows(settings: Settings) -> None:
    """β is the square of a sum of √λ·c and a multiple of the noise bound, and c is squared too."""
    c, ridge = settings.c or 0.0, settings.regularisation or settings.ridge_weight
    for name, value, limit in (
        ("c", c, _LARGEST_SQUARED),
        ("c times the root of regularisation", c * ridge**0.5, _LARGEST_SQUARED),
        ("noise_bound", settings.noise_bound or 0.0, _LARGEST_NOISE_BOUND),
    ):
        if value > limit:
            raise ValueError(
                f"{name} is {value:g}, so the confidence ball's radius would overflow. "
                f"It must be at most {limit:g}"
            )


def as_rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
    """A matrix as tuples, which keep the settings immutable and comparable."""
    return tuple(map(tuple, np.atleast_2d(matrix).tolist()))


def _checked_prior(prior: Any) -> tuple[Array, Array]:
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise ValueError(f"prior must be a pair of matrices (A, B), not {prior!r:.60}")
    try:
        A, B = dynamics(*prior)
        solve_checked(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    except ValueError as error:
        raise ValueError(f"prior: {error}") from None
    return A, B


def prior_model(settings: Settings) -> Array | None:
    """θ₀ = [A₀ B₀]ᵀ, if there is a prior."""
    return None if settings.prior is None else stack(*map(np.array, settings.prior))


def prior_norm(settings: Settings, n: int, m: int) -> float:
    """‖θ₀‖_F, or 0 without a prior. The prior must fit the shape of the plant, and the bound c."""
    if settings.prior is None:
        return 0.0
    A, B = map(np.array, settings.prior)
    if B.shape != (n, m):
        raise ValueError(
            f"prior must have A of shape {(n, n)} and B of shape {(n, m)}, "
            f"but they have shapes {A.shape} and {B.shape}"
        )
    size = float(np.linalg.norm(stack(A, B)))
    if settings.c is not None and settings.c < size:
        raise ValueError(f"c = {settings.c:g} must be at least the prior's norm, {size:.6g}")
    return size


def initial_state(settings: Settings, n: int) -> Array:
    if settings.initial_state is None:
        return np.zeros(n)
    return checks.shaped("initial_state", settings.initial_state, (n,))


def require_settings(settings: Any) -> Settings:
    if settings is None:
        return Settings()
    if not isinstance(settings, Settings):
        raise ValueError(f"settings must be a Settings object, not {settings!r:.60}")
    return settings


def initial_gain(settings: Settings, n: int, m: int) -> Array:
    if isinstance(settings.initial_gain, str):
        return checks.frozen(np.zeros((m, n)))
    return checks.frozen(checks.shaped("initial_gain", settings.initial_gain, (m, n)))
