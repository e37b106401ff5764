"""A plant and a run as the paper's policies see them, which is in the paper's coordinates.

The paper's ball and its lemmas are statements about those coordinates. So a page that checks one
of them converts first, and multiplies any cost that it shows by `unit_of_cost`.
"""

from functools import lru_cache

import lqcore as lq
from lqcore.conversions.coordinates import Coordinates
from lqcore.conversions.views import converted_episode


def plant(system: lq.System, settings: lq.Settings) -> lq.System:
    """`settings` must come from `Settings.for_system`."""
    return system if settings.coordinates is None else _converted(system, settings.coordinates)


@lru_cache(8)
def _converted(system: lq.System, coordinates: Coordinates) -> lq.System:
    theta, n = coordinates.model(system.theta), system.n
    W = coordinates.state_rows(coordinates.state_rows(system.W).T)
    Q, R = coordinates.weights(system.Q, system.R)
    return lq.System(theta[:n].T, theta[n:].T, Q, R, system.name, W=W)


def run(played: lq.Run) -> lq.Run:
    if (coordinates := played.settings.coordinates) is None:
        return played
    return lq.Run(
        plant(played.system, played.settings),
        played.settings.in_coordinates,
        coordinates.state_rows(played.states),
        played.inputs / coordinates.inputs,
        tuple(converted_episode(episode, coordinates) for episode in played.episodes),
        played.completed,
    )


def unit_of_cost(played: lq.Run) -> float:
    return played.settings.coordinates.cost if played.settings.coordinates else 1.0
