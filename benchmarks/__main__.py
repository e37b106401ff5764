"""`make bench`: each figure as a ratio to a baseline timed in the same run.

`python -m benchmarks riccati study` runs only those parts.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from typing import Any

import numba
import numpy as np
from scipy.linalg import solve_discrete_are

import lqcore as lq
from benchmarks import plain
from lqcore import paper
from lqcore.numerics.kernels import riccati as kernel
from lqcore.numerics.newton import spectral_radius
from lqcore.support import checks
from lqcore.support.checks import Array

BOEING = lq.EXAMPLES["boeing747"]
STUDY = "[lq.compare(system) for system in lq.EXAMPLES.values()]"


def seconds(work: Callable[[], Any], repeat: int = 5) -> float:
    """The best of several timings, each long enough to measure."""
    timer = timeit.Timer(work)
    number, first = timer.autorange()
    return min([first, *timer.repeat(repeat - 1, number)]) / number


def report(work: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"  [{target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"{work:<42}{figure}{verdict}", flush=True)


def scipy_call(system: lq.System = BOEING) -> float:
    return seconds(partial(solve_discrete_are, system.A, system.B, system.Q, system.R))


def chain(n: int) -> lq.System:
    """The paper's Laplacian, with n nodes."""
    A = 1.01 * np.eye(n) + 0.01 * (np.eye(n, k=1) + np.eye(n, k=-1))
    return lq.System(A, np.eye(n), 1, 1)


def scipy_calls(pieces: Iterable[Callable[[], Any]]) -> float:
    """The work's time in SciPy calls, timed between its pieces, since a shared machine drifts."""
    solve = partial(solve_discrete_are, BOEING.A, BOEING.B, BOEING.Q, BOEING.R)
    total, before = 0.0, timeit.timeit(solve, number=100)
    for piece in pieces:
        took, after = timeit.timeit(piece, number=1), timeit.timeit(solve, number=100)
        total, before = total + 200 * took / (before + after), after
    return total


def study() -> None:
    pieces = [partial(lq.compare, system, progress=False) for system in lq.EXAMPLES.values()]
    calls = np.median([scipy_calls(pieces) for _ in range(5)])
    report(
        "the study",
        f"{calls:,.0f} SciPy calls ({calls * scipy_call():.1f} s)",
        "≤ 3,500",
        bool(calls <= 3500),
    )


def published_plants() -> None:
    def play(plant: str, policy: str, run: int) -> None:
        statuses.extend(e.status for e in lq.simulate(lq.PLANTS[plant], policy, run=run).episodes)

    for plant, policy, runs, most, least in (
        ("jet_engine", "ARBMLE", 6, 3500, 0.0),
        ("jet_engine", "OFULQ", 3, 5500, 0.95),
        ("drum_boiler", "ARBMLE", 20, 300, 0.99),
    ):
        statuses: list[str] = []
        calls = scipy_calls(partial(play, plant, policy, run) for run in range(runs)) / runs
        share = statuses.count("converged") / len(statuses)
        figure = (
            f"{calls:,.0f} SciPy calls ({calls * scipy_call():.2f} s) a run, {share:.1%} converged"
        )
        report(f"{policy}, {plant}", figure, f"≤ {most:,}", calls <= most and share >= least)


def large_plants() -> None:
    for n, radius in product((20, 40), (0.95, 1.1)):
        rng = np.random.default_rng(n)
        A, B = rng.standard_normal((n, n)), rng.standard_normal((n, n // 5))
        plant = lq.System(radius * A / spectral_radius(A), B, 1, 1)
        for policy in ("ARBMLE", "OFULQ", "StabL"):
            calls = scipy_calls(partial(lq.simulate, plant, policy, run=k) for k in range(3)) / 3
            report(
                f"{policy}, random, {n} states, radius {radius}", f"{calls:,.0f} SciPy calls a run"
            )


def scaled() -> None:
    for system, runs in (
        (BOEING, 50),
        (lq.EXAMPLES["chained_integrator"], 50),
        (lq.PLANTS["jet_engine"], 1),
    ):
        ours, theirs = (
            seconds(partial(lq.compare, system, [policy], runs, progress=False), 3)
            for policy in ("ScaledRB", "ARBMLE")
        )
        report(
            f"ScaledRB, {system.name}", f"{ours / theirs:.2f} × ARBMLE", "≤ 2", ours <= 2 * theirs
        )


def controller() -> None:
    settings = lq.Settings(horizon=20_000).for_system(BOEING)
    for policy in ("ARBMLE", lq.RECOMMENDED):
        states = lq.simulate(BOEING, policy, 0, settings).states

        def play(policy: str = policy, states: Array = states) -> None:
            step = lq.Controller(BOEING.Q, BOEING.R, policy, settings).step
            for x in states:
                step(x)

        took = seconds(play, 3) / len(states)
        report(
            f"Controller.step, {policy}",
            f"{took / scipy_call():.3f} SciPy calls ({took * 1e6:.1f} µs)",
        )

    took = seconds(partial(lq.Controller.from_model, BOEING))
    report("Controller.from_model", f"{took / scipy_call():.1f} SciPy calls ({took * 1e3:.1f} ms)")


@numba.njit
def _repeat(
    theta: Array, Q: Array, R: Array, P: Array, K: Array, slope: Array, gradient: bool, count: int
) -> None:
    """Solve from compiled code, as the descent does."""
    work = kernel.workspace(len(Q), len(R))
    for _ in range(count):
        kernel.double(theta, Q, R, P, K, work)
        if gradient:
            kernel.differentiate(theta, P, K, slope, work)


def riccati() -> None:
    import control
    import quantecon

    def speed(name: str, took: float, target: int) -> None:
        times = scipy_call() / took
        figure = f"{times:.1f} × SciPy's speed ({took * 1e6:.1f} µs)"
        report(f"n = 4, {name}", figure, f"≥ {target}" * (target > 0), times >= target)

    A, B, Q, R = (np.array(M) for M in (BOEING.A, BOEING.B, BOEING.Q, BOEING.R))
    P, K, slope = np.empty((4, 4)), np.empty((2, 4)), np.empty((6, 4))
    arrays = (BOEING.theta, Q, R, P, K, slope)
    for name, gradient in (("kernel", False), ("kernel and ∇J", True)):
        _repeat(*arrays, gradient, 1)
        speed(f"{name}, compiled", seconds(partial(_repeat, *arrays, gradient, 1000)) / 1000, 100)
    solvers: list[tuple[str, Callable[[], Any], int]] = [
        ("kernel and ∇J, from Python", partial(kernel.solve, *arrays), 100),
        ("solve_dare", partial(lq.solve_dare, A, B, Q, R), 5),
        ("QuantEcon", partial(quantecon.solve_discrete_riccati, A, B, Q, R), 0),
        ("python-control", partial(control.dare, A, B, Q, R), 0),
    ]
    for name, solve, target in solvers:
        speed(name, seconds(solve), target)
    for system in map(chain, (50, 100)):
        took = seconds(partial(lq.solve_dare, system.A, system.B, system.Q, system.R))
        times = scipy_call(system) / took
        report(f"solve_dare, n = {system.n}", f"{times:.1f} × SciPy's speed", "≥ 1", times >= 1)


def one_run() -> None:
    runs = range(10)

    def ours() -> list[float]:
        return [lq.simulate(BOEING, "ARBMLE", run=run).regret[-1] for run in runs]

    def theirs() -> list[float]:
        return [plain.regret(BOEING, run) for run in runs]

    # The median, since a difference within the tolerance can end an episode one step sooner.
    assert np.median(abs(np.divide(ours(), theirs()) - 1)) < 1e-4, "not the same algorithm"
    took = seconds(ours)
    times = seconds(theirs, 3) / took
    figure = f"{times:.0f} × the plain loop's speed ({took / len(runs) * 1e3:.1f} ms)"
    report("one ARBMLE run", figure, "≥ 20", times >= 20)


def scaling() -> None:
    def cost(system: lq.System, runs: int, T: int, warmup: int = 50, repeat: int = 3) -> float:
        settings = lq.Settings(horizon=T, warmup=warmup)
        options: dict[str, Any] = {"settings": settings, "times": [T], "progress": False}
        return seconds(partial(lq.compare, system, ["ARBMLE"], runs, **options), repeat)

    by_horizon = {T: cost(BOEING, 4, T) for T in (10**4, 10**5, 10**6)}
    steps = {f"horizon {T:,} × 10": by_horizon[10 * T] / by_horizon[T] for T in (10**4, 10**5)}
    steps["200 runs × 10"] = cost(BOEING, 2000, 500) / cost(BOEING, 200, 500)
    for name, times in steps.items():
        report(name, f"{times:.1f} × the time", "≤ 10, within a tenth", times <= 11)
    by_size = {n: cost(chain(n), 2, 500, 4 * n + 30, 1) / 2 for n in (5, 10, 20, 50)}
    for n, took in by_size.items():
        report(f"a chain of {n} states", f"{took / by_size[5]:.1f} × n = 5 ({took * 1e3:.0f} ms)")


class Timid(lq.Policy):
    """An ordinary policy of a user's."""

    def choose(self, view: lq.View) -> Array:
        return 0.99 * view.estimate


def parallel() -> None:
    for name, policies, runs in (("built in", paper.POLICIES, 600), ("a user's", [Timid()], 6000)):
        play = partial(lq.compare, BOEING, policies, times=[500], progress=False)
        play(runs=40, jobs=2)  # start the workers
        took, results = [], []
        for jobs in (1, 2):
            started = time.perf_counter()
            results.append(play(runs=runs, jobs=jobs))
            took.append(time.perf_counter() - started)
        assert results[0].identical(results[1]), "jobs changed the result"
        times = took[0] / took[1]
        report(f"jobs=2, {name}", f"{times:.2f} × jobs=1", "≥ 1.7", times >= 1.7)


def fresh(code: str, **environment: str) -> tuple[float, float]:
    """The seconds and peak megabytes of a new Python process."""
    peak = "; print(*[s.split()[1] for s in open('/proc/self/status') if 'VmHWM' in s])"
    if sys.platform == "darwin":  # it has no /proc. On Linux this figure would include the parent's
        peak = "; import resource as r; print(r.getrusage(r.RUSAGE_SELF).ru_maxrss // 1024)"
    started = time.perf_counter()
    command = [sys.executable, "-c", code + peak]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - started, int(done.stdout.split()[-1]) / 1024


def start_up() -> None:
    first = "import lqcore as lq; lq.simulate(lq.EXAMPLES['uav'], 'ARBMLE')"
    baseline = min(fresh("import scipy.linalg")[0] for _ in range(3))
    usage = partial(subprocess.run, [sys.executable, "-m", "lqcore", "-h"], capture_output=True)
    with tempfile.TemporaryDirectory() as empty:
        cases = [
            ("first compilation", fresh(first, NUMBA_CACHE_DIR=empty)[0], 40),
            ("import and one run", min(fresh(first)[0] for _ in range(3)), 3),
            ("--help", seconds(usage), 1),
        ]
    for name, took, most in cases:
        figure = f"{took / baseline:.1f} × importing SciPy ({took:.2f} s)"
        report(name, figure, f"< {most} s", took < most)


def memory() -> None:
    baseline = fresh("import scipy.linalg")[1]
    long = (
        "lq.compare(lq.EXAMPLES['boeing747'], ['ARBMLE'], 1000, 0, lq.Settings(horizon=10**5), "
        "times=range(100, 10**5 + 1, 100))"
    )
    for name, code, most in (("the study", STUDY, 500), ("1,000 runs of 10⁵ steps", long, 1000)):
        peak = fresh(f"import lqcore as lq; {code}")[1]
        figure = f"{peak / baseline:.1f} × importing SciPy ({peak:.0f} MB)"
        report(f"memory, {name}", figure, f"< {most} MB", peak < most)


_PARTS = (
    study,
    published_plants,
    large_plants,
    scaled,
    controller,
    riccati,
    one_run,
    scaling,
    parallel,
    start_up,
    memory,
)
PARTS = {part.__name__: part for part in _PARTS}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[checks.choice("part", part, PARTS)]()
