"""A linear plant with a quadratic cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqcore import checks
from lqcore.checks import Array, frozen
from lqcore.riccati import Solution, dynamics, matrices, solve_checked, spectral_radius, stack
from lqcore.riccati.modes import describe, hidden_modes


@dataclass(frozen=True, eq=False, init=False, repr=False)
class System:
    """x' = Ax + Bu + w at a cost of xᵀQx + uᵀRu a step, for A (n, n) and B (n, m).

    Immutable, and checked when made: Q ⪰ 0, R ≻ 0, (A, B) stabilisable, (A, Q) detectable.
    The matrices may be abbreviated as for :func:`solve_dare`.

    Args:
        name: Shown in tables and plots.
        noise_std: σ, the standard deviation of each entry of w.
        initial_gain: A stabilising gain for the warm-up, u = Kx, shape (m, n).

    Attributes:
        theta: θ* = [A B]ᵀ, shape (n+m, n).
        optimal: The Riccati :class:`Solution` of the true system.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    name: str
    noise_std: float
    initial_gain: Array | None
    theta: Array
    optimal: Solution

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        name: str = "system",
        noise_std: float = 1.0,
        initial_gain: ArrayLike | None = None,
    ) -> None:
        A, B, Q, R = map(frozen, matrices(A, B, Q, R))
        vars(self).update(A=A, B=B, Q=Q, R=R, theta=frozen(stack(A, B)))
        vars(self).update(
            name=checks.text("name", name),
            noise_std=checks.number("noise_std", noise_std, strict=True),
            optimal=solve_checked(A, B, Q, R),
        )
        for mode in hidden_modes(A, Q):
            raise ValueError(
                f"(A, Q) is not detectable: Q does not see the mode of A at {describe(mode)}"
            )
        gain = None if initial_gain is None else self.stabilising(initial_gain)
        vars(self).update(initial_gain=gain)

    @classmethod
    def from_state_space(
        cls, model: Any, Q: ArrayLike, R: ArrayLike, dt: float | None = None, **options: Any
    ) -> "System":
        """Take A and B from a python-control or SciPy state-space object.

        A continuous-time model needs a sampling time `dt`, and is sampled with a zero-order hold.
        Q and R are costs per step. `options` are `name`, `noise_std` and `initial_gain`.
        """
        if not all(hasattr(model, field) for field in ("A", "B", "dt")):
            raise ValueError(
                f"model must be a state-space object with A, B and dt, not a "
                f"{type(model).__name__}; convert it with control.ss(model) or model.to_ss()"
            )
        A, B = dynamics(model.A, model.B)
        if dt is not None:
            dt = checks.number("dt", dt, strict=True)
        if model.dt:
            if dt is not None and model.dt is not True and not np.isclose(dt, model.dt, atol=0):
                raise ValueError(f"the model is already sampled at {model.dt}, not at dt={dt}")
        elif dt is None:
            raise ValueError("the model is continuous-time: give a sampling time, such as dt=0.1")
        else:
            from scipy.linalg import expm

            n, m = B.shape
            held = expm(dt * np.block([[A, B], [np.zeros((m, n + m))]]))
            A, B = held[:n, :n], held[:n, n:]
        return cls(A, B, Q, R, **options)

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
        """J* = σ² tr P, the optimal average cost."""
        return self.noise_std**2 * self.optimal.cost

    def stabilising(self, initial_gain: ArrayLike) -> Array:
        """The gain as an (m, n) matrix, after checking that A + BK is stable."""
        K = checks.shaped("initial_gain", initial_gain, (self.m, self.n))
        radius = spectral_radius(self.A + self.B @ K)
        if radius >= 1:
            reversed_sign = spectral_radius(self.A - self.B @ K) < 1
            hint = "; its negative does, so check the sign: u = Kx here, not u = −Kx"
            raise ValueError(
                f"initial_gain does not stabilise the system (A + BK has spectral radius "
                f"{radius:.4g}){hint if reversed_sign else ''}"
            )
        return frozen(K)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, ready for JSON or YAML. ``System(**d)`` restores the system."""
        fields = {key: getattr(self, key).tolist() for key in "ABQR"}
        fields.update(name=self.name, noise_std=self.noise_std)
        if self.initial_gain is not None:
            fields["initial_gain"] = self.initial_gain.tolist()
        return fields

    def __repr__(self) -> str:
        return f"<System {self.name!r}: {self.n} states, {self.m} inputs>"


def require_system(system: Any) -> System:
    if not isinstance(system, System):
        raise ValueError(
            f"system must be a System, such as EXAMPLES['uav'] or load_system(path), "
            f"not {system!r:.60}"
        )
    return system
