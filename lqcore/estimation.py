"""Regularised least squares and the confidence ball around it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgeqrf, dgesvd, dtrtrs

from lqcore.numerics.kernels import projection, rollout
from lqcore.support import checks
from lqcore.support.checks import Array, frozen

NO_RIDGE = 1e-100  # a ridge weight that changes no estimate, and still leaves Z invertible
ROUND_OFF = 1e-14  # a smaller share of a sum of squares counts as round-off
LARGEST = math.sqrt(rollout.OVERFLOW)  # the norm of a sample, beyond which sums of squares overflow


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
        whitened = self.factor @ (np.asarray(theta, float) - self.center)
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


@dataclass(frozen=True, eq=False, slots=True)
class Data:
    """All that the samples and the ridge say about θ: V(θ) = ‖Fθ − Y‖² + the sum of `misfit`.

    Attributes:
        samples: The number of steps that have been taken in.
        factor: The upper-triangular F with FᵀF = Z, shape (n+m, n+m).
        targets: Y, shape (n+m, n). The estimate solves Fθ̂ = Y.
        misfit: Each state's share of V(θ̂), shape (n,).
        ridge: The weight λ of the ridge term λ‖θ − θ₀‖² that V includes.
        prior: θ₀, shape (n+m, n); ``None`` stands for zero.
        metric: If it is not ``None``, the ridge term is λ‖D(θ − θ₀)‖² with this matrix for D. That
            is how the default ridge suits the plant's units.
    """

    samples: int
    factor: Array
    targets: Array
    misfit: Array
    ridge: float
    prior: Array | None = None
    metric: Array | None = None
    products: Array | None = None  # see `error_matrix`

    @property
    def error_matrix(self) -> Array:
        """The sum of eeᵀ over the errors e in V(θ̂), shape (n, n). Its diagonal is `misfit`."""
        return np.diag(self.misfit) if self.products is None else self.products

    def with_ridge(self, ridge: float) -> "Data":
        """The same samples under another ridge weight, about the same prior. It may be 0.

        The old ridge is subtracted. So a direction is lost if the samples had added less than
        about 10⁻¹³ of that ridge to it.
        """
        ridge = checks.number("ridge", ridge)
        if self.metric is not None:
            return self._without_ridge(self.metric).with_ridge(ridge)
        if abs(ridge - self.ridge) <= NO_RIDGE:
            return self
        d = len(self.factor)
        prior = np.zeros(self.targets.shape) if self.prior is None else self.prior
        # Along the axes of Z = V diag(s²) Vᵀ, with θ measured from the prior, each row of the
        # regression stands alone: a sample of size s with the target y.
        U, s, Vt = np.linalg.svd(self.factor)
        y = U.T @ (self.targets - self.factor @ prior)
        own = s**2 - self.ridge  # the samples' share of each s²
        seen = own > 1e-13 * s * s[0]  # the rest is the round-off of the decomposition
        squares = np.where(seen, own, 0.0) + ridge
        stretch = np.divide(s**2, squares, out=np.zeros(d), where=seen)
        change = np.divide(ridge - self.ridge, squares, out=np.zeros(d), where=seen)
        misfit = np.maximum(self.misfit + change @ y**2, 0.0)
        rotation, factor = np.linalg.qr(np.sqrt(squares)[:, None] * Vt)
        targets = rotation.T @ (np.sqrt(stretch)[:, None] * y) + factor @ prior
        parts = frozen(factor), frozen(targets), frozen(misfit)
        products = frozen(self.error_matrix + (y.T * change) @ y)
        return Data(self.samples, *parts, ridge, self.prior, None, products)

    def _without_ridge(self, D: Array) -> "Data":
        """In the unknowns Dθ the ridge is a plain one, so it is subtracted there."""
        factor = solve_triangular(D, self.factor.T, trans="T").T
        prior = None if self.prior is None else D @ self.prior
        plain = replace(self, factor=factor, prior=prior, metric=None).with_ridge(0.0)
        return replace(plain, factor=frozen(plain.factor @ D), prior=self.prior)


def refit(data: Data, weights: Array) -> tuple[Array, Array, Array]:
    """F, θ̂ and the misfit, after adding a ridge with one weight for each row of θ."""
    d, n = data.targets.shape
    # No weight is less than the round-off of its row's data, so Z can always be inverted.
    weights = np.maximum(weights, ROUND_OFF * np.sum(data.factor**2, axis=0))
    rows = [np.hstack([data.factor, data.targets]), np.sqrt(weights)[:, None] * np.eye(d, d + n)]
    whole = np.triu(dgeqrf(np.vstack(rows))[0])
    factor, misfit = whole[:d, :d], data.misfit + np.sum(whole[d:, d:] ** 2, axis=0)
    return factor, np.ascontiguousarray(dtrtrs(factor, whole[:d, d:])[0]), misfit


class Regression(NamedTuple):
    """The state of least squares, which never changes: each step leads to a new one."""

    packed: Array  # [F | Y], and a last row with the count of samples and each state's misfit
    ridge: float  # λ
    prior: Array | None  # θ₀
    metric: Array | None = None  # the upper-triangular D of the ridge term λ‖D(θ − θ₀)‖²
    products: Array = np.empty((0, 0))  # `Data.error_matrix`, unless it is empty and so not kept

    @classmethod
    def empty(
        cls, n: int, m: int, ridge: float, prior: Array | None = None, metric: Array | None = None
    ) -> "Regression":
        packed = np.zeros((n + m + 1, 2 * n + m))
        packed[:-1, : n + m] = F = math.sqrt(ridge) * (np.eye(n + m) if metric is None else metric)
        if prior is not None:
            packed[:-1, n + m :] = F @ frozen(prior)
        return cls(packed, ridge, prior, metric, np.zeros((n, n)))

    def after(self, sample: Array) -> tuple["Regression", float]:
        """The state after a step (x, u, x'), and the factor by which det Z grew."""
        new = self.copy()
        return new, rollout.absorb(new.packed, new.products, sample)

    def copy(self) -> "Regression":
        """A copy for a kernel to add samples to."""
        packed, ridge, prior, metric, products = self
        return Regression(packed.copy(), ridge, prior, metric, products.copy())

    def data(self) -> Data:
        d, packed = len(self.packed) - 1, frozen(self.packed)
        parts = packed[:d, :d], packed[:d, d:], packed[d, d:]
        products = frozen(self.products) if self.products.size else None
        return Data(int(packed[d, 0]), *parts, self.ridge, self.prior, self.metric, products)

    def ball(self, delta: float, reach: float, noise_bound: float, scale: float) -> Ball:
        """The ball of radius β1, where `reach` bounds ‖D(θ* − θ₀)‖."""
        d = len(self.packed) - 1
        n = self.packed.shape[1] - d
        factor, estimate = np.empty((d, d)), np.empty((d, n))
        gained = rollout.unpack(self.packed, factor, estimate) - d * math.log(self.ridge)
        if self.metric is not None:
            gained -= 2 * sum(map(math.log, self.metric.diagonal().tolist()))
        beta = beta1(gained, n, self.ridge, delta, reach, noise_bound)
        return Ball(frozen(estimate), frozen(factor), scale * beta)


class LeastSquares:
    """θ̂ = argmin λ‖θ − θ₀‖² + Σ‖x' − θᵀz‖² for z = (x, u), updated one step at a time.

    Givens rotations update a triangular factor of Z = λI + Σzzᵀ. The estimate stays accurate with
    states of 10¹², where the normal equations return noise. The `prior` θ₀ has shape (n+m, n), and
    is zero unless it is given.
    """

    def __init__(
        self, n: int, m: int, regularisation: float = 1e-4, *, prior: ArrayLike | None = None
    ) -> None:
        self.n, self.m = n, m = checks.integer("n", n), checks.integer("m", m)
        self.regularisation = checks.number("regularisation", regularisation, strict=True)
        self.prior = None if prior is None else checks.shaped("prior", prior, (n + m, n))
        self._state = Regression.empty(n, m, self.regularisation, self.prior)

    @property
    def data(self) -> Data:
        """The :class:`Data` so far. Later steps leave it as it is."""
        return self._state.data()

    def update(self, state: ArrayLike, applied: ArrayLike, next_state: ArrayLike) -> float:
        """Take in one step. Returns the factor by which det Z grew."""
        x = checks.shaped("state", state, (self.n,))
        u = checks.shaped("applied", applied, (self.m,))
        sample = np.concatenate([x, u, checks.shaped("next_state", next_state, (self.n,))])
        refuse_overflow(sample)
        self._state, growth = self._state.after(sample)
        return growth

    def ball(self, *, delta: float, c: float, noise_bound: float, scale: float = 1.0) -> Ball:
        """The ball of radius β1 = (nL·√(log det Z − log det λI + 2 log(1/δ)) + √λ·c)² × `scale`.

        `c` bounds ‖θ*‖. The radius needs a bound on ‖θ* − θ₀‖, so with a prior it has c + ‖θ₀‖.
        """
        reach = float(c) + (0.0 if self.prior is None else float(np.linalg.norm(self.prior)))
        return self._state.ball(float(delta), reach, float(noise_bound), float(scale))


def refuse_overflow(values: Array) -> None:
    if math.hypot(*values.tolist()) > LARGEST:
        raise ValueError("a state or input is so large that its square overflows")


def beta1(gained: float, n: int, ridge: float, delta: float, c: float, noise_bound: float) -> float:
    """The squared radius, where `gained` is log det Z − log det λI."""
    root = n * noise_bound * math.sqrt(max(gained, 0.0) - 2 * math.log(delta))
    return (root + math.sqrt(ridge) * c) ** 2
