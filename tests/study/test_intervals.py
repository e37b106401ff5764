import numpy as np
import pytest
from scipy import stats

import lqcore as lq
from lqbook.pages import verdicts
from lqcore import cli
from lqcore.study import intervals


def test_one_run_gives_no_interval_and_no_verdict(capsys):
    one, many = (intervals.ratio_draws(np.arange(k) + 3.0, np.ones(k)) for k in (1, 9))
    for found in (intervals.overall([one, many]), intervals.typical([one, many])):
        assert (found["low"], found["high"]) == (0, np.inf)
    assert verdicts.judge(intervals.ratio(np.array([3.0]), np.ones(1)), least=1) == "open"
    assert verdicts.against_paper(np.array([3.0]), 100)["verdict"] == "too noisy"
    cli.main(
        ["benchmark", "CE", "--systems", "uav", "missile", "--protocols", "paper", "--runs", "1"]
    )
    assert capsys.readouterr().out.count("(0 to inf)") == 4


def test_no_one_plant_carries_the_typical_ratio_and_its_interval_is_scipys():
    ratios = np.append(np.random.default_rng(0).lognormal(size=100), np.inf)
    found = intervals.typical(np.repeat(ratios[:, None], intervals.RESAMPLES + 1, axis=1))
    expected = stats.bootstrap([ratios], np.median, method="percentile", random_state=0)
    assert found["mean"] == np.median(ratios)
    assert (found["low"], found["high"]) == pytest.approx(expected.confidence_interval, rel=0.05)


@pytest.mark.parametrize("count", [0, 3, 20])
def test_the_interval_of_a_share_is_scipys(count):
    found, expected = intervals.share(count, 20), stats.binomtest(count, 20).proportion_ci()
    assert (found["low"], found["high"]) == pytest.approx(tuple(expected))


def test_a_plot_takes_its_policies_in_any_container():
    result = lq.compare(lq.EXAMPLES["uav"], ["CE", "IP"], 2, times=[9, 99])
    for chosen in (
        result.policy.values,
        result.policy,
        result.indexes["policy"],
        iter(["CE", "IP"]),
    ):
        assert [line.get_label() for line in lq.plot(result, policies=chosen).lines] == ["CE", "IP"]
    assert len(lq.plot(result, policies=result.policy[0]).lines) == 1


def test_the_commands_give_the_floor(capsys):
    cli.main(["compare", "uav", "underwater_servo", "--policies", "CE", "--runs", "10"])
    uav, servo = capsys.readouterr().out.split("underwater_servo: ")
    assert "learning cost is 111:" in uav and "Keeping the initial gain" in servo
    cli.main(
        [
            "benchmark",
            "CE",
            "--systems",
            "uav",
            "drum_boiler",
            "--protocols",
            "paper",
            "--runs",
            "2",
        ]
    )
    table = capsys.readouterr().out.partition("over the floor")[2].partition("Caution")[0]
    cost = lq.compare(lq.EXAMPLES["uav"], ["CE"], 2)["learning"][0, :, -1].mean()
    assert "drum_boiler" not in table and f"{cost / 111.2:.3g}" in table
