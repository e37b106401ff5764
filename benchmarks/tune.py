"""Score every tuning candidate: `python -m benchmarks.tune [JOBS [PROTOCOL ...]]`.

All three protocols take about half an hour on one core. `kargin` in place of a protocol fits TSAC
and TS to the figures of Kargin et al.
"""

import sys

import numpy as np

import lqcore as lq
from benchmarks import tuning
from lqbook.pages import rival_protocols
from lqbook.pages.verdicts import geometric_mean
from lqbook.study import Study
from lqcore.study import protocols
from lqcore.support import checks

# The runs on each system, and how many of the tuning systems.
SIZES = {"paper": (tuning.RUNS, 6 + tuning.PLANTS), "cold": (40, 14), "long": (12, 14)}


def costs(policy: lq.Policy, settings: lq.Settings, protocol: str, jobs: int) -> np.ndarray:
    """The mean learning cost on each tuning system."""
    runs, count = SIZES[protocol]
    results = (
        lq.compare(system, [policy], runs, tuning.SEED, settings, jobs, times=[settings.horizon])
        for system in tuning.systems()[:count]
    )
    return np.array([result["learning"].to_numpy().mean() for result in results])


def candidates(protocol: str) -> dict[str, list[tuple[lq.Policy, lq.Settings]]]:
    settings = protocols.PROTOCOLS[protocol]
    if protocol == "paper":
        return {name: [(p, settings) for p in found] for name, found in tuning.CANDIDATES.items()}
    return {
        name: [protocols.adjusted(lq.POLICIES[name], settings, changes) for changes in grid]
        for name, grid in tuning.CHANGES[protocol].items()
    }


def fit_to_kargin() -> None:
    """The best candidate is the one nearest to their three figures, in orders of magnitude."""
    study = Study({"__annotations__": {"seed": int}, "seed": tuning.SEED})
    for name, policies in tuning.KARGIN_CANDIDATES.items():
        apart = {}
        for policy in policies:
            ours = rival_protocols.trimmed_means(
                rival_protocols.kargin_tuned(study, policy, tuning.RUNS)
            )
            apart[policy] = np.abs(
                np.log10(np.divide(ours, rival_protocols.KARGIN_TRIMMED[name]))
            ).mean()
            print(f"{apart[policy]:6.2f} orders away, at {np.array(ours)}: {policy}", flush=True)
        print(f"nearest for {name}: {min(apart, key=lambda policy: apart[policy])}\n", flush=True)


def main(jobs: int, protocol: str) -> None:
    reference = costs(lq.ARBMLE(), protocols.PROTOCOLS[protocol], protocol, jobs)
    for name, entries in candidates(protocol).items():
        scores = []
        for policy, settings in entries:
            ratios = costs(policy, settings, protocol, jobs) / reference
            mean, worst = geometric_mean(ratios), ratios.max()
            entry = f"{policy}, ridge_weight={settings.ridge_weight:g}"
            scores.append((round(mean, 3), worst, entry))
            print(f"{mean:9.3g} of ARBMLE, at worst {worst:9.3g}: {entry}", flush=True)
        print(f"best for {name} ({protocol}): {min(scores)[-1]}\n", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[2:] or SIZES:
        if checks.choice("protocol", chosen, [*SIZES, "kargin"]) == "kargin":
            fit_to_kargin()
        else:
            main(int(sys.argv[1]) if sys.argv[1:] else 1, chosen)
