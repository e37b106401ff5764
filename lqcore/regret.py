"""A run and its regret, and the decomposition of the paper's Appendix A, which is exact."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from lqcore.numerics.newton import spectral_radius
from lqcore.policy import Episode
from lqcore.riccati import Solution, solve_model
from lqcore.settings import Settings
from lqcore.support.checks import Array
from lqcore.system import System

TERMS = ("warmup", "R1", "R2", "R3", "R4", "excitation")
_SAME_GAIN = 1e-3  # two gains are the same if the inputs that they give differ by no larger a share
_Models = list[tuple[int, Array, Solution]]


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What :func:`simulate` returns. After an overflow, every array is ``inf``.

    Attributes:
        system: The :class:`System`.
        settings: The :class:`Settings`, with their defaults filled in.
        states: x_0 … x_T, shape (T+1, n).
        inputs: u_0 … u_{T−1}, shape (T, m).
        episodes: Each :class:`Episode` after the warm-up.
        completed: The number of steps before an overflow; T if there was none.
    """

    system: System
    settings: Settings
    states: Array
    inputs: Array
    episodes: tuple[Episode, ...]
    completed: int

    @property
    def diverged(self) -> bool:
        """Whether the run overflowed."""
        return self.completed < len(self.inputs)

    @property
    def costs(self) -> Array:
        """xᵀQx + uᵀRu at each step, shape (T,)."""
        x, u = self.states[: self.completed], self.inputs[: self.completed]
        return self._padded(quadratic(x, self.system.Q) + quadratic(u, self.system.R))

    @property
    def regret(self) -> Array:
        """The cumulative sum of cost − J*, shape (T,)."""
        return cumulative(self.costs - self.system.optimal_cost)

    @property
    def excess(self) -> Array:
        """The cumulative sum of (u − K*x)ᵀ(R + BᵀP*B)(u − K*x), shape (T,).

        It equals regret up to a martingale and a boundary term, and is far less noisy.
        """
        return cumulative(self._excess_steps)

    @property
    def learning(self) -> Array:
        """The learning cost, which is the part of `excess` after the warm-up, shape (T,)."""
        steps = self._excess_steps.copy()
        steps[: min(self.settings.warmup, self.completed)] = 0.0
        return cumulative(steps)

    @property
    def gains(self) -> Array:
        """Each episode's gain, shape (episodes, m, n)."""
        gains = np.array([episode.gain for episode in self.episodes])
        return gains.reshape(-1, self.system.m, self.system.n)

    @property
    def closed_loop_radii(self) -> Array:
        """The spectral radius of the true A + BK for each episode's gain; ≥ 1 destabilises."""
        return spectral_radius(self.system.A + self.system.B @ self.gains)

    @cached_property
    def _excess_steps(self) -> Array:
        system, best = self.system, self.system.optimal
        error = self.inputs[: self.completed] - self.states[: self.completed] @ best.K.T
        return self._padded(quadratic(error, system.R + system.B.T @ best.P @ system.B))

    def _padded(self, steps: Array) -> Array:
        """The cost of each of the T steps, which is infinite from an overflow on."""
        if len(steps) == len(self.inputs) and np.isfinite(steps).all():
            return steps
        padded = np.full(len(self.inputs), np.inf)
        padded[: len(steps)] = steps
        padded[~np.isfinite(padded)] = np.inf
        return padded

    def __repr__(self) -> str:
        return f"<Run on {self.system.name!r}: regret {self.regret[-1]:.6g}>"


@np.errstate(over="ignore", invalid="ignore")
def quadratic(rows: Array, M: Array) -> Array:
    """vᵀMv for each row v."""
    return np.einsum("ti,ti->t", rows.dot(M), rows)


@np.errstate(over="ignore")
def cumulative(steps: Array) -> Array:
    return steps.cumsum()


@np.errstate(over="ignore", invalid="ignore")
def decompose(run: Run) -> dict[str, Array]:
    """regret = warmup + R1 + R2 + R3 + R4 + excitation, each cumulative with shape (T,).

    With P_t and K_t the Riccati solution of the model θ_t, and m_t = θ*ᵀz_t, step t adds::

        R2          x'ᵀ(P_{t+1} − P_t)x'                     switching models
        R1          xᵀP_t x − m_tᵀP_t m_t − tr(P_t W) − R2 noise
        R3          m_tᵀP_t m_t − (θ_tᵀz)ᵀP_t(θ_tᵀz)         prediction error
        R4          tr(P_t W) − tr(P*W)                      lack of optimism
        excitation  (u − K_t x)ᵀ(R + B_tᵀP_t B_t)(u − K_t x)

    `warmup` is the regret of the steps before the first model. From the step at which a run
    diverges, the other terms stand still and R3 is ``inf``. It warns if some gain is not its
    model's, since the sum then still holds but the terms lose their meaning.

    Example:
        >>> run = lq.simulate(lq.EXAMPLES["uav"], "IP")
        >>> np.allclose(sum(lq.decompose(run).values()), run.regret)
        True
    """
    system, T, end = run.system, len(run.inputs), run.completed
    models = solved_models(run)
    if not has_a_model_behind_each_gain(run, models):
        warnings.warn(
            "R1 to R4 need each episode's gain to be that of a model, and in this run some are "
            "not. Their cost is put under 'warmup' before the first model, and 'excitation' after",
            stacklevel=3,  # past the decorator
        )
    steps = {name: np.zeros(T) for name in TERMS}
    first = models[0][0] if models else end
    steps["warmup"][:first] = run.costs[:first] - system.optimal_cost
    for k, (start, theta, solution) in enumerate(models):
        stop, _, following = models[k + 1] if k + 1 < len(models) else (end, None, solution)
        P, B, span = solution.P, theta[system.n :].T, slice(start, stop)
        x, u = run.states[span], run.inputs[span]
        z, average = np.hstack([x, u]), np.vdot(P, system.W)
        true_next = quadratic(z @ system.theta, P)
        steps["R2"][stop - 1] = quadratic(run.states[stop : stop + 1], following.P - P)[0]
        noise = quadratic(x, P) - true_next - average
        steps["R1"][span] = noise - steps["R2"][span]
        steps["R3"][span] = true_next - quadratic(z @ theta, P)
        steps["R4"][span] = average - system.optimal_cost
        steps["excitation"][span] = quadratic(u - x @ solution.K.T, system.R + B.T @ P @ B)
    sound = np.isfinite(sum(np.abs(values).cumsum() for values in steps.values()))
    end = min(end, int(np.count_nonzero(sound)))
    for values in steps.values():
        values[end:] = 0.0
    steps["R3"][end:] = np.inf
    return {name: values.cumsum() for name, values in steps.items()}


def solved_models(run: Run) -> _Models:
    """The start, the model and its Riccati solution, for each episode that has them."""
    return [
        (episode.start, episode.theta, solution)
        for episode in run.episodes
        if episode.theta is not None
        and episode.start < run.completed
        and (solution := solve_model(episode.theta, run.system.Q, run.system.R))
    ]


@np.errstate(over="ignore", invalid="ignore")
def has_a_model_behind_each_gain(run: Run, models: _Models) -> bool:
    """Whether each episode applied the optimal gain of its model, as R1 to R4 assume."""
    optimal, x = {start: solution.K for start, _, solution in models}, run.states[: run.completed]
    for episode in run.episodes:
        K = optimal.get(episode.start)
        if episode.start < run.completed and (
            K is None or norm(x @ (episode.gain - K).T) > _SAME_GAIN * norm(x @ K.T)
        ):
            return False
    return True
