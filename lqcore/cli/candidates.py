"""What `lqcore compare` says under its table: the floor, and the policy to try first."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from lqcore.cli.report import span, with_caution
from lqcore.policies import Fixed
from lqcore.policy import Policy
from lqcore.settings import Settings
from lqcore.study import protocols
from lqcore.study import recommendation as rules
from lqcore.study.comparison import compare
from lqcore.study.floor import outlook
from lqcore.study.intervals import estimate
from lqcore.study.recommendation import Entrant, advise, entrants, usable
from lqcore.study.summaries import readable
from lqcore.support.checks import Array
from lqcore.system import System

Played = Mapping[str, Entrant]


def from_result(
    system: System, settings: Settings, result: xr.Dataset, policies: Iterable[str | Policy]
) -> str:
    """The floor, and advice among the policies of a table that has been printed."""
    played = entrants(result, policies)
    return "\n".join([*_floor(system, settings, played), *_advice(system, settings, played)])


def from_candidates(
    system: System,
    settings: Settings,
    beside: xr.Dataset | None,
    policies: Iterable[str | Policy],
    **options: Any,
) -> tuple[str, xr.Dataset, pd.DataFrame]:
    """Play the candidates on a plant. Returns the advice as text, their runs, and their table.

    `beside` is a result of `policies` that the reader has already seen. The candidates get its
    seed, and at least as many runs. `options` go to `compare`.
    """
    runs, seed, shown = protocols.runs_for(system.n, rules.ENOUGH_RUNS), 0, {}
    if beside is not None:
        runs, seed = max(runs, beside.sizes["run"]), beside.attrs["seed"]
        shown = usable(entrants(beside, policies), system, settings)

    def play(*chosen: str | Policy) -> tuple[xr.Dataset, Played]:
        result = compare(system, chosen, runs, seed, settings, times=[settings.horizon], **options)
        return result, entrants(result, chosen)

    result, played = play(*rules.CANDIDATES)
    # The advice must not go against the first table, so a policy that leads there joins in.
    first = played[advise(usable(played, system, settings)).first].costs
    others = [one for label, one in shown.items() if label not in played]
    if leading := [policy for policy, costs in others if _leads(costs, first[: len(costs)])]:
        result, played = play(*rules.CANDIDATES, *leading)
    lines = [*_floor(system, settings, played), "", _table(played, runs)]
    table = _tally(played)
    return "\n".join([*lines, *_advice(system, settings, played)]), result, table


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


def _floor(system: System, settings: Settings, played: Played) -> list[str]:
    try:
        found = outlook(system, settings)
    except ValueError as error:
        return [f"{str(error)[0].upper()}{str(error)[1:]}."]
    keeping = f"Keeping the initial gain would cost {readable(found.fixed)}."
    # Fixed and biased learners can cost less than the floor, which would then only confuse.
    if not found.valid or any(costs.mean() < found.floor[-1] for _, costs in played.values()):
        return [keeping]
    floor = f"The floor of the learning cost is {readable(found.floor[-1])}"
    meaning = (
        "a yardstick, about the least that unbiased learning can cost. It can be far out of reach"
    )
    return [f"{floor}: {meaning}.", keeping]


def _advice(system: System, settings: Settings, played: Played) -> list[str]:
    if settings.warmup == settings.horizon:
        return ["No policy acts within the warm-up, so there is no advice."]
    played = usable(played, system, settings)
    if len(played) < 2:
        return ["For advice on which policy to try, compare two or more that could be used."]
    first, cheapest, level, typical = advise(played)
    policy, costs = played[first]
    if costs.mean() == float("inf"):
        lines = [f"Try {first} first, but with care: every policy diverged in some runs."]
    elif played[cheapest].costs.mean() == costs.mean():
        lines = [f"Try {first} first: no other candidate has a lower mean learning cost."]
    else:
        lines = [f"Try {first} first: its mean is level with {cheapest}'s, and it is safer."]
    if level:
        lines.append(f"Not clearly more costly: {', '.join(level)}.")
    else:
        lines.append("The other candidates are clearly more costly.")
    if typical:
        lines.append(f"If you care about the typical run, {typical} has the lowest median.")
    if isinstance(policy, Fixed):
        lines.append(f"{first} is flattered if its gain was designed on this very model.")
        lines.append("If the real plant is 10 to 20% off, it can cost many times more, or fail.")
    if len(costs) < rules.ENOUGH_RUNS:
        lines.append(f"Under {rules.ENOUGH_RUNS} runs can miss rare runaways, so check with more.")
    return lines
