"""A linear plant with a quadratic cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqcore.conversions.sampling import sample
from lqcore.conversions.units import Units, papers_units
from lqcore.numerics.modes import describe, hidden_modes, hidden_states, natural_units
from lqcore.numerics.newton import spectral_radius
from lqcore.riccati import Solution, matrices, solve_checked, stack, weight
from lqcore.support import checks
from lqcore.support.checks import Array, frozen

NORMALISED = " (normalised)"  # what the name of a normalised plant ends with


@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """x' = Ax + Bu + w at a cost of xᵀQx + uᵀRu a step, for A (n, n) and B (n, m).

    Immutable, and checked when made: Q ⪰ 0, R ≻ 0, (A, B) stabilisable, (A, Q) detectable.
    The matrices may be sparse, or abbreviated as for :func:`solve_dare`.

    Args:
        name: Shown in tables and plots.
        noise_std: σ, the standard deviation of the entries of w: one number, or one for each
            state. Some may be zero.
        initial_gain: A stabilising gain for the warm-up, u = Kx, shape (m, n).
        W: The covariance of w, shape (n, n), in place of `noise_std`.
        continuous: A and B are in continuous time, and are sampled with the input held for `dt`.
            Q, R and the noise are per step all the same.

    Attributes:
        theta: θ* = [A B]ᵀ, shape (n+m, n).
        optimal: The Riccati :class:`Solution` of the true system.
        sampled_at: `dt`, if the plant was sampled from a continuous model.
        units: ``None``, unless the plant came from :meth:`normalised`.

    Example:
        >>> system = lq.System([[1, 0.5], [0, 1]], [0.125, 0.5], Q=1, R=1, noise_std=[0, 2])
        >>> system, round(system.optimal_cost, 2)
        (<System 'system': 2 states, 1 inputs>, 16.58)
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    name: str
    noise_std: Any
    W: Array
    initial_gain: Array | None
    theta: Array
    optimal: Solution
    _mixing: Array | None
    units: Units | None = None
    sampled_at: float | None = None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        name: str = "system",
        noise_std: ArrayLike = 1.0,
        initial_gain: ArrayLike | None = None,
        *,
        W: ArrayLike | None = None,
        continuous: bool = False,
        dt: float | None = None,
    ) -> None:
        if checks.flag("continuous", continuous):
            A, B = sample(A, B, None, True, dt)
        elif dt is not None:
            raise ValueError("dt is for sampling a continuous model: pass continuous=True with it")
        vars(self).update(sampled_at=None if dt is None else float(dt))
        A, B, Q, R = map(frozen, matrices(A, B, Q, R))
        vars(self).update(A=A, B=B, Q=Q, R=R, theta=frozen(stack(A, B)))
        vars(self).update(
            name=checks.text("name", name),
            **_noise(noise_std, W, len(A)),
            optimal=solve_checked(A, B, Q, R),
        )
        units, _ = natural_units(A, B, Q, R)
        balanced = A / units[:, None] * units, Q * units * units[:, None]
        if unseen := hidden_modes(*balanced):
            mode = unseen[0]
            raise ValueError(
                f"(A, Q) is not detectable: Q does not see the mode of A at {describe(mode)}; "
                f"give weight in Q to {hidden_states(*balanced, mode)}"
            )
        gain = None if initial_gain is None else self.stabilising(initial_gain)
        vars(self).update(initial_gain=gain)

    @classmethod
    def from_state_space(
        cls,
        model: Any,
        Q: ArrayLike,
        R: ArrayLike,
        dt: float | None = None,
        *,
        continuous: bool | None = None,
        **options: Any,
    ) -> "System":
        """Take A and B from a python-control or SciPy state-space object.

        A continuous-time model needs a sampling time `dt`, and is sampled with a zero-order hold.
        If the model leaves its time base open (python-control's ``dt=None``), say `continuous`.
        Q and R are costs per step. `options` are the other arguments of :class:`System`.
        """
        if not all(hasattr(model, field) for field in ("A", "B", "dt")):
            raise ValueError(
                f"model must be a state-space object with A, B and dt, not a "
                f"{type(model).__name__}; convert it with control.ss(model) or model.to_ss()"
            )
        stated = _is_continuous(model)
        if continuous is None and stated is None:
            raise ValueError(
                "the model's dt is None, which leaves its time base open: pass continuous=False if "
                "A and B are discrete, or continuous=True and a sampling time dt"
            )
        continuous = stated if continuous is None else checks.flag("continuous", continuous)
        if stated not in (None, continuous):
            raise ValueError(f"continuous={continuous} contradicts the model's dt={model.dt}")
        if dt is not None:
            dt = checks.number("dt", dt, strict=True)
            # A discrete model whose sampling time is unknown has dt=True.
            timed = not continuous and model.dt and model.dt is not True
            if timed and not np.isclose(dt, model.dt, atol=0):
                raise ValueError(f"the model is already sampled at {model.dt}, not at dt={dt}")
        A, B = sample(model.A, model.B, getattr(model, "E", None), False, None)
        return cls(
            A, B, Q, R, continuous=bool(continuous), dt=dt if continuous else None, **options
        )

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.Q)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.R)

    @property
    def optimal_cost(self) -> float:
        """J* = tr(PW), the optimal average cost."""
        return float(np.vdot(self.optimal.P, self.W))

    @property
    def noise_level(self) -> float:
        """The noise's largest standard deviation in any direction."""
        mixing = self._mixing
        return float(np.max(self.noise_std) if mixing is None else np.linalg.norm(mixing, 2))

    def normalised(self) -> "System":
        """The same control problem in the paper's units.

        You do not need it to run a policy, since the paper's policies convert for themselves.

        Each state is measured in its own noise, so that its noise is 1. Each input is measured so
        that the warm-up's noise costs about J* a step, and the cost so that J* is 10. The result
        does not depend on the units in which the plant was typed.

        The new plant's `units` lead back to the old one. Multiply a state by ``units.states``, an
        input by ``units.inputs``, a cost by ``units.cost``, and a gain by ``units.gain``.

        The plant's own `initial_gain` is converted. :class:`Settings` always refer to the plant
        that they are used with, so divide a gain that you give there by ``units.gain``.

        Raises:
            ValueError: If J* is 0.

        Example:
            >>> plant = lq.System(0.9, 2e-6, Q=1e12, R=1, noise_std=1e-6)
            >>> scaled = plant.normalised()
            >>> round(scaled.optimal_cost), scaled.noise_std
            (10, array([1.]))
            >>> np.allclose(scaled.optimal.K * scaled.units.gain, plant.optimal.K)
            True
        """
        if self.units is not None:
            return self
        units = papers_units(self)
        x, u, cost = units
        plant = System(
            A=self.A * x / x[:, None],
            B=self.B * u / x[:, None],
            Q=self.Q * np.outer(x, x) / cost,
            R=self.R * np.outer(u, u) / cost,
            W=self.W / np.outer(x, x),
            initial_gain=None if self.initial_gain is None else self.initial_gain / units.gain,
            name=self.name.removesuffix(NORMALISED)[: checks.LONGEST_NAME - len(NORMALISED)]
            + NORMALISED,
        )
        vars(plant).update(units=units)
        return plant

    def disturbances(self, draws: Array) -> Array:
        """Rows of covariance W, from rows of covariance I."""
        return self.noise_std * draws if self._mixing is None else draws @ self._mixing

    def stabilising(self, initial_gain: ArrayLike, name: str = "initial_gain") -> Array:
        """The gain as an (m, n) matrix, after checking that A + BK is stable."""
        K = checks.shaped(name, initial_gain, (self.m, self.n))
        radius = spectral_radius(self.A + self.B @ K)
        if radius >= 1:
            reversed_sign = spectral_radius(self.A - self.B @ K) < 1
            hint = "; its negative does, so check the sign: u = Kx here, not u = −Kx"
            raise ValueError(
                f"{name} does not stabilise the system (A + BK has spectral radius "
                f"{radius:.4g}){hint if reversed_sign else ''}"
            )
        return frozen(K)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, ready for JSON or YAML. ``System(**d)`` restores the system."""
        fields = {key: getattr(self, key).tolist() for key in "ABQR"}
        key = "noise_std" if self._mixing is None else "W"
        fields.update({"name": self.name, key: np.asarray(getattr(self, key)).tolist()})
        if self.initial_gain is not None:
            fields["initial_gain"] = self.initial_gain.tolist()
        return fields | {"continuous": False}

    __setstate__ = checks.restore_frozen

    def __repr__(self) -> str:
        return f"<System {self.name!r}: {self.n} states, {self.m} inputs>"


def _is_continuous(model: Any) -> bool | None:
    """Whether a state-space object is in continuous time, or None if it leaves that open."""
    classes = {kind.__name__ for kind in type(model).__mro__}
    if classes & {"lti", "dlti"}:  # SciPy says so by the class, and python-control by dt = 0
        return "lti" in classes
    return None if model.dt is None else not model.dt


def _noise(noise_std: Any, W: ArrayLike | None, n: int) -> dict[str, Any]:
    """A System's fields for its noise: `noise_std`, W, and a square root of W if it is needed."""
    std, mixing = checks.levels("noise_std", noise_std, n), None
    if W is None:
        W = np.eye(n) * np.square(std)
    elif np.any(std != 1):
        raise ValueError("give noise_std or its covariance W, not both")
    else:
        W = weight("W", W, n)
        std = frozen(np.sqrt(W.diagonal()))
        if np.count_nonzero(W) > np.count_nonzero(std):  # it has entries off the diagonal
            scale = np.where(std > 0, std, 1.0)
            values, vectors = np.linalg.eigh(W / scale / scale[:, None])
            mixing = frozen((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * std)
    if not np.any(std):
        raise ValueError("noise_std must be above 0 on some state: without noise there is no cost")
    return {"noise_std": std, "W": frozen(W), "_mixing": mixing}


def require_system(system: Any) -> System:
    if not isinstance(system, System):
        raise ValueError(
            f"system must be a System, such as EXAMPLES['uav'] or load_system(path), "
            f"not {system!r:.60}"
        )
    return system
