"""The bounds of the paper's Appendix A, with one run's own values standing in for the constants."""

import math

import numpy as np

import lqcore as lq
from lqbook.systems import as_seen
from lqcore import regret
from lqcore.estimation import beta1
from lqcore.riccati import solve_model


def has_a_model_behind_each_gain(run: lq.Run) -> bool:
    """Whether each episode applied the optimal gain of a model, as R1 to R4 assume."""
    return regret.has_a_model_behind_each_gain(run, regret.solved_models(run))


def stand_ins(run: lq.Run) -> dict[str, float]:
    """X = max ‖x‖, D = max ‖P‖ and c₀ = max ‖K‖, over the run and the models it used.

    They are in the paper's coordinates, where the lemmas apply.
    """
    run = as_seen.run(run)
    system = run.system
    models = [episode.theta for episode in run.episodes if episode.theta is not None]
    found = [solve_model(theta, system.Q, system.R) for theta in models]
    solutions = [solution for solution in found if solution] + [system.optimal]
    return {
        "X": float(np.linalg.norm(run.states, axis=1).max()),
        "D": max(float(np.linalg.norm(solution.P, 2)) for solution in solutions),
        "c₀": max(float(np.linalg.norm(solution.K, 2)) for solution in solutions),
    }


def bounds(
    run: lq.Run, alpha0: float, parts: dict[str, np.ndarray] | None = None
) -> dict[str, tuple[float, float]]:
    """Each quantity's observed value at T and its bound, for a run that did not diverge.

    `parts` is what `lq.decompose` gives for the run, if the caller has that already.
    """
    terms = {name: float(values[-1]) for name, values in (parts or lq.decompose(run)).items()}
    run, unit = as_seen.run(run), as_seen.unit_of_cost(run)
    system, settings = run.system, run.settings
    n, d, T = system.n, system.n + system.m, settings.horizon
    delta, ridge, c, L = settings.delta, settings.regularisation, settings.c, settings.noise_bound
    assert ridge is not None and c is not None and L is not None
    X, D, c0 = stand_ins(run).values()

    z = np.vstack([np.hstack([run.states[:-1], run.inputs]), math.sqrt(ridge) * np.eye(d)])
    gained = 2 * float(np.log(np.linalg.svd(z, compute_uv=False)).sum()) - d * math.log(ridge)

    def beta(risk: float) -> float:
        return beta1(gained, n, ridge, risk, c, L)

    W = n * L * math.sqrt(2 * n * math.log(8 * n * T / delta))
    b = 1 + T * (c * D * X) ** 2 * (1 + c0**2)  # the paper's v is undefined; here it is 1
    B = b * math.log(4 * n * math.sqrt(b) / delta)
    reach = X**2 * (1 + c0**2)
    limits = {
        "R1": 2 * D * W**2 * math.sqrt(2 * T * math.log(8 / delta)) + n * B**0.5,
        "R2": 2 * D * X**2 * math.log2(T),
        "R3": 8 * c * D * reach * math.sqrt(T * beta(delta / 8) * gained / ridge),
        "R4": (beta(delta / 4) + ridge * c**2) * math.sqrt(T) / alpha0 if alpha0 else math.inf,
    }
    episodes = len(run.episodes), d * math.log2(1 + T * reach / ridge)
    return {"episodes": episodes} | {key: (terms[key], unit * limits[key]) for key in limits}
