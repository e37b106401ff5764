"""What made each run of a result.

When xarray joins results, it keeps the attributes of the first alone. So each run also carries two
coordinates: its `origin`, and its `run_index` among the runs of its seed.
"""

import json
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from lqcore.settings import Settings, recorded_settings
from lqcore.study.records import Record, digest
from lqcore.system import System

COORDINATES = ("origin", "run_index")
OF_THE_STUDY = ("format_version", "lqcore_version", "name", "system", "settings", "seed", "units")
_UNKNOWN = {"class": "unknown", "parameters": {}}


class Origin(bytes):
    """A policy, and the attributes of the study in which it ran.

    As bytes it is a short tag, so xarray and pandas can compare it and write it to any file.
    `seed` is None for a join that was saved before 0.9.0, which kept only its first part's seed.
    """

    attrs: dict[str, Any]
    policy: Record
    seed: int | None

    @classmethod
    def of(cls, attrs: dict[str, Any], policy: Record, seed: int | None) -> "Origin":
        study = {key: attrs[key] for key in OF_THE_STUDY if key in attrs}
        code = digest([study["system"], study["settings"], policy])
        origin = cls(f"{study.get('name')}, seed {seed}, {code}".encode())
        origin.attrs, origin.policy, origin.seed = study, policy, seed
        return origin

    @cached_property
    def system(self) -> System:
        return System(**json.loads(self.attrs["system"]))

    @cached_property
    def settings(self) -> Settings:
        return recorded_settings(self.attrs["settings"])

    @cached_property
    def plant(self) -> dict[str, Any]:
        """The plant's numbers, without its name."""
        return json.loads(self.attrs["system"]) | {"name": None, "continuous": False}

    def differing_settings(self, other: "Origin") -> list[str]:
        """The settings in which two studies of one plant differ, once defaults are filled in."""
        if self.attrs["settings"] == other.attrs["settings"]:
            return []
        ours, theirs = (asdict(one.settings.for_system(self.system)) for one in (self, other))
        return [name for name in ours if ours[name] != theirs[name]]

    def __str__(self) -> str:
        return self.decode()

    def __deepcopy__(self, _: Any) -> "Origin":
        return self


def distinct(origins: Any) -> list[Origin]:
    """Each origin in an array once. A join leaves NaN where a policy lacks a run."""
    return [one for one in dict.fromkeys(np.ravel(origins)) if isinstance(one, Origin)]


def with_origins(result: xr.Dataset, may_be_a_join: bool = False) -> xr.Dataset:
    """The result with the origins that its attributes give, as if it were of one study."""
    if lost := [key for key in ("system", "settings", "seed") if key not in result.attrs]:
        raise ValueError(
            f"the result has lost its attribute {lost[0]!r} and its coordinate 'origin', so "
            "nothing says what made its runs"
        )
    labels, runs = result["policy"], result["run"]
    numbers = runs.to_numpy()
    numbered = numbers.dtype.kind in "iu" and numbers.min(initial=0) >= 0
    is_plain = numbered and not (may_be_a_join and len(np.unique(numbers)) < numbers.size)
    records = json.loads(result.attrs.get("policies", "{}"))
    origins = np.empty(labels.shape, object)
    for place, label in np.ndenumerate(labels.to_numpy()):
        seed = int(result.attrs["seed"]) if is_plain and str(label) in records else None
        origins[place] = Origin.of(result.attrs, records.get(str(label), _UNKNOWN), seed)
    indices = numbers if is_plain else np.arange(numbers.size).reshape(numbers.shape)
    sizes = {**labels.sizes, **runs.sizes}
    parts = xr.Variable(labels.dims, origins), xr.Variable(runs.dims, indices.astype(int))
    spread = (part.set_dims(sizes).copy() for part in parts)
    return result.assign_coords(dict(zip(COORDINATES, spread, strict=True)))


def with_own_attributes(result: xr.Dataset) -> xr.Dataset:
    """The result with the attributes of its own first run, which may be a join's later part."""
    origins = result["origin"]
    if not (found := distinct(origins)):
        return result
    attrs = dict(result.attrs)
    if any(attrs.get(key) != found[0].attrs[key] for key in ("system", "settings", "seed")):
        kept = {"name"} if attrs.get("system") == found[0].attrs["system"] else set()
        others = {key: attrs[key] for key in attrs if key in kept or key not in OF_THE_STUDY}
        attrs = found[0].attrs | others | {"policies": "{}"}
    labels = np.ravel(result["policy"]).astype(str).tolist()
    firsts = [found] * len(labels)
    if "policy" in origins.dims:
        rows = origins.variable.transpose("policy", ...).to_numpy().reshape(len(labels), -1)
        firsts = list(map(distinct, rows))
    records = {label: own[0].policy for label, own in zip(labels, firsts, strict=True) if own}
    described = result.copy()
    described.attrs = attrs | {
        "policies": json.dumps(json.loads(attrs.get("policies", "{}")) | records)
    }
    return described


def for_a_file(result: xr.Dataset) -> xr.Dataset:
    """The result with its origins as a table, or with none if its attributes say it all."""
    if "origin" not in result.coords or not (found := distinct(result["origin"])):
        return result
    result = with_own_attributes(result)
    plain = result.drop_vars(COORDINATES)
    if {"policy", "run"} <= set(result.coords):
        implied = with_origins(plain, may_be_a_join=True)
        if all(implied[name].variable.equals(result[name].variable) for name in COORDINATES):
            return plain
    place = {origin: k for k, origin in enumerate(found)}
    places = np.vectorize(lambda one: place.get(one, -1), [int])(result["origin"].to_numpy())
    table = json.dumps([[one.attrs, one.policy, one.seed] for one in found])
    return result.assign_coords(origin=(result["origin"].dims, places)).assign_attrs(origins=table)


def from_a_file(stored: xr.Dataset) -> xr.Dataset:
    """The inverse of `for_a_file`."""
    if "origins" not in stored.attrs:
        can_say = {"policy", "run"} <= set(stored.coords) and "origin" not in stored.variables
        can_say &= {"system", "settings"} <= set(stored.attrs)
        return with_origins(stored, may_be_a_join=True) if can_say else stored
    table = [Origin.of(*entry) for entry in json.loads(stored.attrs.pop("origins"))]
    origins = np.array([*table, np.nan], object).take([stored["origin"].to_numpy()])[0, ...]
    return stored.assign_coords(origin=(stored["origin"].dims, origins))
