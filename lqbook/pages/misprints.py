"""Formulas exactly as the paper prints them, to measure what each misprint would do."""

import math

import numpy as np

import lqcore as lq
from lqbook.systems import as_seen
from lqcore.riccati import solve_model


def printed_log(run: lq.Run) -> float:
    """log(√(det Z · det λI)/δ) at the first episode: the printed β takes its square root."""
    run = as_seen.run(run)
    factor, settings = run.episodes[0].ball.factor, run.settings
    half_log_det = float(np.log(np.abs(factor.diagonal())).sum())
    assert settings.regularisation is not None
    return (
        half_log_det
        + len(factor) * math.log(settings.regularisation) / 2
        - math.log(settings.delta)
    )


def admitted(run: lq.Run, draws: int = 200) -> float:
    """The share of plain draws θ̂ + √β·Z^(−1/2)·N at the first episode that have ‖θ‖ ≤ c."""
    run = as_seen.run(run)
    ball = run.episodes[0].ball
    normals = np.random.default_rng(0).standard_normal((draws, *ball.center.shape))
    models = ball.center + math.sqrt(ball.beta) * np.linalg.solve(ball.factor, normals)
    return float(np.mean(np.linalg.norm(models, axis=(1, 2)) <= run.settings.c))


def r2_error(run: lq.Run) -> float:
    """How far R2 with x_t in place of x_{t+1} lies from the exact term."""
    system, printed, before = run.system, 0.0, None
    for episode in run.episodes:
        if episode.theta is not None and (now := solve_model(episode.theta, system.Q, system.R)):
            x = run.states[episode.start - 1]
            printed += x @ (now.P - before.P) @ x if before else 0.0
            before = now
    return abs(printed - lq.decompose(run)["R2"][-1])
