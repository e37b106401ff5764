"""Plots of one system and of single runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.page import legend_below, panel, plain_log_ticks
from lqbook.plants import closed_loop
from lqcore.study.plots import literal, signed_log, style

Runs = Mapping[str, lq.Run]


def poles(system: lq.System, settings: lq.Settings) -> Axes:
    ax = panel(system.name, "real part", "imaginary part", height=3.9)
    angle = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(angle), np.sin(angle), color="#999999", linewidth=1)
    for name, gain, marker, colour in (
        ("open loop", np.zeros((system.m, system.n)), "x", "#D55E00"),
        ("warm-up", settings.for_system(system).initial_gain, "s", "#009E73"),
        ("optimal", system.optimal.K, "o", "#0072B2"),
    ):
        found = np.linalg.eigvals(closed_loop(system, gain))
        ax.plot(found.real, found.imag, marker, color=colour, fillstyle="none", label=name)
    ax.set_aspect("equal", "datalim")
    legend_below(ax, 3)
    return ax


def trajectory(run: lq.Run, title: str) -> Axes:
    ax = _timeline(run, title, "state")
    for index, values in enumerate(run.states.T[:6], 1):
        ax.plot(values, linewidth=0.8, label=f"$x_{index}$")
    ax.legend(ncols=3)
    return ax


def state_sizes(runs: Runs) -> Axes:
    ax = _timeline(next(iter(runs.values())), "The size of the state", "‖x‖")
    for label, run in runs.items():
        sizes = np.linalg.norm(run.states[1 : run.completed + 1], axis=1)
        ax.semilogy(np.arange(len(sizes)) + 1, sizes, lw=0.9, label=literal(label), **style(label))
    ax.legend()
    return ax


def estimation_errors(runs: Runs) -> Axes:
    ax = _timeline(next(iter(runs.values())), "The estimate's error", r"‖$\hat\theta - \theta^*$‖")
    for label, run in runs.items():
        errors = [np.linalg.norm(e.estimate - run.system.theta) for e in run.episodes]
        _by_episode(ax, label, run, errors)
    ax.set_yscale("log")
    plain_log_ticks(ax)
    ax.legend()
    return ax


def episode_counts(runs: Runs) -> Axes:
    ax = _timeline(next(iter(runs.values())), "Episodes", "episodes begun")
    for label, run in runs.items():
        _by_episode(ax, label, run, list(range(1, len(run.episodes) + 1)))
    ax.legend()
    return ax


def radii(title: str, runs: Mapping[str, list[lq.Run]]) -> Axes:
    """One dot for each episode: the spectral radius of the true plant under its gain."""
    ax = panel(title, "episode", "true closed-loop radius")
    for (label, played), marker in zip(runs.items(), "x+.", strict=False):
        values = [run.closed_loop_radii for run in played]
        index = np.concatenate([np.arange(len(one)) + 1 for one in values])
        look = {"color": style(label)["color"], "markersize": 3, "alpha": 0.6}
        ax.semilogy(index, np.concatenate(values), marker, label=literal(label), **look)
    ax.axhline(1, color="black", linewidth=1)
    plain_log_ticks(ax)
    ax.legend(markerscale=2)
    return ax


def beside_paper(title: str, cells: Mapping[str, Mapping[str, float]], means: Any) -> Axes:
    """For each policy, our mean, the range of our 50-run means, and the paper's number."""
    ax = panel(title, "log₁₀ mean regret", height=2.6)
    for place, (label, cell) in enumerate(cells.items()):
        low, mean, high = signed_log([cell["low"], means[label], cell["high"]])
        ax.hlines(place, low, high, color=style(label)["color"], linewidth=5, alpha=0.35)
        ax.plot(mean, place, "o", color=style(label)["color"])
        ax.plot(signed_log(cell["theirs"]), place, "kx")
    ax.plot([], [], "o", color="#777777", label="ours")
    ax.plot([], [], "kx", label="paper")
    ax.set_yticks(range(len(cells)), list(cells))
    ax.invert_yaxis()
    ax.legend(loc="upper right")
    return ax


def _timeline(run: lq.Run, title: str, y: str) -> Axes:
    ax = panel(title, "time step", y)
    ax.axvspan(0, run.settings.warmup, color="#000000", alpha=0.08, linewidth=0)
    return ax


def _by_episode(ax: Axes, label: str, run: lq.Run, values: list) -> None:
    edges = [*(episode.start for episode in run.episodes), run.completed]
    ax.stairs(values, edges, baseline=None, linewidth=1.5, label=literal(label), **style(label))
