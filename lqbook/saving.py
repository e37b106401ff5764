"""A notebook's parameter `out`: a folder for its figures, and for its numbers at full precision."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import lqcore as lq
from lqbook.show import so_far
from lqbook.show.whole_figure import WholeFigure
from lqcore.study import export

_REMEDY = "give the parameter out another folder"
# What the notebooks save besides numbers. A folder may hold any other PDF, such as a thesis.
FIGURE_FILES = (
    "agreement-with-the-paper.pdf",
    "comparison.pdf",
    "comparison.tex",
    "diagram.pdf",
    "learning-cost.pdf",
    "mean-regret.pdf",
    "one-run.pdf",
    "poles.pdf",
    "regret-and-learning-cost.pdf",
    "regret-by-radius.pdf",
    "regret-by-radius-on-other-plants.pdf",
    "terms-by-policy.pdf",
    "terms-over-time.pdf",
)


def check(out: str) -> None:
    """Refuse, before the work starts, a folder that holds earlier output or cannot be written."""
    folder = Path(os.path.expanduser(out))
    earlier = [*folder.glob("*.nc"), *folder.glob("*.csv")]
    earlier += [folder / name for name in FIGURE_FILES if (folder / name).exists()]
    if earlier:
        raise ValueError(f"{earlier[0]} exists already; {_REMEDY}")
    export.check_files(folder, [], overwrite=False)


def save(
    out: str, results: Mapping[Any, xr.Dataset], files: Mapping[str, Any] = {}, **tables: Any
) -> None:
    """Write everything to the folder `out`, or do nothing if that is empty. Call it last.

    Each result becomes SYSTEM.READING.RADIUS.nc, and has rows in summary.csv. A result's key is its
    plant, or a tuple of the plant, the reading and any further words for the file's name.

    Each of `tables` becomes a CSV file, and each figure that has been shown becomes a PDF. `files`
    holds any other figures or text, by the names of their files.
    """
    if not out:
        return
    contents = _result_files(results) | dict(files)
    for name, rows in tables.items():
        contents[f"{name}.csv"] = pd.DataFrame(rows)
    for name, panels in so_far.figures.items():
        contents[f"{name}.pdf"] = WholeFigure(panels)
    export.write_all(Path(os.path.expanduser(out)), contents, overwrite=False, remedy=_REMEDY)


def _result_files(results: Mapping[Any, xr.Dataset]) -> dict[str, Any]:
    """The results and their summary, by the names of their files."""
    keys = [(key, "first") if isinstance(key, lq.System) else key for key in results]
    plants = list(dict.fromkeys(key[0] for key in keys))
    safe_names = export.result_names([plant.name for plant in plants])
    stems = {plant: Path(name).stem for plant, name in zip(plants, safe_names, strict=True)}

    files: dict[str, Any] = {}
    summaries = []
    for (plant, reading, *words), result in zip(keys, results.values(), strict=True):
        radius = json.loads(result.attrs["settings"])["radius"]
        further = [word for word in words if word != radius]
        file = ".".join([stems[plant], reading, radius, *further, "nc"])
        files[file] = result.assign_attrs(name=plant.name)
        summary = export.summary({file: files[file]})
        summaries.append(summary.assign(reading=reading, radius=radius))
    if summaries:
        files["summary.csv"] = pd.concat(summaries)
    return files
