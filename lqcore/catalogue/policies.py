"""The built-in policies by name."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from lqcore.later_policies.rivals import IRLQR, TSAC
from lqcore.later_policies.scaled_rb import ScaledRB
from lqcore.later_policies.steady_rb import SparseRB, SteadyRB
from lqcore.policies import ARBMLE, CE, IP, OFULQ, RBMLE, RCE, TS, Fixed, Oracle, StabL
from lqcore.policy import Policy, label_of
from lqcore.support import checks
from lqcore.system import System

_PAPER = [RBMLE(), ARBMLE(), OFULQ(), TS(), IP(), RCE(), StabL()]
_CONTROLS = [CE(), Oracle(), Fixed(), CE(label="GuardedCE", guard=True)]
# These carry the settings that scored best in `python -m benchmarks.tune`.
_BEYOND = [
    IP(label="CEC-PE", exponent=0.25, scale=0.03, growth=1.1),
    TSAC(scale=0.001, sigma=0.03, growth=1.1, ceiling=20.0),
    IRLQR(label="IR-LQR", bonus=0.01, growth=1.1),
    SparseRB(),
    SteadyRB(),
    ScaledRB(),
]
RECOMMENDED = "ScaledRB"

POLICIES: Mapping[str, Policy] = MappingProxyType(
    {label_of(policy): policy for policy in [*_PAPER, *_CONTROLS, *_BEYOND]}
)


def find_policy(policy: Any) -> Policy:
    """The policy itself, or the built-in one of that name, in any case."""
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        raise ValueError(f"policy must be an object, not a class: write {policy.__name__}()")
    if not isinstance(policy, str):
        raise ValueError(f"policy must be a name or a Policy object, not {policy!r:.60}")
    for name, known in POLICIES.items():
        if name.lower() == policy.lower():
            return known
    raise checks.unknown("policy", policy, POLICIES)


def for_simulation(policy: Policy, system: System) -> Policy:
    """The policy as a simulation plays it. Oracle is handed θ* here, and no other policy is."""
    if isinstance(policy, Oracle) and policy.theta is None:
        return replace(policy, theta=system.theta)
    return policy
