"""Other ways to read the paper's gaps, one change at a time and several together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

import lqcore as lq
from lqbook.pages.verdicts import final, geometric_mean
from lqbook.study import Study
from lqcore import paper
from lqcore.catalogue.policies import find_policy
from lqcore.policy import label_of


@dataclass(frozen=True)
class Reading:
    """One way to fill the paper's gaps: changes of setting, and replacements for some policies.

    Among the settings, `c` is given as a multiple of the true model's norm ‖θ*‖.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    policies: Mapping[str, lq.Policy] = field(default_factory=dict)

    def entrant(self, label: str) -> str | lq.Policy:
        """The policy that plays under this name."""
        return self.policies.get(_usual(label), label)

    def compare(
        self, study: Study, system: lq.System, labels: Any, runs: int, **options: Any
    ) -> xr.Dataset:
        changes = {**self.settings, **options}
        if "c" in changes:
            size = float(np.linalg.norm(system.theta))
            changes["c"] = changes["c"] * size if size else None
        policies = [self.entrant(label) for label in labels]
        return study.compare(system, policies, runs, **changes)


def _usual(label: Any) -> Any:
    return label_of(find_policy(label)) if isinstance(label, str) else label


def _noise(**level: Any) -> Reading:
    return Reading(policies={"IP": lq.IP(**level), "RCE": lq.RCE(**level)})


READINGS = {
    "default": Reading(),
    "K_init for Q = 10⁻⁵ I": Reading({"initial_weight": 1e-5}),
    "K_init for Q = I": Reading({"initial_weight": 1.0}),
    "warm-up 10": Reading({"warmup": 10}),
    "no warm-up or K_init": Reading({"warmup": 0, "initial_gain": "none"}),
    "episodes of 5 or more": Reading({"min_episode": 5}),
    "episodes of 10 or more": Reading({"min_episode": 10}),
    "c = 1.1‖θ*‖": Reading({"c": 1.1}),
    "c = 10‖θ*‖": Reading({"c": 10.0}),
    "uniform noise": Reading({"noise": "uniform"}),
    "±1 noise": Reading({"noise": "rademacher"}),
    "TS as printed": Reading(policies={"TS": lq.TS(as_printed=True)}),
    "TS scale 0.1": Reading(policies={"TS": lq.TS(scale=0.1)}),
    "IP, RCE scale 0.3": _noise(scale=0.3),
    "IP, RCE scale 1.5": _noise(scale=1.5),
    "IP, RCE exponent ¼": _noise(exponent=0.25),
}


WEAK: dict[str, Any] = {"starts": 5, "iterations": 0}
LONG_EPISODES = {"min_episode": 10}
SECOND = Reading(
    LONG_EPISODES, {"OFULQ": lq.OFULQ(**WEAK), "StabL": lq.StabL(**WEAK), "TS": lq.TS(uniform=True)}
)


def run_all(
    study: Study, names: list[str], policies: Sequence[str] = paper.POLICIES
) -> Iterator[tuple[str, list[dict[str, xr.Dataset]]]]:
    """For each reading and system, each policy's result. Unchanged policies are not run again."""
    usual: list[dict[str, xr.Dataset]] = [{} for _ in study.systems]
    for name in dict.fromkeys(["default", *names]):
        reading, found = READINGS[name], []
        labels = list(reading.policies or policies)
        for system, known in zip(study.systems, usual, strict=True):
            result = reading.compare(study, system, labels, study.runs)
            found.append(known | dict.fromkeys(labels, result))
        usual = found if name == "default" else usual
        yield name, found


@np.errstate(divide="ignore", invalid="ignore")
def relative(results: list[dict[str, xr.Dataset]], average: Any) -> dict[str, float]:
    """Each policy's average learning cost over ARBMLE's, as a geometric mean over systems."""

    def size(by_policy: dict[str, xr.Dataset], label: str) -> float:
        return average(final(by_policy[label], label, "learning"))

    return {
        label: geometric_mean(size(one, label) / size(one, "ARBMLE") for one in results)
        for label in results[0]
    }
