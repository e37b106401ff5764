"""--normalise, and the cautions that lead to it."""

import json

import pandas as pd
import pytest
from si_plants import BEARING, STAGE

import lqcore as lq
from lqcore.cli import main
from lqcore.study.cautions import discarded_by_c

QUICK = ["--runs", "5", "--policies", "ARBMLE", "CE"]


@pytest.fixture
def bearing(tmp_path):
    (tmp_path / "bearing.json").write_text(json.dumps(BEARING.to_dict()))
    return str(tmp_path / "bearing.json")


@pytest.mark.filterwarnings("error")
def test_a_plant_in_si_units_gets_one_caution_with_every_sign_and_one_remedy(bearing, capsys):
    assert main(["compare", bearing, *QUICK]) == 0
    (caution,) = (line for line in capsys.readouterr().out.splitlines() if "Caution" in line)
    assert all(sign in caution for sign in ("2e-07 to 0.002", "strength", "outweighs the data"))
    assert caution.endswith("pass --normalise.")


@pytest.mark.filterwarnings("error")
def test_every_table_and_file_of_a_normalised_plant_gives_the_unit(bearing, tmp_path, capsys):
    out, scaled = tmp_path / "out", BEARING.normalised()
    command = ["compare", bearing, "--normalise", "--runs", "2", "--horizon", "70"]
    assert main([*command, "--out", str(out)]) == 0
    said = capsys.readouterr().out
    assert said.count(f"{scaled.units.cost:.3g}") == 2 and "Caution" not in said
    assert said.startswith((out / "report.txt").read_text("utf-8")) and "Try " in said
    for name in ("summary.csv", "candidates.csv"):
        table = pd.read_csv(out / name)
        assert set(table["system"]) == {"bearing (normalised)"}
        assert table["cost_unit"].tolist() == pytest.approx([scaled.units.cost] * len(table))
    saved = lq.load_result(out / "bearing_normalised.nc")
    assert saved.identical(lq.compare(scaled, runs=2, settings=lq.Settings(horizon=70)))


def test_the_benchmark_normalises_too(bearing, tmp_path, capsys):
    command = ["benchmark", "CE", "--systems", bearing, "--protocols", "paper", "--runs", "3"]
    assert main(command) == 0 and capsys.readouterr().out.count("pass --normalise") == 1
    assert main([*command, "--normalise", "--out", str(tmp_path)]) == 0
    unit = BEARING.normalised().units.cost
    assert f"{unit:.3g} for bearing (normalised)" in (tmp_path / "report.txt").read_text("utf-8")
    assert pd.read_csv(tmp_path / "benchmark.csv")["cost_unit"][0] == pytest.approx(unit)


@pytest.mark.parametrize("changes", [["--normalise"], ["--set", "initial_gain=none"]])
def test_the_papers_number_stands_only_beside_the_papers_experiment(changes, capsys):
    assert main(["compare", "uav", *QUICK, *changes]) == 0
    assert "16,135" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "setting",
    ["initial_gain=[-3000,-40]", "initial_state=[1,0]", "warmup_std=3", "prior=(0.5,1)"],
)
def test_a_setting_in_the_plants_own_units_is_refused(setting, capsys):
    assert main(["compare", "chained_integrator", "--normalise", "--set", setting]) == 1
    assert f"{setting.partition('=')[0]} is in the plant's own units" in capsys.readouterr().err


def test_a_gain_given_as_a_field_is_converted(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(STAGE.to_dict()))
    command = ["compare", str(tmp_path / "p.json"), *QUICK, "--initial-gain", "-2000,-30"]
    assert main([*command, "--normalise", "--out", str(tmp_path)]) == 0
    saved = lq.load_result(tmp_path / "stage_normalised.nc")
    gain = json.loads(saved.attrs["system"])["initial_gain"] * STAGE.normalised().units.gain
    assert gain.ravel().tolist() == pytest.approx([-2000, -30])


def test_the_share_that_c_discards_is_that_of_the_runs_and_goes_with_c(bearing, capsys):
    light = lq.Settings(regularisation=1e-18)
    runs = [lq.simulate(BEARING, "CE", 0, light, run=k) for k in range(10)]
    statuses = [episode.status for run in runs for episode in run.episodes]
    share = sum("exceeds c" in status for status in statuses) / len(statuses)
    found = discarded_by_c(lq.compare(BEARING, "CE", 10, 0, light), [lq.CE()])
    assert found == {"CE": pytest.approx(share)}
    command = ["compare", bearing, "--runs", "10", "--policies", "CE"]
    command += ["--set", "regularisation=1e-18"]
    assert main(command) == 0 and f"{share:.0%} for CE" in capsys.readouterr().out
    assert main([*command, "c=1e12"]) == 0 and "discarded" not in capsys.readouterr().out


def test_a_policy_that_keeps_its_model_by_choice_is_not_blamed_on_c():
    class Stubborn(lq.Policy):
        def choose(self, view):
            return lq.Choice(None)

    assert discarded_by_c(lq.compare(lq.EXAMPLES["uav"], Stubborn(), 3), [Stubborn()]) == {}
