"""What the command line prints and writes: a table, a CSV summary, a figure and the results."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lqcore.study import export
from lqcore.study.export import check_files, result_names
from lqcore.study.intervals import CAUTION, MARK, lopsided
from lqcore.study.origins import distinct
from lqcore.study.protocols import printed_regrets
from lqcore.study.summaries import readable, summarize

SUMMARY, FIGURE = "summary.csv", "regret.png"
REPORT = "report.txt"  # the file in which --out keeps the text


class Printout:
    """Prints text at once, and remembers all of it."""

    def __init__(self) -> None:
        self.text = ""

    def say(self, text: str) -> None:
        print(text, flush=True)
        self.text += f"{text}\n"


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
    lines = [title, pd.DataFrame(columns).rename_axis(None).to_string()]
    return with_caution("\n".join(lines) + "\n")


def check_folder(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Fail now, not after the study, if its files cannot be written."""
    check_files(folder, [*result_names(names), SUMMARY, FIGURE], overwrite)


def result_files(results: Sequence[xr.Dataset]) -> dict[str, Any]:
    """The results, their summary and their figure, by the names of their files."""
    from matplotlib.figure import Figure

    from lqcore.study.plots import plot

    columns = min(2, len(results))
    lines = math.ceil(len(results) / columns)
    figure = Figure(figsize=(5.5 * columns, 3.8 * lines), layout="constrained")
    for index, result in enumerate(results, 1):
        origin = distinct(result["origin"])[0]
        log = bool(printed_regrets(origin.system, origin.settings)) or None  # as the paper draws it
        plot(result, log=log, ax=figure.add_subplot(lines, columns, index))
    figure.supxlabel(f"Hatched bands: {CAUTION}", fontsize="x-small")
    saved = dict(zip(result_names([one.attrs["name"] for one in results]), results, strict=True))
    return {**saved, SUMMARY: export.summary(saved), FIGURE: figure}
