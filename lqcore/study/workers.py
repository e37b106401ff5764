"""Spread the runs of a comparison over worker processes, without changing any result.

A worker is sent the user's code whole. On the same computer it also repeats a short trial run,
which shows what cannot be sent, such as a setting of the whole process. If the code cannot travel,
or the trial differs, the caller does the work itself, and warns.
"""

import os
import pickle
import platform
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import joblib

from lqcore.study import packing

_CANNOT_TRAVEL = (
    "the policies cannot be sent to a worker ({!r}). Make such a thing as an open file or a lock "
    "inside the policy's methods"
)
_OTHER_NUMBERS = (
    "one short run gave the costs {1} here, but {0} on a worker. The cause may be a setting of "
    "the whole process (such as JAX's precision), a patched library, or random numbers or a memory "
    "that runs share. Make any setting inside the policy's methods, and draw only from view.rng"
)
_opened: dict[str, Any] = {}  # by token, the last experiment met here, or why it was declined
_turn = threading.RLock()  # the threads of one worker take turns, as they share `sys.modules`


def batches(experiment: Any, pending: list[range], jobs: int) -> Iterator[tuple[range, Any]]:
    """Each range of runs with its batch, in any order, from a worker or else from this process."""
    backend, _ = joblib.parallel.get_active_backend()
    is_sequential = isinstance(backend, joblib.parallel.SequentialBackend)  # as in nested work
    if jobs == 1 or is_sequential or not pending:
        yield from map(experiment.compute, pending)
        return
    if not backend.supports_return_generator:
        raise ValueError("with jobs, joblib's backend must be 'loky', 'threading' or 'dask'")
    try:
        answers = _from_workers(_Parcel(experiment), pending, jobs)
    except Exception as error:  # the workers have not started yet, so this is from packing
        answers = iter([(runs, _CANNOT_TRAVEL.format(error)) for runs in pending])
    warned = False
    for runs, answer in answers:
        if not isinstance(answer, str):  # text is the reason why a worker declined these runs
            yield runs, answer
            continue
        yield experiment.compute(runs)  # first, since an error of the policy's needs no warning
        if not warned:
            warned = True
            warnings.warn(f"this process does the work itself, because {answer}", stacklevel=3)


class _Parcel:
    """A pickled experiment, with the costs that the caller found in its trial."""

    def __init__(self, experiment: Any) -> None:
        self.token, self.host, self.process = uuid.uuid4().hex, platform.node(), os.getpid()
        self.trial = experiment.trial()  # first, as it loads what a policy imports while it runs
        modules = packing.modules_behind(experiment.policies)
        self.content, self.names = packing.pack(experiment, modules), sorted(modules)
        # Libraries read the environment, and a module that is not loaded yet comes from the path.
        self.setup = hash((os.getcwd(), *sys.path, *os.environ.items())) if modules else 0
        _opened.clear()
        _opened[self.token] = experiment  # for workers that are threads of this process

    def compute(self, runs: range) -> tuple[range, Any]:
        """The runs with their batch, or with the reason why this worker declines them."""
        if (self.host, self.process) == (platform.node(), os.getpid()) and self.token in _opened:
            return _opened[self.token].compute(runs)
        with _turn:
            try:
                if self.token not in _opened:
                    _opened.clear()
                    _opened[self.token] = self._open()
                if isinstance(found := _opened[self.token], str):
                    return runs, found
                experiment, modules = found
                with _in_place(modules):
                    return experiment.compute(runs)
            except Exception as error:
                return runs, _CANNOT_TRAVEL.format(error.__cause__ or error)

    def _open(self) -> Any:
        experiment, sent = pickle.loads(self.content)
        # The entry None makes an import fail, where it would else read a file that may be outdated.
        modules = dict.fromkeys(self.names) | sent
        with _in_place(modules):
            trial = experiment.trial()
        # On another computer, round-off alone can change a run beyond recognition.
        if self.host == platform.node() and trial != self.trial:
            return _OTHER_NUMBERS.format(trial, self.trial)
        return experiment, modules


@contextmanager
def _in_place(modules: Mapping[str, Any]) -> Iterator[None]:
    """Let imports find these modules. Afterwards the worker has only those that it had before."""
    before = {name: sys.modules[name] for name in modules if name in sys.modules}
    own = packing.users_modules().keys()
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name in modules.keys() | packing.users_modules().keys() - own:
            sys.modules.pop(name, None)
        sys.modules.update(before)


def _end_with(parent: int, _setup: int) -> None:
    """Make this worker end when its parent does, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":  # only there does an orphan get a new parent
        threading.Thread(target=watch, daemon=True).start()


def _from_workers(parcel: _Parcel, pending: list[range], jobs: int) -> Iterator:
    # The parcel travels inside each task. As an argument, Dask would scatter it to one worker,
    # and lose it with that worker.
    tasks = (joblib.delayed(partial(parcel.compute, runs))() for runs in pending)
    # joblib keeps its workers until the `initargs` of an initializer change.
    start = {"initializer": _end_with, "initargs": [os.getpid(), parcel.setup]}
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
