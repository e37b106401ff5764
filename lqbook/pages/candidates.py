"""The candidates of `lqcore compare` on many plants, and a test of its advice."""

from collections.abc import Mapping

import numpy as np

import lqcore as lq
from lqbook.pages.benchmark import Scores
from lqcore.study.floor import outlook
from lqcore.study.recommendation import CANDIDATES, Entrant, advise, usable

NEAR = 1.5  # a policy is near the best if it costs at most this many times as much


def over_best(board: Scores, plant: lq.System) -> Mapping[str, float]:
    """Each candidate's mean learning cost, over the least of them."""
    means = {label: float(board.costs(plant, label).mean()) for label in CANDIDATES}
    return {label: mean / min(means.values()) for label, mean in means.items()}


def advice_on_trial(board: Scores, plant: lq.System) -> float:
    """The cost of the advice from the first half of the runs, over the best in the second half."""
    half = len(board.costs(plant, "CE")) // 2
    played = {p: Entrant(lq.POLICIES[p], board.costs(plant, p)[:half]) for p in CANDIDATES}
    played = usable(played, plant, board.settings)
    first = advise(played).first
    means = {label: float(board.costs(plant, label)[half:].mean()) for label in played}
    return means[first] / min(means.values())


def floors_rule_on_trial(board: Scores, plants: list[lq.System], kind: str) -> dict[str, int]:
    """How often "adapt only if keeping the initial gain costs more than the floor" is right.

    It is tried on the plants whose names start with `kind`, and whose floor is valid.
    """
    outlooks = {plant: outlook(plant) for plant in plants if plant.name.startswith(kind)}
    valid = [plant for plant, found in outlooks.items() if found.valid]
    foretold = [outlooks[plant].fixed > outlooks[plant].floor[-1] for plant in valid]
    right = np.sum((board.each("Fixed", valid) > 1) == foretold)
    return {"right": int(right), "plants": len(valid)}
