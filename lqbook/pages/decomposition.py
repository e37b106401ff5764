"""The panels and the tables on the page of the regret's decomposition."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.digests import CHAOTIC
from lqbook.pages import lemmas
from lqbook.show import page
from lqbook.show.titles import title
from lqcore.regret import TERMS
from lqcore.study import intervals
from lqcore.study.plots import style
from lqcore.support.checks import Array

Terms = dict[str, Array]  # what `lq.decompose` returns for one run
Runs = Mapping[lq.System, list[lq.Run]]
BOUNDED = ["R1", "R2", "R3", "R4"]  # the terms that the paper's lemmas bound
_DASHES = ["-", "--", "-.", ":", (0, (6, 1)), (0, (1, 3))]


def final_terms(parts: Mapping[tuple[lq.System, str], list[Terms]]) -> pd.DataFrame:
    """A row for each plant, policy and run, with the regret and each of its terms at T."""
    rows = []
    for (plant, label), runs in parts.items():
        for k, terms in enumerate(runs):
            last = {name: values[-1] for name, values in terms.items()}
            names = {"system": plant.name, "policy": label, "run": k}
            rows.append(names | {"regret": sum(last.values())} | last)
    return pd.DataFrame(rows)


def _set_scale(ax: Axes, plant: lq.System) -> None:
    """A logarithmic scale for both signs, which is linear for terms of about one step's cost."""
    linear = 10 ** np.ceil(np.log10(plant.optimal_cost or 1))
    ax.set_yscale("symlog", linthresh=linear)


def over_time(plant: lq.System, label: str, runs: list[Terms]) -> Axes:
    """The mean of each term against time."""
    ax = page.panel(f"{title(plant)}: {label}", "time step", "mean cumulative term")
    for term, dashes in zip(TERMS, _DASHES, strict=True):
        mean = np.mean([terms[term] for terms in runs], axis=0)
        ax.plot(np.arange(1, len(mean) + 1), mean, linestyle=dashes, label=term)
    _set_scale(ax, plant)
    page.legend_below(ax, 3)
    return ax


def side_by_side(plant: lq.System, finals: pd.DataFrame) -> Axes:
    """A bar for each policy's mean of R1 to R4 at T, with its interval, unless it diverged."""
    own = finals[finals["system"] == plant.name].groupby("policy", sort=False)
    terms = {str(label): runs[BOUNDED].to_numpy() for label, runs in own}
    terms = {label: values for label, values in terms.items() if np.isfinite(values).all()}
    ax, width = page.panel(title(plant), "", "mean term at T"), 0.8 / max(len(terms), 1)
    for k, (label, values) in enumerate(terms.items()):
        places = np.arange(len(BOUNDED)) + (k - (len(terms) - 1) / 2) * width
        look = {"label": page.literal(label), "color": style(label)["color"]}
        ax.bar(places, values.mean(axis=0), width, **look)
        low, high = intervals.bounds(intervals.resampled_means(values))
        ax.vlines(places, low, high, "black", lw=0.8)
    ax.set_xticks(range(len(BOUNDED)), BOUNDED)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.grid(False, axis="x")
    ax.use_sticky_edges = False
    ax.set_ymargin(0.06)
    _set_scale(ax, plant)
    ax.legend()
    return ax


def mean_rows(plants: list[lq.System], finals: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's row for each plant and policy, with the mean of each term at T."""
    titles = {plant.name: title(plant) for plant in plants}
    means = finals.groupby(["system", "policy"], sort=False)[["warmup", *BOUNDED]].mean()
    return [
        {"case": f"{titles[name]}, {label}"} | page.varying(row.to_dict(), label in CHAOTIC)
        for (name, label), row in means.iterrows()
    ]


def mean_terms(finals: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    """The mean at T, by policy, then by term, and then by the plant's name."""
    return {
        str(label): own.groupby("system")[["regret", *TERMS]].mean().to_dict()
        for label, own in finals.groupby("policy")
    }


def comparisons(finals: pd.DataFrame) -> dict[str, Any]:
    """What the page's prose says of ARBMLE, OFULQ and CE on every plant."""
    means = finals.groupby(["policy", "system"])[["regret", *TERMS]].mean()
    ours, bold, plain = (means.xs(label) for label in ("ARBMLE", "OFULQ", "CE"))
    return {
        "bold_gain": (-bold["R4"] / bold["R3"]).max(),
        "bold_R3_is_largest": (bold[BOUNDED].abs().max(axis=1) == bold["R3"]).all(),
        "bias_lowers_R4": (ours["R4"] < plain["R4"]).all(),
        "CE_median_R4": finals[finals["policy"] == "CE"].groupby("system")["R4"].median().to_dict(),
        "our_R2": (ours["R2"] / ours["regret"]).abs().max(),
        "warmup_is_largest": (ours[BOUNDED].abs().max(axis=1) < ours["warmup"]).all(),
    }


def worst_miss(runs: list[lq.Run], parts: list[Terms]) -> float:
    """The largest gap between the sum of the terms and the regret, as a share of their size."""
    misses = [0.0]
    for run, terms in zip(runs, parts, strict=True):
        if np.isfinite(run.regret[-1]):
            size = sum(np.abs(values).max() for values in terms.values())
            misses.append(np.abs(sum(terms.values()) - run.regret).max() / size)
    return max(misses)


def stand_in_rows(played: Runs) -> list[dict[str, Any]]:
    """For each plant, the median over runs of each constant that the lemmas need."""
    return [
        {"system": title(plant)} | pd.DataFrame(map(lemmas.stand_ins, runs)).median().to_dict()
        for plant, runs in played.items()
    ]


def bound_rows(
    played: Runs, parts: Mapping[lq.System, list[Terms]], alpha0: float
) -> tuple[list[dict[str, Any]], list[float]]:
    """A row for each plant and bounded quantity, and each plant's total bound over its regret."""
    rows, slack = [], []
    for plant, runs in played.items():
        checked = [
            lemmas.bounds(run, alpha0, terms) for run, terms in zip(runs, parts[plant], strict=True)
        ]
        for quantity in checked[0]:
            seen, bound = np.array([one[quantity] for one in checked]).T
            rows.append(
                {
                    "quantity": f"{title(plant)}, {quantity}",
                    "median": np.median(seen),
                    "largest": seen.max(),
                    "median bound": np.median(bound),
                    "runs within": f"{np.sum(seen <= bound)} of {len(seen)}",
                }
            )
        total = np.median([sum(one[term][1] for term in BOUNDED) for one in checked])
        slack.append(total / np.median([abs(run.regret[-1]) for run in runs]))
    return rows, slack
