"""Runs that one page has computed, kept for the others. Only the book's build turns this on."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import lqcore as lq
from lqcore.policies.interface import built_in
from lqcore.study import comparison
from lqcore.study.atomic import atomic
from lqcore.study.checkpoints import Batch
from lqcore.study.fingerprints import fingerprint

FOLDER = "LQBOOK_RUNS"  # the variable that names the folder; the build has one for each library


def compare(
    system: lq.System,
    policies: list[lq.Policy],
    runs: int,
    seed: int,
    settings: lq.Settings,
    times: list[int],
) -> xr.Dataset:
    """`lq.compare`. A run's numbers depend on no other run or policy, so any can be reused."""
    if not os.environ.get(FOLDER) or not all(map(built_in, policies)):
        return lq.compare(system, policies, runs, seed, settings, times=times, progress=False)
    study = comparison.prepare(system, policies, runs, seed, settings, 1, times)
    batches = [_runs(replace(study, policies=(policy,)), runs) for policy in study.policies]
    arrays = {
        name: np.concatenate([batch[name][:, :runs] for batch in batches]) for name in batches[0]
    }
    return comparison.to_dataset(study, settings, arrays)


def _runs(study: comparison.Study, runs: int) -> Batch:
    """At least the first `runs` runs of a study's one policy."""
    policy = replace(study.policies[0], label=None)
    facts = study.system.to_dict(), repr(policy), repr(study.settings), study.seed, study.times
    path, batch = Path(os.environ[FOLDER]) / f"{fingerprint(facts)}.npz", study.empty(0)
    if path.exists():
        with np.load(path) as saved:
            batch = dict(saved)
    if (done := batch["regret"].shape[1]) < runs:
        _, more = study.compute(range(done, runs))
        batch = {name: np.concatenate([batch[name], more[name]], axis=1) for name in more}
        with atomic(path, overwrite=True) as part, part.open("wb") as file:
            np.savez(file, allow_pickle=False, **batch)
    return batch
