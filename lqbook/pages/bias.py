"""Chapter 9: how the reward bias changes the runaways and the median run of certainty equivalence.

A *runaway* is a run that costs over ten times CE's median run on the same plant.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.pages.benchmark import Entry, Scores
from lqbook.show import page
from lqbook.study import Study, named
from lqbook.systems import as_seen, families
from lqbook.systems.machines import EVERY_FORM
from lqcore.riccati import solve_model
from lqcore.study import intervals, recommendation
from lqcore.study.floor import UNSTABLE, open_loop_radius, outlook
from lqcore.study.plots import style
from lqcore.support import checks
from lqcore.support.checks import Array

Bias = Entry | float  # a policy, or a number that stands for ARBMLE at that strength
Plants = Sequence[lq.System]
MOST_PLANTS = 1000  # in one family


def strength(plant: lq.System) -> float:
    """α₀√T·tr P in the paper's coordinates for this plant, with the paper's α₀ and T."""
    seen = as_seen.plant(plant, lq.Settings().for_system(plant))
    return lq.ARBMLE.alpha0 * lq.Settings.horizon**0.5 * seen.optimal.cost


def policy(plant: lq.System, bias: Bias) -> Entry:
    """The policy itself, or for a number, the ARBMLE that has that strength on this plant."""
    if isinstance(bias, str | lq.Policy):
        return bias
    # Three digits, so that every processor finds the same stored runs.
    return lq.ARBMLE(alpha0=float(f"{lq.ARBMLE.alpha0 * bias / strength(plant):.3g}"))


def families_of(study: Study) -> dict[str, list[lq.System]]:
    """The chapter's families by their names, as the notebook's parameters give them."""
    given = study.values
    easy, fresh, hard = (
        checks.integer(name, given[name], 0, MOST_PLANTS)
        for name in ("plants", "fresh_plants", "hard_plants")
    )
    is_papers = all(name in lq.EXAMPLES for name in given["system"])
    every = {
        "held-out machines": named(given["held_out"]),
        "design machines": named(given["machines"]),
        "noise in the input": named(given["noisy_input"]),
        "the paper's systems" if is_papers else "your plants": study.systems,
        "published plants": named(given["published"]),
        "random plants": [
            *families.held_out_family(easy, families.UNSEEN),
            *families.fresh_family(fresh),
            *families.hard_family(hard),
        ],
        "scalar plants": [
            families.scalar_plant(a, b) for b in given["effects"] for a in given["poles"]
        ],
    }
    return {name: own for name, own in every.items() if own}


def unstable_with_weak_inputs(plants: Plants) -> list[lq.System]:
    """Those that are unstable, and are not easy to learn by their floor."""
    return [p for p in plants if open_loop_radius(p) > UNSTABLE and outlook(p).regime != "easy"]


def _runaway_draws(board: Scores, plants: Plants, entry: Entry) -> Array:
    """The draws of three totals: the runs, CE's runaways, and the policy's.

    They resample the runs, and also the machines, each with all its forms.
    """
    by_machine: dict[str, Array] = {}
    for plant in plants:
        costs, plain = board.costs(plant, entry), board.costs(plant, "CE")
        ran_away = np.array([plain, costs]) > recommendation.RUNAWAY * np.median(plain)
        counts = len(plain) * intervals.mean_draws(np.vstack([np.ones(len(plain)), ran_away]).T)
        kind = EVERY_FORM[plant.name].kind if plant.name in EVERY_FORM else plant.name
        by_machine[kind] = by_machine.get(kind, 0) + counts
    return intervals.over_plants(np.array(list(by_machine.values()))).sum(axis=0).T


@np.errstate(divide="ignore", invalid="ignore")
def against_ce(board: Scores, plants: Plants, entry: Entry) -> dict[str, Any]:
    """A policy's runaways and median runs on some plants, and how often it beats never adapting."""
    runs, of_ce, own = _runaway_draws(board, plants, entry)
    medians = [np.median(board.costs(p, entry)) / np.median(board.costs(p, "CE")) for p in plants]
    return {
        "runs": round(runs[0]),
        "runaways": round(own[0]),
        "share": intervals.summary(own / runs, least=0.0),
        "prevented": intervals.summary(np.where(of_ce == own, 0.0, 1 - own / of_ce)),
        "median": float(np.median(medians)),
        "worst": float(np.max(medians)),
        "pays": int(np.sum(board.each(entry, plants, "Fixed") < 1)),
    }


def table_rows(found: Mapping[str, Any], sizes: Mapping[str, int]) -> list[dict[str, Any]]:
    """The chapter's table, from `against_ce` by family and then by policy."""
    rows: list[dict[str, Any]] = []
    for key, heading in (
        ("runaways", "Runaways"),
        ("median", "Median run over CE's, on the median plant"),
        ("pays", "Plants on which the mean cost is below Fixed's"),
    ):
        rows.append({"family": page.Strong(heading)})
        for family, own in found.items():
            out_of = {
                "runaways": f", in {own['CE']['runs']:,} runs",
                "pays": f", of {sizes[family]}",
            }
            cells = {label: one[key] for label, one in own.items()}
            if key == "median":
                cells = {label: page.rough(ratio) for label, ratio in cells.items()}
            if key == "pays":
                cells["Fixed"] = "–"
            rows.append({"family": family + out_of.get(key, "")} | cells)
    return rows


def runaway_shares(found: Mapping[str, Mapping[str, Any]]) -> Axes:
    """For each family, a bar for the share of runaways of CE, of IP and of ARBMLE."""
    ax = page.panel("", "runaways, in % of the runs", height=1.3 + 0.5 * len(found))
    for label, offset in (("CE", -0.27), ("IP", 0), ("ARBMLE", 0.27)):
        mean, low, high = (
            100 * np.array([[*own[label]["share"].values()] for own in found.values()]).T
        )
        look: dict[str, Any] = {"color": style(label)["color"], "error_kw": {"linewidth": 0.8}}
        places, arms = np.arange(len(found)) + offset, [mean - low, high - mean]
        ax.barh(places, mean, 0.25, xerr=arms, label=label, **look)
    ax.set_yticks(range(len(found)), list(found))
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.legend(loc="lower center", bbox_to_anchor=(0.4, 1), ncols=3, frameon=False, columnspacing=1)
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
