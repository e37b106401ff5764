"""The tables that are read from the book itself: the manual's, and the index of a download."""

import json
import platform
from collections import Counter
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from papermill import inspect_notebook
from scipy.io import netcdf_file

from book.tools.execute.jobs import RESULTS, Job
from lqbook import store
from lqbook.show.page import markdown_table
from lqcore.settings import recorded_settings

PACKAGES = "lqcore numpy scipy numba xarray pandas matplotlib papermill jupyter-book gymnasium"


def tables(jobs: list[Job]) -> dict[str, str]:
    """Each as Markdown, by the name under which the manual includes it."""
    makers = {"map": _map, "parameters": _parameters, "versions": _versions, "stored": _stored}
    return {name: make(jobs) for name, make in makers.items()}


def _stored(jobs: list[Job]) -> str:
    """What made the stored runs. A file lists each machine that has added to it."""
    counts: Counter[str] = Counter()
    for path in (jobs[0].root / RESULTS).glob("*.nc"):
        with netcdf_file(path, mmap=False) as file:  # far quicker than opening it as a result
            counts.update(file.machine.decode().split("; "))
    return markdown_table({"files": n, "machine": name} for name, n in sorted(counts.items()))


def index_of(folder: Path, names: list[str]) -> str:
    """A CSV table that says what each of these stored files holds."""
    rows = []
    for name in names:
        with netcdf_file(folder / name, mmap=False) as file:
            rows.append(
                {
                    "file": name,
                    "plant": file.name.decode(),
                    "runs": file.dimensions["run"],
                    "seed": int(file.seed),
                    "settings": store.describe(recorded_settings(file.settings)),
                    "policies": "; ".join(json.loads(file.policies)),
                }
            )
    return pd.DataFrame(rows).to_csv(index=False)


def _map(jobs: list[Job]) -> str:
    rows = [
        f"| {job.paper} | [{job.title.split(': ')[-1]}](/executed/{job.page}.ipynb) "
        f"| `{job.notebook}` |"
        for job in sorted(jobs, key=lambda job: job.paper)
        if job.paper
    ]
    return "\n".join(["| In the paper | Page | Notebook |", "|---|---|---|", *rows])


def _parameters(jobs: list[Job]) -> str:
    """A table of the parameters that most notebooks have."""
    sources = sorted({job.root / job.source for job in jobs})
    found = [inspect_notebook(str(source)).values() for source in sources]
    counts = Counter((one["name"], one["default"], one["help"]) for own in found for one in own)
    common = [row for row, count in counts.items() if count > len(sources) / 3]
    heads = "parameter", "default", "meaning"
    return markdown_table(dict(zip(heads, row, strict=True)) for row in common)


def _versions(jobs: list[Job]) -> str:
    seeds: dict[str, list[str]] = {}
    for job in jobs:
        if default := inspect_notebook(str(job.root / job.source)).get("seed"):
            seeds.setdefault(str(job.parameters.get("seed", default["default"])), []).append(
                job.page
            )
    rows = [{"package": "Python", "version": platform.python_version()}]
    rows += [{"package": name, "version": version(name)} for name in PACKAGES.split()]
    used = [{"seed": seed, "pages": ", ".join(pages)} for seed, pages in seeds.items()]
    return f"{markdown_table(rows)}\n\n{markdown_table(used)}"
