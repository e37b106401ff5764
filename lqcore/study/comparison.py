"""Many runs of several policies on common random numbers."""

import json
import os
import time
from collections.abc import Iterable, Iterator, Sized
from dataclasses import asdict, dataclass, replace
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from lqcore import __version__, paper
from lqcore.catalogue.policies import find_policy
from lqcore.engine.player import MAX_SEED
from lqcore.loop import check_policy, draw_noise, play
from lqcore.numerics.kernels.riccati import count_unstable
from lqcore.policy import Policy, PolicyError, built_in, label_of
from lqcore.settings import Settings, require_settings
from lqcore.study.checkpoints import Batch, Checkpoints
from lqcore.study.records import record_of
from lqcore.study.workers import batches
from lqcore.support import checks
from lqcore.support.notebooks import in_a_notebook
from lqcore.system import System, require_system

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
MEASURES = ("regret", "excess", "learning")
COUNTS = ("episodes", "unstable_episodes", "kept_episodes", "fallbacks")
_BATCH_RUNS, _BATCH_STEPS = 10, 10**6  # the most runs in one batch, and about the most steps
_SMALL_PLANT = 8  # states and inputs. A step of a larger plant counts as many steps
_TRIAL_STEPS, _BUILT_IN_TRIAL_STEPS = 450, 3  # the most that a trial takes after the warm-up
_SHOWN_AFTER = 2.0  # seconds, before a progress bar appears by itself
_WORTH_WORKERS = 4.0  # seconds of work, which is about twice what it takes to start them


@dataclass(frozen=True)
class Experiment:
    """Everything that decides the numbers of a run, apart from its index."""

    system: System
    policies: tuple[Policy, ...]
    settings: Settings
    seed: int
    times: np.ndarray

    @property
    def users_policies(self) -> list[int]:
        """The places of the policies that are not built in."""
        return [i for i, policy in enumerate(self.policies) if not built_in(policy)]

    def trial(self) -> list[float]:
        """The policies' costs in a short first run."""
        costs = []
        for policy in self.policies:
            steps = _BUILT_IN_TRIAL_STEPS if built_in(policy) else _TRIAL_STEPS
            T = min(self.settings.horizon, self.settings.warmup + steps)
            settings = replace(self.settings, horizon=T)
            short = replace(self, policies=(policy,), settings=settings, times=np.array([T]))
            costs.append(short.compute(range(1))[1]["learning"].item())
        return costs

    def of_the_user(self) -> "Experiment":
        """The same experiment, with only the user's own policies."""
        return replace(self, policies=tuple(self.policies[i] for i in self.users_policies))

    def changed(self, batch: Batch, again: Batch) -> list[str]:
        """The user's policies whose first run in `batch` came out otherwise when played `again`."""
        return [
            label_of(self.policies[i])
            for k, i in enumerate(self.users_policies)
            if not all(np.allclose(batch[m][i, 0], again[m][k, 0], 1e-9, 0) for m in MEASURES)
        ]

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
    jobs: int | None = 1,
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
        jobs: Worker processes; -1 for one per core, or for all of a Dask cluster. ``None`` is
            -1 if the study is long enough to pay for starting them. If the policies cannot be sent
            to a worker, this process does the work, with a warning.
        times: Record only after these numbers of steps, each from 1 to T. All by default.
        progress: Show a progress bar. By default a long study does, on a terminal or in a notebook.
        checkpoint: A folder that keeps finished batches, so that a killed study resumes.

    Returns:
        A Dataset. `regret`, `excess` and `learning` are cumulative, as in :class:`Run`, with dims
        (policy, run, time). `warmup_regret`, `diverged`, `episodes`, `unstable_episodes` (with a
        destabilising gain), `kept_episodes` (without a new model) and `fallbacks` (by a guard) have
        dims (policy, run). Its attributes record the system, settings, policies, seed and versions,
        and the `units` of a plant that was normalised. The coordinates `origin` and `run_index` say
        the same of each run, so that results can be joined.

    Raises:
        PolicyError: If the runs of one of your policies depend on one another.

    Example:
        >>> result = lq.compare(lq.EXAMPLES["uav"], ["ARBMLE", "CE"], runs=20)
        >>> dict(result.sizes)
        {'policy': 2, 'run': 20, 'time': 500}
    """
    settings = require_settings(settings)
    study = prepare(system, policies, runs, seed, settings, jobs, times)
    arrays, pending = study.empty(int(runs)), _ranges(study, int(runs))
    with _progress_bar(runs, system.name, progress) as bar:
        for indices, batch in _every_batch(study, pending, jobs, checkpoint):
            for name, values in batch.items():
                arrays[name][:, indices.start : indices.stop] = values
            bar.update(len(indices))
    return to_dataset(study, settings, arrays)


def _progress_bar(runs: int, name: str, shown: bool | None) -> Any:
    options: dict[str, Any] = {"total": runs, "desc": name, "unit": "run", "leave": False}
    if shown is not None:
        return tqdm(**options, disable=not shown)
    # Where `disable` is not given, tqdm obeys the variable TQDM_DISABLE.
    return tqdm(**options | ({} if in_a_notebook() else {"disable": None}), delay=_SHOWN_AFTER)


def _ranges(study: Experiment, runs: int) -> list[range]:
    """The batches' runs. A user's policy starts with two, to show whether its runs are linked."""
    weight = max(1, (study.system.n + study.system.m) / _SMALL_PLANT) ** 5
    steps = study.settings.horizon * len(study.policies) * weight
    size = max(1, min(_BATCH_RUNS, int(_BATCH_STEPS / steps)))
    starts = [0, *range(2 if study.users_policies else size, runs, size)]
    return [range(start, stop) for start, stop in pairwise([*starts, runs])]


def _every_batch(
    study: Experiment, pending: list[range], jobs: int | None, checkpoint: Any
) -> Iterator[tuple[range, Batch]]:
    """Each batch, from the checkpoint if that has it, and otherwise computed and kept there."""
    if study.users_policies:
        first = study.compute(pending.pop(0))
        _require_independent_runs(study, first[1])
        yield first
    store = None if checkpoint is None else Checkpoints(Path(checkpoint), study)
    kept = {runs: batch for runs in pending if store and (batch := store.load(runs))}
    if kept and study.users_policies:  # the code may have changed where the hash cannot see it
        firsts = {runs[:1]: batch for runs, batch in kept.items()}
        replayed = list(_computed(study.of_the_user(), list(firsts), jobs))
        if any(study.changed(firsts[run], again) for run, again in replayed):
            kept = {}
    yield from kept.items()
    for runs, batch in _computed(study, [runs for runs in pending if runs not in kept], jobs):
        if store:
            store.save(runs, batch)
        yield runs, batch


def _require_independent_runs(study: Experiment, first_batch: Batch) -> None:
    if changed := study.changed(first_batch, study.of_the_user().compute(range(1))[1]):
        raise PolicyError(
            f"the first run of policy {changed[0]!r} came out otherwise when it was played again, "
            "so its runs depend on one another. A policy must remember only in self.memory, and "
            "not in its class or its module, and draw only from view.rng"
        )


def _computed(
    study: Experiment, pending: list[range], jobs: int | None
) -> Iterator[tuple[range, Batch]]:
    """The batches. With no `jobs`, they are made here until the rest seem worth workers."""
    left = sum(map(len, pending))
    while jobs is None and pending:
        start = time.perf_counter()
        runs, batch = study.compute(pending.pop(0))
        seconds, left = (time.perf_counter() - start) / len(runs), left - len(runs)
        yield runs, batch
        if seconds * left > _WORTH_WORKERS and len(pending) > 1:
            jobs = min(joblib.cpu_count(), len(pending))
    yield from batches(study, pending, int(jobs or 1))


def prepare(
    system: System, policies: Any, runs: int, seed: int, settings: Settings, jobs: Any, times: Any
) -> Experiment:
    """Check a comparison's arguments and size, before any work or memory is spent."""
    system = require_system(system)
    if jobs is not None and checks.integer("jobs", jobs, -1, 4096) == 0:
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
    if paths * settings.horizon > checks.MAX_STEPS:
        raise ValueError(f"policies × runs × horizon is over the limit of {checks.MAX_STEPS:,}")
    recorded = _recorded_times(times, settings.horizon, checks.MAX_RECORDED // paths)
    resolved, seed = settings.for_system(system), checks.integer("seed", seed, 0, MAX_SEED)
    for policy in found:
        check_policy(system, policy, resolved)
    return Experiment(system, found, resolved, seed, recorded)


def _recorded_times(times: Any, T: int, most: int) -> np.ndarray:
    """The times in order. Too many are refused before they take any memory."""
    times = range(1, T + 1) if times is None else times
    if not isinstance(times, Iterable):
        raise ValueError(f"times must be a list of steps, such as [{T}], not {times!r}")
    if not isinstance(times, Sized):
        times = np.fromiter(
            (checks.integer("each of times", t, 1, T) for t in islice(times, most + 1)), int
        )
    if len(times) > most:
        raise ValueError(
            f"policies × runs × recorded times is over the limit of {checks.MAX_RECORDED:,}: "
            f"record fewer, as with times=[{T}]"
        )
    if not len(times):
        raise ValueError("times is empty")
    for t in (times[0], times[-1]) if isinstance(times, range) else times:
        checks.integer("each of times", t, 1, T)
    return np.unique(np.fromiter(times, int))


def to_dataset(study: Experiment, settings: Settings, arrays: Batch) -> "xr.Dataset":
    import xarray as xr

    from lqcore.study.origins import with_origins

    records = {label_of(policy): record_of(policy) for policy in study.policies}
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
            "policies": json.dumps(records),
            "seed": study.seed,
        },
    )
    if (units := study.system.units) is not None:
        listed = {name: np.asarray(unit).tolist() for name, unit in units._asdict().items()}
        result.attrs["units"] = json.dumps(listed)
    return with_origins(result)
