"""Policies against ARBMLE on many plants, under the protocols of `lqcore benchmark`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.show import page
from lqbook.show.titles import title
from lqbook.study import Study
from lqcore.study import intervals, protocols
from lqcore.study.plots import ratio_grid
from lqcore.study.recommendation import CANDIDATES, Entrant, advise, usable
from lqcore.support.checks import Array

Entry = str | lq.Policy
RIVALS = ("CEC-PE", "TSAC", "IR-LQR")


class Scores:
    """Learning costs under one protocol, each computed when it is first asked for.

    A plant of over 20 states gets `large_runs`, or a tenth of the runs if that is 0. The rivals
    named in `guarded` play with a guard.
    """

    def __init__(
        self,
        study: Study,
        protocol: str,
        runs: int,
        horizon: int | None = None,
        *,
        large_runs: int = 0,
        guarded: Iterable[str] = (),
    ) -> None:
        self.study, self.protocol, self.runs = study, protocol, runs
        self.large_runs, self.guarded = min(large_runs, runs), set(guarded)
        self.title = protocols.TITLES[protocol]
        usual, own = asdict(lq.Settings()), asdict(protocols.PROTOCOLS[protocol])
        changes = {key: value for key, value in own.items() if value != usual[key]}
        if horizon:
            changes["horizon"] = horizon
        self.settings = replace(study.settings, **changes | study.given)
        self._results: dict[tuple[lq.System, Entry], Mapping[str, Array]] = {}

    def result(self, plant: lq.System, entry: Entry) -> Mapping[str, Array]:
        """Each of a result's variables at T, run by run."""
        if (plant, entry) not in self._results:
            # A built-in policy that is named in text gets its tuning for this protocol.
            named = self.study.policy(entry) if ".py" in str(entry) else entry
            policy, settings = protocols.entrant(
                named, self.protocol, self.settings, given=self.study.given
            )
            if entry in self.guarded:
                policy = replace(policy, guard=True)
            runs = protocols.runs_for(plant.n, self.runs)
            if plant.n > protocols.LARGE and self.large_runs:
                runs = self.large_runs
            found = self.study.compare(plant, [policy], runs, **asdict(settings))
            self._results[plant, entry] = {str(k): found.variables[k].values.ravel() for k in found}
        return self._results[plant, entry]

    def costs(self, plant: lq.System, entry: Entry) -> Array:
        return self.result(plant, entry)["learning"]

    def draws(self, entry: Entry, plants: Iterable[lq.System], to: Entry = "ARBMLE") -> list[Array]:
        """For each plant, the ratio of mean learning costs, and its value in each resample."""
        return [intervals.ratio_draws(self.costs(p, entry), self.costs(p, to)) for p in plants]

    def typical(self, entry: Entry, plants: Iterable[lq.System], to: Entry = "ARBMLE") -> dict:
        """That ratio on the median plant, with the rest of what the function `typical` gives."""
        return typical(self.draws(entry, plants, to))

    @np.errstate(divide="ignore", invalid="ignore")
    def each(self, entry: Entry, plants: Iterable[lq.System], to: Entry = "ARBMLE") -> Array:
        return np.array([self.costs(p, entry).mean() / self.costs(p, to).mean() for p in plants])

    @np.errstate(divide="ignore", invalid="ignore")
    def grid(self, entries: Sequence[str], plants: Sequence[lq.System]) -> Axes:
        """Plants against policies, with the median beneath."""
        ratios = np.column_stack([self.each(entry, plants) for entry in entries])
        ratios = np.vstack([ratios, np.median(ratios, axis=0)])
        ax = page.panel(self.title, height=1.6 + 0.25 * len(ratios))
        ratio_grid(ax, ratios, [*map(title, plants), "Median"], entries)
        ax.axhline(len(plants) - 0.5, color="black", linewidth=1)
        return ax

    def sizes(self) -> str:
        """A sentence for a caption, with the number of runs and the settings."""
        steps = f"{self.settings.horizon:,} steps"
        text = f"Under {self.title.lower()}, we made {self.runs} runs of {steps} on each plant"
        if 0 < self.large_runs < self.runs:
            text += f" ({self.large_runs} on a plant of over {protocols.LARGE} states)"
        if self.settings.noise != lq.Settings.noise:
            text += f", with {self.settings.noise} noise"
        if self.protocol != "cold" and self.settings.warmup != lq.Settings.warmup:
            text += f", with a warm-up of {self.settings.warmup}"
        others = [f"{k} = {v}" for k, v in self.study.given.items() if k not in ("noise", "warmup")]
        return f"{', with '.join([text, *others])}."


def typical(draws: list[Array]) -> dict:
    """The median plant's ratio with its interval, the extremes, and the plants won or lost."""
    ratios = np.array([one[0] for one in draws])
    counts = intervals.outcomes(draws) | {"plants": len(ratios)}
    return intervals.typical(draws) | counts | {"best": ratios.min(), "worst": ratios.max()}


def cells(found: Mapping[str, float]) -> dict[str, float | str]:
    """What `typical` returns, as a table's cells."""
    counts = {key: found[key] for key in ("won", "lost", "undecided")}
    return {"median plant": page.interval(found, page.rough), **counts}


def advice_on_trial(board: Scores, plant: lq.System) -> float:
    """The cost of the advice from the first half of the runs, over the best in the second half."""
    half = len(board.costs(plant, "CE")) // 2
    played = {p: Entrant(lq.POLICIES[p], board.costs(plant, p)[:half]) for p in CANDIDATES}
    played = usable(played, plant, board.settings)
    first = advise(played).first
    means = {label: float(board.costs(plant, label)[half:].mean()) for label in played}
    return means[first] / min(means.values())
