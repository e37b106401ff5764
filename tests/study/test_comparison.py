import tracemalloc
from dataclasses import dataclass
from inspect import signature

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from doubles import Reckless
from matplotlib.figure import Figure
from scipy import stats

import lqcore as lq
from lqcore.study.plots import ratio_grid

UAV = lq.EXAMPLES["uav"]
SHORT = lq.Settings(horizon=120)


def test_results_do_not_depend_on_jobs_runs_company_or_times():
    whole = lq.compare(UAV, ["TS", "RCE", "OFULQ"], 12, 5, SHORT)
    assert whole["regret"].dims == ("policy", "run", "time")
    xr.testing.assert_identical(
        whole, lq.compare(UAV, ["TS", "RCE", "OFULQ"], 12, 5, SHORT, jobs=2)
    )
    part = lq.compare(UAV, "rce", 3, 5, SHORT, times=[120, 7])
    xr.testing.assert_equal(part, whole.sel(policy=["RCE"], run=[0, 1, 2], time=[7, 120]))
    run = lq.simulate(UAV, "TS", 5, SHORT, run=11)
    np.testing.assert_array_equal(run.regret, whole["regret"].sel(policy="TS", run=11))
    assert len(np.unique(whole["regret"][0, :, -1])) == 12


def test_summary_agrees_with_scipys_bootstrap():
    result = lq.compare(UAV, ["CE", "IP"], 100, settings=SHORT)
    a, b = result["regret"][:, :, -1].to_numpy()
    for row, values in [
        (lq.summarize(result).loc["CE"], a),
        (lq.paired_difference(result, "CE", "IP"), a - b),
    ]:
        seeded = {"rng" if "rng" in signature(stats.bootstrap).parameters else "random_state": 0}
        found = stats.bootstrap([values], np.mean, method="percentile", **seeded)
        interval = found.confidence_interval
        assert [row["low"], row["high"]] == pytest.approx(interval, abs=0.05 * np.ptp(interval))
        assert [row["mean"], row["median"]] == pytest.approx([values.mean(), np.median(values)])


def test_diverged_runs_are_counted_and_drawn():
    result = lq.compare(lq.EXAMPLES["laplacian"], ["CE", Reckless(), Reckless(label="again")], 4)
    summary = lq.summarize(result)
    assert summary["diverged"].tolist() == [0, 4, 4] and not summary.isna().any().any()
    assert summary.loc["Reckless", "mean"] == np.inf
    assert lq.paired_difference(result, "CE", "Reckless")["mean"] == -np.inf
    assert lq.paired_difference(result, "again", "Reckless")["mean"] == 0
    for log in (False, True):
        ax = lq.plot(result, log=log)
        ax.figure.canvas.draw()
        assert ax.get_legend().get_texts()[1].get_text() == "Reckless (4 diverged)"
        assert all(np.isfinite(line.get_ydata()).all() for line in ax.lines)
    plt.close("all")


def test_log_plot_shows_negative_regret_and_labels_stay_text():
    system = lq.System(0.5, 1, 1, 1, name=r"$\broken{$")
    policies = ["Oracle", lq.CE(label=r"_a $\x$"), lq.CE(label="b")]
    result = lq.compare(system, policies, 3, settings=lq.Settings(warmup=0, horizon=20))
    ax = lq.plot(result, log=True)
    ax.figure.canvas.draw()
    assert ax.lines[0].get_ydata()[0] < 0
    assert len(ax.get_legend().get_texts()) == len({line.get_color() for line in ax.lines}) == 3
    plt.close("all")


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_names_the_policy_run_and_step(jobs):
    @dataclass(frozen=True)
    class Broken(lq.Policy):
        def choose(self, view):
            return 1 / 0

    with pytest.raises(lq.PolicyError, match="'mine' failed in run 0 at step 50: ZeroDivision"):
        lq.compare(UAV, ["CE", Broken(label="mine")], 3, jobs=jobs)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"choose": lambda self, view: view.estimate.T}, r"theta must have shape \(6, 4\)"),
        ({"choose": lambda self, view: None}, "choose returned None"),
        ({"choose": lambda self, view: view.estimate.fill(0)}, "read-only"),
        ({"excitation": lambda self, t, s: 60 - t}, "step 61: .*excitation must be at least 0"),
    ],
)
def test_malformed_answers_are_explained(methods, message):
    with pytest.raises(lq.PolicyError, match=message):
        lq.simulate(UAV, type("Mine", (lq.CE,), methods)())


def test_state_in_a_policy_does_not_leak_between_runs():
    class Counting(lq.Policy):
        def __init__(self):
            self.calls = 0

        def choose(self, view):
            self.calls += 1
            return view.estimate * (1 - 0.1 / self.calls)

    result = lq.compare(UAV, [Counting()], 2, settings=SHORT)
    alone = lq.simulate(UAV, Counting(), settings=SHORT, run=1)
    np.testing.assert_array_equal(result["regret"][0, 1], alone.regret)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": ["ARBLME"]}, "did you mean 'ARBMLE'"),
        ({"policies": ["CE", lq.CE(growth=1.1)]}, "two policies are labelled 'CE'"),
        ({"policies": [lq.CE]}, r"write CE\(\)"),
        ({"policies": []}, "policies is empty"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"jobs": 0}, "jobs must be"),
        ({"times": [501]}, "times is 501, over the limit of 500"),
        ({"runs": 10**9}, "runs is .* over the limit"),
        ({"runs": 10**5}, "record fewer"),
        ({"system": "uav"}, "system must be a System"),
    ],
)
def test_bad_arguments_are_refused_before_memory_is_taken(arguments, message):
    compare = lq.compare
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        compare(**{"system": UAV, **arguments})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize("name", lq.EXAMPLES)
def test_chaotic_policies_stay_in_their_ranges(name):
    """OFULQ, StabL and TS amplify round-off, so the notebooks cannot pin their digits."""
    result = lq.compare(lq.EXAMPLES[name], ["ARBMLE", "OFULQ", "StabL", "TS"], 20, times=[500])
    median = lq.summarize(result, "learning")["median"]
    for policy in ("OFULQ", "StabL"):
        assert 2 * median["ARBMLE"] < median[policy] < 10**6
    assert median["OFULQ"] < median["TS"] < 10**10
    assert not result["diverged"].any() and not result["kept_episodes"].any()


def test_summaries_follow_the_names_of_dimensions():
    result = lq.compare(lq.EXAMPLES["uav"], ["CE", "IP"], 5)
    whole = lq.summarize(result)
    assert lq.summarize(result.transpose("policy", "time", "run")).equals(whole)
    assert lq.summarize(result.sel(policy="IP", time=500)).equals(whole[1:])
    with pytest.raises(ValueError, match="Dataset from compare"):
        lq.summarize(lq.simulate(lq.EXAMPLES["uav"], "CE"))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("measure", ["regret", "learning"])
def test_a_plot_holds_the_mean_and_its_interval(measure, log):
    result = lq.compare(UAV, ["CE", "OFULQ"], 30, settings=SHORT, times=[60, 90, 120])
    ax = lq.plot(result, measure, log=log, ax=Figure().add_subplot())
    undo = (lambda y: 10**y - 10**-y) if log else np.asarray
    for label, line, band in zip(["CE", "OFULQ"], ax.lines, ax.collections, strict=True):
        assert line.get_label() == label and line.get_xdata().tolist() == [60, 90, 120]
        np.testing.assert_allclose(undo(line.get_ydata()), result[measure].loc[label].mean("run"))
        time, height = band.get_paths()[0].vertices.T
        interval = lq.summarize(result, measure).loc[label, ["low", "high"]].astype(float)
        np.testing.assert_allclose(undo(np.unique(height[time == 120])), interval)


def test_a_grid_of_ratios_shows_each_in_its_place():
    ratios = [[0.5, 20], [np.inf, 1e-5]]
    ax = ratio_grid(Figure().add_subplot(), ratios, ["a", "b"], ["c", "d"])
    shown = {text.get_position(): text.get_text() for text in ax.texts}
    assert shown == {(0, 0): "0.50", (1, 0): "20", (0, 1): "∞", (1, 1): "1e−5"}
    assert np.sign(ax.images[0].get_array()).tolist() == [[-1, 1], [1, -1]]


@pytest.mark.parametrize(("worth", "expected"), [(0.0, 2), (1e9, 1)])
def test_without_jobs_workers_start_only_for_a_long_study(worth, expected, monkeypatch):
    asked = []
    monkeypatch.setattr("lqcore.study.comparison._WORTH_WORKERS", worth)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    monkeypatch.setattr(
        "lqcore.study.comparison.batches",
        lambda study, pending, jobs: asked.append(jobs) or map(study.compute, pending),
    )
    study = lq.EXAMPLES["uav"], ["CE"], 30
    result = lq.compare(*study, jobs=None)
    assert asked == [expected] and result.identical(lq.compare(*study))
