"""What `lqcore compare` says under its table: the floor, and the policy to try first."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lqcore.checks import Array
from lqcore.floor import outlook
from lqcore.loop.simulation import _on_the_ridge
from lqcore.policies.interface import Policy
from lqcore.policies.table2 import ARBMLE, Fixed
from lqcore.settings import Settings
from lqcore.study import _advice as rules
from lqcore.study import protocols
from lqcore.study._advice import Entrant, advise, entrants
from lqcore.study.comparison import compare
from lqcore.study.intervals import CAUTION, MARK, estimate, lopsided
from lqcore.study.summaries import readable
from lqcore.systems import System
from lqcore.systems.examples import EXAMPLES

Played = Mapping[str, Entrant]
FAR = 2  # a strength is far from the paper's if it is beyond their range by this factor


def span(mean: float, low: float, high: float) -> str:
    return f"{readable(low)} to {readable(high)}{MARK * lopsided(mean, low, high)}"


def with_caution(text: str) -> str:
    return f"{text}{MARK} {CAUTION}\n" if MARK in text else text


def from_result(
    system: System, settings: Settings, result: xr.Dataset, policies: Iterable[str | Policy]
) -> str:
    """The floor, and advice among the policies of a table that has been printed."""
    played = entrants(result, policies)
    return "\n".join([*_remarks(system, settings, played), *_advice(settings, played)])


def from_candidates(
    system: System,
    settings: Settings,
    beside: xr.Dataset | None,
    policies: Iterable[str | Policy],
    **options: Any,
) -> tuple[str, xr.Dataset, pd.DataFrame]:
    """`report.prospects` beside the runs of `policies`, with the candidates' runs and table."""
    runs, seed, shown = protocols.runs_for(system.n, rules.ENOUGH_RUNS), 0, {}
    if beside is not None:
        runs, seed = max(runs, beside.sizes["run"]), beside.attrs["seed"]
        shown = entrants(beside, policies)

    def play(*chosen: str | Policy) -> tuple[xr.Dataset, Played]:
        result = compare(system, chosen, runs, seed, settings, times=[settings.horizon], **options)
        return result, entrants(result, chosen)

    result, played = play(*rules.CANDIDATES)
    # The advice must not go against the first table, so a policy that leads there joins in.
    first = played[advise(played).first].costs
    others = [one for label, one in shown.items() if label not in played]
    if leading := [policy for policy, costs in others if _leads(costs, first[: len(costs)])]:
        result, played = play(*rules.CANDIDATES, *leading)
    lines = [*_remarks(system, settings, played), "", _table(played, runs)]
    return "\n".join([*lines, *_advice(settings, played)]), result, _tally(played)


def _remarks(system: System, settings: Settings, played: Played) -> list[str]:
    lines = _floor(system, settings, played) + _on_strength(system, settings, played)
    policies = [policy for policy, _ in played.values()]
    ridge = settings.prior is None and _on_the_ridge(system, policies, settings.for_system(system))
    return [*lines, f"Caution: {ridge}. The command takes it after --set."] if ridge else lines


def _leads(costs: Array, other: Array) -> bool:
    return bool(rules.MARGIN * costs.mean() < other.mean()) or rules.clearly_costlier(other, costs)


def _tally(played: Played) -> pd.DataFrame:
    usual = played[rules.yardstick(played)].costs
    rows = [estimate(c) | {"runaways": rules.runaways(c, usual)} for _, c in played.values()]
    return pd.DataFrame(rows, pd.Index(list(played), name="policy"))


def _table(played: Played, runs: int) -> str:
    found, usual = _tally(played).rename_axis(None), rules.yardstick(played)
    shown = found[["mean", "median"]].map(readable).join(found["runaways"])
    shown.insert(1, "95% interval", list(map(span, found["mean"], found["low"], found["high"])))
    lines = [
        f"The candidates: learning cost in {runs} runs",
        shown.to_string(),
        f"A runaway is a run that costs over {rules.RUNAWAY} times the median run of {usual}.",
    ]
    return with_caution("\n".join(lines) + "\n")


def _on_strength(system: System, settings: Settings, played: Played) -> list[str]:
    """A line, if ARBMLE's bias is far from what it is on the paper's systems at this horizon."""
    T, biased = settings.horizon, [one for one, _ in played.values() if isinstance(one, ARBMLE)]
    if not biased or not (ours := rules.strength(biased[0].alpha0, T, system)):
        return []
    theirs = [rules.strength(ARBMLE.alpha0, T, example) for example in EXAMPLES.values()]
    if min(theirs) / FAR <= ours <= max(theirs) * FAR:
        return []
    alpha0 = biased[0].alpha0 * np.exp(np.mean(np.log(theirs))) / ours
    remedy = f"ARBMLE(alpha0={alpha0:.2g}) would match."
    if system.W.diagonal().max() > FAR**2 * system.W.diagonal().min():
        remedy = "No alpha0 makes up for unequal noise on the states, so use ScaledRB."
    where = "in the paper" if Settings.horizon == T else "on the paper's systems at this horizon"
    return [
        f"ARBMLE's bias has a strength (alpha0 * sqrt(T) * tr P) of {readable(ours)} here, and of "
        f"{min(theirs):.2g} to {max(theirs):.2g} {where}. {remedy}"
    ]


def _floor(system: System, settings: Settings, played: Played) -> list[str]:
    try:
        found = outlook(system, settings)
    except ValueError as error:
        return [f"{str(error)[0].upper()}{str(error)[1:]}."]
    keeping = f"Keeping the initial gain would cost {readable(found.fixed)}."
    # The floor binds neither Fixed nor a biased learner, and above their means it looks wrong.
    if not found.valid or any(costs.mean() < found.floor[-1] for _, costs in played.values()):
        return [keeping]
    floor = f"The floor of the learning cost is {readable(found.floor[-1])}"
    return [f"{floor}: about the least for a policy that learns from the data alone.", keeping]


def _advice(settings: Settings, played: Played) -> list[str]:
    if settings.warmup == settings.horizon:
        return ["No policy acts within the warm-up, so there is no advice."]
    if len(played) < 2:
        return ["For advice on which policy to try, compare two or more that could be used."]
    first, cheapest, level, typical = advise(played)
    policy, costs = played[first]
    if costs.mean() == float("inf"):
        lines = [f"Try {first} first, but with care: every policy diverged in some runs."]
    elif played[cheapest].costs.mean() == costs.mean():
        lines = [f"Try {first} first: no other candidate has a lower mean learning cost."]
    else:
        lines = [f"Try {first} first: its mean is level with {cheapest}'s, and it is the safer."]
    if level:
        lines.append(f"Not clearly more costly: {', '.join(level)}.")
    else:
        lines.append("The other candidates are clearly more costly.")
    if typical:
        lines.append(f"The typical run would choose {typical}, which has the lowest median.")
    if isinstance(policy, Fixed):
        lines.append(f"{first} is flattered if its gain comes from this very model, as by default.")
        lines.append("If the real plant is 10 to 20% off, it can cost many times more, or fail.")
    if len(costs) < rules.ENOUGH_RUNS:
        lines.append(f"Under {rules.ENOUGH_RUNS} runs can miss rare runaways, so check with more.")
    return lines
