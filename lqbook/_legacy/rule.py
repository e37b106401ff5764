"""The rule of thumb on when the reward bias helps, and the evidence that tests it.

The rule, for plants that are hard to learn, under the paper's protocol:

- If the spectral radius of A is at most 1, ARBMLE's mean learning cost is not a tenth above CE's.
- If it is above 1.05, it is.

Each half is confirmed if it is right on at least four new plants in five, and refuted otherwise.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook._legacy.insurance import band
from lqbook.pages.benchmark import Entry, Scores
from lqbook.show import page
from lqcore.floor import STABLE, UNSTABLE, open_loop_radius
from lqcore.study.plots import style

DEARER = A_TENTH = 1.1  # the ratio from which a policy counts as dearer, under both its names
CONFIRMED = 0.8  # the share of plants on which the rule had to be right
BANDS = {"stable": "up to 1", "between": "1 to 1.05", "unstable": "above 1.05"}
LIMITS = (0.03, 30)  # of the picture's ratios


def breaks(plant: lq.System, ratio: float) -> bool:
    """Whether this ratio of ARBMLE's cost to CE's is against the rule."""
    return band(plant) == ("stable" if ratio > DEARER else "unstable")


def against(board: Scores, entry: Entry, plants: Sequence[lq.System], to: Entry = "CE") -> dict:
    """`Scores.typical`, with the plants that are a tenth dearer, and the ratio of median runs."""
    medians = [np.median(board.costs(p, entry)) / np.median(board.costs(p, to)) for p in plants]
    dearer = int(np.sum(board.each(entry, plants, to) > DEARER))
    return board.typical(entry, plants, to) | {"dearer": dearer, "median_run": np.median(medians)}


def picture(groups: Mapping[str, Mapping[lq.System, float]]) -> Axes:
    """Each plant's ratio against its radius, for three groups: easy, hard and published plants."""
    ax = page.panel("", "spectral radius of A (over 1 is unstable)", "ARBMLE's cost over CE's", 4.0)
    looks: list[dict] = [
        {"marker": ".", "color": "#AAAAAA"},
        {"marker": "o", "markersize": 4, "color": style("ARBMLE")["color"]},
        {"marker": "s", "markersize": 6, "color": "black", "fillstyle": "none"},
    ]
    for (label, ratios), look in zip(groups.items(), looks, strict=True):
        radii = np.clip(list(map(open_loop_radius, ratios)), 0.7, 1.35)
        ax.semilogy(
            radii, np.clip(list(ratios.values()), *LIMITS), linestyle="", label=label, **look
        )
    ax.axhline(1, color="black", linewidth=0.8)
    ax.axvspan(STABLE, UNSTABLE, color="black", alpha=0.08, linewidth=0)
    for height, words in ((0.94, "the bias hurts"), (0.03, "the bias helps")):
        ax.text(0.02, height, words, transform=ax.transAxes, style="italic")
    page.plain_log_ticks(ax)
    page.legend_below(ax, 3)
    return ax
