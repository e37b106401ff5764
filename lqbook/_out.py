"""A notebook's parameter `out`: a folder for its numbers at full precision."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import lqcore as lq
from lqcore.study import _export


def check(out: str) -> None:
    """Refuse, before the work starts, a folder that holds earlier output or cannot be written."""
    folder = Path(os.path.expanduser(out))
    if earlier := [*folder.glob("*.nc"), *folder.glob("*.csv")]:
        raise ValueError(f"parameter out: {earlier[0]} exists already, so choose another folder")
    _export.check_files(folder, [], overwrite=False)


def save(out: str, results: Mapping[Any, xr.Dataset], **tables: Any) -> None:
    """Write each result as SYSTEM.READING.RADIUS.nc, their summary.csv, and each table as CSV.

    A result's key is its plant, or a tuple of the plant, the reading and any further words.
    """
    if not out:
        return
    keys = [(key, "first") if isinstance(key, lq.System) else key for key in results]
    plants = list(dict.fromkeys(plant for plant, *_ in keys))
    names = dict(zip(plants, _export.result_names([plant.name for plant in plants]), strict=True))
    files: dict[str, Any] = {}
    summaries = []
    for (plant, reading, *words), result in zip(keys, results.values(), strict=True):
        radius = json.loads(result.attrs["settings"])["radius"]
        parts = [Path(names[plant]).stem, reading, radius, *(w for w in words if w != radius)]
        files[file := ".".join([*parts, "nc"])] = result = result.assign_attrs(name=plant.name)
        summaries.append(_export.summary({file: result}).assign(reading=reading, radius=radius))
    if summaries:
        files["summary.csv"] = pd.concat(summaries)
    files |= {f"{name}.csv": pd.DataFrame(rows) for name, rows in tables.items()}
    _export.write_all(Path(os.path.expanduser(out)), files, overwrite=False)
