"""Cautions that a comparison is unfair to its policies, for the command and the notebooks.

Each function takes the words of its remedy from the caller, who knows how the user would type it.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from lqcore.engine.player import EXCEEDS_C
from lqcore.examples import EXAMPLES
from lqcore.loop import draw_noise, play
from lqcore.policies import ARBMLE, RBMLE
from lqcore.policy import Policy, label_of
from lqcore.settings import Settings
from lqcore.study.recommendation import strength
from lqcore.study.record import recorded_study
from lqcore.study.ridge_check import HeavyRidgeWarning, check_ridge
from lqcore.study.summaries import readable
from lqcore.support.checks import Array
from lqcore.system import System

FAR_SIZE = 10  # a state's noise or an input is far from the paper's if it is off by this factor
FAR_STRENGTH = 2  # the bias is far from the paper's if it is beyond their range by this factor
NOTICEABLE = 0.05  # the share of a policy's models that c must discard to draw a caution
REPLAYED = 10  # the runs that are played again to learn why models were discarded
# These settings hold a value for each state or input, so a user gives them in the plant's units.
IN_THE_PLANTS_UNITS = ("initial_gain", "initial_state", "prior", "warmup_std")


def refuse_settings_in_own_units(given: Mapping[str, Any]) -> None:
    """For a user who has asked to normalise: refuse what would be read in the wrong units."""
    settings = Settings(**{name: given[name] for name in IN_THE_PLANTS_UNITS if name in given})
    for name in IN_THE_PLANTS_UNITS:
        if getattr(settings, name) in (getattr(Settings, name), "none"):
            continue
        remedy = "leave it out, or convert it in Python with the normalised plant's `units`"
        if name == "initial_gain":
            remedy = "give it as the plant's own field initial_gain, which is converted"
        raise ValueError(
            f"the setting {name} is in the plant's own units, which normalising changes: {remedy}"
        )


def unit_of_cost(units: Mapping[str, float]) -> str:
    """The sentences that go with all numbers from normalised plants, from each one's cost unit."""
    listed = ", ".join(f"{unit:.3g} for {name}" for name, unit in units.items())
    return (
        f"To get a cost in the plant's own units, multiply it by {listed}. "
        "All settings refer to the normalised plant."
    )


def on_units(
    system: System, settings: Settings, policies: Sequence[Policy], remedy: str
) -> str | None:
    """One caution that names each constant that does not suit this plant, if any does not."""
    signs = _sizes_far_from_1(system)
    is_far = bool(signs or _far_strength(system, ARBMLE.alpha0, settings.horizon))
    biased = [policy for policy in policies if isinstance(policy, ARBMLE | RBMLE)]
    if biased and (sign := _far_strength(system, biased[0].alpha0, settings.horizon)):
        signs.append(sign)
    if isinstance(check_ridge(system, policies, settings.for_system(system)), HeavyRidgeWarning):
        signs.append(
            f"The ridge, regularisation = {settings.regularisation:g}, outweighs the data."
        )
    if not signs:
        return None
    if system.units is not None or not is_far:  # so the user's own settings are the cause
        return f"Caution for {system.name}: {' '.join(signs)}"
    return (
        f"Caution: {system.name} is far from the paper's units, for which the policies' constants "
        f"were chosen. {' '.join(signs)} To run the same problem in the paper's units, {remedy}."
    )


def _sizes_far_from_1(system: System) -> list[str]:
    """A sentence on the states' noise, and one on the inputs, if that is far from the paper's."""
    signs = []
    with suppress(ValueError):  # a plant whose optimal cost is 0 has no units to compare
        units = system._papers_units()
        for subject, sizes in (
            ("The noise on its states is", units.states),
            ("A warm-up that suited it would have inputs of size", units.inputs),
        ):
            if np.abs(np.log(sizes)).max() > np.log(FAR_SIZE) * (1 + 1e-9):  # beyond round-off
                signs.append(f"{subject} {_span(sizes)}, where the paper has 1.")
    return signs


def _far_strength(system: System, alpha0: float, horizon: int) -> str | None:
    """A sentence, if this α₀ is far stronger or weaker here than the paper's is on its systems."""
    ours = strength(alpha0, horizon, system)
    theirs = np.array([strength(ARBMLE.alpha0, horizon, one) for one in EXAMPLES.values()])
    if not ours or theirs.min() / FAR_STRENGTH <= ours <= theirs.max() * FAR_STRENGTH:
        return None
    where = (
        "in the paper" if horizon == Settings.horizon else "on the paper's systems at this horizon"
    )
    return (
        f"The reward bias has a strength (alpha0 * sqrt(T) * tr P) of {readable(ours)} here, and "
        f"of {_span(theirs)} {where}."
    )


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.2g}" for value in (values.min(), values.max())))


def discarded_by_c(result: xr.Dataset, policies: Iterable[Policy]) -> dict[str, float]:
    """The share of each policy's models that were over the bound c, where that is noticeable.

    A result counts the episodes that kept their old model, but does not say why they did. So a
    few of the runs that have such episodes are played again, to see how many were due to c.
    """
    shares = {}
    for policy in policies:
        own = result.sel(policy=label_of(policy))
        kept = own["kept_episodes"].to_numpy()
        share = kept.sum() / max(own["episodes"].to_numpy().sum(), 1)
        if share < NOTICEABLE:
            continue
        system, study = recorded_study(result)
        settings, seed = study["settings"].for_system(system), study["seed"]
        due_to_c = []
        for run in np.flatnonzero(kept)[:REPLAYED].tolist():
            noise = draw_noise(system, settings, seed, run)
            episodes = play(system, policy, settings, seed, run, noise).episodes
            due_to_c += [episode.status == EXCEEDS_C for episode in episodes if episode.kept]
        share *= sum(due_to_c) / max(len(due_to_c), 1)
        if share >= NOTICEABLE:
            shares[label_of(policy)] = float(share)
    return shares


def on_discarded_models(
    system: System, shares: dict[str, float], how_to_normalise: str, how_to_set_c: str
) -> str | None:
    """The caution for the answer of `discarded_by_c`, if that names any policy."""
    if not shares:
        return None
    remedy = f"Raise the bound with {how_to_set_c}"
    if system.units is None and _sizes_far_from_1(system):
        remedy = f"The bound has units, so try {how_to_normalise} first"
    listed = ", ".join(f"{share:.0%} for {label}" for label, share in shares.items())
    return (
        f"Caution for {system.name}: some of the models chosen were larger than the bound c, and "
        f"were discarded (about {listed}). Such a policy keeps its old gain, while one that "
        f"returns its own gain is not bound by c, so the comparison can mislead. {remedy}."
    )
