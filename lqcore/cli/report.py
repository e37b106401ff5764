"""What the command line prints and writes: a table, a CSV summary, a figure and the results."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import pandas as pd
import xarray as xr

from lqcore import paper
from lqcore.settings import Settings
from lqcore.study.atomic import atomic, refuse_existing
from lqcore.study.intervals import CAUTION, MARK, lopsided
from lqcore.study.storage import save_result
from lqcore.study.summaries import readable, summarize
from lqcore.systems import System

SUMMARY, FIGURE = "summary.csv", "regret.png"
GUARDED_CE = "GuardedCE"


def span(mean: float, low: float, high: float) -> str:
    return f"{readable(low)} to {readable(high)}{MARK * lopsided(mean, low, high)}"


def with_caution(text: str) -> str:
    return f"{text}{MARK} {CAUTION}\n" if MARK in text else text


def table(result: xr.Dataset, printed: dict[str, float]) -> str:
    """One system's summary, beside the paper's numbers if `printed` has any."""
    regret, learning = summarize(result), summarize(result, "learning")
    columns = {
        "mean regret": regret["mean"].map(readable),
        "95% interval": list(map(span, regret["mean"], regret["low"], regret["high"])),
        "median": regret["median"].map(readable),
        "learning cost": learning["mean"].map(readable),
        "diverged": regret["diverged"],
    }
    if printed:
        columns["paper"] = [readable(printed[p]) if p in printed else "" for p in regret.index]
    title = f"{result.attrs['name']}: {result.sizes['run']} runs of {int(result['time'][-1])} steps"
    return with_caution(f"{title}\n{pd.DataFrame(columns).rename_axis(None).to_string()}\n")


def prospects(system: System, settings: Settings, beside: xr.Dataset | None = None) -> str:
    """The floor, a table of the candidates' runs on this plant, and which to try first.

    `beside` is a result of built-in policies that the reader has seen. The candidates are played
    with its seed, and with at least as many runs.
    """
    from lqcore.cli._advice import from_candidates  # which prints through this module

    return from_candidates(system, settings, beside)


def result_names(names: Sequence[str]) -> list[str]:
    """A file name for each system: safe on every file system, and distinct even ignoring case."""
    files: list[str] = []
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "system"
        if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", stem):  # devices on Windows
            stem += "_"
        file, copy = f"{stem}.nc", 1
        while file.lower() in map(str.lower, files):
            copy += 1
            file = f"{stem}-{copy}.nc"
        files.append(file)
    return files


def check_folder(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Fail now, not after the study, if its files cannot be written."""
    check_files(folder, [*result_names(names), SUMMARY, FIGURE], overwrite)


def check_files(folder: Path, files: Sequence[str], overwrite: bool) -> None:
    for file in files:
        if not overwrite:
            refuse_existing(folder / file, "--overwrite")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryFile(dir=folder):
        pass


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def write(results: Sequence[xr.Dataset], folder: Path, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    from lqcore.study.plots import plot

    files = result_names([result.attrs["name"] for result in results])
    rows = []
    for result, file in zip(results, files, strict=True):
        save_result(result, folder / file, overwrite=overwrite)
        for measure in ("regret", "learning"):
            summary = summarize(result, measure).reset_index()
            summary.insert(0, "system", result.attrs["name"])
            summary.insert(2, "measure", measure)
            rows.append(summary.assign(file=file))
    with atomic(folder / SUMMARY, overwrite=overwrite) as path:
        pd.concat(rows).map(as_text).to_csv(path, index=False)

    columns = min(2, len(results))
    lines = math.ceil(len(results) / columns)
    figure = Figure(figsize=(5.5 * columns, 3.8 * lines), layout="constrained")
    for index, result in enumerate(results, 1):
        log = True if result.attrs["name"] in paper.REGRET else None  # as in the paper's figures
        plot(result, log=log, ax=figure.add_subplot(lines, columns, index))
    figure.supxlabel(f"Hatched bands: {CAUTION}", fontsize="x-small")
    with atomic(folder / FIGURE, overwrite=overwrite) as path:
        figure.savefig(path, format="png", dpi=130)
