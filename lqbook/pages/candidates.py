"""The candidates of `lqcore compare` on many plants, and a test of its advice."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

import lqcore as lq
from lqbook.pages.benchmark import Scores
from lqcore.study.floor import outlook
from lqcore.study.recommendation import CANDIDATES, Entrant, advise

NEAR = 1.5  # a policy is near the best if it costs at most this many times as much
MODEL_ERROR = 0.2  # the share by which a wrong model is off


def over_best(board: Scores, plant: lq.System, runs: slice = slice(None)) -> Mapping[str, float]:
    """Each candidate's mean learning cost in these runs, over the least of them."""
    means = {label: float(board.costs(plant, label)[runs].mean()) for label in CANDIDATES}
    return {label: mean / min(means.values()) for label, mean in means.items()}


def advice_on_trial(board: Scores, plant: lq.System) -> tuple[str, float]:
    """The advice from the first half of the runs, and its cost over the best in the second half."""
    half = len(board.costs(plant, "CE")) // 2
    played = {p: Entrant(lq.POLICIES[p], board.costs(plant, p)[:half]) for p in CANDIDATES}
    first = advise(played).first
    return first, over_best(board, plant, slice(half, None))[first]


def real_plant(model: lq.System) -> lq.System | None:
    """A plant for which this model is wrong, with the model's initial gain.

    The change A − I that one step makes is 20% larger, and B is 20% smaller: the direction in
    which a weak gain suffers. The answer is None if the gain does not stabilise that plant.
    """
    A = model.A + MODEL_ERROR * (model.A - np.eye(model.n))
    B = model.B * (1 - MODEL_ERROR)
    gain = lq.Settings().for_system(model).initial_gain
    changes = {"A": A, "B": B, "name": f"real {model.name}", "initial_gain": gain}
    with suppress(ValueError):
        return lq.System(**model.to_dict() | changes)
    return None


def floors_rule_on_trial(board: Scores, plants: list[lq.System], kind: str) -> dict[str, int]:
    """How often "adapt only if keeping the initial gain costs more than the floor" is right.

    It is tried on the plants whose names start with `kind`, and whose floor is valid.
    """
    outlooks = {plant: outlook(plant) for plant in plants if plant.name.startswith(kind)}
    valid = [plant for plant, found in outlooks.items() if found.valid]
    foretold = [outlooks[plant].fixed > outlooks[plant].floor[-1] for plant in valid]
    right = np.sum((board.each("Fixed", valid) > 1) == foretold)
    return {"right": int(right), "plants": len(valid)}
