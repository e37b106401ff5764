"""Spread the runs of a comparison over worker processes, without changing any result.

A class from a script is sent to a worker whole. But a worker imports modules for itself, and so
misses whatever was changed in them only in memory. It therefore compares fingerprints (hashes) of
the policy's code with the caller's, and on the same computer the costs of a short trial run too.
If they differ, the caller does the work itself, and warns.
"""

import os
import platform
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle
import joblib
import numpy as np

from lqcore.policy import built_in, label_of
from lqcore.study.fingerprints import fingerprint, imported

_TRIAL_STEPS = 450  # the most that the trial run takes after the warm-up
_CANNOT_TRAVEL = (
    "the policies cannot be sent to a worker ({!r}). Define what they use, such as a cached "
    "function or an open file, in a separate file that you import"
)
_OTHER_CODE = (
    "a worker finds other code or values behind policy {!r}, as after a change that is not in its "
    "file, or once a dict has been filled as a cache. Make what you change a field of the policy, "
    "reload a file that you have edited, empty such a cache, and restart any Dask workers"
)
_OTHER_NUMBERS = (
    "one short run gave the costs {1} here, but {0} on a worker. The cause may be a setting of "
    "the whole process (such as JAX's precision), a patched library, or random numbers or a memory "
    "that runs share. Make any setting inside the policy's methods, and draw only from view.rng"
)
_opened: dict[str, Any] = {}  # by token, the last experiment met here, or why it was declined
_opening = threading.Lock()  # so that the threads of one worker check a parcel only once


def batches(experiment: Any, pending: list[range], jobs: int) -> Iterator[tuple[range, Any]]:
    """Each range of runs with its batch, in any order, from a worker or else from this process."""
    backend, _ = joblib.parallel.get_active_backend()
    if isinstance(backend, joblib.parallel.SequentialBackend):  # as deep inside other parallel work
        yield from map(experiment.compute, pending)
        return
    if not backend.supports_return_generator:
        raise ValueError("with jobs, joblib's backend must be 'loky', 'threading' or 'dask'")
    try:
        answers = _from_workers(experiment, _Parcel(experiment), pending, jobs)
    except Exception as error:  # the workers have not started yet, so this is from packing
        answers = iter([(runs, _CANNOT_TRAVEL.format(error)) for runs in pending])
    warned = False
    for runs, answer in answers:
        if not isinstance(answer, str):  # text is the reason why a worker declined these runs
            yield runs, answer
            continue
        if not warned:
            warned = True
            warnings.warn(f"this process does the work itself, because {answer}", stacklevel=3)
        yield experiment.compute(runs)


class _Parcel:
    """A pickled experiment, with the trial and the fingerprints that the caller found for it."""

    def __init__(self, experiment: Any) -> None:
        self.token, self.host = uuid.uuid4().hex, platform.node()
        self.trial = _trial(experiment)  # first, as it loads what a policy imports while it runs
        imports = {label_of(policy): imported(policy) for policy in experiment.policies}
        self.fingerprints = {label: fingerprint(*found) for label, found in imports.items()}
        self.content = cloudpickle.dumps((experiment, imports))
        _opened.clear()
        _opened[self.token] = experiment  # for workers that are threads of this process

    def compute(self, runs: range) -> tuple[range, Any]:
        """The runs with their batch, or with the reason why this worker declines them."""
        with _opening:
            if self.token not in _opened:
                _opened.clear()
                _opened[self.token] = self._open()
            found = _opened[self.token]
        return (runs, found) if isinstance(found, str) else found.compute(runs)

    def _open(self) -> Any:
        try:
            experiment, imports = cloudpickle.loads(self.content)
            trial = _trial(experiment)
            for label, found in imports.items():
                if fingerprint(*found) != self.fingerprints[label]:
                    return _OTHER_CODE.format(label)
        except Exception as error:
            return _CANNOT_TRAVEL.format(error)
        # On another computer, round-off alone can change a run beyond recognition.
        if self.host == platform.node() and isinstance(self.trial, list) and trial != self.trial:
            return _OTHER_NUMBERS.format(trial, self.trial)
        return experiment


def _trial(experiment: Any) -> list[float] | str:
    """The policies' costs in a short first run, or its error."""
    horizon = min(experiment.settings.horizon, experiment.settings.warmup + _TRIAL_STEPS)
    settings = replace(experiment.settings, horizon=horizon)
    short = replace(experiment, settings=settings, times=np.array([horizon]))
    try:
        _, batch = short.compute(range(1))
        return batch["learning"].ravel().tolist()
    except ValueError as error:  # if a real run fails too, it is reported there
        return f"the error {error.__cause__ or error!r}"


def _end_with(parent: int, _setup: str) -> None:
    """Make this worker end when its parent does, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":  # only there does an orphan get a new parent
        threading.Thread(target=watch, daemon=True).start()


def _from_workers(experiment: Any, parcel: _Parcel, pending: list[range], jobs: int) -> Iterator:
    # The parcel travels inside each task. As an argument, Dask would scatter it to one worker,
    # and lose it with that worker.
    tasks = (joblib.delayed(partial(parcel.compute, runs))() for runs in pending)
    # joblib keeps its workers, with their modules, until the `initargs` of an initializer change.
    # So they include a hash of the code, the folder and the environment.
    own = []  # each of the user's policies, and the values that it holds
    for policy in experiment.policies:
        if not built_in(policy):
            own += [policy, *vars(policy).values()]
    code = [*map(type, own), *filter(callable, own)]
    setup = fingerprint([code, os.getcwd(), sys.path, dict(os.environ)] if own else [])
    start = {"initializer": _end_with, "initargs": [os.getpid(), setup]}
    workers = joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None, **start)
    backend, _ = joblib.parallel.get_active_backend()
    count = backend.effective_n_jobs
    # If a Dask cluster has just one thread, joblib would do the work here instead. So report two.
    if hasattr(backend, "client"):
        backend.effective_n_jobs = lambda jobs: max(2, count(jobs))
    try:
        yield from workers(tasks)
    finally:
        vars(backend).pop("effective_n_jobs", None)
