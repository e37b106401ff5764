"""The settings that every policy in a comparison shares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqcore.riccati import dynamics, solve_checked, stack
from lqcore.support import checks
from lqcore.support.checks import Array
from lqcore.system import System

_LARGEST_SQUARED = 1e154  # the square of a larger number overflows
_LARGEST_NOISE_BOUND = 1e150  # the radius can be thousands of times this


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The experiment's protocol. The defaults are the paper's, where it gives them.

    Args:
        horizon: T, the number of steps, warm-up included.
        warmup: The number of first steps that use u = K_init x + noise. May be 0.
        warmup_std: The standard deviation of that noise: one number, or one for each input.
        initial_gain: K_init. A matrix (m, n); ``"none"`` for zero; or ``"auto"`` for the system's
            own `initial_gain` if it has one, else the true LQR gain for Q = `initial_weight`·I and
            R = I. A :class:`Controller` knows no true system. It reads ``"auto"`` as the LQR gain
            of the `prior`, and as zero if there is none.
        initial_weight: See `initial_gain`.
        regularisation: λ, the ridge weight of least squares. It has the units of a state squared.
        delta: δ; the ball holds θ* with probability at least 1 − δ.
        c: The known bound on ‖θ*‖_F. ``None`` means 2‖θ*‖_F, or twice the norm of the `prior` if
            that is larger.
        noise_bound: L, the noise level that the learner assumes. ``None`` means the system's
            largest standard deviation, and 1 in a :class:`Controller`.
        radius: ``"beta1"``, the computable radius, or ``"beta2"``, the smallest that holds θ*.
        beta_scale: A multiplier on β.
        growth: An episode ends when det Z has grown by more than this factor.
        min_episode: The least number of steps in an episode.
        noise: ``"gaussian"``, ``"uniform"``, ``"rademacher"`` (±σ) or ``"student"``, each of
            variance σ². The last is Student's t with 3 degrees of freedom. Its heavy tails are
            outside the paper's Assumption 2, so the ball loses its guarantee.
        prior: A nominal model (A₀, B₀). The ridge becomes λ‖θ − θ₀‖², for every policy. If each
            entry is right to within about ε, and the noise has size σ, set λ near (σ/ε)²; the
            default λ draws a warning. `c` still bounds ‖θ*‖_F. The ball's radius takes c + ‖θ₀‖_F
            in place of c, and so keeps its guarantee however wrong the prior is.
        initial_state: x₀ in a simulation, shape (n,). ``None`` means zero.
    """

    horizon: int = 500
    warmup: int = 50
    warmup_std: Any = 1.0
    initial_gain: Any = "auto"
    initial_weight: float = 1e-3
    regularisation: float = 1e-4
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

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, least in (("horizon", 1), ("warmup", 0), ("min_episode", 1)):
            fields[name] = checks.integer(name, fields[name], least, checks.MAX_TRAJECTORY)
        for name in ("initial_weight", "regularisation", "delta", "beta_scale", "c", "noise_bound"):
            if fields[name] is not None or name not in ("c", "noise_bound"):
                fields[name] = checks.number(name, fields[name], strict=True)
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
            fields["initial_gain"] = _rows(checks.real_array("initial_gain", self.initial_gain))
        if self.prior is not None:
            fields["prior"] = tuple(map(_rows, _checked_prior(self.prior)))
        if self.initial_state is not None:
            state = checks.real_array("initial_state", self.initial_state)
            state = checks.shaped("initial_state", state, (state.size,))
            fields["initial_state"] = tuple(state.tolist())

    def for_system(self, system: System) -> "Settings":
        """These settings with `c`, `noise_bound` and `initial_gain` filled in for a system."""
        size = float(np.linalg.norm(system.theta))
        if self.c is not None and self.c < size:
            raise ValueError(f"c = {self.c:g} must be at least ‖θ*‖ = {size:.6g} for {system.name}")
        if self.horizon * (system.n + system.m) > checks.MAX_TRAJECTORY:
            raise ValueError(
                f"horizon × (states + inputs) is over the limit of {checks.MAX_TRAJECTORY:,}"
            )
        checks.levels("warmup_std", self.warmup_std, system.m)
        initial_state(self, system.n)
        size = max(size, prior_norm(self, system.n, system.m))
        gain = self.initial_gain
        if gain == "auto":
            gain = system.initial_gain
            if gain is None:
                Q, R = self.initial_weight * np.eye(system.n), np.eye(system.m)
                gain = solve_checked(system.A, system.B, Q, R).K
        elif gain != "none":
            gain = system.stabilising(gain)
        return replace(
            self,
            c=self.c or 2 * size or 1.0,
            noise_bound=self.noise_bound or system.noise_level,
            initial_gain=gain,
        )


def _refuse_a_radius_that_overflows(settings: Settings) -> None:
    """β is the square of a sum of √λ·c and a multiple of the noise bound, and c is squared too."""
    c = settings.c or 0.0
    for name, value, limit in (
        ("c", c, _LARGEST_SQUARED),
        ("c times the root of regularisation", c * settings.regularisation**0.5, _LARGEST_SQUARED),
        ("noise_bound", settings.noise_bound or 0.0, _LARGEST_NOISE_BOUND),
    ):
        if value > limit:
            raise ValueError(
                f"{name} is {value:g}, so the confidence ball's radius would overflow. "
                f"It must be at most {limit:g}"
            )


def _rows(matrix: Array) -> tuple[tuple[float, ...], ...]:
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


def idle_prior(settings: Settings) -> str | None:
    """A warning, if there is a prior but no weight was chosen for it. Needs `noise_bound` set."""
    if settings.prior is None or settings.regularisation != Settings.regularisation:
        return None
    return (
        f"the prior has only the default regularisation, {settings.regularisation:g}, so the first "
        "few samples may outweigh it. If its entries are right to within about ε, set "
        f"regularisation to (σ/ε)², where σ = {settings.noise_bound:g} is the size of the noise"
    )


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
