"""Run notebooks as a reader does, with the papermill command, and keep those that are current."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import joblib
import nbformat
import yaml

from book.tools.command import BuildError
from book.tools.execute.environment import KERNEL, environment, list_fonts
from book.tools.execute.jobs import RESULTS, Job
from lqbook import store
from lqcore.support.atomic import atomic

T = TypeVar("T")
MOST_AT_ONCE = 8  # notebooks
REPORT_EVERY = 20.0  # seconds
READ_ONLY = {store.FROZEN: "1"}  # in a build, a page may not add to the stored results

_running: set[subprocess.Popen[str]] = set()


def papermill(
    notebook: Any, root: Path, parameters: Mapping[str, Any] = {}, variables: Mapping[str, str] = {}
) -> Any:
    """The notebook after it has run in the folder `root`, with these environment variables."""
    with tempfile.TemporaryDirectory() as scratch:
        source, output = Path(scratch, "in.ipynb"), Path(scratch, "out.ipynb")
        nbformat.write(notebook, source)
        command = [sys.executable, "-m", "papermill", str(source), str(output)]
        command += ["--kernel", KERNEL["name"], "--language", KERNEL["language"]]
        command += ["--no-progress-bar", "--no-request-save-on-cell-execute"]
        command += ["-y", yaml.safe_dump(dict(parameters))]
        options: dict[str, Any] = {"cwd": root, "env": {**environment(root), **variables}}
        options |= {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
        with subprocess.Popen(command, **options) as process:
            _running.add(process)
            said, _ = process.communicate()
            _running.remove(process)
        executed = nbformat.read(output, 4) if output.exists() else notebook
    if cause := _failed_cell(executed):  # papermill takes sys.exit(0) for success
        raise BuildError(cause)
    if process.returncode:
        raise BuildError(said.strip().rpartition("\n")[2])
    return executed


def _failed_cell(notebook: Any) -> str | None:
    for cell in notebook.cells:
        errors = [output for output in cell.get("outputs", []) if output.output_type == "error"]
        if errors and cell.metadata.get("papermill", {}).get("status") != "completed":
            trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(errors[0].traceback))  # less its colours
            if errors[0].ename == "SystemExit":
                trace = "It exits, so the cells after it never ran."
            place = f"cell In [{cell.execution_count}] (id {cell.get('id')})"
            return f"{place}, which begins {cell.source.splitlines()[0]!r}\n{trace}"
    return None


def run_page(job: Job, variables: Mapping[str, str] = READ_ONLY) -> Any:
    """A job's executed notebook. Its `stored_files` lists the [file, label] pairs that it read."""
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "log")
        log.touch()
        stored = {store.FOLDER: RESULTS, store.LOG: str(log), **variables} if job.stored else {}
        try:
            notebook = papermill(job.read(), job.root, job.parameters, stored)
        except BuildError as error:
            failure = f"{job.source} failed for the page {job.page}: {error}\n{job.command}"
            raise BuildError(failure.strip()) from None
        read = list(map(json.loads, sorted(set(log.read_text("utf-8").splitlines()))))
    if job.stored and not read:  # `make results` would take that to mean that it needs none
        raise BuildError(f"book/runs.yaml marks {job.page} as stored, but it read no stored runs")
    notebook.metadata.stored_files = read
    return notebook


def execute(job: Job) -> Path:
    """The executed notebook: the one on disk if it is current, else a fresh run."""
    output, started = job.output(), time.monotonic()
    if output.exists():
        print(f"{job.page}: up to date", flush=True)
        return output
    with atomic(output, overwrite=True) as part:
        nbformat.write(run_page(job), part)
        if job.output() != output:
            raise BuildError(f"{job.page}: its sources changed while it ran; build again")
    for old in set(output.parent.glob(f"{job.page}.*.ipynb")) - {output}:
        old.unlink()
    print(f"{job.page}: ran in {time.monotonic() - started:.0f} s", flush=True)
    return output


def execute_all(jobs: list[Job]) -> list[tuple[Job, Path]]:
    """Each job with its executed notebook. One runs on each core that this process may use."""
    paths = run_all(execute, jobs, min(joblib.cpu_count(), MOST_AT_ONCE))
    for job, path in zip(jobs, paths, strict=True):
        if job.output() != path:
            raise BuildError(f"{job.page}: its sources changed during the build; build again")
    return list(zip(jobs, paths, strict=True))


def run_all(work: Callable[[Job], T], jobs: list[Job], at_once: int) -> list[T]:
    """Do the jobs in order, and report on them. A failure or a Ctrl-C stops the rest."""
    for root in {job.root for job in jobs}:
        list_fonts(root)
    with ThreadPoolExecutor(at_once) as pool:
        futures = {pool.submit(work, job): job.page for job in jobs}
        pending = set(futures)
        try:
            while pending:
                finished, pending = wait(pending, REPORT_EVERY, FIRST_COMPLETED)
                for future in finished:
                    future.result()
                if not finished:
                    running = ", ".join(page for f, page in futures.items() if f.running())
                    print(f"{len(pending)} notebooks left; running {running}", flush=True)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in _running.copy():
                process.terminate()
    return [future.result() for future in futures]


def with_outputs(notebook: Any, executed: Any) -> Any:
    """The notebook, with nothing from its executed copy but the outputs and their language."""
    for cell, ran in zip(notebook.cells, executed.cells, strict=True):
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = ran.outputs, ran.execution_count
    notebook.metadata.language_info = executed.metadata.language_info
    return notebook
