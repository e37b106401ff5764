"""A change of coordinates, and the one in which a plant meets the paper's Assumption 2.

The paper's constants suit a plant whose noise is white and of size 1, and whose optimal cost is
about 10. Any plant is like that in the right coordinates. Users never see them: `views.py` converts
what a policy is shown, and what it answers.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from lqcore.conversions.units import Units
from lqcore.estimation import Ball, Data
from lqcore.support.checks import Array, frozen

# Noise that enters through few channels has no size at all in most directions. It is taken to have
# this variance there. From 0.001 to 0.1 the policies do alike, and far below that Q becomes too
# ill-conditioned for the Riccati equation.
LEAST_VARIANCE = 0.01
# A plant with unit noise is like the paper's if its units of input and of cost are within this
# factor of 1. The states get no such leeway, since a factor of four there can ruin ARBMLE.
NEAR = 4.0


@dataclass(frozen=True, eq=False)
class Coordinates:
    """x = Sx̃, u = diag(inputs)·ũ and cost = `cost`·c̃, where S = diag(states)·`mixing`.

    A method converts to the new coordinates, which have the tilde, unless its name ends in `back`.
    `mixing` is lower triangular, which keeps the factor of Z upper triangular. None stands for I.

    The bounds c and L are plain numbers, which cannot be converted exactly. Each keeps its ratio
    to its true value: c̃ = c·`norm_ratio`, and L̃ = L/`noise_level`.
    """

    states: Array
    inputs: Array
    cost: float
    mixing: Array | None = None
    norm_ratio: float = 1.0
    noise_level: float = 1.0

    @cached_property
    def S(self) -> Array:
        return np.diag(self.states) if self.mixing is None else self.states[:, None] * self.mixing

    @cached_property
    def G(self) -> Array:
        """The matrix in z = Gz̃, for z = (x, u)."""
        return block_diag(self.S, np.diag(self.inputs))

    @cached_property
    def stretch(self) -> float:
        """‖S‖². The least ball in the old coordinates that holds one of size β̃ has β = ‖S‖²β̃."""
        largest = self.states.max() if self.mixing is None else np.linalg.norm(self.S, 2)
        return float(largest) ** 2

    @cached_property
    def ridge_ratio(self) -> float:
        """‖G⁻¹‖². The old coordinates' ridge λI is at most this many times λI in the new ones."""
        return float(np.linalg.norm(self._columns(np.eye(len(self._units))), 2)) ** 2

    def model(self, theta: Array) -> Array:
        theta = theta * self._model_units
        if self.mixing is not None:
            n = len(self.states)
            theta[:n] = self.mixing.T.dot(theta[:n])
            theta = theta.dot(self._unmixing.T)
        return frozen(theta)

    def model_back(self, theta: Array) -> Array:
        if self.mixing is not None:
            n, theta = len(self.states), theta.dot(self.mixing.T)
            theta[:n] = self._unmixing.T.dot(theta[:n])
        return frozen(theta / self._model_units)

    def gain(self, K: Array) -> Array:
        K = K * self.states / self.inputs[:, None]
        return frozen(K if self.mixing is None else K.dot(self.mixing))

    def gain_back(self, K: Array) -> Array:
        K = K if self.mixing is None else K.dot(self._unmixing)
        return frozen(K * self.inputs[:, None] / self.states)

    def state_rows(self, rows: Array) -> Array:
        """A state, or an array with one in each row."""
        rows = rows / self.states
        return rows if self.mixing is None else rows.dot(self._unmixing.T)

    def weights(self, Q: Array, R: Array) -> tuple[Array, Array]:
        x, u = self.states, self.inputs
        Q, R = Q * (x[:, None] * x) / self.cost, R * (u[:, None] * u) / self.cost
        if self.mixing is not None:
            Q = self.mixing.T.dot(Q).dot(self.mixing)
            Q = (Q + Q.T) / 2
        return frozen(Q), frozen(R)

    def ball(self, ball: Ball) -> Ball:
        """The largest ball in the new coordinates that lies inside this one."""
        return Ball(self.model(ball.center), self._columns(ball.factor), ball.beta / self.stretch)

    def data(self, data: Data) -> Data:
        errors = self.state_rows(self.state_rows(data.error_matrix).T)
        metric = np.eye(len(data.factor)) if data.metric is None else data.metric
        return replace(
            data,
            factor=self._columns(data.factor),
            targets=frozen(self.state_rows(data.targets)),
            misfit=frozen(errors.diagonal().copy()),
            prior=None if data.prior is None else self.model(data.prior),
            metric=self._columns(metric),
            products=frozen(errors),
        )

    def _columns(self, factor: Array) -> Array:
        """F·G⁻ᵀ, for a matrix F whose columns stand for the entries of z."""
        factor = factor / self._units
        if self.mixing is not None:
            n = len(self.states)
            factor[:, :n] = factor[:, :n].dot(self._unmixing.T)
        return frozen(factor)

    @cached_property
    def _units(self) -> Array:
        return np.concatenate([self.states, self.inputs])

    @cached_property
    def _model_units(self) -> Array:
        return self._units[:, None] / self.states

    @cached_property
    def _unmixing(self) -> Array:
        assert self.mixing is not None
        return np.tril(np.linalg.inv(self.mixing))


def whitening(correlations: Array) -> Array | None:
    """The `mixing` under which noise with these correlations is white. None if it is already."""
    C = correlations.copy()
    np.fill_diagonal(C, 1.0)
    if np.count_nonzero(C) == len(C):
        return None
    values, vectors = np.linalg.eigh(C)
    return np.linalg.cholesky((vectors * np.maximum(values, LEAST_VARIANCE)) @ vectors.T)


def papers_coordinates(units: Units, W: Array) -> Coordinates | None:
    """Change to the paper's `units`, and whiten the noise W. None if the plant needs neither."""
    sizes = np.append(units.inputs, units.cost)
    if np.array_equal(W, np.eye(len(W))) and np.all((sizes <= NEAR) & (sizes >= 1 / NEAR)):
        return None
    return Coordinates(*units, whitening(W / np.outer(units.states, units.states)))
