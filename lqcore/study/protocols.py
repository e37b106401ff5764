"""The benchmark: three protocols, and the rivals' settings under each."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from lqcore import paper
from lqcore.catalogue.policies import find_policy
from lqcore.examples import EXAMPLES
from lqcore.policy import Policy, label_of
from lqcore.readers.policy_text import with_parameters
from lqcore.settings import Settings
from lqcore.system import System

PROTOCOLS = {
    "paper": Settings(),
    "cold": Settings(warmup=0, initial_gain="none"),
    "long": Settings(horizon=10**5),
}
TITLES = {"paper": "The paper's protocol", "cold": "A cold start", "long": "A long horizon"}
REFERENCE = "ARBMLE"
LARGE = 20  # states

# What scored best in `python -m benchmarks.tune`, where it differs from the settings in POLICIES.
# `ridge_weight` is the experiment's setting, but here each rival may choose its own.
TUNED: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {},
    "cold": {
        "CEC-PE": {"scale": 1.0, "ridge_weight": 1.0},
        "TSAC": {"scale": 0.003, "sigma": 1.0, "steps": 12, "ridge_weight": 1.0},
        "IR-LQR": {"bonus": 0.05, "kicks": 4, "ridge_weight": 1.0},
    },
    "long": {
        "CEC-PE": {"scale": 0.03, "growth": 1.1},
        "TSAC": {"scale": 0.01, "sigma": 0.1, "steps": 100},
        "IR-LQR": {"bonus": 1.0, "growth": 2.0},
    },
}


def printed_regrets(system: System, settings: Settings) -> dict[str, float]:
    """The paper's mean regrets, if this is its experiment in all that it states; else nothing."""
    theirs = system.name in EXAMPLES and system.to_dict() == EXAMPLES[system.name].to_dict()
    # The paper leaves its initial gain open, but says that it stabilises.
    if not theirs or settings.initial_gain == "none":
        return {}
    left_open = ("initial_gain", "initial_weight", "c", "min_episode")
    stated = replace(settings, **{name: getattr(Settings, name) for name in left_open})
    same = stated.with_coordinates_of(system) == Settings().with_coordinates_of(system)
    return paper.REGRET[system.name] if same else {}


def entrant(
    policy: str | Policy, protocol: str, settings: Settings, *, given: Collection[str] = ()
) -> tuple[Policy, Settings]:
    """The policy and its settings. A rival that is named in text is as tuned for this protocol.

    What the user has chosen wins over the tuning. That is any parameter in the text, as in
    "IR-LQR(guard=True)", and the settings whose names are `given`.
    """
    if not isinstance(policy, str):
        return find_policy(policy), settings
    base = find_policy(policy.partition("(")[0].strip())
    name = label_of(base)
    tuning = {
        key: value for key, value in TUNED[protocol].get(name, {}).items() if key not in given
    }
    if "growth" in given and any(name in tuned for tuned in TUNED.values()):
        tuning["growth"] = None  # or the rival's own would replace the setting
    base, settings = adjusted(base, settings, tuning)
    return with_parameters(base, name, policy), settings


def adjusted(
    policy: Policy, settings: Settings, changes: Mapping[str, Any]
) -> tuple[Policy, Settings]:
    """The policy and the settings after a tuning's `changes`, which may include the ridge."""
    own = {key: value for key, value in changes.items() if key != "ridge_weight"}
    ridge = changes.get("ridge_weight", settings.ridge_weight)
    if own:
        policy = replace(policy, **own)
    return policy, replace(settings, ridge_weight=ridge)


def runs_for(states: int, runs: int) -> int:
    """A plant of more than 20 states takes so long that it gets a tenth of the runs."""
    return runs if states <= LARGE else max(1, runs // 10)
