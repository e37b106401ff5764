"""Large comparisons, kept as result files so that they are computed once.

`make results` fills the folder, and the book's build reads it. Unless the environment names a
folder, nothing is kept and every comparison is computed.

A file holds one plant under one protocol and seed, with every policy that was run there the same
number of times. Runs are found by what a file records, and not by its name or its labels.
To keep the files small, costs are rounded to single precision wherever they fit in it.
"""

import hashlib
import json
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import xarray as xr
from llvmlite.binding import get_host_cpu_name
from scipy.io import netcdf_file

import lqcore as lq
from lqbook.wary_ce import WaryCE
from lqcore.policy import built_in, label_of
from lqcore.settings import recorded_settings
from lqcore.study.comparison import COUNTS, MEASURES
from lqcore.study.export import result_names
from lqcore.study.origins import COORDINATES, with_origins
from lqcore.study.records import has_parameters, record_of

# The environment variables that steer the store.
FOLDER = "LQBOOK_RUNS"  # the folder of result files
FROZEN = "LQBOOK_FROZEN"  # if it is set, a comparison that the folder lacks is an error
JOBS = "LQBOOK_JOBS"  # the number of worker processes, or -1 for all
SCHEDULER = "LQBOOK_SCHEDULER"  # the address of a Dask scheduler that is to do the work
LOG = "LQBOOK_LOG"  # a file that gets a line of JSON, [file, label], for each set of runs served

CHECKPOINTS = ".checkpoints"  # the subfolder for the batches of unfinished comparisons
REMEDY = "run `make results`"
LONG_WORK = 5 * 10**6  # states × steps × runs, from which a comparison can take minutes
ALIKE = 1e-9  # two plants or settings that differ by no larger a share are the same
_COSTS = (*MEASURES, "warmup_regret")
_MAKERS = ("lqcore_version", "machine")  # in a file, each lists all that have added to it


def compare(
    system: lq.System,
    policies: list[lq.Policy],
    runs: int,
    seed: int,
    settings: lq.Settings,
    times: list[int],
) -> xr.Dataset:
    """`lq.compare`. A run's numbers depend on no other run or policy, so any can be reused."""
    if not os.environ.get(FOLDER) or not all(built_in(p) or type(p) is WaryCE for p in policies):
        return lq.compare(system, policies, runs, seed, settings, jobs=None, times=times)
    shelf = _Shelf(
        Path(os.environ[FOLDER]), system, settings.with_coordinates_of(system), seed, sorted(times)
    )
    joined = _joined([shelf.fetch(policy, runs) for policy in policies])
    for key in ("checksum", "machine"):
        del joined.attrs[key]
    recorded = {"system": json.dumps(system.to_dict()), "settings": json.dumps(asdict(settings))}
    return with_origins(joined.assign_attrs(recorded))


def describe(value: lq.Policy | lq.Settings) -> str:
    """'IP(scale=0.3)': the class, and the fields that differ from its defaults."""
    changed = []
    for field in fields(value):
        given = getattr(value, field.name)
        if field.name != "label" and given != field.default:
            # Six digits, because a value that was computed can differ between processors.
            shown = f"{given:.6g}" if isinstance(given, float) else repr(given)
            changed.append(f"{field.name}={shown}")
    return f"{type(value).__name__}({', '.join(changed)})"


def checksum(result: xr.Dataset) -> str:
    """A hash of all that a result holds: its numbers, its coordinates and its attributes."""
    coordinates = {name: result[name].to_numpy().tolist() for name in result.coords}
    attributes = {key: str(value) for key, value in result.attrs.items() if key != "checksum"}
    digest = hashlib.sha256()
    for name in sorted(map(str, result.data_vars)):
        digest.update(name.encode() + result[name].to_numpy().astype("<f8").tobytes())
    digest.update(json.dumps([coordinates, attributes], sort_keys=True).encode())
    return digest.hexdigest()


def load(path: Path) -> xr.Dataset:
    """A stored file, which must be as it was written."""
    result = lq.load_result(path).drop_vars(COORDINATES)  # the attributes say the same
    if (stated := result.attrs.get("checksum")) is None:
        raise ValueError(f"{path} is not one of the book's stored results: move it elsewhere")
    if stated != checksum(result):
        raise ValueError(f"{path} was edited after it was computed: restore it, or {REMEDY}")
    for name in _COSTS:  # in place, which is far quicker than `assign`
        result.variables[name].values = result.variables[name].values.astype(float)
    return result


def save(result: xr.Dataset, path: Path) -> None:
    result = result.drop_vars(COORDINATES, errors="ignore")
    for name in _COSTS:
        values = result[name].to_numpy()
        if np.abs(values).max(where=np.isfinite(values), initial=0) < np.finfo(np.float32).max:
            result[name] = result[name].astype(np.float32)
    for name in COUNTS:  # each in the smallest signed type that holds it
        result[name] = result[name].astype(np.min_scalar_type(-int(result[name].max()) - 1))
    lq.save_result(
        result.drop_encoding().assign_attrs(checksum=checksum(result)), path, overwrite=True
    )


@cache
def machine() -> str:
    """What decides the last digits of a result that is computed here."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    processor = f"{platform.system()} on {platform.machine()} ({get_host_cpu_name()})"
    return f"{processor}, Python {platform.python_version()}, {packages}"


@cache
def _remembered(path: Path, _modified: int) -> xr.Dataset:
    """`load`, once for each state of a file, since a page asks for one policy at a time."""
    return load(path)


@cache
def _protocol(path: Path, _modified: int) -> tuple[int, list[int], dict[str, Any]]:
    """A file's seed, times and settings. Reading just these is far quicker than `load`."""
    with netcdf_file(path, mmap=False) as file:
        settings = recorded_settings(file.settings)
        return int(file.seed), file.variables["time"][:].tolist(), _protocol_of(settings)


def _protocol_of(settings: lq.Settings) -> dict[str, Any]:
    """The fields that decide a run. With a given ridge, `ridge_weight` is not among them."""
    return asdict(settings) | ({"ridge_weight": None} if settings.regularisation else {})


class _Shelf:
    """The files of one plant, protocol and seed: one for each number of runs."""

    def __init__(
        self, folder: Path, system: lq.System, settings: lq.Settings, seed: int, times: list[int]
    ) -> None:
        self.folder, self.system, self.settings = folder, system, settings
        self.seed, self.times = seed, times
        self.stem = Path(*result_names([system.name])).stem
        paths = sorted(folder.glob(f"{self.stem}.*.*.nc"))
        self.files = {path: result for path in paths if (result := self._if_ours(path)) is not None}

    def fetch(self, policy: lq.Policy, runs: int) -> xr.Dataset:
        """The policy's first `runs` runs. They are computed and kept if no file has them."""
        for path, result in self.files.items():
            if result.sizes["run"] >= runs and (label := _label_in(result, policy)):
                with open(os.environ.get(LOG, os.devnull), "a", encoding="utf-8") as log:
                    print(json.dumps([path.name, label]), file=log)
                return _as_run_by(policy, result, label, runs)
        if type(policy) not in (WaryCE, *map(type, lq.POLICIES.values())):
            raise ValueError(f"{describe(policy)} cannot be stored until its class is in POLICIES")
        if os.environ.get(FROZEN):
            wanted = f"{describe(policy)} on {self.system.name}, {describe(self.settings)}"
            raise ValueError(f"{self.folder} lacks {runs} runs of {wanted}: {REMEDY}")
        self._add(policy, runs)
        return self.fetch(policy, runs)

    def _add(self, policy: lq.Policy, runs: int) -> None:
        path = next((p for p, old in self.files.items() if old.sizes["run"] == runs), None)
        parts = [self.files[path]] if path else []
        label = describe(policy)
        while any(label in old["policy"] for old in parts):  # as after a change of a default
            label += "'"
        options: dict[str, Any] = {"times": self.times, "progress": False}
        if self.system.n * self.settings.horizon * runs > LONG_WORK:
            options["checkpoint"] = self.folder / CHECKPOINTS
        with _workers() as jobs:
            study = self.system, [replace(policy, label=label)], runs, self.seed, self.settings
            new = (
                lq.compare(*study, jobs, **options)
                .drop_vars(COORDINATES)
                .assign_attrs(machine=machine())
            )
        if not path:
            facts = json.dumps([new.attrs["system"], new.attrs["settings"], self.seed, self.times])
            code = hashlib.sha256(facts.encode()).hexdigest()[:8]
            path = self.folder / f"{self.stem}.{code}.{runs}.nc"
        save(_joined([*parts, new]), path)
        self.files[path] = load(path)

    def _if_ours(self, path: Path) -> xr.Dataset | None:
        """The file's result, if it records this plant, seed, settings and times."""
        modified = path.stat().st_mtime_ns
        seed, times, settings = _protocol(path, modified)
        if (seed, times) != (self.seed, self.times) or not _alike(
            settings, _protocol_of(self.settings)
        ):
            return None
        result = _remembered(path, modified)
        system = {"continuous": False} | json.loads(result.attrs["system"])
        return result if _alike(system, self.system.to_dict()) else None


def _alike(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether two records are equal, but for the round-off that differs between processors."""

    def close(a: Any, b: Any) -> bool:
        if a == b or not all(isinstance(one, float | list | tuple) for one in (a, b)):
            return bool(a == b)
        if isinstance(a, tuple) and isinstance(b, tuple) and np.ndim(a[0]) == 2:
            return all(map(close, a, b))  # a prior, which is a pair of matrices
        same_shape = np.shape(a) == np.shape(b)
        return same_shape and np.abs(np.subtract(a, b)).max() <= ALIKE * np.abs(a).max()

    return first.keys() == second.keys() and all(close(first[key], second[key]) for key in first)


def _label_in(result: xr.Dataset, policy: lq.Policy) -> str | None:
    """The label under which the result records this policy, if it does."""
    for label, record in json.loads(result.attrs["policies"]).items():
        parameters = record["parameters"] | {"label": policy.label}
        same_class = record["class"].rpartition(".")[2] == type(policy).__name__
        if same_class and has_parameters(policy, record | {"parameters": parameters}):
            return label
    return None


def _as_run_by(policy: lq.Policy, result: xr.Dataset, label: str, runs: int) -> xr.Dataset:
    """One policy's first runs, with the label and the record that `lq.compare` would give."""
    records = {label_of(policy): record_of(policy)}
    index = result["policy"].to_numpy().tolist().index(label)
    part = result.isel(policy=slice(index, index + 1), run=slice(runs))
    part.coords["policy"] = list(records)
    part.attrs = result.attrs | {"policies": json.dumps(records)}
    return part


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """Results of the same runs, as one."""
    if len(parts) == 1:
        return parts[0]
    whole = xr.concat(parts, "policy", data_vars="all", join="exact")
    records = {k: v for part in parts for k, v in json.loads(part.attrs["policies"]).items()}
    if len(records) < whole.sizes["policy"]:
        raise ValueError("two policies have one label: give one label='...'")
    makers = {
        key: "; ".join(sorted({one for part in parts for one in part.attrs[key].split("; ")}))
        for key in _MAKERS
    }
    return whole.assign_attrs(parts[-1].attrs | makers, policies=json.dumps(records))


@contextmanager
def _workers() -> Iterator[int]:
    """The `jobs` for `lq.compare`, with the Dask cluster in force if one is named."""
    if not os.environ.get(SCHEDULER):
        yield int(os.environ.get(JOBS, 1))
        return
    from distributed import Client

    with Client(os.environ[SCHEDULER]), joblib.parallel_config("dask"):
        yield -1
