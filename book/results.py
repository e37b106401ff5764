"""Bring the stored results up to date: `make results`. With --check, only check them.

It drops what the code no longer gives, runs the pages that use stored results so that they compute
what is missing, and drops what no page used. If it is interrupted, it goes on from where it was.
"""

import argparse
import json
import os
import re
import shutil
import sys
from collections.abc import Collection
from functools import partial
from pathlib import Path

import joblib

from book.tools.command import exit_status, lock
from book.tools.execute.jobs import RESULTS, Job, read_jobs
from book.tools.execute.notebooks import execute_all, run_all, run_page
from book.tools.verify import check, ledger, replay
from lqbook import store

OUR_NAME = re.compile(r".+\.[0-9a-f]{8}\.\d+\.nc")  # a file of any other name is never deleted


def drop_stale(folder: Path) -> None:
    """One policy's runs that fail condemn all of its class, since chaotic runs can pass by luck."""
    for path in sorted(folder.glob("*.nc")):
        try:
            store.load(path)
        except ValueError:
            if OUR_NAME.fullmatch(path.name):
                print(f"{path.name} is damaged or was edited, and will be computed again")
                path.unlink()
    stale, unchecked = set(), ledger.unchecked(folder, ledger.present(folder))
    for kind, fault in check.faults(folder, unchecked):
        print(f"{kind} will be computed again. The code no longer gives {fault}", flush=True)
        stale.add(kind)
    for path in sorted(folder.glob("*.nc")) if stale else []:
        keep_only(path, [entry.label for entry in replay.entries(path) if entry.kind not in stale])
    ledger.save(folder, ledger.present(folder))


def keep_only(path: Path, labels: Collection[str]) -> None:
    """Take every other policy out of a file, and delete the file if none is left."""
    result = store.load(path)
    kept = [label for label in result["policy"].to_numpy().tolist() if label in labels]
    if not kept:
        path.unlink()
    elif len(kept) < result.sizes["policy"]:
        records = json.loads(result.attrs["policies"])
        policies = json.dumps({label: records[label] for label in kept})
        store.save(result.sel(policy=kept).assign_attrs(policies=policies), path)


def compute_missing(root: Path) -> dict[str, set[str]]:
    """Run the pages, one after another on all workers. Returns the labels used from each file."""
    used: dict[str, set[str]] = {}
    workers = {store.JOBS: "-1", store.SCHEDULER: ""}
    workers = {name: os.environ.get(name, default) for name, default in workers.items()}
    workers["LOKY_MAX_CPU_COUNT"] = str(joblib.cpu_count())
    for notebook in run_all(partial(run_page, variables=workers), stored_pages(root), at_once=1):
        for name, label in notebook.metadata.stored_files:
            used.setdefault(name, set()).add(label)
    return used


def stored_pages(root: Path) -> list[Job]:
    return [job for job in read_jobs(root) if job.stored]


def update(root: Path) -> None:
    folder = root / RESULTS
    drop_stale(folder)
    print("Running the pages, which compute what is missing", flush=True)
    used = compute_missing(root)
    for path in sorted(folder.glob("*.nc")):
        keep_only(path, used.get(path.name, ()))
    ledger.save(folder, ledger.present(folder))
    shutil.rmtree(folder / store.CHECKPOINTS, ignore_errors=True)
    print(f"The stored results in {folder} are up to date")


def only_check(root: Path) -> None:
    with check.checked(root / RESULTS):
        execute_all(stored_pages(root))  # which fails if a page does not find its runs
    print("The stored results are what the code gives, and all that the pages need")


def main(root: Path, arguments: Collection[str] = ()) -> int:
    parser = argparse.ArgumentParser(prog="python -m book.results", description=__doc__)
    parser.add_argument("--check", action="store_true", help="exit with 1 if anything is stale")
    options = parser.parse_args(list(arguments))

    def work() -> None:
        with lock(root):
            (only_check if options.check else update)(root)

    return exit_status(work)


if __name__ == "__main__":
    sys.exit(main(Path(__file__).resolve().parents[1], sys.argv[1:]))
