"""A notebook's parameters, turned into systems, settings and comparisons."""

import copy
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import xarray as xr

import lqcore as lq
from lqbook import parameters, store
from lqbook.show.titles import title
from lqbook.systems import _machines
from lqcore import checks
from lqcore.policies import _reader
from lqcore.policies.catalogue import find_policy
from lqcore.policies.interface import label_of
from lqcore.systems.readers import _with_fields, find_system

_SETTINGS = [field.name for field in fields(lq.Settings)]


def named(names: list[str], given: Any = None) -> list[lq.System]:
    """The systems with these names or files.

    "all" stands for the twelve published plants, and "machines" and "new_machines" for those.
    """
    groups = {"all": lq.PLANTS, "machines": _machines.FORMS, "new_machines": _machines.NEW_FORMS}
    return [_find(one, given or {}) for name in names for one in groups.get(name, [name])]


def _find(name: str, given: dict[str, Any]) -> lq.System:
    machine = name.lower().replace("-", "_")
    if machine in _machines.EVERY_FORM:
        return _with_fields(_machines.plant(machine), given)
    try:
        return find_system(located(name), given)
    except ValueError as error:
        if not str(error).startswith("unknown system"):
            raise
        kinds = [one for one in _machines.EVERY_FORM if not one.endswith(("_slow", "_force"))]
        raise checks.unknown("system", name, [*lq.EXAMPLES, *lq.PLANTS, *kinds]) from None


def located(name: str) -> str:
    """The name, or outside a clone the installed copy of the book's example file."""
    if name == "book/cart.yaml" and not Path(name).exists():
        return str(Path(__file__).with_name("cart.yaml"))
    return name


def load_plants(system: str | list[str], fields: str = "") -> list[lq.System]:
    """Each name from `lq.EXAMPLES`, `lq.PLANTS` or the machines; each path by `lq.load_system`."""
    names = [system] if isinstance(system, str) else system
    plants = named(names, parameters.mapping("fields", fields))
    titles = [title(plant) for plant in plants]
    for one in titles:
        if titles.count(one) > 1:
            raise ValueError(f"parameter system has two systems named {one!r}")
    return plants


def load_policies(
    entries: str | Iterable[str], known: Mapping[str, lq.Policy] = lq.POLICIES
) -> list[lq.Policy]:
    """Each NAME from `known`, or FILE.py:NAME, with any parameters as in NAME(guard=True)."""
    entries = [entries] if isinstance(entries, str) else entries
    return [_reader.read(entry, known) for entry in _reader.split(entries)]


def caption_of(result: xr.Dataset, *others: xr.Dataset) -> str:
    """What made a result, in words. The `others` may be under another reading."""
    settings = [lq.Settings(**json.loads(one.attrs["settings"])) for one in (result, *others)]
    records = {
        k: v for one in (result, *others) for k, v in json.loads(one.attrs["policies"]).items()
    }
    alpha0 = _alpha0({label: record["parameters"] for label, record in records.items()})
    return _caption(result.sizes["run"], settings, result.attrs["seed"], alpha0)


def _caption_of_runs(runs: int, settings: lq.Settings, seed: int, policy: lq.Policy) -> str:
    return _caption(runs, [settings], seed, _alpha0({label_of(policy): vars(policy)}))


def _alpha0(parameters: Mapping[str, Mapping[str, Any]]) -> float | None:
    """That of the first policy that has one, and whose label does not state its own."""
    plain = (own for label, own in parameters.items() if "alpha0=" not in label)
    return next((own["alpha0"] for own in plain if "alpha0" in own), None)


def _caption(runs: int, settings: list[lq.Settings], seed: int, alpha0: float | None) -> str:
    """The sizes always, and the other settings where they are not the defaults."""

    def values(name: str) -> list[Any]:
        return list(dict.fromkeys(getattr(one, name) for one in settings))

    parts = ["A single run" if runs == 1 else f"{runs:,} runs"]
    if len(values("horizon")) == 1:  # several horizons are a plot's own axis
        parts.append(f"T = {settings[0].horizon:,}")
    parts.append(f"warm-up {settings[0].warmup}")
    if alpha0 is not None:
        parts.append(f"α₀ = {alpha0:g}")
    for name in _SETTINGS:
        if name not in ("horizon", "warmup") and values(name) != [getattr(lq.Settings(), name)]:
            parts.append(f"{name} = {' or '.join(map(str, values(name)))}")
    return ", ".join([*parts, f"seed {seed}"]) + "."


class Study:
    """Give it `globals()`, in the cell after the parameters.

    A parameter named like a field of `Settings` sets that field. `alpha0` reaches the policies
    that have one. `fields` holds the arguments of `load_system`, as in "Q: 1, R: 1".
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.values = values = parameters.check(namespace)
        self.systems = load_plants(values.get("system", []), values.get("fields", ""))
        self.settings = lq.Settings(**{k: v for k, v in values.items() if k in _SETTINGS})
        self.runs, self.seed = values.get("runs", 1), values.get("seed", 0)
        self._storing = False

    def stored(self) -> "Study":
        """The same study, but in the book's build its comparisons are the stored results."""
        other = copy.copy(self)
        other._storing = True
        return other

    def policy(self, policy: str | lq.Policy) -> lq.Policy:
        """A policy given by name gets the notebook's α₀."""
        if not isinstance(policy, str):
            return find_policy(policy)
        alpha0 = self.values.get("alpha0", lq.ARBMLE.alpha0)
        biased = {kind.__name__: kind(alpha0=alpha0) for kind in (lq.ARBMLE, lq.RBMLE)}
        return _reader.read(policy, {**lq.POLICIES, **biased})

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
        arguments = system, chosen, runs or self.runs, self.seed, settings
        if self._storing:
            result = store.compare(*arguments, list(times))
        else:
            result = lq.compare(*arguments, times=times, progress=False)
        return result.assign_attrs(name=title(system))

    def simulate(
        self, system: lq.System, policy: str | lq.Policy, runs: int | None = None, **changes: Any
    ) -> Iterator[lq.Run]:
        """The same runs as `compare`, whole, one at a time."""
        chosen, settings = self.policy(policy), replace(self.settings, **changes)
        for run in range(runs or self.runs):
            yield lq.simulate(system, chosen, self.seed, settings, run=run)

    def caption(self, runs: int | None = None, horizons: Iterable[int] = (), **changes: Any) -> str:
        """The parameters in words, under these changes of setting, and at these horizons."""
        every = [replace(self.settings, **changes, horizon=T) for T in horizons]
        every = every or [replace(self.settings, **changes)]
        return _caption(runs or self.runs, every, self.seed, self.values.get("alpha0"))
