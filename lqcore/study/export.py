"""The files in which the command or a notebook saves a study. Either all are written, or none."""

import re
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from lqcore.study.storage import save_result
from lqcore.study.summaries import summarize
from lqcore.support.atomic import ExistsAlready, atomic, refuse_existing
from lqcore.support.folders import probe_folder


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


def check_files(folder: Path, files: Sequence[str], overwrite: bool) -> None:
    """Fail now, not after the study, if these files cannot be written."""
    for file in files:
        if not overwrite:
            refuse_existing(folder / file, "--overwrite")
        if (folder / file).is_dir():
            raise ValueError(f"{folder / file} is a folder")
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder")
    probe_folder(folder)


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def summary(results: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """The table for summary.csv, from results by file name: a row for each measure and policy."""
    tables = []
    for file, result in results.items():
        for measure in ("regret", "learning"):
            table = summarize(result, measure).reset_index()
            table.insert(0, "system", result.attrs["name"])
            table.insert(2, "measure", measure)
            table.insert(len(table.columns) - 1, "file", file)  # before `doubtful`
            tables.append(table)
    return pd.concat(tables)


def write_all(
    folder: Path,
    files: Mapping[str, Any],
    overwrite: bool,
    remedy: str = "choose another folder, or pass --overwrite",
) -> None:
    """Write results, tables, text and figures. No file appears until all have been written.

    `remedy` is what to tell the user if another run has filled the folder meanwhile.
    """
    try:
        with ExitStack() as undisturbed, ExitStack() as placing:
            for name, content in files.items():
                temporary = placing.enter_context(atomic(folder / name, overwrite=overwrite))
                _write(content, temporary, folder / name)
            undisturbed.enter_context(_ctrl_c_deferred())
    except ExistsAlready:
        raise ValueError(f"a file of the same name exists already in {folder}; {remedy}") from None


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Let Ctrl-C take effect only at the end, so that new files never stand beside old ones."""
    if threading.current_thread() is not threading.main_thread():  # only that one is interrupted
        yield
        return
    caught: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if caught:
            signal.raise_signal(signal.SIGINT)


def _write(content: Any, temporary: Path, final: Path) -> None:
    try:
        if isinstance(content, xr.Dataset):
            save_result(content, temporary)
        elif isinstance(content, pd.DataFrame):
            content.map(as_text).to_csv(temporary, index=False)
        elif isinstance(content, str):
            temporary.write_text(content, "utf-8")
        else:
            content.savefig(temporary, format=final.suffix[1:], dpi=130)
    except (OSError, ValueError) as error:
        kind = OSError if isinstance(error, OSError) else ValueError
        raise kind(f"no file was changed, since {final} failed: {error}") from None
