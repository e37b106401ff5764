"""Results as netCDF files that carry enough to run them again."""

import json
import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import xarray as xr

from lqcore.catalogue.policies import POLICIES
from lqcore.policy import Policy, label_of, recorded_parameters
from lqcore.study.comparison import FORMAT_VERSION, MEASURES, compare
from lqcore.study.record import contradicts_its_record, differs, recorded_study
from lqcore.study.results import attribute, tidy
from lqcore.study.summaries import labels
from lqcore.support.atomic import atomic

_JOINED = "A result that was joined or relabelled cannot be run again: rerun each of its parts"
_MOST_RUNS_ASTRAY = 0.25  # a rerun warns if more runs differ; a few do on another processor
_MOST_BYTES = 2**31 - 4  # in one variable, since SciPy writes its size as a 32-bit integer
_BUILT_IN = {type(policy).__name__: type(policy) for policy in POLICIES.values()}
_DEFAULTS = [(field.name, field.default) for kind in _BUILT_IN.values() for field in fields(kind)]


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
    if not isinstance(result, xr.Dataset) or "format_version" not in result.attrs:
        raise ValueError("result must be a Dataset from compare, with its attributes")
    _refuse_what_netcdf_cannot_hold(result)
    # Classic netCDF needs only SciPy to open, but has no 64-bit integers: the seed goes as text.
    # A join inherits the storage types of its first part's file, which may be too small for it.
    stored = result.assign_attrs(seed=str(attribute(result, "seed"))).drop_encoding()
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
    return result


def rerun(result: xr.Dataset, policies: Iterable[Policy] = (), **options: Any) -> xr.Dataset:
    """Repeat the comparison that a result records: of a selection, just what was selected.

    Built-in policies are rebuilt from their parameters. A file never supplies code, so pass your
    own `policies` again. `options` go to :func:`compare`.

    Raises:
        ValueError: If the result joins several studies, or is a later part of such a join. Its
            attributes describe only the first.
    """
    whole = tidy(result)
    if whole.get_index("run").nlevels > 1:
        raise ValueError(f"the result's runs are stacked. {_JOINED}")
    given = {label_of(policy): policy for policy in policies}
    recorded = json.loads(attribute(result, "policies"))
    if unknown := [label for label in labels(whole) if label not in recorded]:
        raise ValueError(f"the result has no record of policy {unknown[0]!r}. {_JOINED}")
    chosen = [given.get(label) or rebuilt(label, recorded[label]) for label in labels(whole)]
    for label in given.keys() & labels(whole):
        if not has_parameters(given[label], parameters := recorded[label]["parameters"]):
            raise ValueError(f"policy {label!r} was run with other parameters: {parameters}")
    system, arguments = recorded_study(whole)
    if not whole.drop_duplicates("run").sel(run=whole["run"].to_numpy()).equals(whole):
        raise ValueError(f"the result has different runs under one number. {_JOINED}")
    if contradicts_its_record(whole):
        raise ValueError(f"some runs are not of the recorded plant and seed. {_JOINED}")
    again = compare(system, chosen, **arguments | options)
    again = again[[name for name in again if name in result]]  # an older file has fewer
    if "units" in result.attrs:  # the recorded plant is the normalised one, and does not know that
        again.attrs["units"] = result.attrs["units"]
    if not options.keys() & arguments.keys():
        _warn_if_many_runs_differ(again.sel(run=whole["run"].to_numpy()), whole)
    # Select what the result holds, except along a dimension that an option has changed.
    option_for = {"policy": None, "run": "runs", "time": "times"}
    unchanged = [dim for dim, option in option_for.items() if option not in options]
    return again.sel({dim: result[dim].to_numpy() for dim in unchanged})


def _warn_if_many_runs_differ(again: xr.Dataset, result: xr.Dataset) -> None:
    for measure in set(MEASURES) & set(result):
        ours, recorded = (one[measure].to_numpy()[:, :, -1] for one in (again, result))
        if differs(ours, recorded).mean(axis=1).max() > _MOST_RUNS_ASTRAY:
            warnings.warn(
                "many runs came out differently. The result may join several studies, a policy's "
                "code may have changed, or a policy may magnify another processor's round-off",
                stacklevel=3,
            )
            return


def rebuilt(label: str, record: dict[str, Any]) -> Policy:
    """The built-in policy that a result records. A field added since then takes its default."""
    (module, _, name), parameters = record["class"].rpartition("."), record["parameters"]
    if not module.startswith("lqcore.") or name not in _BUILT_IN:
        raise ValueError(
            f"policy {label!r} is not built in: pass in `policies` a {name} with {parameters}"
        )
    return _BUILT_IN[name](**parameters)


def has_parameters(policy: Policy, recorded: dict[str, Any]) -> bool:
    """Whether a policy has the recorded parameters. A field added since must be at its default."""
    now = recorded_parameters(policy)
    for field in fields(policy):
        if field.name not in recorded and getattr(policy, field.name, None) == field.default:
            now.pop(field.name, None)
    ours, theirs = (json.dumps(one, sort_keys=True) for one in (now, recorded))
    # A policy that this one holds is recorded as its repr, which may have gained fields too.
    for name, default in _DEFAULTS:
        if f"{name}=" in ours and f"{name}=" not in theirs:
            ours = re.sub(rf", {name}={default}\b", "", ours)
    return ours == theirs
