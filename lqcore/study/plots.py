"""Curves with their uncertainty, in one fixed style per policy."""

import json
import zlib
from collections.abc import Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.ticker import SymmetricalLogLocator
from matplotlib.transforms import Bbox

from lqcore.study import intervals, summaries
from lqcore.study.floor import learning_floor
from lqcore.study.origins import distinct
from lqcore.study.results import pooled, require_one_study
from lqcore.support import checks

# Colours from the Okabe–Ito and Tol palettes. The dashes tell curves apart without colour, and
# let coinciding curves show through one another.
STYLES: dict[str, tuple[str, Any]] = {
    "ARBMLE": ("#0072B2", "-"),
    "RBMLE": ("#56B4E9", (0, (2, 2))),
    "OFULQ": ("#D55E00", (0, (6, 2))),
    "TS": ("#CC79A7", (0, (5, 1.5, 1, 1.5))),
    "IP": ("#009E73", (0, (4, 2))),
    "RCE": ("#E69F00", (0, (6, 1.5, 1, 1.5, 1, 1.5))),
    "StabL": ("#222255", (0, (1, 1))),
    "CE": ("#777777", (0, (3, 1))),
    "GuardedCE": ("#997700", (0, (5, 1))),
    "Oracle": ("#000000", (0, (1, 2.5))),
    "CEC-PE": ("#117733", (0, (7, 1.5))),
    "TSAC": ("#AA4499", (0, (3, 1, 1, 1))),
    "IR-LQR": ("#999933", (0, (2, 1))),
    "SparseRB": ("#332288", (0, (12, 1))),
    "SteadyRB": ("#CC3311", (0, (9, 1, 2, 1))),
    "ScaledRB": ("#882255", (0, (7, 1, 1, 1))),
    "Fixed": ("#663333", (0, (2, 3))),
}
# RBMLE's curve is usually ARBMLE's, to the last digit.
_MARKS = {"RBMLE": {"marker": "o", "markevery": 0.12, "markerfacecolor": "white", "zorder": 2.5}}
# StabL's is often close to OFULQ's.
_MARKS["StabL"] = {"marker": "s", "markevery": 0.12, "markersize": 3.5}
_SPARE_COLOURS = ["#44AA99", "#CC6677", "#661100", "#DDAA33", "#EE3377", "#225555", "#9467BD"]
_SPARE_DASHES = ["-", (0, (8, 2)), (0, (3, 1, 1, 1))]
MOST_POINTS = 500  # on one curve
_LOGARITHMIC = 10  # the axis turns logarithmic if a curve is this many times as high as the lowest
OUTSIDE = 1e6  # one this many times as high is left outside the frame
_ROUND_OFF = 1e-18  # a curve below this share of the warm-up's regret (or of 1) sets no scale
_LOOKS: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()  # by figure, then by label
_LABELS: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # by curve, as `plot` left them
_DRAWN_HERE: WeakSet[Any] = WeakSet()  # the legends that `plot` has made
WITH_A_REMARK: WeakSet[Any] = WeakSet()  # the curves whose labels say more than a name
AXIS_NAMES = {"regret": "regret", "excess": "excess cost", "learning": "learning cost"}


def style(label: str, taken: Iterable[str] = ()) -> dict[str, Any]:
    """A policy's colour and dashes. Other labels get theirs from their text, avoiding `taken`."""
    code, taken = zlib.crc32(label.encode()), list(taken)
    free = [colour for colour in _SPARE_COLOURS if colour not in taken]
    # When those run out, steps of the golden ratio keep the hues apart.
    free = free or [to_hex(tuple(hsv_to_rgb((len(taken) * 0.618 % 1, 0.9, 0.7))))]
    spare = free[code % len(free)], _SPARE_DASHES[code // 7 % len(_SPARE_DASHES)]
    colour, dashes = STYLES.get(label, spare)
    return {"color": colour, "linestyle": dashes}


def literal(text: str) -> str:
    """Text that Matplotlib draws as it is, never as a formula."""
    return text.replace("$", r"\$")


def signed_log(values: Any) -> Any:
    """log10 for large values, linear through zero, and odd: regret can be negative."""
    return np.arcsinh(np.asarray(values) / 2) / np.log(10)


def plot(
    result: xr.Dataset,
    measure: str = "regret",
    policies: Iterable[str] | None = None,
    *,
    log: bool | None = None,
    ax: Axes | None = None,
    floor: bool = False,
    math: bool = False,
) -> Axes:
    """Draw each policy's mean against time, with its 95% bootstrap band.

    The band is hatched if a few runs carry the last mean, since it may then be much too narrow.

    By default, a curve that would flatten the others gets a logarithmic axis, or leaves the frame.
    ``log=False`` keeps all on a linear one. ``log=True`` draws log10 of the mean, continued near
    and below zero as asinh(y/2)/ln 10, on a linear axis. To add lines of your own, use
    ``log=False`` and then ``ax.set_yscale("log")`` instead. Where a run diverges, the curve ends
    in a cross, and the legend counts such runs. Labels and the title are drawn as they are typed,
    unless `math` sets what they have between dollar signs as mathematics.

    With `floor`, a plot of the learning cost also shows :func:`learning_floor`. It comes from the
    runs' plant and settings, so it is not divided by time if the result has been.

    It makes a legend of all that has a label. A legend that you have made is left as it is, so call
    ``ax.legend(...)`` after the last plot.
    """
    if floor and measure != "learning":
        raise ValueError("the floor is a learning cost: pass measure='learning'")
    result = pooled(result)
    if floor:  # before anything is drawn, since there may be none
        origins = distinct(result["origin"])
        require_one_study(origins, "there is no one floor, because the runs")
        floors = learning_floor(origins[0].system, origins[0].settings)
    known, times = summaries.labels(result), result["time"].to_numpy()
    text = str if math else literal
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    height = signed_log if log else np.asarray
    looks = _LOOKS.setdefault(ax.figure.canvas.figure, {})
    # After `ax.clear()`, the Axes still holds the extent of what it has lost.
    earlier_data = Bbox.null() if ax.ignore_existing_data_limits else ax.dataLim.frozen()
    lines: list[Any] = []
    bands, chosen = {}, _chosen(policies, known)
    for label in chosen:
        values = summaries.curves(result, measure, label)
        shown = _spread(np.flatnonzero(~np.isnan(values).any(axis=0)))
        if not len(shown):
            raise ValueError(f"the runs of {label!r} have no recorded time in common")
        values, time = values[:, shown], times[shown]
        low, high = intervals.bounds(intervals.resampled_means(values))
        mean = np.sum(values / len(values), axis=0)
        good = np.isfinite(mean)
        look = looks.setdefault(label, style(label, [one["color"] for one in looks.values()]))
        marks: dict[str, Any] = {"marker": "o"} if len(time) == 1 else _MARKS.get(label, {})
        lines += ax.plot(time[good], height(mean[good]), **marks, **look)
        bands[lines[-1]] = band = time[good], height(low[good]), height(high[good])
        ax.fill_between(*band, color=look["color"], alpha=0.15, linewidth=0)
        if intervals.lopsided(mean[-1], low[-1], high[-1]):
            # The hatch has a band of its own, since SVG and PDF lose it in a fill of its colour.
            hatch = {"hatch": "////", "facecolor": "none", "edgecolor": look["color"]}
            ax.fill_between(*band, alpha=0.35, linewidth=0, **hatch)
        diverged = int(np.isinf(values[:, -1]).sum())
        lines[-1].set_label(text(label))
        if diverged:
            ax.plot(time[good][-1:], height(mean[good][-1:]), "x", color=look["color"])
            _add_remark(lines[-1], f"{diverged} diverged")
    if floor:
        time = _spread(times)
        least = floors[[checks.integer("each time", t, 1, len(floors)) - 1 for t in time]]
        lines += ax.plot(time, height(least), color="black", linewidth=0.8, label="floor")
    ax.set_xlabel("time step")
    # As a formula, the subscript needs no glyph that a font may lack.
    quantity = (r"$\log_{10}$ mean " if log else "mean ") + AXIS_NAMES[measure]
    ax.set_ylabel(quantity)
    if log is None:
        outside = _fit_scale(ax, lines, _learners(result, dict(zip(chosen, lines, strict=False))))
        # Matplotlib chooses the limits, from all the data but the curves that are left outside.
        ax.dataLim.set(earlier_data)
        for line in lines:
            time, *edges = bands.get(line, line.get_data())
            for edge in edges:
                ax.update_datalim(np.column_stack([time, edge]), updatey=line not in outside)
        ax.autoscale_view()
    ax.set_title(text(result.attrs.get("name", "")))
    _add_to_legend(ax, lines)
    return ax


def _learners(result: xr.Dataset, lines: dict[str, Any]) -> list[Any]:
    """The curves that may set the scale: not Oracle's or Fixed's under any label, nor round-off."""
    records = json.loads(result.attrs.get("policies", "{}"))
    kinds = {label: record["class"].rpartition(".")[2] for label, record in records.items()}
    least = _ROUND_OFF * (np.nanmin(np.abs(np.ravel(result.get("warmup_regret", 0.0)))) or 1.0)
    learners = [one for k, one in lines.items() if not {k, kinds.get(k)} & {"Oracle", "Fixed"}]
    return [line for line in learners if np.abs(line.get_ydata()).max(initial=0) > least]


def _fit_scale(ax: Axes, lines: list[Any], learners: list[Any]) -> list[Any]:
    """Keep the highest curves from flattening the learners'. Returns those to leave outside."""
    peaks = {line: np.abs(line.get_ydata()).max(initial=0) for line in lines}
    lowest = min((peaks[line] for line in learners), default=np.inf)
    outside = [line for line in lines if peaks[line] / OUTSIDE > lowest]
    for line in outside:
        _add_remark(line, f"up to {summaries.readable(peaks[line])}")
    highest = max((peaks[line] for line in lines if line not in outside), default=0)
    if highest / _LOGARITHMIC > lowest and ax.get_yscale() == "linear":
        linear = 10 ** np.floor(np.log10(lowest / 10))  # the axis is linear this near to zero
        # That stretch is as tall as the step between two ticks, so that none crowds the zero.
        stride = np.ceil(np.log10(highest / linear) / 5)
        ax.set_yscale("symlog", linthresh=linear, linscale=stride)
        ticks = SymmetricalLogLocator(linthresh=2 * linear, base=10)  # log 1000 can round below 3
        ticks.set_params(numticks=6)
        ax.yaxis.set_major_locator(ticks)
    if ax.get_yscale() == "symlog":
        ax.set_ylabel(f"{ax.get_ylabel()} (logarithmic)")
    return outside


def _add_remark(line: Any, remark: str) -> None:
    """Add to a curve's label something that is true only of this plot."""
    line.set_label(f"{line.get_label()} ({remark})")
    WITH_A_REMARK.add(line)


def _add_to_legend(ax: Axes, lines: list[Any]) -> None:
    """Make a legend of all that has a label, unless the user has made one."""
    _LABELS.update({line: line.get_label() for line in lines})
    old = ax.get_legend()
    if old is not None and old not in _DRAWN_HERE:
        return
    labelled = ax.get_legend_handles_labels()[0]
    handles: list[Any] = [line for line in ax.lines if line in labelled or _is_named(line)]
    handles += [other for other in labelled if other not in handles]
    title = old.get_title().get_text() if old else None
    legend = ax.legend(handles, ["-"] * len(handles), title=title, fontsize="small")
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(
            handle.get_label()
        )  # afterwards, as Matplotlib hides one that starts with "_"
    _DRAWN_HERE.add(legend)


def _is_named(line: Any) -> bool:
    """Whether `plot` drew it, and it keeps its label. That may be a policy's, such as "_mine"."""
    return _LABELS.get(line) == line.get_label()


def _spread(values: np.ndarray) -> np.ndarray:
    """At most MOST_POINTS of the values, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(values) - 1, min(len(values), MOST_POINTS))
    return values[np.unique(places.round().astype(int))]


def _chosen(policies: Iterable[str] | None, known: list[str]) -> list[str]:
    """The labels to draw: all, or one, or several in any container, such as a result's own."""
    if policies is None:
        return known
    given = np.atleast_1d(policies).tolist() if hasattr(policies, "shape") else policies  # type: ignore[call-overload]
    return [given] if isinstance(given, str) else list(given) or known


def ratio_grid(
    ax: Axes, ratios: Any, rows: Sequence[str], columns: Sequence[str], decades: float = 1.5
) -> Axes:
    """Each ratio as a number on a colour: blue below 1, red above, full at 10^±decades."""
    with np.errstate(divide="ignore", invalid="ignore"):
        heat = np.clip(np.log10(np.asarray(ratios, float)) / decades, -1, 1)
    # The colours stop a little short of the map's ends, which are too dark to tell apart.
    image = ax.imshow(heat, cmap="RdBu_r", vmin=-1.1, vmax=1.1, aspect="auto")
    for (i, j), ratio in np.ndenumerate(np.asarray(ratios, float)):
        colour = "white" if abs(heat[i, j]) > 0.65 else "black"
        ax.text(j, i, _brief(ratio), color=colour, ha="center", va="center", fontsize=8.5)
    label_grid(ax, rows, columns)
    figure: Any = ax.figure
    bar = figure.colorbar(image, ax=ax, location="bottom", aspect=35, fraction=0.04, pad=0.03)
    most = f"{float(f'{10**decades:.1g}'):,.0f}"
    bar.set_ticks([-1, 0, 1], labels=[f"÷{most}", "equal", f"×{most}"], fontsize=8.5)
    bar.outline.set_visible(False)
    return ax


def label_grid(ax: Axes, rows: Sequence[str], columns: Sequence[str]) -> None:
    """Name the rows and columns of an image, and take its frame away."""
    tilt: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(columns)), map(literal, columns), fontsize=8.5, **tilt)
    ax.set_yticks(range(len(rows)), map(literal, rows), fontsize=8.5)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)


def _brief(ratio: float) -> str:
    """A few characters, all of full size: 0.25, 2.5, 25 or 3e7."""
    if np.isnan(ratio) or ratio < 0:
        return "–"
    if ratio in (0, np.inf):
        return "∞" if ratio else "0"
    if not 0.0095 <= ratio < 995:
        digit, power = f"{ratio:.0e}".split("e")
        return f"{digit}e{int(power)}".replace("-", "−")
    if ratio < 0.995:
        return f"{ratio:.2f}"
    return f"{ratio:.1f}" if ratio < 9.95 else f"{ratio:.0f}"
