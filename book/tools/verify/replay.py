"""Whether the code still gives one policy's stored runs, found by playing some of them again.

On another processor a run's last digits differ, and some policies magnify that until nothing of the
run is left. So a run that differs is played again, on problems that are changed by about as much
as round-off would change them. That shows how much the run may be expected to differ.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

import lqcore as lq
from lqbook import store
from lqbook.wary_ce import WaryCE
from lqcore.settings import recorded_settings
from lqcore.study.comparison import COUNTS, MEASURES, Experiment, prepare
from lqcore.study.protocols import LARGE
from lqcore.study.records import rebuilt

SAME_WITHIN = 1e-6  # two numbers are the same if they differ by no larger a share
NEGLIGIBLE = 1e-9  # a smaller share of a run's largest cost is round-off, as Oracle's learning is
# The relative changes of the problem that stand for another processor's round-off. They go as far
# as the store does in taking two plants for one, since a sampled plant differs by processor too.
NUDGES = np.geomspace(1e-12, store.ALIKE, 24)
LEEWAY = 100  # a run may differ by this many times what some nudge moves it

# How many runs a deep check plays.
RUNS_TIMES_STATES = 40  # so a larger plant gets fewer
MOST_RUNS = 8
LONG_HORIZON = 3000  # a longer one gets a quarter of the runs
SECOND_OPINIONS = 50  # the further runs that are played, if one differs without excuse

# The weaker tests for a policy so chaotic that no run comes out the same.
CHAOTIC_RUNS = 5  # the runs that they play
RANGE_FACTOR = 10  # their median may lie outside the range of the stored costs by this factor
# A change can make a policy chaotic, and would then excuse itself. These policies are known not to
# be chaotic in a short run after a warm-up, so on a large plant one of their runs must be close.
CALM_POLICIES = ("CE", "ARBMLE")
NEARLY_SAME_WITHIN = 1e-3

VARIABLES = (*MEASURES, "warmup_regret", *COUNTS, "diverged")
_COSTS = len(MEASURES) + 1  # the variables that are costs come first
_NOTABLE = ("learning", "fallbacks", "kept_episodes", "unstable_episodes", "episodes")


@dataclass(frozen=True, eq=False)
class Entry:
    """One policy's runs in one stored file."""

    path: Path
    label: str
    result: xr.Dataset

    @property
    def kind(self) -> str:
        """The name of the policy's class."""
        return self.label.partition("(")[0]

    @property
    def states(self) -> int:
        return len(json.loads(self.result.attrs["system"])["A"])

    @property
    def horizon(self) -> int:
        return json.loads(self.result.attrs["settings"])["horizon"]

    @cached_property
    def stored(self) -> np.ndarray:
        """The stored numbers, with shape (runs, variables, times)."""
        index = self.result.indexes["policy"].get_loc(self.label)
        return _table({name: self.result[name].to_numpy()[index] for name in VARIABLES})

    def telling_runs(self) -> list[int]:
        """The runs, with those most likely to notice a change first: the most costly, and so on."""
        columns = (self.stored[:, VARIABLES.index(name), -1] for name in _NOTABLE)
        extremes = [int(values.argmax()) for values in columns if values.max() > values.min()]
        return list(dict.fromkeys([*extremes, *range(len(self.stored))]))

    @property
    def _effort(self) -> int:
        """The number of runs that a deep check plays."""
        runs = min(RUNS_TIMES_STATES // self.states, MOST_RUNS)
        if self.horizon > LONG_HORIZON:
            runs //= 4
        # If the guard ever acted, the second run is the one in which it did so most.
        has_fallbacks = self.result["fallbacks"].sel(policy=self.label).any()
        return max(runs, 2 if has_fallbacks else 1)

    def fault(self, deep: bool = True) -> str | None:
        """Why these runs are not what the code gives, or None if they are.

        A deep check plays the most telling runs, and a quick one the first. About one run in
        20,000 differs between processors in a way that no nudge brings about. So one run that
        differs is enough only in depth, on a machine that the file lists. Elsewhere it takes two.
        """
        makers = self.result.attrs.get("machine", "").split("; ")
        verdicts, at_home = [], deep and store.machine() in makers
        try:
            for run in self.telling_runs()[: self._effort] if deep else [0]:
                verdicts.append(self._judge(run))
                if verdicts[-1] == "differs" and (at_home or self._another_differs(run)):
                    return f"run {run} differs, and round-off does not explain it"
            return None if "same" in verdicts else self._fault_if_all_excused()
        except (TypeError, ValueError) as error:  # the policy or one of its fields is gone
            return f"they cannot be played again ({error})"

    def _judge(self, run: int) -> str:
        """'same', 'excused' if round-off could explain the difference, or else 'differs'."""
        again = self._play(run)
        if (difference := _apart(again, self.stored[run])) <= SAME_WITHIN:
            return "same"
        moved = (_apart(again, self._play(run, nudge)) for nudge in NUDGES)
        return "excused" if any(difference <= LEEWAY * apart for apart in moved) else "differs"

    def _another_differs(self, first: int) -> bool:
        others = [run for run in self.telling_runs() if run != first][:SECOND_OPINIONS]
        return any(self._judge(run) == "differs" for run in others)

    def _fault_if_all_excused(self) -> str | None:
        """The weaker test that is left when round-off could explain each run that was played."""
        warmup = json.loads(self.result.attrs["settings"])["warmup"]
        if (
            self.kind in CALM_POLICIES
            and self.states > LARGE
            and warmup > 0
            and self.horizon <= LONG_HORIZON
        ):
            runs = range(len(self.stored))[:CHAOTIC_RUNS]
            near = any(
                _apart(self._play(run), self.stored[run]) <= NEARLY_SAME_WITHIN for run in runs
            )
            return None if near else "none of its first runs comes out nearly the same"
        return None if self._in_range() else "its costs are outside the range of the stored ones"

    def _in_range(self) -> bool:
        """The one test that is left for a policy whose every run is chaotic."""
        learning, costs = VARIABLES.index("learning"), []
        stored = self.stored[:, learning, -1]
        for run in range(len(stored))[:CHAOTIC_RUNS]:
            costs.append(self._play(run)[learning, -1])
            if np.isclose(costs[-1], stored[run], rtol=0.1):
                return True
        return bool(stored.min() / RANGE_FACTOR <= np.median(costs) <= stored.max() * RANGE_FACTOR)

    def _play(self, run: int, nudge: float = 0.0) -> np.ndarray:
        """One run's numbers, with shape (variables, times)."""
        experiment = self._nudged(nudge) if nudge else self._experiment
        _, batch = experiment.compute(range(run, run + 1))
        return _table({name: values[0] for name, values in batch.items()})[0]

    @cached_property
    def _experiment(self) -> Experiment:
        return self._nudged(0.0)

    def _nudged(self, nudge: float) -> Experiment:
        system, settings, policies = (
            json.loads(self.result.attrs[key]) for key in ("system", "settings", "policies")
        )
        # The first steps of a cold start see no A, so the noise and the ridge are changed too.
        rng = np.random.default_rng(np.searchsorted(NUDGES, nudge))
        for key in sorted(system.keys() & {"A", "B", "noise_std"}):
            system[key] = rng.normal(system[key], nudge * np.abs(system[key]))
        settings["regularisation" if settings["regularisation"] else "ridge_weight"] *= rng.normal(
            1, nudge
        )
        record, seed = policies[self.label], self.result.attrs["seed"]
        is_rival = self.kind == WaryCE.__name__
        policy = WaryCE(**record["parameters"]) if is_rival else rebuilt(self.label, record)
        times = self.result["time"].to_numpy().tolist()
        return prepare(
            lq.System(**system),
            [policy],
            1,
            seed,
            recorded_settings(json.dumps(settings)),
            1,
            times,
        )


def _table(variables: dict[str, np.ndarray]) -> np.ndarray:
    """Arrays of shape (runs,) or (runs, times), as one of shape (runs, variables, times)."""
    columns = [variables[name].reshape(len(variables[name]), -1) for name in VARIABLES]
    return np.stack(np.broadcast_arrays(*columns), axis=1).astype(float)


@np.errstate(invalid="ignore")
def _apart(first: np.ndarray, second: np.ndarray) -> float:
    """The largest relative difference of any variable. It is 1 if only one side is infinite."""
    sizes = np.maximum(np.abs(first), np.abs(second))
    costs = sizes[:_COSTS]
    costs += NEGLIGIBLE * costs.max(where=np.isfinite(costs), initial=0)
    shares = np.nan_to_num(np.abs(first - second) / sizes, nan=1)
    return float(shares.max(where=first != second, initial=0))


def entries(path: Path) -> list[Entry]:
    result = store.load(path)
    return [Entry(path, label, result) for label in result["policy"].to_numpy().tolist()]
