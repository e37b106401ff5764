"""`lqcore benchmark`: policies against ARBMLE on the published plants, under each protocol."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqcore.cli import report
from lqcore.cli.report import Printout
from lqcore.policy import Policy
from lqcore.settings import Settings
from lqcore.study import export, intervals, protocols
from lqcore.study.comparison import compare, prepare
from lqcore.study.floor import valid_floor
from lqcore.study.protocols import PROTOCOLS, REFERENCE
from lqcore.study.summaries import readable
from lqcore.support import checks
from lqcore.system import System

REPORT, TABLE, FIGURE = "benchmark.txt", "benchmark.csv", "benchmark.png"
OVERALL = "geometric mean"


def run(options: argparse.Namespace, systems: list[System], policies: list[str | Policy]) -> None:
    names = [checks.choice("protocol", name, PROTOCOLS) for name in options.protocols]
    policies = [p for p in policies if str(p).upper() != REFERENCE]
    if not policies:
        raise ValueError(f"name a policy other than {REFERENCE}, which is the reference")
    for name in names:  # so that bad input is refused before any run starts
        everyone = [_entrant(options, name, entry)[0] for entry in (REFERENCE, *policies)]
        for system in systems:
            settings = _settings(options, name)
            prepare(system, everyone, options.runs, options.seed, settings, options.jobs, [1])
    if options.out:
        export.check_files(options.out, [REPORT, TABLE, FIGURE], options.overwrite)

    printout, tables, titles = Printout(), {}, {}
    for name in dict.fromkeys(names):
        titles[name] = _title(options, name)
        tables[name], across = _score(options, name, systems, policies)
        printout.say(_printed(titles[name], tables[name], across))

    if options.out:
        whole = pd.concat(tables, names=["protocol"]).reset_index("protocol")
        files = {REPORT: printout.text, TABLE: whole, FIGURE: _figure(tables, titles)}
        export.write_all(options.out, files, options.overwrite)
        print(f"Wrote {REPORT}, {TABLE} and {FIGURE} to {options.out}")


def _settings(options: argparse.Namespace, name: str) -> Settings:
    return replace(PROTOCOLS[name], **options.set)


def _entrant(options: argparse.Namespace, name: str, entry: Any) -> tuple[Policy, Settings]:
    return protocols.entrant(entry, name, _settings(options, name), given=options.set)


def _title(options: argparse.Namespace, name: str) -> str:
    """The protocol's title, with each setting that the user has given."""
    changes = ", ".join(f"{key}={value}" for key, value in options.set.items())
    return protocols.TITLES[name] + (f", with {changes}" if changes else "")


def _score(
    options: argparse.Namespace,
    name: str,
    systems: list[System],
    policies: Sequence[str | Policy],
) -> tuple[pd.DataFrame, list[str]]:
    """Each policy's row on each plant and over all plants, and a line that sums the policy up."""

    def costs(system: System, entry: str | Policy) -> tuple[str, checks.Array]:
        policy, settings = _entrant(options, name, entry)
        study = [policy], protocols.runs_for(system.n, options.runs), options.seed, settings
        how = {"jobs": options.jobs, "checkpoint": options.checkpoint}
        result = compare(system, *study, times=[settings.horizon], **how)
        return str(result["policy"].item()), result["learning"].to_numpy().ravel()

    reference = [costs(system, REFERENCE)[1] for system in systems]
    floors = [valid_floor(system, _settings(options, name)) or np.nan for system in systems]
    rows, across = [], []
    for entry in policies:
        draws, own = [], []
        for system, theirs, floor in zip(systems, reference, floors, strict=True):
            label, ours = costs(system, entry)
            draws.append(intervals.ratio_draws(ours, theirs))
            counts = {"runs": len(ours), "diverged": int(np.isinf(ours).sum())}
            found = intervals.summary(draws[-1], least=0.0) | counts
            own.append({"system": system.name, **found, "over_floor": ours.mean() / floor})
        totals = {key: sum(row[key] for row in own) for key in ("runs", "diverged")}
        own.append({"system": OVERALL, **intervals.overall(draws), **totals})
        rows += [row | {"policy": label} for row in own]
        median, low, high = map(readable, intervals.typical(draws).values())
        won = "won {won}, lost {lost}, undecided {undecided}".format(**intervals.outcomes(draws))
        across.append(f"{label}: median over plants {median} ({low} to {high}), {won}")
    columns = ["system", "policy", "ratio", "low", "high", "runs", "diverged", "over_floor"]
    return pd.DataFrame(rows).rename(columns={"mean": "ratio"})[columns], across


def _by_policy(table: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    labels = table["policy"].unique()
    grid = values.to_numpy().reshape(len(labels), -1).T
    return pd.DataFrame(grid, table["system"][: len(grid)].tolist(), labels)


def _printed(title: str, table: pd.DataFrame, across: list[str]) -> str:
    spans = list(map(report.span, table["ratio"], table["low"], table["high"]))
    lost = table["diverged"].map(lambda count: f", {count} diverged" if count else "")
    cells = _by_policy(table, table["ratio"].map(readable) + " (" + spans + lost + ")")
    heading = f"{title}: mean learning cost over {REFERENCE}'s (95% interval)"
    lines = [heading, report.with_caution(cells.to_string() + "\n"), *across, ""]
    over_floor = _by_policy(table, table["over_floor"]).dropna(how="all")
    if len(over_floor):
        lines += ["The same costs over the floor, where it is valid"]
        lines += [over_floor.map(readable).to_string(), ""]
    return "\n".join(lines)


def _figure(tables: dict[str, pd.DataFrame], titles: dict[str, str]) -> Any:
    from matplotlib.figure import Figure

    from lqcore.study.plots import literal, ratio_grid

    grids = {name: _by_policy(table, table["ratio"]) for name, table in tables.items()}
    rows, columns = next(iter(grids.values())).shape
    size = (len(grids) * (2.4 + 0.55 * columns), 2.0 + 0.3 * rows)
    figure = Figure(figsize=size, layout="constrained")
    for index, (name, grid) in enumerate(grids.items(), 1):
        ax = figure.add_subplot(1, len(grids), index)
        ax.set_title(literal(titles[name]), wrap=True)
        ratio_grid(ax, grid.to_numpy(), list(grid.index), list(grid.columns))
    figure.suptitle(f"Mean learning cost over {REFERENCE}'s")
    return figure
