"""The page on the huge margins: how near our regrets for OFULQ, TS and StabL come to the paper's.

A *reading* is one way to fill the gaps in the paper's text. Our *centre* for a printed number is
the median of our 50-run means, and a *cell* holds our runs for one system and one policy.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.pages import verdicts
from lqbook.pages.readings import Reading
from lqbook.show import page
from lqbook.study import Study
from lqcore import paper
from lqcore.riccati import solve_model
from lqcore.study.intervals import bounds, lopsided, resampled_means
from lqcore.support.checks import Array

COLUMNS = ("OFULQ", "StabL", "TS")
Cells = Mapping[tuple[lq.System, str], Mapping[str, Any]]


def centre(values: Array) -> float:
    """The mean that a typical set of 50 of these runs gives. The paper's numbers are such means."""
    return float(np.median(resampled_means(values, paper.RUNS)))


def cells(study: Study, reading: Reading, runs: int, labels: tuple[str, ...] = COLUMNS) -> Cells:
    """For each system and policy, the test of the paper's number against this reading's runs."""
    found = {}
    for plant in study.systems:
        if printed := verdicts.printed(plant, study.settings):
            result = reading.compare(study, plant, labels, runs)
            for label in labels:
                values, theirs = verdicts.final(result, label), printed[label]
                judged = verdicts.against_paper(values, theirs)
                found[plant, label] = judged | {"centre": centre(values), "theirs": theirs}
    return found


def orders(found: Cells, label: str) -> Array:
    """log₁₀ of our centre over the printed number, on each system."""
    return np.log10([abs(c["centre"]) / c["theirs"] for (_, p), c in found.items() if p == label])


def score(found: Cells, label: str) -> dict[str, Any]:
    """How well our runs of one policy match the paper's numbers.

    `inside` counts the printed numbers that lie in our range, and `tenfold` those that would if
    they were ten times larger. `distance` and `width` describe that range, in powers of ten.
    """
    own = [cell for (_, policy), cell in found.items() if policy == label]
    low, high = (np.array([cell[key] for cell in own]) for key in ("low", "high"))
    return {
        "inside": sum(cell["chance"] >= 0.01 for cell in own),
        "distance": float(np.abs(orders(found, label)).mean()),
        "tenfold": sum(cell["low"] <= 10 * cell["theirs"] <= cell["high"] for cell in own),
        "width": float(np.median(np.log10(high / np.maximum(low, 1)))),
    }


def coverage(values: Array, trials: int = 200) -> tuple[Array, Array]:
    """For sets of 50 of these runs: has the interval a ‡, and does it hold the mean of all?"""
    sets = np.random.default_rng(0).choice(values, (paper.RUNS, trials))
    means, (low, high) = sets.mean(axis=0), bounds(resampled_means(sets))
    marked = np.array(list(map(lopsided, means, low, high)))
    return marked, (low <= values.mean()) & (values.mean() <= high)


def against_printed(found: Mapping[str, Cells]) -> Axes:
    """Our centre against the printed number, for each reading's cells."""
    ax = page.panel("", "the paper's mean regret", "our median 50-run mean", height=4.0)
    looks = [
        {"marker": "o", "color": "black", "fillstyle": "none"},
        {"marker": "D", "color": "#44AA99"},
        {"marker": "x", "color": "#882255"},
    ]
    for (name, own), look in zip(found.items(), looks, strict=False):
        theirs, ours = ([cell[key] for cell in own.values()] for key in ("theirs", "centre"))
        ax.loglog(theirs, ours, linestyle="", markersize=5, label=name, **look)
    ends = ax.get_xlim()
    ax.loglog(ends, ends, color="black", linewidth=0.8, label="equal")
    ax.legend()
    return ax


def misses(study: Study, plant: lq.System, label: str, starts: int, runs: int) -> Array:
    """At each episode of some runs, the share by which the best of many starts beats one start."""
    one: Any = study.policy(label)
    alpha = getattr(one, "alpha0", 0) * study.settings.horizon**0.5 * plant.noise_level**2
    shares: list[float] = []

    def value(view: lq.View, choice: lq.Choice) -> float:
        theta = np.asarray(choice.theta)
        solution = choice.theta is not None and solve_model(theta, view.Q, view.R)
        if not solution:
            return np.inf
        return view.ball.distance(theta) + alpha * solution.cost if alpha else solution.cost

    class Twice(lq.Policy):
        def choose(self, view: lq.View) -> lq.Choice:
            local, best = one.choose(view), replace(one, starts=starts).choose(view)
            shares.append(max(0.0, 1 - value(view, best) / value(view, local)))
            return local

    list(study.simulate(plant, Twice(), runs))
    return np.array(shares)
