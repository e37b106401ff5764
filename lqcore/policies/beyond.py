"""Policies that are not in the paper: two later rivals, and ours."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lqcore.checks import Array
from lqcore.policies.interface import Choice, View
from lqcore.policies.shrinkage import shrink
from lqcore.policies.table2 import TS, EarlyExcitation, Numeric
from lqcore.riccati import solve_model, stack


@dataclass(frozen=True, kw_only=True)
class TSAC(EarlyExcitation, TS):
    """θ as in TS; u = Kx + N(0, sigma²) for `steps` steps after the warm-up, then Kx."""


@dataclass(frozen=True, kw_only=True)
class IRLQR(Numeric):
    """θ = θ̂; u = Kx, with K optimal for the cost less the reward zᵀWz, W = bonus·√‖Z‖·Z⁻¹.

    W's eigenvalues are capped at 0.95 of the least of Q's and R's, so the cost stays positive.
    """

    bonus: float = 0.05

    def choose(self, view: View) -> Choice:
        theta, n = view.estimate, len(view.Q)
        H = np.zeros((len(theta), len(theta)))
        H[:n, :n], H[n:, n:] = view.Q, view.R
        V, s = view.ball.axes()
        cap = max(0.95 * np.linalg.eigvalsh(H)[0], 0.0)
        H -= (V * np.minimum(self.bonus * view.noise_bound * s[0] / s**2, cap)) @ V.T
        # With u = v − shift·x the cross term of the cost vanishes.
        shift = np.linalg.solve(H[n:, n:], H[n:, :n])
        A, B = theta[:n].T, theta[n:].T
        Q, R = H[:n, :n] - H[:n, n:] @ shift, H[n:, n:].copy()
        if solution := solve_model(stack(A - B @ shift, B), Q, R):
            return Choice(theta, solution.K - shift)
        return Choice(None, status="kept: the model is not stabilisable and detectable")


@dataclass(frozen=True, kw_only=True)
class SparseRB(Numeric):
    """θ = θ̂ shrunk towards a sparse model, then moved by −bias·Z⁻¹∇log J*; u = Kx.

    The move is one gradient step on RBMLE's objective with log J* in place of J*, so it does not
    depend on the units of cost or on the horizon. It is cut to one standard error.

    Args:
        dense: The prior probability that no entry of the plant is zero. 1 turns shrinkage off.
        bias: The strength of the reward bias. 0 turns it off.
        growth: It plans more often than the paper's policies. To use `period`, pass ``None``.
    """

    growth: float | None = 1.1
    dense: float = 0.9
    bias: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dense > 1:
            raise ValueError(f"dense is a probability, so it must be at most 1, not {self.dense}")

    def choose(self, view: View) -> Array | Choice:
        V, s = view.ball.axes()
        s = s / view.noise_bound
        theta = self._shrunk(view, (V * s**2) @ V.T) if s[0] < 1e6 * s[-1] else view.estimate
        if not (solution := solve_model(theta, view.Q, view.R)):
            return view.estimate
        if solution.cost > 0:
            whitened = V.T @ solution.gradient / (solution.cost * s[:, None])
            errors = max(self.bias * math.sqrt(np.vdot(whitened, whitened)), 1.0)
            biased = theta - (V / s) @ whitened * (self.bias / errors)
            if np.vdot(biased, biased) <= view.c**2 and (
                moved := solve_model(biased, view.Q, view.R)
            ):
                return Choice(biased, moved.K)
        return theta

    def _shrunk(self, view: View, Z: Array) -> Array:
        """Needs Z itself, so `choose` skips it when Z is too ill-conditioned to be formed."""
        state = self.memory
        first = view.previous is None or "sites" not in state
        if first:
            state["sites"] = np.zeros((2, *view.estimate.T.shape))
        if state["sites"] is not None:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                theta = shrink(view.estimate, Z, self.dense, state["sites"], 8 if first else 1)
                if theta is not None and np.isfinite(theta).all():
                    return theta
        state["sites"] = None  # plain least squares for the rest of this run
        return view.estimate
