"""Whether each number in the paper's Tables 1 and 4 agrees with ours."""

import copy
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.digests import CHAOTIC
from lqbook.pages.verdicts import against_paper, final, printed, verdict_on
from lqbook.show import page
from lqbook.show.pictures import sign_grid
from lqbook.study import Study
from lqcore import paper
from lqcore.support.checks import Array

AGREES, GAP_AGREES, DIFFERS = "agrees", "its gap to ARBMLE agrees", "does not agree"
UNTESTED = "cannot be tested"
PAIRS = 15  # the pairs among ARBMLE and the five baselines
_MOST_REJECTED = 1 / 8  # a test that rejects a larger share of our own means says nothing
GAPPED = ("RBMLE", "IP", "RCE")  # their regret is mostly the warm-up, which a gap cancels
ROUNDING = 1.0  # the paper rounds to whole numbers, so a gap between two can be off by this much

# The page shows these only if the paper has a number for one of its plants.
RULES = """## What counts as agreement

A mean of 50 runs is itself random, and for some policies wildly so. So we draw 2,000 such means
from a larger set of runs under the first reading, and take their central 99% as our range.

1. A printed number **agrees** if it lies in that range, and the range spans at most a factor of
   ten.
2. Otherwise **its gap agrees** if its difference from ARBMLE's number in the same row passes that
   test. The gap is tested for RBMLE, IP and RCE, whose regret is mostly the warm-up.
3. Otherwise we check that the test is fair. We put our own 50-run means, from another seed, in the
   place of the printed number. If over an eighth of them fail too, the number **cannot be tested**.
4. Otherwise it **does not agree**."""
ABOUT_GAPS = """## The gaps within a row

The paper's policies share their noise, so the difference between two numbers in a row cancels the
warm-up. That lets us test a row even where its level is off. We fit the scale of RCE's noise to the
first system alone, and try it on the others. lqcore's default scale stays 1."""


def gap(ours: Array, reference: Array, theirs: float) -> dict:
    """Could the printed gap to ARBMLE be the mean of 50 of our paired differences?"""
    found = against_paper(ours - reference, theirs)
    inside = bool(found["low"] - ROUNDING <= theirs <= found["high"] + ROUNDING)
    return found | {"theirs": theirs, "ours": float(np.mean(ours - reference)), "inside": inside}


class Row:
    """The evidence on one system's row, from `runs` runs of each policy under the first reading."""

    def __init__(self, study: Study, plant: lq.System, runs: int) -> None:
        self.study, self.plant, self.runs = study, plant, runs
        self.printed = printed(plant, study.settings)
        self.result = first = study.compare(plant, [*paper.POLICIES, "Oracle"], runs)
        self.first = {label: final(first, label) for label in (*paper.POLICIES, "Oracle")}

    @cached_property
    def _fresh(self) -> dict[str, Array]:
        """Each policy's means of 50 runs, from another seed."""
        other, sets = copy.copy(self.study), max(self.runs // paper.RUNS, 1)
        other.seed += 1
        result = other.compare(self.plant, paper.POLICIES, sets * paper.RUNS)
        return {p: final(result, p).reshape(sets, -1).mean(axis=1) for p in paper.POLICIES}

    def rejected(self, label: str) -> float:
        """The share of our own fresh means that fail the test."""
        ours = against_paper(self.first[label], self.printed[label])
        found = [verdict_on(mean, ours["low"], ours["high"]) for mean in self._fresh[label]]
        return float(np.mean([one != "agrees" for one in found]))

    def is_far_above_ours(self, label: str) -> bool:
        """Whether the printed number is over a hundred times our means under the first reading."""
        largest = max(against_paper(self.first[label], 0)["high"], *self._fresh[label])
        return self.printed[label] > 100 * largest

    def regrets(self, policy: lq.Policy) -> Array:
        return self.study.compare(self.plant, [policy], self.runs)["regret"].to_numpy().ravel()

    def gap(self, label: str, values: Array | None = None) -> dict:
        """The test of a policy's gap to ARBMLE, with its own runs or with these."""
        theirs = self.printed[label] - self.printed["ARBMLE"]
        return gap(self.first[label] if values is None else values, self.first["ARBMLE"], theirs)

    def rce_scale(self) -> float:
        """The scale of RCE's noise that would give the printed gap, which grows as its square."""
        found = self.gap("RCE")
        return round(math.sqrt(max(found["theirs"] / found["ours"], 0.0)), 1)

    def verdict(self, label: str) -> str:
        """Whether the printed number agrees with ours, by the `RULES`."""
        if against_paper(self.first[label], self.printed[label])["verdict"] == "agrees":
            return AGREES
        if label in GAPPED and (found := self.gap(label))["inside"]:
            sharp = found["high"] <= 10 * max(found["low"], ROUNDING) and found["low"] > -ROUNDING
            if sharp:
                return GAP_AGREES
        return UNTESTED if self.rejected(label) > _MOST_REJECTED else DIFFERS


def tally(verdicts: Mapping[str, Mapping[str, str]]) -> dict:
    """The count of each verdict, and the systems and policies with a number that agrees."""
    cells = [(name, p, found) for name, row in verdicts.items() for p, found in row.items()]
    counts = Counter(found for _, _, found in cells)
    agreeing = [(name, p) for name, p, found in cells if found == AGREES]
    return {
        "cells": len(cells),
        "agree": counts[AGREES],
        "gap_agrees": counts[GAP_AGREES],
        "differ": counts[DIFFERS],
        "untested": counts[UNTESTED],
        "untested_policies": Counter(p for _, p, found in cells if found == UNTESTED),
        "systems": list(dict.fromkeys(name for name, _ in agreeing)),
        "by_policy": Counter(p for _, p in agreeing),
    }


def listed(evidence: Mapping[str, Row]) -> Iterator[dict[str, Any]]:
    """A table's row for each printed number."""
    for name, row in evidence.items():
        for label, theirs in row.printed.items():
            ours = against_paper(row.first[label], theirs)
            cells = {
                "paper": page.Printed(page.number(theirs)),
                "our range": page.span([ours["low"], ours["high"]], page.rough),
                "our means rejected": page.percent(row.rejected(label)),
                "verdict": row.verdict(label),
            }
            yield {"number": f"{name}, {label}"} | page.varying(cells, label in CHAOTIC)


def picture(verdicts: Mapping[str, Mapping[str, str]]) -> Axes:
    signs = {AGREES: "✓", GAP_AGREES: "Δ", DIFFERS: "✗", UNTESTED: "?"}
    key = "✓ agrees     ✗ does not     ? cannot be tested\nΔ only its gap to ARBMLE agrees"
    return sign_grid("", verdicts, signs, ["#A6DBA0", "#FEE08B", "#F4A582", "#DDDDDD"], key)


def out_of_order(printed: Mapping[str, float], means: Mapping[str, float]) -> list[str]:
    """The pairs among ARBMLE and the five baselines that our means put out of the printed order."""
    ranked = sorted(printed.keys() - {"RBMLE"}, key=printed.__getitem__)
    return [f"{a} and {b}" for a, b in combinations(ranked, 2) if means[a] >= means[b]]


class Gaps:
    """The tests of IP's and RCE's gaps to ARBMLE on each system, and of RCE's at a fitted scale."""

    def __init__(self, evidence: Mapping[str, Row]) -> None:
        self.scale = next(iter(evidence.values())).rce_scale()
        fitted = lq.RCE(scale=self.scale)
        self.found = {
            "IP": {name: row.gap("IP") for name, row in evidence.items()},
            "RCE": {name: row.gap("RCE") for name, row in evidence.items()},
            "fitted": {name: row.gap("RCE", row.regrets(fitted)) for name, row in evidence.items()},
        }

    def rows(self) -> list[dict[str, Any]]:
        """For each system, the paper's gap and then ours, for IP and for RCE."""

        def ours(found: Mapping[str, float]) -> str:
            return f"{page.rough(found['ours'])} {'✓' if found['inside'] else '✗'}"

        ip, rce, fitted = self.found.values()
        return [
            {
                "system": name,
                "IP, paper": page.number(ip[name]["theirs"]),
                "IP, ours": ours(ip[name]),
                "RCE, paper": page.number(rce[name]["theirs"]),
                "RCE, ours": ours(rce[name]),
                f"RCE at scale {self.scale:g}": ours(fitted[name]),
            }
            for name in ip
        ]


def measures(
    evidence: Mapping[str, Row], verdicts: Mapping[str, Mapping[str, str]], gaps: Gaps
) -> dict[str, Any]:
    """The numbers that the book's prose quotes about these tables."""
    rows, swapped = evidence.values(), []
    for row in rows:
        swapped += out_of_order(row.printed, {p: runs.mean() for p, runs in row.first.items()})
    agreeing = [evidence[name] for name, own in verdicts.items() if own["ARBMLE"] == AGREES]
    oracle = [against_paper(row.first["Oracle"], row.printed["ARBMLE"]) for row in agreeing]
    return tally(verdicts) | {
        "swapped": swapped,
        "pairs": PAIRS * len(evidence),
        "far": sum(row.is_far_above_ours(label) for row in rows for label in row.printed),
        "scale": gaps.scale,
        "matched": {
            key: [name for name, gap in own.items() if gap["inside"]]
            for key, own in gaps.found.items()
        },
        "ip": gaps.found["IP"],
        "rce_too_small": all(
            one["verdict"] == "paper higher" for one in gaps.found["RCE"].values()
        ),
        "oracle_agrees": all(one["verdict"] == "agrees" for one in oracle),
    }
