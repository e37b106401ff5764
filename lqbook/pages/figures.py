"""The panels and the tables on the pages of the paper's Figures 1 to 5 and Tables 1 and 4.

Each function takes a notebook's results. A result's key is its plant, or a tuple of the plant, the
reading, and for Figure 5 the radius.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.digests import CHAOTIC
from lqbook.pages import verdicts
from lqbook.show import page, pictures
from lqbook.show.titles import title
from lqcore import paper
from lqcore.study.summaries import labels

Results = Mapping[Any, xr.Dataset]
Rows = Iterator[dict[str, Any]]
RADII = {"beta1": "β₁", "beta2": "β₂"}
ABOUT_THE_AXIS = (
    r"Regret can be negative, so on the paper's systems the height is "
    r"$\operatorname{asinh}(y/2)/\ln 10$. For a large $y$ that is $\log_{10} y$."
)
_IN_TABLE_1 = list(paper.REGRET)[:4]  # the other two systems are in the paper's Table 4


def about_stars(plants: Iterable[lq.System], settings: lq.Settings) -> str:
    """A sentence for a caption, if the paper has numbers to mark in the figure."""
    starred = any(verdicts.printed(plant, settings) for plant in plants)
    return "Stars are the paper's printed values. " if starred else ""


def _named(results: Results, words: str, reading: str) -> str:
    """The words, followed by the reading unless these results have only the first."""
    is_plain = all(key[1] == "first" for key in results)
    return words if is_plain else f"{words}, {reading} reading"


def log_regret_panels(results: Results, settings: lq.Settings) -> list[Axes]:
    """Figure 1: a panel for each plant and reading. The readings of a plant share their scale."""
    panels = []
    for (plant, reading), result in results.items():
        printed = verdicts.printed(plant, settings)
        panels.append(pictures.on_a_log_axis(result, "regret", settings.warmup, printed))
        panels[-1].set_title(page.literal(_named(results, title(plant), reading)))
    page.pair_up(panels, len({reading for _, reading in results}))
    return panels


def close_regret_panels(results: Results, settings: lq.Settings) -> list[Axes]:
    """Figure 2: for each plant, a panel of the regret and one of the learning cost."""
    panels = []
    for plant, result in results.items():
        log = False if plant in lq.EXAMPLES.values() else None  # None fits the scale to the curves
        regret, learning = (
            lq.plot(result, measure, log=log, ax=page.panel()) for measure in ("regret", "learning")
        )
        printed = verdicts.printed(plant, settings)
        if marked := {label: printed[label] for label in labels(result) if label in printed}:
            pictures.mark_printed_nearby(regret, settings.horizon, marked)
        for ax in (regret, learning):
            ax.set_title(page.literal(title(plant)))
            panels.append(ax)
    page.pair_up(panels, 1)
    return panels


def radius_panels(
    results: Results, arbmle: Results, plants: list[lq.System], settings: lq.Settings
) -> list[Axes]:
    """Figure 5: a panel for each policy and plant, with a curve for each reading and radius."""
    panels = []
    for label in labels(next(iter(results.values()))):
        for plant in plants:
            own = {
                _named(results, RADII[radius], reading): result.sel(policy=label)
                for (of, reading, radius), result in results.items()
                if of is plant
            }
            reference = next(result for key, result in arbmle.items() if key[0] is plant)
            own["ARBMLE"] = reference.isel(policy=0)
            later = {
                k: one["regret"].sel(time=slice(settings.warmup, None)) for k, one in own.items()
            }
            curves, times = {k: one.values for k, one in later.items()}, later["ARBMLE"].time.values
            printed = verdicts.printed(plant, settings)
            panels.append(pictures.both_radii(title(plant), label, curves, times, printed))
    page.pair_up(panels, 1)
    return panels


def regret_rows(results: Results, settings: lq.Settings) -> Rows:
    """A row for each result and policy: the paper's mean regret if it has one, and then ours."""
    plants = [key if isinstance(key, lq.System) else key[0] for key in results]
    any_printed = any(verdicts.printed(plant, settings) for plant in plants)
    for key, result in results.items():
        plant, *rest = (key,) if isinstance(key, lq.System) else key
        start = _named(results, title(plant), rest[0]) if rest else title(plant)
        printed = {} if "beta2" in rest else verdicts.printed(plant, settings)
        for label, row in lq.summarize(result).iterrows():
            cells: dict[str, Any] = {}
            if any_printed:
                theirs = page.number(printed[label]) if label in printed else ""
                cells["the paper's mean"] = page.Printed(theirs)
            worst = verdicts.worst_share(verdicts.final(result, label))
            cells |= {
                f"{'our ' if any_printed else ''}mean (95% interval)": page.mean_interval(row),
                "median": row["median"],
                "worst run's share": page.percent(worst),
                "diverged": int(row["diverged"]),
            }
            name = ", ".join([start, *map(RADII.__getitem__, rest[1:]), label])
            yield {"case": name} | page.varying(cells, label in CHAOTIC)


def difference_rows(results: Results) -> Rows:
    """For each plant, each policy's paired difference from the first policy."""
    for plant, result in results.items():
        reference, *others = labels(result)
        shown = partial(page.coarse, step=plant.optimal_cost / 1000)  # finer digits are round-off
        for label in others:
            regret = lq.paired_difference(result, label, reference)
            learning = lq.paired_difference(result, label, reference, "learning")
            yield {
                "difference": f"{title(plant)}, {label} − {reference}",
                "in regret": page.mean_interval(regret, shown),
                "in learning cost": page.mean_interval(learning, shown),
                "median, learning cost": shown(learning["median"]),
            }


def over_first_policy(results: Iterable[xr.Dataset], measure: str) -> dict[str, list[float]]:
    """Each policy's mean over the first policy's, in each of these results."""
    means = [lq.summarize(result, measure)["mean"] for result in results]
    return {label: [one[label] / one.iloc[0] for one in means] for label in means[0].index}


def radius_medians(results: Results, arbmle: Results) -> list[dict[str, Any]]:
    """For each plant, reading and policy, the median learning cost under each radius."""
    rows = []
    for (plant, reading, _), reference in arbmle.items():
        ours = lq.summarize(reference, "learning")["median"].item()
        wide, tight = (
            lq.summarize(results[plant, reading, radius], "learning")["median"] for radius in RADII
        )
        for label in wide.index:
            names = {"system": title(plant), "reading": reading, "policy": label}
            rows.append(names | {"β₁": wide[label], "β₂": tight[label], "ARBMLE, β₁": ours})
    return rows


def radius_rows(medians: list[dict[str, Any]]) -> Rows:
    """`radius_medians` for a table, in which nbval compares only ARBMLE's column."""
    hidden = ["reading"] * all(row["reading"] == "first" for row in medians)
    for row in medians:
        shown = {key: value for key, value in row.items() if key not in hidden}
        yield shown | page.varying({radius: row[radius] for radius in RADII.values()})


def table_1_rows(results: Results, settings: lq.Settings) -> Rows:
    """The paper's layout: for each plant its printed row, if it has one, and a row of ours."""
    last = None
    for (plant, reading), result in results.items():
        printed = verdicts.printed(plant, settings)
        if printed and plant is not last:
            heading = f"{title(plant)}: paper's Table {1 if plant.name in _IN_TABLE_1 else 4}"
            theirs = {p: page.number(printed[p]) if p in printed else "" for p in labels(result)}
            yield {"system": page.Strong(heading)} | {p: page.Printed(v) for p, v in theirs.items()}
        last = plant
        ours: dict[str, Any] = {
            "system": _named(results, "ours" if printed else title(plant), reading)
        }
        for label, row in lq.summarize(result).iterrows():
            ours |= page.varying(
                {label: page.number(row["mean"]) + page.mark(row)}, label in CHAOTIC
            )
        yield ours
