"""Gather the evidence on the paper's claims. The rules that judge it are in the notebook."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import lqcore as lq
from lqbook.pages import diagnostics, verdicts
from lqbook.pages.readings import Reading
from lqbook.pages.verdicts import Estimate, final
from lqbook.show import page
from lqbook.show.titles import title
from lqbook.study import Study
from lqbook.systems import as_seen
from lqcore.study import intervals
from lqcore.study.intervals import mean_draws, ratio

CLOSE, FAR = ("IP", "RCE"), ("OFULQ", "TS", "StabL")  # the baselines near θ̂, and those far from it
SHOWN_RUNS = 20


@dataclass(frozen=True)
class Claim:
    """It holds in a case if the whole interval of `quantity` lies from `least` to `most`."""

    text: str
    quantity: str
    cases: Mapping[str, Estimate]
    least: float = -math.inf
    most: float = math.inf
    form: Callable[[float], str] = page.number
    blind: bool = False  # the rule would be met whether the claim is true or not
    varies: bool = False  # its evidence magnifies round-off, so nbval does not compare it

    def answers(self) -> dict[str, str]:
        return {k: verdicts.judge(v, self.least, self.most) for k, v in self.cases.items()}

    def count(self) -> str:
        """'5 of 6': the cases in which it holds."""
        answers = list(self.answers().values())
        return f"{answers.count('yes')} of {len(answers)}"

    def met(self) -> list[str]:
        """The cases in which it holds."""
        return [case for case, answer in self.answers().items() if answer == "yes"]

    def brief(self) -> dict[str, Any]:
        """A row of two cells, which fits a phone."""
        verdict = verdicts.overall(self.answers().values())
        cell = {"verdict": page.Verdict(f"{verdict}: {self.count()}")}
        return {"claim": self.text} | page.varying(cell, self.varies)

    def grounds(self) -> dict[str, Any]:
        """A row with the rule and the evidence, but not the verdict."""
        row = self.row()
        evidence = page.varying({"evidence": row["evidence"]}, self.varies)
        return {"claim": self.text, "rule": row["rule"]} | evidence

    def row(self) -> dict[str, str]:
        answers = list(self.answers().values())
        counts = [f"{a} in {answers.count(a)}" for a in ("yes", "no", "open") if a in answers]
        sizes = page.span([case["mean"] for case in self.cases.values()], self.form)
        if self.most == math.inf:
            rule = f"at least {self.form(self.least)}"
        elif self.least == -math.inf:
            rule = f"at most {self.form(self.most)}"
        else:
            rule = page.span([self.least, self.most], self.form)
        return {
            "claim": self.text,
            "verdict": page.Verdict(
                "this test cannot tell" if self.blind else verdicts.overall(answers)
            ),
            "rule": f"{self.quantity}: {rule}",
            "evidence": f"{sizes}; {', '.join(counts)}",
        }


def show(claims: Mapping[str, Claim], caption: str) -> None:
    """A table with one column for each claim, and one row for each case."""
    rows: dict[str, dict[str, Any]] = {}
    for column, claim in claims.items():
        for case, answer in claim.answers().items():
            cell = f"{page.mean_interval(claim.cases[case], claim.form)}: {answer}"
            rows.setdefault(case, {"case": case}).update(page.varying({column: cell}, claim.varies))
    page.table(rows.values(), caption)


class Evidence:
    """The estimates on one system that the claims are judged by, in `estimates` by name.

    OFULQ, TS and StabL get `far_runs` runs. The measures that look inside episodes get
    `inside_runs`, or `far_runs` if that is 0.
    """

    def __init__(
        self, study: Study, system: lq.System, far_runs: int, inside_runs: int = 0
    ) -> None:
        self.result = study.compare(system, ["ARBMLE", "RBMLE", *CLOSE, "CE", "Oracle"])
        self.shown: dict[str, list[lq.Run]] = defaultdict(list)
        self.regret = {p: final(self.result, p) for p in ("ARBMLE", "RBMLE", *CLOSE, "Oracle")}
        self.estimates: dict[str, Estimate] = {}
        self.learning = {p: final(self.result, p, "learning") for p in ("ARBMLE", *CLOSE, "CE")}
        far = study.compare(system, FAR, far_runs)
        self.regret |= {p: final(far, p) for p in FAR}
        self.learning |= {p: final(far, p, "learning") for p in FAR}
        self._inspect(study, system, inside_runs or far_runs)
        # "Both beat" is judged by whichever of the two has the higher mean.
        ours = max(self.regret["ARBMLE"], self.regret["RBMLE"], key=np.mean)
        for label in (*CLOSE, *FAR):
            count = min(len(ours), len(self.regret[label]))
            times = ratio(self.regret[label][:count], ours[:count])
            self.estimates[label] = times
            learnt = (self.learning[p][:count] for p in (label, "ARBMLE"))
            self.estimates[f"{label} learning"] = ratio(*learnt)
            self.estimates[f"{label} extra"] = {key: value - 1 for key, value in times.items()}
        self.estimates["warm-up"] = ratio(self.regret["Oracle"], self.regret["ARBMLE"])
        saved = ratio(*(final(self.result, p, "learning") for p in ("ARBMLE", "CE")))
        self.estimates["bias"] = dict(
            mean=1 - saved["mean"], low=1 - saved["high"], high=1 - saved["low"]
        )

    def _inspect(self, study: Study, system: lq.System, runs: int) -> None:
        labels = ("ARBMLE", "RBMLE", *FAR)
        T, warmup = study.settings.horizon, study.settings.warmup
        self.alpha = study.values["alpha0"] * math.sqrt(T)
        self.alpha *= study.settings.for_system(system).in_coordinates.noise_bound ** 2  # type: ignore[operator]
        self.multipliers: list[float] = []
        self.reaches: list[float] = []  # `diagnostics.reaches` in every run of RBMLE
        self.depths: dict[str, list[float]] = defaultdict(list)
        shares: dict[str, list[tuple[float, float]]] = defaultdict(list)
        for played in zip(*(study.simulate(system, p, runs) for p in labels), strict=True):
            run = dict(zip(labels, map(as_seen.run, played), strict=True))
            shares["same"].append(diagnostics.same_models(run["ARBMLE"], run["RBMLE"]))
            self.reaches += diagnostics.reaches(run["RBMLE"], self.alpha)
            for label, name in (("OFULQ", "boundary"), ("ARBMLE", "inside")):
                depths = np.array(diagnostics.depths(run[label]))
                self.depths[label] += list(depths)
                on_edge = int(np.sum(depths >= diagnostics.EDGE))
                count = on_edge if name == "boundary" else len(depths) - on_edge
                shares[name].append((count, len(depths)))
            found = diagnostics.multipliers(run["OFULQ"])
            self.multipliers += found
            shares["small α"].append((sum(self.alpha * mu <= 0.1 for mu in found), len(found)))
            for label in ("ARBMLE", *FAR):
                one = run[label]
                cost, steps = diagnostics.bursts(one)
                shares[f"{label} bursts"].append((cost, one.learning[one.completed - 1]))
                shares[f"{label} burst steps"].append((steps, T - warmup))
                if len(self.shown[label]) < SHOWN_RUNS:
                    self.shown[label].append(one)
        self.estimates |= {name: ratio(*np.array(pairs).T) for name, pairs in shares.items()}


def reach_of_rbmle(study: Study, system: lq.System, alpha: float) -> dict[str, Any]:
    """How often αJ*(θ̂) ≤ β fails in all of a study's runs, and how far RBMLE's model then goes."""
    reaches, depths = [], []
    for run in map(as_seen.run, study.simulate(system, "RBMLE")):
        reaches.append(max(diagnostics.reaches(run, alpha), default=0))
        depths += diagnostics.depths(run)
    return {
        "system": title(system),
        "runs": len(reaches),
        "failed": int(np.sum(np.array(reaches) > 1)),
        "depth": max(depths, default=0),
    }


def margins_under(reading: Reading, study: Study, system: lq.System, runs: int) -> dict[str, Any]:
    """Each baseline's mean regret over that of ARBMLE or RBMLE, whichever is the higher."""
    result = reading.compare(study, system, ["ARBMLE", "RBMLE", *CLOSE, *FAR], runs)
    ours = max(final(result, "ARBMLE"), final(result, "RBMLE"), key=np.mean)
    return {label: ratio(final(result, label), ours) for label in (*CLOSE, *FAR)}


def growth(
    study: Study, system: lq.System, horizons: list[int], runs: int, policy: str = "ARBMLE"
) -> dict[str, Any]:
    """A policy's mean cost at each horizon, and the slope of its logarithm against log T."""
    if len(set(horizons)) < 2:
        raise ValueError("parameter horizons needs at least two different values")
    results = [study.compare(system, [policy], runs, horizon=T) for T in horizons]
    centred = np.log(horizons) - np.mean(np.log(horizons))
    found = {}
    for measure in ("excess", "learning"):
        values = np.column_stack([final(result, policy, measure) for result in results])
        means = mean_draws(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.log(means) @ centred / (centred @ centred)
        found[measure] = {"means": means[0], "exponent": intervals.summary(slopes)}
    return found
