"""A check that the ridge weight λ does not outweigh the data, as it can on a plant with tiny units.

λ has the units of a state squared, and its default suits states near 1. The check fits the same
data with and without the ridge, and asks whether the ridge has moved the estimate further than
the noise does.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lqcore.engine.plant import SimulatedPlant, draw_noise
from lqcore.engine.player import Player
from lqcore.estimation import NO_RIDGE, Data, refit
from lqcore.loop import Algorithm2
from lqcore.policies import Fixed, Oracle
from lqcore.policy import Policy
from lqcore.riccati import solve_model
from lqcore.settings import Settings, idle_prior
from lqcore.support.checks import Array
from lqcore.system import System

FURTHER = 2.0  # a ridge is too heavy if it moves the estimate this many times as far as noise does
SLIGHT = 0.01  # a state counts only if its noise causes more than this share of the optimal cost
IDLE = 1e-10  # an input is idle if the state predicts all but this share of its squares


class HeavyRidgeWarning(UserWarning):
    """The ridge outweighs the data. The command and the notebooks say so in their own caution."""


def check_ridge(system: System, policies: Iterable[Policy], settings: Settings) -> Warning | None:
    """A warning if the ridge is too light for its prior, or too heavy for the plant's data.

    `settings` must come from `Settings.for_system`.
    """
    if text := idle_prior(settings):
        return UserWarning(text)
    samples = samples_to_judge_by(policies, settings, system.n + system.m)
    text = _judge_on_a_trial_warmup(system, settings, samples) if samples else None
    return HeavyRidgeWarning(text) if text else None


def samples_to_judge_by(
    policies: Iterable[Policy], settings: Settings, unknowns: int
) -> int | None:
    """How many samples the check needs. None if the ridge weighs a prior, or no policy uses it."""
    learners = [type(one) for one in policies if not isinstance(one, Fixed | Oracle)]
    used = any(kind.own_regularisation is Policy.own_regularisation for kind in learners)
    samples = max(settings.warmup, Settings.warmup, 2 * unknowns)
    return samples if used and settings.prior is None else None


@lru_cache(8)  # for those who call `simulate` in a loop
def _judge_on_a_trial_warmup(system: System, settings: Settings, samples: int) -> str | None:
    """The check has a warm-up of its own, so that its answer depends on no seed or policy."""
    trial = replace(settings, horizon=samples, warmup=samples, regularisation=NO_RIDGE)
    learner = Algorithm2(Player(system.Q, system.R, Fixed(), trial, seed=0, run=0))
    SimulatedPlant(system, trial, draw_noise(system, trial, seed=0, run=0)).advance(learner)
    return judge_ridge(learner.regression.data(), settings.regularisation, system.Q, system.R)


@np.errstate(all="ignore")
def judge_ridge(data: Data, ridge: float, Q: Array, R: Array) -> str | None:
    """The text of a warning, if `ridge` would outweigh these data, which have no ridge in them."""
    d = len(data.factor)
    factor, plain, misfit = refit(data, np.zeros(d))
    if data.samples <= d or not (model := solve_model(plain, Q, R)):
        return None
    variance = misfit / (data.samples - d)
    costs = model.P.diagonal() * variance
    counts = costs > SLIGHT * costs.sum()
    # In the metric of Z, noise moves a state's column of the estimate by about √(d·variance).
    moved = np.sum((factor @ (refit(data, np.full(d, ridge))[1] - plain)) ** 2, axis=0)
    # `known` is the data's information on each input's effect. A ridge of that size halves the
    # estimated effect. An input that has only followed the state does not count.
    known, squares = factor.diagonal()[len(Q) :] ** 2, np.sum(factor[:, len(Q) :] ** 2, axis=0)
    known = known[known > IDLE * squares + 2 * NO_RIDGE]
    if not (np.any(counts & (moved > FURTHER**2 * d * variance)) or np.any(known < ridge)):
        return None
    # A ridge λ moves a column θᵢ by at most √λ‖θᵢ‖. This one keeps that to a tenth of the noise.
    light = 0.1**2 * min([*(variance / np.sum(plain**2, axis=0))[counts], *known])
    return (
        f"in this plant's units regularisation = {ridge:g} outweighs the data, and pulls the "
        "estimate towards zero. Put the plant in the paper's units with System.normalised(), as "
        "the manual's section on units shows. A lighter ridge alone, such as "
        f"regularisation=1e{np.floor(np.log10(light)):.0f}, leaves the bound c, the bias and any "
        "added noise in the wrong units, and can even raise the cost"
    )
