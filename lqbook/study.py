"""A notebook's parameters, turned into systems, settings and comparisons."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from typing import Any

import xarray as xr

import lqcore as lq
from lqbook import parameters, store
from lqbook.names import title
from lqcore import checks
from lqcore.policies.catalogue import find_policy
from lqcore.systems.readers import find_system

_SETTINGS = [field.name for field in fields(lq.Settings)]


def named(names: list[str], given: Any = None) -> list[lq.System]:
    """The systems with these names or files. "all" stands for the twelve published plants."""
    every = [one for name in names for one in (lq.PLANTS if name == "all" else [name])]
    return [find_system(name, given) for name in every]


class Study:
    """Give it `globals()`, in the cell after the parameters.

    A parameter named like a field of `Settings` sets that field. `alpha0` reaches the policies
    that have one. `fields` holds the arguments of `load_system`, as in "Q: 1, R: 1".
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.values = values = parameters.check(namespace)
        names = values.get("system", [])
        given = parameters.mapping("fields", values.get("fields", ""))
        self.systems = named([names] if isinstance(names, str) else names, given)
        labels = [title(system) for system in self.systems]
        for label in labels:
            if labels.count(label) > 1:
                raise ValueError(f"parameter system has two systems named {label!r}")
        for name, value in values.items():
            if name.endswith("runs"):
                checks.integer(name, value, 1, checks.MAX_RUNS)
        self.settings = lq.Settings(**{k: v for k, v in values.items() if k in _SETTINGS})
        if self.settings.horizon == self.settings.warmup:
            raise ValueError("parameter horizon must be longer than warmup, or no policy ever acts")
        self.runs, self.seed = values.get("runs", 1), values.get("seed", 0)

    def policy(self, policy: str | lq.Policy) -> lq.Policy:
        """A policy given by name gets the notebook's α₀."""
        found = find_policy(policy)
        if isinstance(policy, str) and isinstance(found, lq.ARBMLE | lq.RBMLE):
            return replace(found, alpha0=self.values.get("alpha0", found.alpha0))
        return found

    def compare(
        self,
        system: lq.System,
        policies: Iterable[str | lq.Policy],
        runs: int | None = None,
        *,
        curves: bool = False,
        **changes: Any,
    ) -> xr.Dataset:
        """`lq.compare` under these changes of setting. Records T only, or 500 times for curves."""
        settings = replace(self.settings, **changes)
        T = settings.horizon
        times = range(T, 0, -max(1, T // 500)) if curves else [T]
        chosen = [self.policy(policy) for policy in policies]
        result = store.compare(system, chosen, runs or self.runs, self.seed, settings, list(times))
        return result.assign_attrs(name=title(system))

    def simulate(
        self, system: lq.System, policy: str | lq.Policy, runs: int | None = None, **changes: Any
    ) -> Iterator[lq.Run]:
        """The same runs as `compare`, whole, one at a time."""
        chosen, settings = self.policy(policy), replace(self.settings, **changes)
        for run in range(runs or self.runs):
            yield lq.simulate(system, chosen, self.seed, settings, run=run)

    def caption(self, runs: int | None = None) -> str:
        """The parameters in words: the sizes always, the rest where they are not the defaults."""
        settings, usual, count = self.settings, lq.Settings(), runs or self.runs
        parts = [
            f"{count:,} run{'s' * (count != 1)}",
            f"T = {settings.horizon:,}",
            f"warm-up {settings.warmup}",
        ]
        if "alpha0" in self.values:
            parts.append(f"α₀ = {self.values['alpha0']:g}")
        for name in _SETTINGS:
            value = getattr(settings, name)
            if name not in ("horizon", "warmup") and value != getattr(usual, name):
                parts.append(f"{name} = {value}")
        return ", ".join([*parts, f"seed {self.seed}"]) + "."
