"""The command sets any setting and any policy's parameters, and saves what its advice rests on."""

import json
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from si_plants import STAGE

import lqcore as lq
from lqcore.cli import main
from lqcore.readers.policy_text import read, split

QUICK = ["compare", "uav", "--runs", "2"]


def test_settings_and_parameters_reach_the_runs_and_the_saved_result(tmp_path, capsys):
    policies = ["--policies", "ARBMLE(alpha0=0.001, guard=True),CE", "cec-pe(label='a, b')"]
    settings = ["--set", "regularisation=1e-14", "noise=student", "--set", "warmup_std=[1, 2]"]
    assert main([*QUICK, *policies, *settings, "--horizon", "80", "--out", str(tmp_path)]) == 0
    assert "paper" not in capsys.readouterr().out.splitlines()[1]
    saved = lq.load_result(tmp_path / "uav.nc")
    first = lq.ARBMLE(alpha0=0.001, guard=True, label="ARBMLE(alpha0=0.001, guard=True)")
    last = lq.IP(label="a, b", exponent=0.25, scale=0.03, growth=1.1)
    given = lq.Settings(horizon=80, regularisation=1e-14, noise="student", warmup_std=[1, 2])
    assert saved.identical(lq.compare(lq.EXAMPLES["uav"], [first, "CE", last], 2, 0, given))
    assert lq.rerun(saved).equals(saved)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "regularization=1"], "did you mean 'regularisation'? (known: horizon"),
        (["--set", "delta"], "NAME=VALUE"),
        (["--set", "delta=2"], "below 1"),
        (["--set", "delta=open('{file}', 'w')"], "plain value"),
        (["--set", "delta=0.1) or open('{file}', 'w') or f(c=1"], "plain value"),
        (["--set", "horizon=90", "--horizon", "80"], "given twice"),
        (["--policies", "ARBMLE(alpha=1)"], "did you mean 'alpha0'? (known: label"),
        (["--policies", "ARBMLE(0.1)"], "NAME=VALUE"),
        (["--policies", "ARBMLE(alpha0=1"], "parenthesis"),
        (["--policies", "ARBMLE(alpha0=-1)"], "at least 0"),
        (["--policies", "ARBMLE(alpha0=open('{file}', 'w'))"], "plain value"),
    ],
)
def test_a_wrong_value_gives_one_line_and_is_never_run(arguments, message, tmp_path, capsys):
    assert main([*QUICK, *(word.format(file=tmp_path / "ran") for word in arguments)]) == 1
    said = capsys.readouterr().err
    assert message in said and said.count("\n") == 1 and not list(tmp_path.iterdir())


def test_a_file_may_have_spaces_in_its_path_and_take_parameters(tmp_path):
    (file := tmp_path / "my (own) file.py").write_text("from lqcore import IP as Mine")
    (entry,) = split([f"{file}:Mine(scale=2, exponent=0)"])
    assert read(entry) == lq.IP(scale=2, exponent=0, label="Mine(scale=2, exponent=0)")


def test_a_subclass_with_a_plain_attribute_takes_parameters(tmp_path):
    (tmp_path / "p.py").write_text("import lqcore as lq\nclass P(lq.CE):\n    growth = 1.5")
    policy = read(f"{tmp_path}/p.py:P(guard=True)")
    assert (policy.guard, policy.growth) == (True, 1.5)


def test_a_label_from_a_result_never_loads_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("open('ran', 'w').close()")
    plant, short = lq.EXAMPLES["uav"], lq.Settings(horizon=60)
    result = lq.compare(plant, [lq.CE(label="mine.py:P")], 2, 0, short)
    assert lq.rerun(result).equals(result) and not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("error")
def test_on_the_stage_the_report_says_what_was_run_and_out_keeps_the_candidates(tmp_path, capsys):
    (tmp_path / "stage.json").write_text(json.dumps(STAGE.to_dict()))
    command = ["compare", str(tmp_path / "stage.json"), "--runs", "2", "--horizon", "100"]
    assert main([*command, "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert "taken as discrete" in said and "deviation [1e-07 0.0001]" in said
    assert "[-3e+03 -40], as given" in said and "Caution" not in said
    runs = lq.load_result(tmp_path / "stage.candidates.nc")
    table = pd.read_csv(tmp_path / "candidates.csv", index_col="policy")
    assert table["mean"].tolist() == pytest.approx(lq.summarize(runs, "learning")["mean"].tolist())


def test_a_figure_that_fails_changes_no_file_and_is_named(tmp_path, capsys, monkeypatch):
    command = [*QUICK, "--policies", "CE", "--out", str(tmp_path), "--overwrite"]
    assert main(command) == 0
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", full)
    assert main([*command, "--seed", "1"]) == 1 and "regret.png" in capsys.readouterr().err
    assert before == {file: file.read_bytes() for file in tmp_path.iterdir()}


def test_a_dead_worker_gives_one_line_that_says_how_to_resume(monkeypatch, capsys):
    def die(*_):
        raise BrokenProcessPool("a long\nstory")

    monkeypatch.setattr("lqcore.study.comparison.batches", die)
    assert main([*QUICK, "--jobs", "2"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "--checkpoint" in line


@pytest.mark.parametrize("changes", [["--set", "initial_gain=none"], ["--set", "warmup_std=2"]])
def test_the_papers_number_stands_only_beside_the_papers_experiment(changes, capsys):
    assert main([*QUICK, "--policies", "ARBMLE", "--no-normalise"]) == 0
    assert "16,135" in capsys.readouterr().out
    assert main([*QUICK, "--policies", "ARBMLE", *changes]) == 0
    assert "16,135" not in capsys.readouterr().out


@pytest.mark.parametrize("normalise", [True, False])
def test_the_command_gives_the_librarys_numbers_in_the_plants_units(normalise, tmp_path, capsys):
    path = Path(__file__).parents[2] / "lqbook/bearing.yaml"
    options = ["--policies", "ARBMLE", "--runs", "2", "--set", "warmup_std=0.3"]
    options += ["--out", str(tmp_path)] + ["--no-normalise"] * (not normalise)
    assert main(["compare", str(path), *options]) == 0
    settings = lq.Settings(warmup_std=0.3, normalise=normalise)
    expected = lq.compare(lq.load_system(path), "ARBMLE", 2, 0, settings)
    assert lq.load_result(tmp_path / "magnetic_bearing.nc").equals(expected)
    said = capsys.readouterr().out
    assert "sampled at dt = 0.0005" in said and "deviation 0.3 to the input" in said
