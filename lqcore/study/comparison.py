"""Many runs of several policies on common random numbers."""

import json
import os
import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from lqcore import __version__, paper
from lqcore.catalogue.policies import find_policy
from lqcore.engine.player import MAX_SEED
from lqcore.loop import check_policy, draw_noise, play
from lqcore.numerics.kernels.riccati import count_unstable
from lqcore.policy import Policy, label_of, recorded_parameters
from lqcore.settings import Settings, require_settings
from lqcore.study.checkpoints import Batch, Checkpoints
from lqcore.study.fingerprints import shared_state
from lqcore.study.workers import batches
from lqcore.support import checks
from lqcore.system import System, require_system

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
MEASURES = ("regret", "excess", "learning")
COUNTS = ("episodes", "unstable_episodes", "kept_episodes", "fallbacks")
_BATCH_RUNS, _BATCH_STEPS = 10, 10**6  # the most runs in one batch, and about the most steps


@dataclass(frozen=True)
class Experiment:
    """Everything that decides the numbers of a run, apart from its index."""

    system: System
    policies: tuple[Policy, ...]
    settings: Settings
    seed: int
    times: np.ndarray

    def empty(self, runs: int) -> Batch:
        shape = (len(self.policies), runs)
        batch: Batch = {name: np.empty((*shape, len(self.times))) for name in MEASURES}
        batch.update({name: np.empty(shape, np.int32) for name in COUNTS})
        return {**batch, "warmup_regret": np.empty(shape), "diverged": np.empty(shape, bool)}

    def compute(self, runs: range) -> tuple[range, Batch]:
        batch = self.empty(len(runs))
        recorded, warmup = self.times - 1, self.settings.warmup
        # One BLAS thread: no oversubscription, and the same round-off for every `jobs`.
        with _thread_pools().limit(limits=1):
            for j, index in enumerate(runs):
                noise = draw_noise(self.system, self.settings, self.seed, index)
                for i, policy in enumerate(self.policies):
                    run = play(self.system, policy, self.settings, self.seed, index, noise)
                    regret = run.regret
                    batch["regret"][i, j] = regret[recorded]
                    batch["excess"][i, j] = run.excess[recorded]
                    batch["learning"][i, j] = run.learning[recorded]
                    batch["warmup_regret"][i, j] = regret[warmup - 1] if warmup else 0.0
                    batch["diverged"][i, j] = regret[-1] == np.inf
                    batch["episodes"][i, j] = len(run.episodes)
                    batch["unstable_episodes"][i, j] = count_unstable(self.system.theta, run.gains)
                    batch["kept_episodes"][i, j] = sum(episode.kept for episode in run.episodes)
                    batch["fallbacks"][i, j] = sum(episode.fallback for episode in run.episodes)
        return runs, batch


_thread_pools = cache(ThreadpoolController)


def compare(
    system: System,
    policies: Iterable[str | Policy] = paper.POLICIES,
    runs: int = paper.RUNS,
    seed: int = 0,
    settings: Settings | None = None,
    jobs: int = 1,
    *,
    times: Iterable[int] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> "xr.Dataset":
    """Run each policy `runs` times. Run i has the same noise and warm-up under every policy.

    A run's numbers do not depend on `jobs`, on `runs`, or on which other policies are listed.

    Args:
        system: The plant.
        policies: Names in `POLICIES` or :class:`Policy` objects, with distinct labels.
        runs: The number of runs.
        seed: Fixes every random number.
        settings: The protocol; the paper's by default.
        jobs: Worker processes; -1 for one per core, or for all of a Dask cluster. If a worker
            does not find the same policies, this process does the work, with a warning.
        times: Record only after these numbers of steps, each from 1 to T. All by default.
        progress: Show a progress bar. By default, only on a terminal.
        checkpoint: A folder that keeps finished batches, so that a killed study resumes.

    Returns:
        A Dataset. `regret`, `excess` and `learning` are cumulative, as in :class:`Run`, with dims
        (policy, run, time). `warmup_regret`, `diverged`, `episodes`, `unstable_episodes` (with a
        destabilising gain), `kept_episodes` (without a new model) and `fallbacks` (by a guard) have
        dims (policy, run). Its attributes record the system, settings, policies, seed and versions,
        and the `units` of a plant that was normalised.

    Example:
        >>> result = lq.compare(lq.EXAMPLES["uav"], ["ARBMLE", "CE"], runs=20)
        >>> dict(result.sizes)
        {'policy': 2, 'run': 20, 'time': 500}
    """
    settings = require_settings(settings)
    study = prepare(system, policies, runs, seed, settings, jobs, times)
    runs, jobs = int(runs), int(jobs)
    size = max(1, min(_BATCH_RUNS, _BATCH_STEPS // (settings.horizon * len(study.policies))))
    pending = [range(first, min(first + size, runs)) for first in range(0, runs, size)]
    arrays, before = study.empty(runs), shared_state(study.policies, jobs)
    store = None if checkpoint is None else Checkpoints(Path(checkpoint), study)
    hidden = None if progress is None else not progress
    with tqdm(total=runs, desc=system.name, unit="run", disable=hidden, leave=False) as bar:

        def take(indices: range, batch: Batch) -> None:
            for name, values in batch.items():
                arrays[name][:, indices.start : indices.stop] = values
            bar.update(len(indices))

        for indices in pending.copy():
            if store and (batch := store.load(indices)):
                take(indices, batch)
                pending.remove(indices)
        done = batches(study, pending, jobs) if pending and jobs != 1 else None
        for indices, batch in done or map(study.compute, pending):
            if store:
                store.save(indices, batch)
            take(indices, batch)
    if changed := dict(shared_state(study.policies, jobs).items() - before.items()):
        warnings.warn(
            f"the runs share and change {', '.join(sorted(changed))}, so each may depend on those "
            "before it. A policy should remember only in self.memory, and draw only from view.rng",
            stacklevel=2,
        )
    return to_dataset(study, settings, arrays)


def prepare(
    system: System, policies: Any, runs: int, seed: int, settings: Settings, jobs: int, times: Any
) -> Experiment:
    """Check a comparison's arguments and size, before any work or memory is spent."""
    system = require_system(system)
    if checks.integer("jobs", jobs, -1, 4096) == 0:
        raise ValueError("jobs must be a positive number, or -1 for all cores")
    listed = policies if isinstance(policies, Iterable) and not isinstance(policies, str) else None
    found = tuple(map(find_policy, [policies] if listed is None else listed))
    labels = [label_of(policy) for policy in found]
    if not labels:
        raise ValueError("policies is empty")
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"two policies are labelled {label!r}: give one label='...'")
    paths = len(found) * checks.integer("runs", runs, 1, checks.MAX_RUNS)
    T = settings.horizon
    if times is not None:
        if not isinstance(times, Iterable):
            raise ValueError(f"times must be a list of steps, such as [{T}], not {times!r}")
        times = sorted({checks.integer("each of times", time, 1, T) for time in times})
        if not times:
            raise ValueError("times is empty")
    if paths * T > checks.MAX_STEPS:
        raise ValueError(f"policies × runs × horizon is over the limit of {checks.MAX_STEPS:,}")
    if paths * (T if times is None else len(times)) > checks.MAX_RECORDED:
        raise ValueError(
            f"policies × runs × recorded times is over the limit of {checks.MAX_RECORDED:,}: "
            f"record fewer, as with times=[{T}]"
        )
    resolved, seed = settings.for_system(system), checks.integer("seed", seed, 0, MAX_SEED)
    for policy in found:
        check_policy(system, policy, resolved)
    recorded = np.arange(1, T + 1) if times is None else np.array(times)
    return Experiment(system, found, resolved, seed, recorded)


def to_dataset(study: Experiment, settings: Settings, arrays: Batch) -> "xr.Dataset":
    import xarray as xr

    policies = [
        {
            "class": f"{type(policy).__module__}.{type(policy).__qualname__}",
            "parameters": recorded_parameters(policy),
        }
        for policy in study.policies
    ]
    result = xr.Dataset(
        {name: (("policy", "run", "time")[: a.ndim], a) for name, a in arrays.items()},
        coords={
            "policy": [label_of(policy) for policy in study.policies],
            "run": np.arange(arrays["regret"].shape[1]),
            "time": study.times,
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "lqcore_version": __version__,
            "name": study.system.name,
            "system": json.dumps(study.system.to_dict()),
            "settings": json.dumps(asdict(settings)),
            "policies": json.dumps(dict(zip(map(label_of, study.policies), policies, strict=True))),
            "seed": study.seed,
        },
    )
    if (units := study.system.units) is not None:
        listed = {name: np.asarray(unit).tolist() for name, unit in units._asdict().items()}
        result.attrs["units"] = json.dumps(listed)
    return result
