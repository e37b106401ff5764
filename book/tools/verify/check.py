"""The check of the stored results, which every build makes.

A file that has not been checked under the present code is checked in depth: every policy in it,
by its most telling runs. For the other files a quick sample guards against a processor or a version
of NumPy on which the same code gives other numbers.
"""

import json
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import joblib

from book.tools.command import BuildError
from book.tools.verify import ledger
from book.tools.verify.replay import Entry, entries
from lqbook import store

SMALL_PLANT = 4  # states; the sample has each kind of policy on a larger plant too
BY_PLANT = ("c", "warmup_std")  # settings that differ between the plants of one protocol
FILES_FOR_WORKERS = 20  # fewer files are checked sooner than worker processes can start
REPORT_EVERY = 15  # seconds


def sample(every: list[Entry]) -> Iterator[Entry]:
    """Each plant, each policy under each protocol, and each kind of policy on a larger plant."""
    seen: set[object] = set()
    for entry in sorted(every, key=lambda entry: (entry.states, entry.horizon)):
        settings = json.loads(entry.result.attrs["settings"])
        protocol = [(key, value) for key, value in settings.items() if key not in BY_PLANT]
        plant = entry.result.attrs["system"]
        policy = re.sub(r"alpha0=[^,)]*", "alpha0", entry.label)  # and so is α₀, in a sweep
        kinds = {plant, repr([policy, protocol]), (entry.kind, entry.states > SMALL_PLANT)}
        if not kinds <= seen:
            seen |= kinds
            yield entry


def faults(folder: Path, unchecked: list[Path]) -> Iterator[tuple[str, str]]:
    """For each stale entry that is found, the kind of its policy, and what is wrong."""
    try:
        loaded = {path: entries(path) for path in sorted(folder.glob("*.nc"))}
    except ValueError as error:
        raise BuildError(str(error)) from None
    if checked := [entry for path in loaded if path not in unchecked for entry in loaded[path]]:
        print("Replaying a sample of the stored results", flush=True)
        yield from filter(None, (_fault(entry, deep=False) for entry in sample(checked)))
    if unchecked:
        print(
            f"Checking {len(unchecked)} stored files in depth: they or lqcore changed", flush=True
        )
        yield from _in_depth(
            [entry for path in unchecked for entry in loaded[path]], len(unchecked)
        )


def _in_depth(every: list[Entry], files: int) -> Iterator[tuple[str, str]]:
    """The quickest come first, so that a broad change is found at once."""
    stale: set[str] = set()
    ordered = sorted(every, key=lambda entry: entry.states**2 * entry.horizon**0.5)
    # Once a kind of policy is known to be stale, its other entries need no replay.
    tasks = (joblib.delayed(_fault)(entry) for entry in ordered if entry.kind not in stale)
    workers = joblib.Parallel(
        -1 if files > FILES_FOR_WORKERS else 1, return_as="generator_unordered"
    )
    reported = time.monotonic()
    for done, found in enumerate(workers(tasks), 1):
        if found and found[0] not in stale:
            stale.add(found[0])
            yield found
        if time.monotonic() > reported + REPORT_EVERY:
            reported = time.monotonic()
            print(
                f"{done:,} of {len(every):,} comparisons checked; the large come last", flush=True
            )


def _fault(entry: Entry, deep: bool = True) -> tuple[str, str] | None:
    if cause := entry.fault(deep):
        return entry.kind, f"the stored runs of {entry.label} in {entry.path.name}: {cause}"
    return None


@contextmanager
def checked(folder: Path) -> Iterator[None]:
    """Raise a BuildError if anything is stale.

    The check is recorded only after the block, in which the pages show that they find their runs.
    """
    digests = ledger.present(folder)
    unchecked = ledger.unchecked(folder, digests)
    with warnings.catch_warnings():  # joblib warns of the tasks that the first fault cancels
        warnings.filterwarnings("ignore", module="joblib")
        found = next(faults(folder, unchecked), None)
    if found:
        raise BuildError(f"the code no longer gives {found[1]}. If that is meant, {store.REMEDY}")
    yield
    ledger.save(folder, digests)
