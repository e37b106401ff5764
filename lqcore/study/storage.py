"""Results as netCDF files that carry enough to run them again."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lqcore.policy import Policy, label_of
from lqcore.study.comparison import FORMAT_VERSION, MEASURES, compare
from lqcore.study.origins import distinct, for_a_file, from_a_file, with_origins
from lqcore.study.records import are_one_policy, has_parameters, rebuilt, record_of
from lqcore.study.results import pooled, require_one_study, runs_of
from lqcore.support.atomic import atomic

_JOINED = "rerun each of its parts"
_MOST_RUNS_ASTRAY = 0.25  # a rerun warns if more runs differ; a few do on another processor
_MOST_BYTES = 2**31 - 4  # in one variable, since SciPy writes its size as a 32-bit integer


class _Unfit(ValueError, TypeError):
    """What netCDF cannot hold. It is a TypeError too, as xarray's own refusal is."""


def save_result(
    result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a result of :func:`compare` as netCDF, whole or not at all.

    Raises:
        ValueError: If the result would not load again as it is, or if the file exists and
            `overwrite` is false.
    """
    if isinstance(result, xr.Dataset):
        _refuse_what_netcdf_cannot_hold(result)
        result = for_a_file(result)
    if not isinstance(result, xr.Dataset) or not {"format_version", "seed"} <= set(result.attrs):
        raise ValueError("result must be a Dataset from compare, with its attributes")
    # Classic netCDF needs only SciPy to open, but has no 64-bit integers: the seed goes as text.
    # A join inherits the storage types of its first part's file, which may be too small for it.
    stored = result.assign_attrs(seed=str(result.attrs["seed"])).drop_encoding()
    with atomic(Path(os.path.expanduser(path)), overwrite=overwrite) as temporary:
        try:
            # Where a join has left gaps, counts and flags have become floats with NaN among them.
            for name, values in list(stored.items()):
                if values.isnull().any():
                    stored = stored.assign({name: values.astype(float)})
            stored.to_netcdf(temporary, engine="scipy")
            loaded = xr.load_dataset(temporary, engine="scipy")
            for key in ("format_version", "seed"):
                int(loaded.attrs[key])  # `load_result` will need these to be whole numbers
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError) as error:
            raise _Unfit(f"netCDF cannot hold a name, value or attribute: {error!r}") from None
        _refuse_if_changed(stored, loaded)


def _refuse_what_netcdf_cannot_hold(result: xr.Dataset) -> None:
    for dim in result.dims:
        if result.get_index(dim).nlevels > 1:
            raise ValueError(f"netCDF cannot hold a stacked index: call reset_index({dim!r})")
        if not result.sizes[dim]:
            raise ValueError(f"the result is empty: it has no {dim}")
    for name, values in result.items():
        if values.nbytes > _MOST_BYTES:
            raise ValueError(f"{name} is over netCDF's limit of 2 GiB: save the result in parts")


def _refuse_if_changed(stored: xr.Dataset, loaded: xr.Dataset) -> None:
    """Refuse a result that lost a variable or an attribute on its way through the file."""
    variables = stored.variables.items()
    lost = [name for name, values in variables if not values.equals(loaded.variables.get(name))]
    lost += [key for key in stored.attrs if key not in loaded.attrs]
    if lost:
        raise _Unfit(f"netCDF cannot hold {lost[0]!r}, which would not load as it is")


def load_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a file written by :func:`save_result`, by this or any earlier release."""
    path = os.path.expanduser(path)
    try:
        with Path(path).open("rb") as file:
            if file.read(3) != b"CDF":
                raise ValueError("it is not a classic netCDF file")
            file.seek(0)  # by its path, xarray would take a name that ends in .gz for gzip
            result = xr.load_dataset(file, engine="scipy")
        version, seed = int(result.attrs["format_version"]), int(result.attrs["seed"])
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged, or is not an lqcore result: {error}") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}; upgrade lqcore to read it")
    result = result.assign_attrs(format_version=version, seed=seed)
    if "policy" in result.coords:  # a list, or the one label that a selection left
        result = result.assign_coords(policy=result["policy"].astype(str))
    try:
        return from_a_file(result)
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def rerun(result: xr.Dataset, policies: Iterable[Policy] = (), **options: Any) -> xr.Dataset:
    """Repeat the comparison that a result records: of a selection, just what was selected.

    Built-in policies are rebuilt from their parameters. A file never supplies code, so pass your
    own `policies` again. `options` go to :func:`compare`.

    Raises:
        ValueError: If the result joins several studies or seeds.
    """
    whole = pooled(result)
    origins = distinct(whole["origin"])
    require_one_study(origins, f"{_JOINED}, because the result's runs")
    seeds = {one.seed for one in origins}
    if len(seeds) > 1 or None in seeds or whole.get_index("run").nlevels > 1:
        raise ValueError(f"the result joins the runs of several seeds: {_JOINED}")
    given = {label_of(policy): policy for policy in policies}
    records, chosen, indices = [], [], []
    for label, row in zip(map(str, whole["policy"].values), whole["origin"].values, strict=True):
        records.append(record := (distinct(row) or origins)[0].policy)
        chosen.append(given.get(label) or _labelled(rebuilt(label, record), label))
        if label in given and not has_parameters(given[label], record):
            other = record["parameters"]
            raise ValueError(f"policy {label!r} was run with other parameters: {other}")
        indices.append([run and run[1] for run in runs_of(whole, label)])
    if any(own != indices[0] or None in own for own in indices):
        raise ValueError(f"the result's policies have different runs: {_JOINED}")
    first, runs = origins[0], np.array(indices[0])
    arguments = {"runs": int(runs.max()) + 1, "seed": first.seed, "settings": first.settings}
    arguments["times"] = whole["time"].to_numpy().tolist()
    again = compare(first.system, chosen, **arguments | options)
    again = again[[name for name in again if name in result]]  # an older file has fewer
    if "units" in whole.attrs:  # the recorded plant is the normalised one, and does not know that
        again.attrs["units"] = whole.attrs["units"]
        again = with_origins(again)
    again = again.assign_coords(policy=whole["policy"].to_numpy())
    if "runs" not in options:
        again = again.isel(run=runs).assign_coords(run=whole["run"].to_numpy())
    if not options.keys() & arguments.keys():
        _warn_if_many_runs_differ(again, whole)
        if all(map(are_one_policy, records, map(record_of, chosen))):
            again = again.assign_coords(origin=whole["origin"].variable)
    # Select what the result holds, except along a dimension that an option has changed.
    option_for = {"policy": None, "run": "runs", "time": "times"}
    unchanged = [dim for dim, option in option_for.items() if option not in options]
    return again.sel({dim: result[dim].to_numpy() for dim in unchanged})


def _labelled(policy: Policy, label: str) -> Policy:
    return policy if label_of(policy) == label else replace(policy, label=label)


def _warn_if_many_runs_differ(again: xr.Dataset, result: xr.Dataset) -> None:
    for measure in set(MEASURES) & set(result):
        ours, recorded = (one[measure].to_numpy()[:, :, -1] for one in (again, result))
        differs = ~np.isnan(recorded) & ~np.isclose(ours, recorded, rtol=1e-3)
        if differs.mean(axis=1).max() > _MOST_RUNS_ASTRAY:
            warnings.warn(
                "many runs came out differently. A policy's code may have changed, or a policy may "
                "magnify another processor's round-off",
                stacklevel=3,
            )
            return
