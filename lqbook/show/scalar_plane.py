"""Pictures of the plane of scalar models θ = (a, b), where everything has a closed form."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.show.page import panel
from lqbook.study import Study
from lqcore.support.checks import Array


def optimal(a: Any, b: Any, q: float, r: float) -> tuple[Array, Array]:
    """J* = p, the positive root of b²p² + (r − ra² − qb²)p − qr = 0, and the gain."""
    linear = r * (1 - a**2) - q * b**2
    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * q * r / (linear + np.sqrt(linear**2 + 4 * b**2 * q * r))
        return p, -a * b * p / (r + b**2 * p)


def overspend(system: lq.System, gain: float) -> float:
    """The average cost of u = gain·x on the true plant, over J*, minus 1."""
    a, b, q, r = (M.item() for M in (system.A, system.B, system.Q, system.R))
    pole = a + b * gain
    cost = (q + r * gain**2) / (1 - pole**2) if abs(pole) < 1 else np.inf
    return cost / system.optimal.cost - 1


def first_view(study: Study, system: lq.System) -> lq.View:
    """What any policy knows when the first run's warm-up ends."""
    views = []

    class Witness(lq.Policy):
        def choose(self, view: lq.View) -> Array:
            views.append(view)
            return view.estimate

    next(study.simulate(system, Witness(), 1))
    return views[0]


def models(policies: list[lq.Policy], view: lq.View) -> Array:
    """The model that each policy would choose, as the columns of an array."""
    answers = [policy.choose(view) for policy in policies]
    chosen = [answer.theta if isinstance(answer, lq.Choice) else answer for answer in answers]
    return np.hstack([np.empty((2, 0)), *(theta for theta in chosen if theta is not None)])


def outline(ball: lq.Ball) -> Array:
    """The ball's boundary, shape (2, points)."""
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(ball.beta) * np.array([np.cos(angle), np.sin(angle)])
    return ball.center + np.linalg.solve(ball.factor, circle)


def plane(
    system: lq.System, title: str, around: Array, contours: bool = True, busy: Array | None = None
) -> Axes:
    """Axes that hold the points `around`, with the truth and the level curves of J*.

    The curves' labels keep away from those points, and from the `busy` ones.
    """
    ax = panel(title, "a", "b", height=4.0)
    points = np.hstack([around, system.theta])
    low, high = points.min(axis=1), points.max(axis=1)
    margin = 0.15 * (high - low) + 1e-6
    low, high = low - margin, high + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.grid(False)
    if contours:
        a, b = _grid(ax)
        cost, _ = optimal(a, b, system.Q.item(), system.R.item())
        shares = [0.03, 0.12, 0.27, 0.45, 0.62, 0.77, 0.88]
        levels = np.quantile(cost[np.isfinite(cost)], shares)
        levels[np.abs(levels - system.optimal.cost).argmin()] = system.optimal.cost  # the truth's
        lines = ax.contour(a, b, cost, np.unique(levels), colors="#888888", linewidths=0.7)
        drawn = points if busy is None else np.hstack([points, busy])
        ax.clabel(lines, fontsize=8, fmt="%.3g", manual=_label_places(lines, low, high, drawn))
    ax.plot(*system.theta, "*", color="black", markersize=11, zorder=5)
    aside: dict[str, Any] = {"xytext": (20, -30), "textcoords": "offset points", "zorder": 5}
    pointer = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0}
    ax.annotate("truth", (system.A.item(), system.B.item()), arrowprops=pointer, **aside)
    return ax


def _label_places(lines: Any, low: Array, high: Array, drawn: Array) -> list[Array]:
    """A point on each level curve, clear of the frame, and far from all else that is drawn."""
    taken = list((drawn.T - low) / (high - low))
    for path in lines.get_paths():
        points = (path.vertices - low) / (high - low)
        points = points[np.abs(points - 0.5).max(axis=1, initial=0) < 0.42]
        if len(points):
            room = np.min([np.linalg.norm(points - other, axis=1) for other in taken], axis=0)
            taken.append(points[room.argmax()])
    return [low + point * (high - low) for point in taken[len(drawn.T) :]]


def draw_ball(ax: Axes, ball: lq.Ball, label: str, colour: str = "#0072B2") -> None:
    ax.fill(*outline(ball), facecolor=(colour, 0.08), edgecolor=colour, label=label)


def misprediction(system: lq.System, a: Array, b: Array) -> Array:
    """Each model's closed loop less the true one, under its own gain; NaN if b's sign is wrong."""
    _, gain = optimal(a, b, system.Q.item(), system.R.item())
    miss = a - system.A.item() + (b - system.B.item()) * gain
    return np.where(b * system.B.item() > 0, miss, np.nan)


def draw_self_confirming(ax: Axes, system: lq.System) -> None:
    """The models that predict the closed loop of their own gain correctly."""
    a, b = _grid(ax)
    ax.contour(a, b, misprediction(system, a, b), [0], colors="#117733", linestyles="--")
    ax.plot([], [], "--", color="#117733", label="self-confirming")


def _grid(ax: Axes) -> tuple[Array, ...]:
    return tuple(np.meshgrid(np.linspace(*ax.get_xlim(), 200), np.linspace(*ax.get_ylim(), 200)))
