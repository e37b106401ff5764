"""The rivals under their own authors' protocols, and those authors' numbers."""

from typing import Any

import numpy as np

import lqcore as lq
from lqbook.pages.verdicts import final
from lqbook.study import Study
from lqcore.study import intervals
from lqcore.support.checks import Array

#: Bartos et al.'s median regret over 40 runs, from the results that come with their code.
BARTOS = {"IR-LQR": 14.21, "TS": 14.31, "CEC-PE": 17.43}
#: The mean regret over 200 runs in Table 2 of Kargin et al.
KARGIN = {"StabL": 1.34e4, "TSAC": 4.58e7, "OFULQ": 1.47e8, "TS": 5.63e11}
#: The same table's means of all runs, and of the best 95% and 90% of them.
KARGIN_TRIMMED = {"TSAC": (4.58e7, 1.43e5, 9.49e4), "TS": (5.63e11, 3.07e7, 5.33e6)}
#: Our settings that came nearest to those in `python -m benchmarks.tune 1 kargin`, on another seed.
KARGIN_FITTED = {
    "TSAC": lq.TSAC(period=1, scale=0.1, ceiling=20.0),
    "TS": lq.TS(period=2, scale=0.03),
}
SHARES, KARGIN_RIDGE = (1.0, 0.95, 0.9), 0.05
_COLD: dict[str, Any] = {"horizon": 200, "warmup": 0, "initial_gain": "none", "normalise": False}


def bartos(study: Study, runs: int) -> dict[str, dict[str, float]]:
    """Our median regret on their UAV, beside theirs. The prior is our own draw, by their rule."""
    uav = lq.EXAMPLES["uav"]
    plant = lq.System(uav.A, uav.B, uav.Q, uav.R, "quiet uav", noise_std=0.2)
    nominal = uav.theta + 0.1 * np.random.default_rng(study.seed).standard_normal(uav.theta.shape)
    prior = nominal[: uav.n].T, nominal[uav.n :].T
    policies: list[str | lq.Policy] = [lq.IRLQR(label="IR-LQR"), lq.TS(scale=0.001), "CEC-PE"]
    result = study.compare(
        plant,
        policies,
        runs,
        horizon=200,
        warmup=0,
        regularisation=5.0,
        prior=prior,
        normalise=False,
    )
    return {
        label: intervals.median(final(result, label)) | {"theirs": theirs}
        for label, theirs in BARTOS.items()
    }


def kargin(study: Study, runs: int) -> dict[str, dict[str, float]]:
    """Our mean regret on the Boeing, from a cold start under β₂, beside theirs."""
    policies: list[str | lq.Policy] = ["StabL", lq.TSAC(ceiling=20.0), "OFULQ", "TS"]
    result = study.compare(
        lq.EXAMPLES["boeing747"], policies, runs, radius="beta2", min_episode=10, **_COLD
    )
    return {
        label: intervals.estimate(final(result, label)) | {"theirs": theirs}
        for label, theirs in KARGIN.items()
    }


def trimmed_means(values: Array) -> list[float]:
    """The mean of all runs, and of the best 95% and 90% of them, as Kargin et al. report them."""
    ordered = np.sort(values)
    return [float(ordered[: round(share * len(values))].mean()) for share in SHARES]


def kargin_tuned(study: Study, policy: lq.Policy, runs: int) -> Array:
    """The regrets of a policy that plans at a fixed period, under the protocol of Kargin et al."""
    protocol = _COLD | {"radius": "beta2", "regularisation": KARGIN_RIDGE}
    return study.compare(lq.EXAMPLES["boeing747"], [policy], runs, **protocol)[
        "regret"
    ].values.ravel()


def fitted_gaps(study: Study, runs: int) -> dict[str, Array]:
    """The factors between their trimmed means and ours, under the settings fitted to theirs."""
    gaps = {}
    for label, policy in KARGIN_FITTED.items():
        ratios = np.abs(trimmed_means(kargin_tuned(study, policy, runs))) / KARGIN_TRIMMED[label]
        gaps[label] = np.maximum(ratios, 1 / ratios)
    return gaps
