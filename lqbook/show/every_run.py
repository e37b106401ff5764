"""The front page's figure: the cost of every run on one plant, as the bias grows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lqbook.show import page
from lqbook.show.explorer import filled
from lqcore.study.plots import style
from lqcore.study.recommendation import RUNAWAY, runaways
from lqcore.support.checks import Array


def _heights(runs: int) -> Array:
    """Each run's height in its row, from −1 to 1. It only keeps the dots apart."""
    return np.random.default_rng(0).uniform(-1, 1, runs)


def still(rows: Mapping[str, Array]) -> Axes:
    """A row of dots for each label. The first is CE's."""
    ax, plain = page.panel("", "learning cost of a run", height=2.4), next(iter(rows.values()))
    for place, costs in enumerate(rows.values()):
        look: dict[str, Any] = {"color": style("ARBMLE" if place else "CE")["color"], "alpha": 0.6}
        ax.semilogx(costs, place + 0.3 * _heights(len(costs)), ".", markersize=4, **look)
        ax.plot(np.median(costs), place, "k|", markersize=22, markeredgewidth=2)
    ax.axvline(RUNAWAY * float(np.median(plain)), color="black", linewidth=0.8, linestyle="--")
    ax.set_yticks(range(len(rows)), list(rows))
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def slider(by_strength: Mapping[float, Array], notes: Mapping[float, str], opening: float) -> str:
    """HTML that needs no library or network. The strength 0 is CE."""
    plain, strengths = by_strength[0], sorted(by_strength)

    def step(strength: float) -> dict[str, Any]:
        costs = by_strength[strength]
        median = float(np.median(costs))
        return {
            "name": page.rough(strength) + notes.get(strength, ""),
            "logs": np.log10(costs).round(2).tolist(),
            "median": round(float(np.log10(median)), 3),
            "says": f"median {page.rough(median)}, mean {page.rough(costs.mean())}, "
            f"runaways {runaways(costs, plain)}",
        }

    data = {
        "steps": list(map(step, strengths)),
        "opening": strengths.index(opening),
        "threshold": round(float(np.log10(RUNAWAY * np.median(plain))), 3),
        "heights": _heights(len(plain)).round(2).tolist(),
        "colours": {name: style(name)["color"] for name in ("CE", "ARBMLE")},
    }
    return filled("every_run.html", data)
