"""Regularised least squares and the confidence ball around it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dgesvd

from lqcore import checks
from lqcore.checks import Array, frozen
from lqcore.kernels import projection, rollout


@dataclass(frozen=True, eq=False, slots=True)
class Ball:
    """The models θ with tr((θ − θ̂)ᵀZ(θ − θ̂)) ≤ β, for θ of shape (n+m, n).

    Attributes:
        center: θ̂, the least-squares estimate.
        factor: The upper-triangular F with FᵀF = Z.
        beta: β, a *squared* radius.
    """

    center: Array
    factor: Array
    beta: float

    def distance(self, theta: ArrayLike) -> float:
        """tr((θ − θ̂)ᵀZ(θ − θ̂)), which equals V(θ) − V(θ̂)."""
        whitened = self.factor @ (np.asarray(theta) - self.center)
        return float(np.vdot(whitened, whitened))

    def contains(self, theta: ArrayLike) -> bool:
        """Whether θ is in the ball, up to round-off."""
        return self.distance(theta) <= self.beta * (1 + 1e-9)

    def axes(self) -> tuple[Array, Array]:
        """V and s with Z = V diag(s²) Vᵀ."""
        _, s, Vt, _ = dgesvd(self.factor)
        least = 1e-17 * s[0]  # what lies below that is round-off, maybe zero
        return Vt.T, s if s[-1] >= least else np.maximum(s, least)

    def project(self, theta: ArrayLike, c: float = math.inf) -> Array:
        """The model of the ball with ‖θ‖_F ≤ c that is nearest to θ, in the metric of Z."""
        V, s = self.axes()
        offset = checks.shaped("theta", theta, self.center.shape) - self.center
        delta = np.empty(offset.shape)
        whitened = s[:, None] * (V.T @ offset)
        if not projection.project(whitened, V.T @ self.center, s, self.beta, c, delta):
            raise ValueError(f"no model in the ball has a norm of at most c = {c:g}")
        return self.center + (V / s) @ delta


class LeastSquares:
    """θ̂ = argmin λ‖θ‖² + Σ‖x' − θᵀz‖² for z = (x, u), updated one step at a time.

    Givens rotations update a triangular factor of Z = λI + Σzzᵀ. The estimate stays accurate with
    states of 10¹², where the normal equations return noise.
    """

    def __init__(self, n: int, m: int, regularisation: float = 1e-4) -> None:
        self.n, self.m = n, m
        self.regularisation = checks.number("regularisation", regularisation, strict=True)
        self._data = math.sqrt(regularisation) * np.eye(n + m + 1, 2 * n + m)
        self._data[-1] = 0.0

    def update(self, state: ArrayLike, applied: ArrayLike, next_state: ArrayLike) -> float:
        """Take in one step. Returns the factor by which det Z grew."""
        row = np.concatenate(
            [
                checks.shaped("state", state, (self.n,)),
                checks.shaped("applied", applied, (self.m,)),
                checks.shaped("next_state", next_state, (self.n,)),
            ]
        )
        return _absorb(self._data, row)

    def _after(self, row: Array) -> tuple["LeastSquares", float]:
        """`update` for a checked row (x, u, x'), into a new estimator."""
        new = object.__new__(LeastSquares)
        vars(new).update(vars(self), _data=self._data.copy())
        return new, _absorb(new._data, row)

    def ball(self, *, delta: float, c: float, noise_bound: float, scale: float = 1.0) -> Ball:
        """The ball of radius β1 = (nL·√(log det Z − log det λI + 2 log(1/δ)) + √λ·c)² × `scale`."""
        d = self.n + self.m
        factor, estimate = np.empty((d, d)), np.empty((d, self.n))
        gained = rollout.unpack(self._data, factor, estimate) - d * math.log(self.regularisation)
        beta = beta1(gained, self.n, self.regularisation, delta, c, noise_bound)
        return Ball(frozen(estimate), frozen(factor), scale * beta)


def _absorb(data: Array, row: Array) -> float:
    if max(map(abs, row.tolist())) > math.sqrt(rollout.OVERFLOW):
        raise ValueError("a state or input is so large that its square overflows")
    return rollout.absorb(data, row)


def beta1(gained: float, n: int, ridge: float, delta: float, c: float, noise_bound: float) -> float:
    """The squared radius, where `gained` is log det Z − log det λI."""
    root = n * noise_bound * math.sqrt(max(gained, 0.0) - 2 * math.log(delta))
    return (root + math.sqrt(ridge) * c) ** 2
