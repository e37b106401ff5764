"""Which policy to try first on a plant, judged by the learning costs of its own runs."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from lqcore.catalogue.policies import find_policy
from lqcore.policies import Fixed, Oracle
from lqcore.policy import Policy, label_of
from lqcore.settings import Settings
from lqcore.study import intervals
from lqcore.study.summaries import curves
from lqcore.support.checks import Array
from lqcore.system import System

CANDIDATES = ("Fixed", "CE", "GuardedCE", "ARBMLE", "ScaledRB", "SteadyRB")
ENOUGH_RUNS = 100  # fewer often miss the rare runaways that carry a mean
RUNAWAY = 10  # a run has run away if it costs this many times the median run of `yardstick`
MARGIN = 1.1  # two costs within this factor are too close to choose by


class Entrant(NamedTuple):
    """A policy, and the learning cost of each of its runs."""

    policy: Policy
    costs: Array


class Advice(NamedTuple):
    """What the runs say, as labels of policies."""

    first: str  # the policy to try first
    cheapest: str  # the one with the least mean, which is level with `first`
    level: list[str]  # the others that are not clearly more costly than `first`
    typical: str | None  # the one with the least median, if that is well below that of `first`


def entrants(result: xr.Dataset, policies: Iterable[str | Policy]) -> dict[str, Entrant]:
    """These policies with their costs, by label. Oracle is left out, since nobody can use it."""
    usable = {label_of(p): p for p in map(find_policy, policies) if not isinstance(p, Oracle)}
    return {
        label: Entrant(policy, curves(result, "learning", label)[:, -1])
        for label, policy in usable.items()
    }


def usable(played: Mapping[str, Entrant], system: System, settings: Settings) -> dict[str, Entrant]:
    """The policies that a user could run, which are the only ones to advise.

    The default initial gain comes from the true plant. The user lacks it, and so cannot keep it.
    """
    has_gain = settings.initial_gain != "auto" or system.initial_gain is not None
    return {
        label: one
        for label, one in played.items()
        if has_gain or not isinstance(one.policy, Fixed) or one.policy.gain is not None
    }


def yardstick(played: Mapping[str, Entrant]) -> str:
    """The policy against whose median run all the runs on a plant are judged.

    It is CE, unless CE is absent or its median run is itself a runaway, as from a cold start. Then
    it is the learner with the least median. Fixed may be far cheaper than any learner can be.
    """
    learners = [label for label, one in played.items() if not isinstance(one.policy, Fixed)]
    medians = {label: np.median(played[label].costs) for label in learners or played}
    best = min(medians, key=medians.__getitem__)
    return "CE" if "CE" in medians and medians["CE"] / RUNAWAY <= medians[best] else best


def runaways(costs: Array, against: Array | None = None) -> int:
    """The number of runaways, judged `against` the yardstick's runs, or else against these."""
    typical = np.median(costs if against is None else against)
    return int(np.sum(np.isinf(costs) | (costs / RUNAWAY > typical)))


def clearly_costlier(costs: Array, than: Array) -> bool:
    """Whether the whole 95% interval of the ratio of means is above 1."""
    if np.isinf(costs).any() or np.isinf(than).any():
        return bool(np.isinf(costs).sum() > np.isinf(than).sum())
    return intervals.ratio(costs, than)["low"] > 1


@np.errstate(over="ignore")
def advise(played: Mapping[str, Entrant]) -> Advice:
    """Take the least mean. Among policies that are level with it, take the safest."""
    costs = {label: one.costs for label, one in played.items()}
    means = {label: own.mean() for label, own in costs.items()}
    cheapest = min(costs, key=lambda label: (means[label], np.isinf(costs[label]).sum()))
    close = [label for label in costs if means[label] <= MARGIN * means[cheapest]]
    unbeaten = [
        label
        for label in close
        if not any(clearly_costlier(costs[label], other) for other in costs.values())
    ]

    usual = costs[yardstick(played)]

    def risk(label: str) -> tuple[int, bool, float]:
        # A guard also stops the runaways that are too rare to be among these runs.
        policy = played[label].policy
        safe = policy.guard or isinstance(policy, Fixed)
        return runaways(costs[label], usual), not safe, means[label]

    first = min(unbeaten or [cheapest], key=risk)
    level = [p for p in costs if p != first and not clearly_costlier(costs[p], costs[first])]
    medians = {label: np.median(own) for label, own in costs.items()}
    typical = min(medians, key=medians.__getitem__)
    differs = medians[first] > MARGIN * medians[typical]
    return Advice(first, cheapest, level, typical if differs else None)
