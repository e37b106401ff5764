"""Chapter 9: how the reward bias changes the runaways and the median run of certainty equivalence.

A *runaway* is a run that costs over ten times CE's median run on the same plant.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.pages.benchmark import Entry, Scores
from lqbook.show import page
from lqbook.study import Study, named
from lqbook.systems import families
from lqcore.riccati import solve_model
from lqcore.study import intervals, recommendation
from lqcore.study.floor import UNSTABLE, open_loop_radius, outlook
from lqcore.study.plots import style
from lqcore.support.checks import Array

Bias = Entry | float  # a policy, or a number that stands for ARBMLE at that strength
Plants = Sequence[lq.System]


def strength(plant: lq.System) -> float:
    """α₀√T·tr P on this plant, for the paper's α₀ and T."""
    return recommendation.strength(lq.ARBMLE.alpha0, lq.Settings.horizon, plant)


def papers_range() -> tuple[float, float]:
    """The least and the greatest strength on the paper's six systems."""
    strengths = list(map(strength, lq.EXAMPLES.values()))
    return min(strengths), max(strengths)


def policy(plant: lq.System, bias: Bias) -> Entry:
    """The policy itself, or for a number, the ARBMLE that has that strength on this plant."""
    if isinstance(bias, str | lq.Policy):
        return bias
    # Three digits, so that every processor finds the same stored runs.
    return lq.ARBMLE(alpha0=float(f"{lq.ARBMLE.alpha0 * bias / strength(plant):.3g}"))


def _as_asked(study: Study, plants: Plants) -> list[lq.System]:
    return [plant.normalised() if study.values["rescale"] else plant for plant in plants]


def families_of(study: Study) -> dict[str, list[lq.System]]:
    """The chapter's families by their names, normalised if the parameter `rescale` says so."""
    groups = families.of_study(study)
    is_papers = all(name in lq.EXAMPLES for name in study.values["system"])
    every = {
        "new machines": named(study.values["new_machines"]),
        families.TITLES["machines"]: groups["machines"],
        "the paper's systems" if is_papers else "your plants": study.systems,
        families.TITLES["published"]: named(study.values["published"]),
        families.TITLES["random"]: groups["random"],
        families.TITLES["scalar"]: groups["scalar"],
    }
    return {name: _as_asked(study, own) for name, own in every.items() if own}


def unstable_with_weak_inputs(study: Study) -> list[lq.System]:
    """The scalar and random plants that are unstable, and are not easy to learn by their floor."""
    groups = families.of_study(study)
    unstable = [p for p in groups["scalar"] + groups["random"] if open_loop_radius(p) > UNSTABLE]
    return _as_asked(study, [plant for plant in unstable if outlook(plant).regime != "easy"])


class AgainstCE(NamedTuple):
    """One policy on several plants. Each array has an entry for each plant."""

    runs: Array
    runaways: Array
    median_run: Array  # the policy's median learning cost over CE's

    def summary(self) -> dict[str, float]:
        """The totals, and the median run on the median plant and on the worst."""
        return {
            "runs": int(self.runs.sum()),
            "runaways": int(self.runaways.sum()),
            "median": float(np.median(self.median_run)),
            "worst": float(self.median_run.max()),
        }


def against_ce(board: Scores, plants: Plants, entry: Entry) -> AgainstCE:
    pairs = [(board.costs(plant, entry), board.costs(plant, "CE")) for plant in plants]
    return AgainstCE(
        runs=np.array([len(costs) for costs, _ in pairs]),
        runaways=np.array([recommendation.runaways(costs, plain) for costs, plain in pairs]),
        median_run=np.array([np.median(costs) / np.median(plain) for costs, plain in pairs]),
    )


def share_of_top_three(board: Scores, plants: Plants) -> float:
    """The share of the runaways that ARBMLE prevents which three machines account for."""
    prevented = (
        against_ce(board, plants, "CE").runaways - against_ce(board, plants, "ARBMLE").runaways
    )
    by_machine: Counter[str] = Counter()
    for plant, count in zip(plants, prevented, strict=True):
        by_machine[plant.name.split()[0].removesuffix("_force")] += count
    return sum(sorted(by_machine.values())[-3:]) / (by_machine.total() or 1)


def table_rows(found: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The chapter's table, from `AgainstCE.summary` by family and then by policy."""
    rows: list[dict[str, Any]] = []
    for key, heading in (
        ("runaways", "Runaways"),
        ("median", "Median run over CE's, on the median plant"),
        ("worst", "Median run over CE's, on the worst plant"),
    ):
        rows.append({"family": page.Strong(heading)})
        for family, own in found.items():
            if key == "runaways":
                cells = {label: one[key] for label, one in own.items()}
                rows.append({"family": f"{family}, in {own['CE']['runs']:,} runs"} | cells)
            else:
                rows.append({"family": family} | {p: f"{one[key]:.2f}" for p, one in own.items()})
    return rows


def runaway_shares(found: Mapping[str, Mapping[str, Any]]) -> Axes:
    """For each family, a bar for CE's share of runaways and one for ARBMLE's."""
    ax = page.panel("", "runaways, in % of the runs", height=1.3 + 0.42 * len(found))
    for label, offset in (("CE", -0.19), ("ARBMLE", 0.19)):
        counts = [(own[label]["runaways"], own[label]["runs"]) for own in found.values()]
        mean, low, high = 100 * np.array([[*intervals.share(*one).values()] for one in counts]).T
        look: dict[str, Any] = {"color": style(label)["color"], "error_kw": {"linewidth": 0.8}}
        places, arms = np.arange(len(found)) + offset, [mean - low, high - mean]
        ax.barh(places, mean, 0.36, xerr=arms, label=label, **look)
    ax.set_yticks(range(len(found)), list(found))
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def worst_episode(run: lq.Run) -> dict[str, float]:
    """The costliest episode of a run, with its model's J* and its gain's size over the truth's."""
    edges = [*(episode.start for episode in run.episodes), run.completed]
    paid = np.diff(np.concatenate([[0], run.learning])[edges])
    index, plant = int(paid.argmax()), run.system
    episode = run.episodes[index]
    model = episode.theta is not None and solve_model(episode.theta, plant.Q, plant.R)
    return {
        "start": episode.start,
        "steps": edges[index + 1] - episode.start,
        "share": float(paid[index] / paid.sum()),
        "model": model.cost / plant.optimal.cost if model else np.nan,
        "gain": float(np.linalg.norm(episode.gain) / np.linalg.norm(plant.optimal.K)),
    }


def gain_sizes(title: str, runs: Mapping[str, lq.Run], height: float = 3.2) -> Axes:
    """The size of each policy's gain through one run, with what that run cost in the key."""
    ax = page.panel(title, "time step", "gain ÷ best gain", height)
    for label, run in runs.items():
        sizes = np.linalg.norm(run.gains, axis=(1, 2)) / np.linalg.norm(run.system.optimal.K)
        edges = [*(episode.start for episode in run.episodes), run.completed]
        named = f"{label} pays {page.rough(run.learning[-1])}"
        ax.stairs(sizes, edges, baseline=None, label=named, color=style(label)["color"], lw=1.5)
    ax.axvspan(0, run.settings.warmup, color="black", alpha=0.08, linewidth=0)
    ax.set(yscale="log", xlim=(0, run.completed))
    page.plain_log_ticks(ax)
    ax.legend(loc="upper right")
    return ax
