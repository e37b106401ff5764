"""The figure with sliders in which CE and ARBMLE learn a scalar plant, on the same noise."""

from typing import Any

import numpy as np
from contourpy import contour_generator

import lqcore as lq
from lqbook.show import scalar_plane
from lqbook.show.explorer import filled
from lqcore import paper
from lqcore.loop import play
from lqcore.study.plots import style

ALPHAS = [0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]  # the slider's values of α₀; with 0, ARBMLE is CE
_TIMES = 40  # the positions of the other slider
_CONTOURS = (0.7, 1, 1.3)  # the level curves of J*, as multiples of the true one


def precompute(run: lq.Run) -> dict[str, Any]:
    """The episodes of this run of CE, and those of ARBMLE on its noise under each α₀."""
    plant, settings = run.system, run.settings
    runs = [run, *(_on_the_noise_of(run, lq.ARBMLE(alpha0=value)) for value in ALPHAS[1:])]
    episodes = [[_episode(episode, plant) for episode in one.episodes] for one in runs]
    # The window holds the truth, and the models with which the runs end.
    points = np.array([plant.theta.ravel(), *(own[-1]["model"] for own in episodes)])
    margin = 0.6 * np.ptp(points, axis=0) + 0.3
    window = _listed(np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin]))
    a, b = np.meshgrid(*(np.linspace(low, high, 60) for low, high in window))
    cost, _ = scalar_plane.optimal(a, b, plant.Q.item(), plant.R.item())

    def lines(heights: Any, level: float) -> list[Any]:
        generator = contour_generator(a, b, np.ma.masked_invalid(heights))
        return [_listed(line) for line in generator.lines(level)]

    levels = plant.optimal.cost * np.array(_CONTOURS)
    times = np.geomspace(run.episodes[0].start or 1, settings.horizon, _TIMES).round()
    return {
        "window": window,
        "truth": _listed(plant.theta.ravel()),
        "best": round(plant.optimal.K.item(), 3),
        "contours": [{"level": float(f"{v:.2g}"), "lines": lines(cost, v)} for v in levels],
        "confirming": lines(scalar_plane.misprediction(plant, a, b), 0),
        "times": np.unique(times).astype(int).tolist(),
        "alphas": ALPHAS,
        "paper": paper.TABLE_3["α₀"],
        "opening": {"steps": settings.horizon, "alpha": 1},
        "alone": False,  # whether CE is shown by itself
        "colours": {name: style(name)["color"] for name in ("CE", "ARBMLE")},
        "episodes": episodes,
    }


def _on_the_noise_of(run: lq.Run, policy: lq.Policy) -> lq.Run:
    """A run of another policy, with the disturbances and the warm-up that this one had."""
    plant, settings, x = run.system, run.settings, run.states[:-1]
    disturbances = run.states[1:] - np.hstack([x, run.inputs]) @ plant.theta
    dither = (run.inputs - x @ np.transpose(settings.initial_gain)) / settings.warmup_std
    return play(plant, policy, settings, 0, 0, (disturbances, dither))


def _episode(episode: lq.Episode, plant: lq.System) -> dict[str, Any]:
    """One episode. `extra` is the share by which its gain costs over J*, or None if unstable."""
    extra = scalar_plane.overspend(plant, episode.gain.item())
    model = episode.estimate if episode.theta is None else episode.theta
    return {
        "start": episode.start,
        "model": _listed(model.ravel()),
        "gain": round(episode.gain.item(), 3),
        "extra": round(extra, 4) if np.isfinite(extra) else None,
        "ball": _listed(scalar_plane.outline(episode.ball)[:, ::3].T),
    }


def _listed(values: Any) -> list[Any]:
    return np.round(values, 3).tolist()


def fragment(data: dict[str, Any]) -> str:
    """HTML that needs no library, server or network."""
    return filled("live_plane.html", data)
