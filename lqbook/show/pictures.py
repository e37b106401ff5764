"""Plots of one system and of single runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

import lqcore as lq
from lqbook.pages.verdicts import geometric_mean
from lqbook.show.page import has_remarks, legend_below, number, panel, plain_log_ticks
from lqbook.show.titles import title
from lqbook.systems.descriptions import closed_loop
from lqcore.study import intervals
from lqcore.study.floor import SMALL_SHARE
from lqcore.study.plots import OUTSIDE, STYLES, label_grid, literal, signed_log, style
from lqcore.support.checks import Array

Runs = Mapping[str, lq.Run]
_NEAR = 3  # a printed number is drawn if it is at most this many times the frame's height
_SHORT = 10  # the characters in a label, for four labels to fit side by side
_FLOOR_FRAME = (0.4, 20)  # for a cost over its floor; a few outliers would squash the rest


def poles(system: lq.System, settings: lq.Settings) -> Axes:
    ax = panel(title(system), "real part", "imaginary part", height=3.9)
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


def after_warmup(
    result: xr.Dataset, measure: str, warmup: int, printed: Mapping[str, float], **options: Any
) -> Axes:
    """`lq.plot` from the end of the warm-up on, with the paper's numbers as stars at T."""
    first = warmup + 1 if measure == "learning" else warmup  # the learning cost is 0 until then
    later = result.sel(time=slice(first, None))
    ax = lq.plot(later, measure, ax=panel(height=3.5), **options)
    marked = [label for label in map(str, result["policy"].values) if label in printed]
    for label in marked:
        mark_printed(
            ax,
            int(result["time"][-1]),
            printed[label],
            style(label)["color"],
            options.get("log", False),
        )
    if marked:
        ax.plot([], [], "*", color="black", label="paper")
    wordy = has_remarks(ax) or any(len(str(line.get_label())) > _SHORT for line in ax.lines)
    legend_below(ax, 2 if wordy else 5 if len(marked) == 4 else 4)
    return ax


def on_a_log_axis(
    result: xr.Dataset, measure: str, warmup: int, printed: Mapping[str, float], **options: Any
) -> Axes:
    """`after_warmup` with a logarithmic axis.

    Beside the paper's numbers it has the paper's axis, which shows log₁₀ of the mean. Any other
    plant may have costs far below 1, so there the axis shows the costs themselves, and a curve that
    would flatten the others leaves the frame.
    """
    ax = after_warmup(result, measure, warmup, printed, log=True if printed else None, **options)
    if not printed:
        ax.set_yscale("log")
    return ax


def mark_printed(ax: Axes, T: int, value: float, colour: str, log: bool = False) -> None:
    height = signed_log(value) if log else value
    ax.plot(
        T, height, "*", color=colour, markersize=10, markeredgecolor="black", markeredgewidth=0.4
    )


def mark_printed_nearby(ax: Axes, T: int, printed: Mapping[str, float]) -> None:
    """Mark the paper's numbers with stars. One far above the curves is written out instead."""
    top = ax.get_ylim()[1]
    far = {label: value for label, value in printed.items() if value > _NEAR * top}
    for label in (label for label in printed if label not in far):
        mark_printed(ax, T, printed[label], style(label)["color"])
    if far:
        lines = ["the paper's, above the frame:", *(f"{k} {number(v)}" for k, v in far.items())]
        place: dict[str, Any] = {"transform": ax.transAxes, "ha": "right", "va": "top"}
        ax.text(0.97, 0.99, "\n".join(lines), fontsize="small", **place)
        ax.set_ylim(top=ax.get_ylim()[1] * (1 + 0.08 * len(lines)))  # which makes room for them
    ax.plot([], [], "k*", label="paper")
    ax.legend()


def both_radii(
    name: str, label: str, curves: Mapping[str, Array], times: Array, printed: Mapping[str, float]
) -> Axes:
    """One policy's regrets under each radius, as in the paper's Figure 5. The last is ARBMLE's."""
    scale = "log₁₀ " if printed else ""  # the paper's scale, for the paper's systems
    ax = panel(f"{name}: {label}", "time step", f"{scale}mean regret", height=3.5)
    height = signed_log if printed else np.asarray
    for words, values in curves.items():
        draws = intervals.mean_draws(values)
        good = np.isfinite(draws[0])
        low, high = intervals.bounds(draws[1:])[:, good]
        colour = {"β₁": "black", "β₂": "#44AA99"}.get(words[:2], style("ARBMLE")["color"])
        dashes = "--" if "second" in words else "-"
        ax.plot(times[good], height(draws[0][good]), dashes, label=words, color=colour)
        ax.fill_between(times[good], height(low), height(high), color=colour, alpha=0.15, lw=0)
    if label in printed:
        mark_printed(ax, int(times[-1]), printed[label], "black", log=True)
        ax.lines[-1].set_label("β₁, paper")
    if not printed:
        ax.set_yscale("log")
        reference = np.abs(ax.lines[-1].get_ydata()).max(initial=0)
        if 0 < reference < ax.get_ylim()[1] / OUTSIDE:
            ax.set_ylim(reference / 10, reference * OUTSIDE)
    legend_below(ax, 2)
    return ax


def dots(
    name: str,
    x: str,
    values: Mapping[str, Any],
    unity: bool = True,
    middle: Any = geometric_mean,
    policy: str = "ARBMLE",
    limits: tuple[float, float] = (0, np.inf),
) -> Axes:
    """A row for each name, with a dot for each of its ratios and a bar at their `middle`.

    A row has its policy's colour, or that of `policy` if its name is not a policy's.
    A ratio beyond the `limits` is drawn at them.
    """
    ax = panel(name, x, height=1.3 + 0.32 * len(values))
    for place, (label, own) in enumerate(values.items()):
        own, colour = np.asarray(own, float), STYLES.get(label, STYLES[policy])[0]
        own = np.clip(own, *limits)
        own = own[(own > 0) & (own < np.inf)]
        ax.semilogx(own, np.full(len(own), place), "o", color=colour, alpha=0.6, label=f"{label} ")
        if len(own):
            ax.plot(middle(own), place, "k|", markersize=16, markeredgewidth=2)
    if unity:
        ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(len(values)), map(literal, values))
    ax.set_ylim(len(values) - 0.5, -0.5)
    plain_log_ticks(ax, "x")
    return ax


def verdict_grid(name: str, verdicts: Mapping[str, Mapping[str, str]]) -> Axes:
    """Rows against columns, with a sign and a colour for how the paper's number compares."""
    signs = {"agrees": "✓", "paper higher": "▲", "paper lower": "▼", "too noisy": "≈"}
    key = "✓ agrees   ≈ inside a wide range\n▲ paper higher   ▼ paper lower"
    return sign_grid(name, verdicts, signs, ["#A6DBA0", "#FDB863", "#B2ABD2", "#DDDDDD"], key)


def sign_grid(
    name: str,
    cells: Mapping[str, Mapping[str, str]],
    signs: Mapping[str, str],
    colours: list[str],
    key: str,
) -> Axes:
    """Rows against columns. Each cell has one of the keys of `signs`, and `key` explains them."""
    codes = np.array([[list(signs).index(v) for v in row.values()] for row in cells.values()])
    ax = panel(name, key, height=1.7 + 0.25 * len(codes))
    limits: dict[str, Any] = {"vmin": -0.5, "vmax": len(signs) - 0.5}
    ax.imshow(codes, cmap=ListedColormap(colours), aspect="auto", **limits)
    for (i, j), code in np.ndenumerate(codes):
        ax.text(j, i, list(signs.values())[code], ha="center", va="center", fontsize=11)
    label_grid(ax, list(cells), list(next(iter(cells.values()))))
    ax.xaxis.label.set_fontsize("small")
    return ax


def over_floor(shares: Any, ratios: Mapping[str, Any], height: float = 4.0) -> Axes:
    """Each plant's cost over its floor, against the floor's share, cut off at the frame."""
    ax = panel("", "the floor's share of the optimal cost", "learning cost over the floor", height)
    for (label, values), marker in zip(ratios.items(), "xo^", strict=False):
        look = {"color": style(label)["color"], "fillstyle": "none", "markersize": 5}
        ax.loglog(shares, np.clip(values, *_FLOOR_FRAME), marker, label=label, **look)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.axvline(SMALL_SHARE, color="black", linewidth=0.8, linestyle=":")
    plain_log_ticks(ax)
    plain_log_ticks(ax, "x")
    legend_below(ax, 3)
    return ax


def _timeline(run: lq.Run, title: str, y: str) -> Axes:
    ax = panel(title, "time step", y)
    ax.axvspan(0, run.settings.warmup, color="#000000", alpha=0.08, linewidth=0)
    return ax


def _by_episode(ax: Axes, label: str, run: lq.Run, values: list) -> None:
    edges = [*(episode.start for episode in run.episodes), run.completed]
    ax.stairs(values, edges, baseline=None, linewidth=1.5, label=literal(label), **style(label))
