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
from lqbook.systems import machines
from lqcore.catalogue.policies import find_policy
from lqcore.readers import policy_text
from lqcore.readers.policy_text import read_settings as read_settings
from lqcore.readers.system_files import UnknownSystem, find_system, with_fields
from lqcore.readers.unclear import Unclear, in_a_notebook
from lqcore.settings import recorded_settings
from lqcore.support import checks

_SETTINGS = [field.name for field in fields(lq.Settings)]
_GROUPS = {
    "all": lq.PLANTS,
    "machines": machines.DESIGN,
    "held_out_machines": machines.HELD_OUT,
    "input_machines": machines.NOISY_INPUT,
}
# Files that the book's pages name. The package has a copy of each, for use outside a clone.
_SHIPPED = ("book/cart.yaml", "lqbook/bearing.yaml", "notebooks/close_regret.ipynb")


def named(names: list[str], given: Any = None) -> list[lq.System]:
    """The systems with these names or files.

    Four names stand for whole families: "all" for the twelve published plants, "machines" for the
    design machines, "held_out_machines", and "input_machines" for those with noise in the input.
    """
    return [_find(one, given or {}) for name in names for one in _GROUPS.get(name, [name])]


def _find(name: str, given: dict[str, Any]) -> lq.System:
    machine = name.lower().replace("-", "_")
    if machine in machines.EVERY_FORM:
        return with_fields(machines.plant(machine), given)
    try:
        return find_system(located(name), given)
    except UnknownSystem:  # say so again, with the machines among the known names
        kinds = [
            one for one in machines.EVERY_FORM if not one.endswith(("_slow", "_force", "_input"))
        ]
        raise checks.unknown("system", name, [*lq.EXAMPLES, *lq.PLANTS, *kinds]) from None


def located(name: str) -> str:
    """A path as it is. But one of the book's own files is also found from outside a clone."""
    if name not in _SHIPPED or Path(name).exists():
        return name
    in_the_clone = Path(__file__).parents[1] / name
    return str(in_the_clone if in_the_clone.exists() else Path(__file__).with_name(Path(name).name))


def load_plants(
    system: str | list[str], fields: str = "", normalise: bool = False
) -> list[lq.System]:
    """The plants with these names or files. A name is a built-in plant's, or a machine's.

    `fields` holds arguments of `lq.load_system`, as in "Q: 1, R: 1". With `normalise`, each plant
    is replaced by its `normalised` form, which no policy needs.
    """
    names = [system] if isinstance(system, str) else system
    given = parameters.mapping("fields", fields)
    if isinstance(paths := given.get("variables"), dict):
        given["variables"] = {
            k: None if v in ("null", "None", "~") else v for k, v in paths.items()
        }
    try:
        plants = named(names, given)
    except Unclear as error:
        raise ValueError(error.spelt(in_a_notebook(given))) from None
    if normalise:
        plants = [plant.normalised() for plant in plants]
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
    return [policy_text.read(entry, known) for entry in policy_text.split(entries)]


def caption_of(result: xr.Dataset, *others: xr.Dataset) -> str:
    """What made a result, in words. The `others` may be under another reading."""
    settings = [recorded_settings(one.attrs["settings"]) for one in (result, *others)]
    records = {
        k: v for one in (result, *others) for k, v in json.loads(one.attrs["policies"]).items()
    }
    alpha0 = _alpha0({label: record["parameters"] for label, record in records.items()})
    return _caption(result.sizes["run"], settings, result.attrs["seed"], alpha0)


def _alpha0(parameters: Mapping[str, Mapping[str, Any]]) -> float | None:
    """The α₀ for a caption, from each policy's parameters by its label.

    It is the first policy's that has an α₀. A policy whose label already shows it is passed over.
    """
    plain = (own for label, own in parameters.items() if "alpha0=" not in label)
    return next((own["alpha0"] for own in plain if "alpha0" in own), None)


def _caption(runs: int, settings: list[lq.Settings], seed: int, alpha0: float | None) -> str:
    """A sentence with the numbers of runs and steps, the seed, and each unusual setting."""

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
    """Runs experiments under a notebook's parameters. Give it `globals()`, in the next cell.

    A parameter named like a field of `Settings` sets that field, and `settings` sets any others.
    `alpha0` reaches the policies that have one. `system` and `fields` give the plants, as in
    `load_plants`.
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.values = values = parameters.check(namespace)
        names = values.get("system", [])
        self.systems = load_plants(names, values.get("fields", ""))
        self.given = read_settings(values.get("settings", ""))
        own = {name: value for name, value in values.items() if name in _SETTINGS}
        self.settings = lq.Settings(**own | self.given)
        self.runs, self.seed = values.get("runs", 1), values.get("seed", 0)
        self._storing = False

    def stored(self) -> "Study":
        """A copy of the study that, in the book's build, reads its comparisons from results/."""
        other = copy.copy(self)
        other._storing = True
        return other

    def policy(self, policy: str | lq.Policy) -> lq.Policy:
        """The policy that was typed. ARBMLE and RBMLE get the notebook's α₀."""
        if not isinstance(policy, str):
            return find_policy(policy)
        alpha0 = self.values.get("alpha0", lq.ARBMLE.alpha0)
        biased = {kind.__name__: kind(alpha0=alpha0) for kind in (lq.ARBMLE, lq.RBMLE)}
        return policy_text.read(policy, {**lq.POLICIES, **biased})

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
            result = lq.compare(*arguments, jobs=None, times=times)
        return result.assign_attrs(name=title(system))

    def simulate(
        self, system: lq.System, policy: str | lq.Policy, runs: int | None = None, **changes: Any
    ) -> Iterator[lq.Run]:
        """The runs of `compare`, one at a time, each with its states and episodes."""
        chosen, settings = self.policy(policy), replace(self.settings, **changes)
        for run in range(runs or self.runs):
            yield lq.simulate(system, chosen, self.seed, settings, run=run)

    def caption(self, runs: int | None = None, horizons: Iterable[int] = (), **changes: Any) -> str:
        """The parameters in words, under these changes of setting, and at these horizons."""
        every = [replace(self.settings, **changes, horizon=T) for T in horizons]
        every = every or [replace(self.settings, **changes)]
        return _caption(runs or self.runs, every, self.seed, self.values.get("alpha0"))
