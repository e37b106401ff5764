"""The explorer: precomputed curves, and the page fragment that draws them."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import lqcore as lq
from lqbook.show.titles import title
from lqbook.study import Study
from lqcore.policy import label_of
from lqcore.study import summaries
from lqcore.study.intervals import bounds, lopsided, resampled_means
from lqcore.study.plots import AXIS_NAMES, style

BIASED = {"ARBMLE": lq.ARBMLE, "RBMLE": lq.RBMLE}
POINTS = 50


def precompute(study: Study, policies: list[str], alphas: list[float]) -> dict[str, Any]:
    """Curves by system and policy: a list with one entry for each α₀, or just one."""
    names = {label_of(policy): policy for policy in map(study.policy, policies)}
    systems, times = [], []
    for system in study.systems:
        curves = {}
        for name in names:
            variants = [BIASED[name](alpha0=a) for a in alphas] if name in BIASED else [names[name]]
            results = [study.compare(system, [variant], curves=True) for variant in variants]
            every = max(1, results[0].sizes["time"] // POINTS)
            kept = np.arange(results[0].sizes["time"])[::-every][::-1]
            curves[name] = [_curves(result.isel(time=kept), name) for result in results]
            times = results[0]["time"].to_numpy()[kept].tolist()
        systems.append({"name": title(system), "curves": curves})
    looks = {name: style(name)["color"] for name in names}
    return dict(systems=systems, times=times, alphas=alphas, colours=looks, measures=AXIS_NAMES)


def _curves(result: xr.Dataset, label: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for measure in AXIS_NAMES:
        values = summaries.curves(result, measure, label)
        rows = [values.mean(axis=0), *bounds(resampled_means(values))]
        # Eight digits, so that the six which the page may print are the tables' own.
        found[measure] = [[float(f"{v:.8g}") if np.isfinite(v) else None for v in r] for r in rows]
        found[f"{measure} is shaky"] = lopsided(*(row[-1] for row in rows))
    return found


def fragment(data: dict[str, Any]) -> str:
    """HTML with its own copy of Plotly, so that it needs no server and no network."""
    from plotly.offline import get_plotlyjs

    setup = "window.PlotlyConfig = {MathJaxConfig: 'local'};"
    return f"<script>{setup}{get_plotlyjs()}</script>{filled('explorer.html', data)}"


def filled(template: str | Path, data: dict[str, Any]) -> str:
    # A name may hold "</script>"; with every "<" escaped it stays a string.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return (Path(__file__).parent / template).read_text("utf-8").replace("/*DATA*/ null", text)
