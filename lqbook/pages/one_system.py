"""The panels and the table on the page of one system."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import lqcore as lq
from lqbook.digests import CHAOTIC
from lqbook.show import page, pictures
from lqbook.show.titles import title
from lqcore.policy import label_of

# These act on a model that can be far from the estimate, and so cost far more than the rest.
_BOLD = (lq.OFULQ, lq.TS, lq.RCE)


def cautious_and_bold(policies: Iterable[lq.Policy]) -> tuple[list[str], list[str]]:
    """The labels of the policies that stay near the estimate, ARBMLE first, and of the others."""
    kinds = {label_of(policy): isinstance(policy, _BOLD) for policy in policies}
    cautious = sorted((p for p in kinds if not kinds[p]), key=lambda label: label != "ARBMLE")
    return cautious, [label for label in kinds if kinds[label]]


def learning_cost_panels(
    plant: lq.System, result: xr.Dataset, policies: list[lq.Policy], warmup: int, floor: bool
) -> list[Axes]:
    """A panel of the cautious policies, and one of the bold ones beside the first cautious one."""

    def part(labels: list[str], heading: str) -> xr.Dataset:
        return result.sel(policy=labels).assign_attrs(name=f"{title(plant)}: {heading}")

    cautious, bold = cautious_and_bold(policies)
    panels = []
    if cautious:
        near = part(cautious, "near the estimate")
        panels.append(pictures.after_warmup(near, "learning", warmup, {}, floor=floor))
    if bold:
        far = part(cautious[:1] + bold, "the bolder policies")
        panels.append(pictures.on_a_log_axis(far, "learning", warmup, {}, floor=floor))
    return panels


def summary_rows(result: xr.Dataset, printed: Mapping[str, float]) -> Iterator[dict[str, Any]]:
    """For each policy: its costs, and how many episodes it had and how many were unstable."""
    learning = lq.summarize(result, "learning")
    for label, row in lq.summarize(result).iterrows():
        own = result.sel(policy=label)
        episodes = int(own["episodes"].sum())
        cells = {
            "mean regret": page.mean_interval(row),
            "learning cost": page.mean_interval(learning.loc[label]),
            "episodes a run": episodes / result.sizes["run"],
            "unstable": page.percent(int(own["unstable_episodes"].sum()) / max(episodes, 1)),
            "diverged": int(row["diverged"]),
        }
        theirs = page.Printed(page.number(printed[str(label)]) if label in printed else "")
        first = {"policy": label} | ({"the paper's regret": theirs} if printed else {})
        yield first | page.varying(cells, label in CHAOTIC)


def contrasting_pair(policies: list[lq.Policy]) -> dict[str, lq.Policy]:
    """A cautious and a bold policy by their labels, or else the first two that there are."""
    cautious, bold = cautious_and_bold(policies)
    by_label = {label_of(policy): policy for policy in policies}
    order = dict.fromkeys([*cautious[:1], *bold[:1], *by_label])
    return {label: by_label[label] for label in list(order)[:2]}


def facts(runs: Mapping[str, lq.Run]) -> dict[str, dict[str, float]]:
    """For each policy's run, the numbers that the book's prose quotes.

    `larger` is the share of steps at which its state is larger than the first policy's.
    """
    found, first = {}, np.linalg.norm(next(iter(runs.values())).states, axis=1)
    for label, run in runs.items():
        sizes, warmup = np.linalg.norm(run.states[: run.completed + 1], axis=1), run.settings.warmup
        errors = [np.linalg.norm(one.estimate - run.system.theta) for one in run.episodes]
        if errors:  # a run can overflow in its warm-up
            found[label] = {
                "warmup_peak": sizes[: warmup + 1].max(),
                "peak": sizes[warmup:].max(),
                "usual": np.median(sizes[warmup:]),
                "unstable": np.sum(run.closed_loop_radii >= 1),
                "radius": run.closed_loop_radii.max(),
                "larger": np.mean(sizes[warmup:] > first[warmup : len(sizes)]),
                "least_error": min(errors),
                "first_error": errors[0],
                "last_error": errors[-1],
            }
    return found
