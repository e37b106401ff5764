"""Diagrams: of what acts on what in a plant, and of the loop that a learner goes round."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

import lqcore as lq
from lqbook.show.page import panel

MOST_NODES = 6  # of states, or of inputs; a larger diagram could not be read
WEAK = 0.1  # in a plant with many links, the smaller entries are left out
MANY = 12  # links
INPUT_ROW = -1.7


def links(system: lq.System, weak: float = WEAK) -> list[tuple[int, int, float]]:
    """From which entry of z = (x, u) to which other state each link goes, and its weight."""
    found = [(j, i, float(w)) for (j, i), w in np.ndenumerate(system.theta) if w and i != j]
    # Fast sampling makes every entry small, so the largest from each source is always kept.
    largest = {j: max(abs(w) for source, _, w in found if source == j) for j, _, _ in found}
    return [(j, i, w) for j, i, w in found if len(found) <= MANY or abs(w) >= min(weak, largest[j])]


def diagram(system: lq.System) -> Axes:
    """The states in a row above the inputs. Each state shows its own entry of A."""
    n, m, ax = system.n, system.m, panel(height=3.1)
    spread = np.linspace(0, n - 1, m) if m == n else np.linspace(0, n - 1, 2 * m + 1)[1::2]
    places = np.array([*((i, 0) for i in range(n)), *((x, INPUT_ROW) for x in spread)], float)
    for k, (x, y) in enumerate(places):
        text = f"$x_{k + 1}$\n×{system.A[k, k]:.3g}" if k < n else f"$u_{k - n + 1}$"
        shape, fill = ("circle,pad=0.25", "#DCEAF5") if k < n else ("square,pad=0.5", "#FBE9D0")
        box = {"boxstyle": shape, "facecolor": fill, "edgecolor": "#444444"}
        ax.text(x, y, text.replace("-", "−"), ha="center", va="center", fontsize=9, bbox=box)
    for source, target, weight in links(system):
        # Links between states bow above the row, and those that point left bow further.
        bow = 0.0
        if source < n:
            bow = (0.95 if source > target else -0.45) / abs(source - target) ** 0.5
        ends = places[source], places[target]
        look: dict = {"connectionstyle": f"arc3,rad={bow}", "shrinkA": 14 if source >= n else 20}
        arrow = FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=11, shrinkB=20, **look)
        ax.add_patch(arrow).set(color="#555555", linewidth=0.9)
        _label(ax, *ends, bow, f"{weight:.3g}".replace("-", "−"))
    ax.set(xlim=(-0.45, n - 0.55), ylim=(INPUT_ROW - 0.25, 0.95), aspect="equal")
    ax.set_axis_off()
    return ax


def _label(ax: Axes, start: np.ndarray, end: np.ndarray, bow: float, text: str) -> None:
    """Put a weight on its link: at the top of an arc, or near the head of a straight one."""
    step = end - start
    x, y = start + (0.5 if bow else 0.75) * step + bow / 2 * np.array([step[1], -step[0]])
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(x, y, text, ha="center", va="center", fontsize=8, bbox=backing)


def caption(system: lq.System) -> str:
    whole = len(links(system)) == len(links(system, weak=0))
    return (
        "In one step each state (a circle) is multiplied by its own factor. Each arrow then adds "
        "its weight times the state or the input (a square) at which it starts."
        + ("" if whole else f" Most weights smaller than {WEAK} are left out.")
    )


def learners_loop() -> Axes:
    """Four boxes in a ring, each with what it passes to the next."""
    ax = panel(height=2.5)
    stages = [  # each with its place, what it passes on, and the place of those words
        ("Plant\n$x' = Ax + Bu + w$", (0, 1), "$x$ and $u$", (0.5, 1.14)),
        ("Estimator\nleast squares", (1, 1), "the estimate,\nand its doubt", (0.77, 0.5)),
        ("Choice of model\nthe policy", (1, 0), "a model", (0.5, -0.14)),
        ("Gain $K$\nRiccati equation", (0, 0), "$u = Kx$", (0.16, 0.5)),
    ]
    boxes = []
    for text, place, passed, beside in stages:
        fill = "#FBE9D0" if text.startswith("Plant") else "#DCEAF5"
        box = {"boxstyle": "round,pad=0.5", "facecolor": fill, "edgecolor": "#444444"}
        boxes.append(ax.text(*place, text, ha="center", va="center", bbox=box))
        ax.text(*beside, passed, ha="center", va="center", fontsize=9, style="italic")
    for source, target in zip(boxes, [*boxes[1:], boxes[0]], strict=True):
        ends = {"patchA": source.get_bbox_patch(), "patchB": target.get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": "#444444", **ends}
        ax.annotate("", target.get_position(), source.get_position(), arrowprops=arrow, zorder=4)
    ax.set(xlim=(-0.38, 1.38), ylim=(-0.3, 1.3))
    ax.set_axis_off()
    return ax
