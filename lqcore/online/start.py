"""The settings that a controller starts with. It assumes nothing that it was not told."""

from dataclasses import replace

import numpy as np

from lqcore.estimation import NO_RIDGE
from lqcore.later_policies.data_units import SPARE
from lqcore.policy import Policy, label_of
from lqcore.riccati import solve_dare
from lqcore.settings import Settings, prior_norm
from lqcore.support.checks import Array
from lqcore.system import System

NO_BOUND = 1e100  # the value of c for a policy that does not use it
# Without a model the sizes of the states are unknown, and the ridge must not outweigh the smallest.
# So it is only this share of the noise's variance.
FAINT_RIDGE = 1e-12
# Without a model a policy's constants apply to the numbers as typed. It is refused if they are
# plainly wrong: if tr Q, which is 2 to 4 in the paper, is above the first of these, or if the noise
# that it adds is above the second times the warm-up's.
MOST_WEIGHT, LOUDEST = 1e3, 10.0
_WITH_A_MODEL = "or start from a rough model with Controller.from_model"


def from_a_model(model: System, settings: Settings) -> Settings:
    """The settings of a simulation of the model, but with its optimal gain as the initial one.

    A simulation's weak gain is a test for the learner. On a rig it would only be a danger.
    """
    is_open = settings.initial_gain == "auto" and settings.initial_weight == Settings.initial_weight
    if is_open and model.initial_gain is None:
        settings = replace(settings, initial_gain=model.optimal.K)
    return settings.for_system(model)


def completed(settings: Settings, policy: Policy, Q: Array, R: Array) -> Settings:
    """The settings with what follows from them filled in. Refuses if they leave too much open.

    `noise_bound` stays None if the controller is to measure it.
    """
    if settings.radius == "beta2":
        raise ValueError("radius 'beta2' needs the true system, which a Controller lacks")
    name, nominal = label_of(policy), prior_norm(settings, len(Q), len(R))
    gain = _initial_gain(settings, Q, R)
    if settings.warmup_std is None and settings.warmup:
        raise ValueError(
            "a Controller must be told how much noise it may add to the input during the warm-up: "
            f"give Settings(warmup_std=...) in the input's units, {_WITH_A_MODEL}"
        )
    c = settings.c or 2 * nominal
    if not c and "c" not in policy.unused_settings:
        raise ValueError(
            f"{name} needs Settings(c=...), a loose bound on the Frobenius norm of [A B]. Give "
            f"that, {_WITH_A_MODEL}"
        )
    fewest = len(Q) + len(R) + SPARE
    needs_noise = settings.noise_bound is None and "noise_bound" not in policy.unused_settings
    if needs_noise and settings.warmup < fewest:
        raise ValueError(
            f"a warm-up of under {fewest} steps cannot measure the noise, so {name} needs "
            f"Settings(noise_bound=...), the standard deviation of one step's noise. Give that, "
            f"{_WITH_A_MODEL}"
        )
    std = 0.0 if settings.warmup_std is None else settings.warmup_std
    settings = replace(settings, c=c or NO_BOUND, initial_gain=gain, warmup_std=std)
    if settings.coordinates:
        return settings

    ridge = settings.ridge_weight
    if settings.normalise:
        _refuse_constants_in_other_units(policy, settings, Q)
        ridge = max(FAINT_RIDGE * (settings.noise_bound or 0.0) ** 2, NO_RIDGE)
    return replace(settings, regularisation=settings.regularisation or ridge)


def _initial_gain(settings: Settings, Q: Array, R: Array) -> object:
    if settings.initial_gain != "auto":
        return settings.initial_gain
    if settings.prior is None:
        raise ValueError(
            "a Controller needs a gain that holds the plant while it learns: give "
            f"Settings(initial_gain=K) for u = Kx, {_WITH_A_MODEL}. "
            'For a plant that is stable by itself, give initial_gain="none"'
        )
    A, B = settings.prior
    try:
        return solve_dare(A, B, Q, R).K
    except ValueError as error:
        raise ValueError(f"prior: {error}") from None


def _refuse_constants_in_other_units(policy: Policy, settings: Settings, Q: Array) -> None:
    fault = None
    if hasattr(policy.choose, "is_normalised") and Q.trace() > MOST_WEIGHT:
        fault = f"its constants suit a Q near the identity, and here tr Q is {Q.trace():.3g}"
    if hasattr(policy.excitation, "is_normalised") and np.all(settings.warmup_std):
        added = np.asarray(policy.excitation(settings.warmup, settings))
        if np.any(added > LOUDEST * np.asarray(settings.warmup_std)):
            fault = f"it would add noise of size {added.max():.3g}, far above the warm-up's"
    if fault:
        raise ValueError(
            f"without a model, {label_of(policy)} does not know the plant's units: {fault}. Use "
            f"the default policy, {_WITH_A_MODEL}. Settings(normalise=False) runs it all the same"
        )
