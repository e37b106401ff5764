"""Nothing that a user types is dropped, and what is refused is explained."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

import lqcore as lq
from lqcore import cli
from lqcore.cli import main
from lqcore.readers.policy_text import read, split
from lqcore.study import protocols

QUICK = ["--runs", "2", "--horizon", "60", "--policies", "CE"]


def test_every_option_that_takes_a_list_adds_up():
    lists = {"compare": ["policies"], "benchmark": ["systems", "protocols"]}
    for command, own in lists.items():
        for name in (*own, "variables", "set"):
            words = [command, "x", f"--{name}", "a", "b", f"--{name}", "c"]
            assert vars(cli.parser().parse_args(words))[name] == ["a", "b", "c"]


def test_two_uses_of_variables_give_the_plant_that_was_meant(tmp_path):
    np.savez(tmp_path / "p.npz", A=0.9, B=1, A2=0.5, B2=2, Q=1, R=1)
    command = ["compare", str(tmp_path / "p.npz"), *QUICK, "--out", str(tmp_path)]
    assert main([*command, "--variables", "A=A2", "--variables", "A=A"]) == 1
    assert main([*command, "--variables", "A=A2", "--variables", "B=B2"]) == 0
    system = json.loads(lq.load_result(tmp_path / "p.nc").attrs["system"])
    assert (system["A"], system["B"]) == ([[0.5]], [[2]])


def test_a_negative_value_may_follow_its_option(tmp_path):
    np.savez(tmp_path / "p.npz", A=0.9, B=1, Q=1, R=1)
    command = ["compare", str(tmp_path / "p.npz"), *QUICK, "--out", str(tmp_path), "--jobs", "1"]
    assert main([*command, "--A", "-1e-3", "--initial-gain", "-.5", "--no-continuous"]) == 0
    system = json.loads(lq.load_result(tmp_path / "p.nc").attrs["system"])
    assert (system["A"], system["initial_gain"]) == ([[-1e-3]], [[-0.5]])


def test_a_parameter_at_its_default_leaves_a_rivals_tuning_alone(tmp_path, capsys):
    command = ["benchmark", "IR-LQR", "IR-LQR(guard=False)", "--protocols", "cold", "--runs", "2"]
    assert main([*command, "--systems", "missile", "--out", str(tmp_path)]) == 0
    ratios = pd.read_csv(tmp_path / "benchmark.csv").groupby("policy")["ratio"].first()
    assert ratios["IR-LQR"] == ratios["IR-LQR(guard=False)"]
    assert main([*command, "--systems", "missile", "--set", "regularisation=0.5"]) == 0
    assert "A cold start, with regularisation=0.5:" in capsys.readouterr().out


def test_what_the_user_gives_wins_over_the_tuning_and_changes_nothing_else():
    settings = lq.Settings(regularisation=0.5, growth=3)
    policy, tuned = protocols.entrant("ir-lqr(kicks=9)", "cold", settings)
    assert (policy.kicks, policy.bonus, policy.growth, tuned.ridge_weight) == (9, 0.05, 1.1, 1)
    assert tuned.regularisation == 0.5
    policy, kept = protocols.entrant("IR-LQR", "cold", settings, given=["ridge_weight", "growth"])
    assert (policy.kicks, policy.growth, kept) == (4, None, settings)


OWN_INIT = """
import lqcore as lq

class Mine(lq.CE):
    def __init__(self, factor=1.0, floor=0.0):
        super().__init__()
        object.__setattr__(self, "factor", factor)
        object.__setattr__(self, "floor", floor)

class Passing(Mine):
    def __init__(self, factor=1.0, **options):
        lq.CE.__init__(self, **options)
        object.__setattr__(self, "factor", factor)

class Squaring(Mine):
    def __init__(self, factor=1.0, floor=0.0):
        super().__init__(factor, floor**2)

class Hiding(lq.CE):
    def __init__(self, factor=1.0, floor=0.0):
        object.__setattr__(self, "both", (factor, floor))

tuned, passing = Mine(0.5, floor=3), Passing(guard=True)
squaring, hiding = Squaring(floor=3), Hiding(floor=3)
"""


def test_a_policy_with_its_own_init_keeps_its_other_parameters_or_is_refused(tmp_path):
    (file := tmp_path / "own_init.py").write_text(OWN_INIT)
    policy = read(f"{file}:tuned(factor=0.99)")
    assert (policy.factor, policy.floor, policy.label) == (0.99, 3, "tuned(factor=0.99)")
    policy = read(f"{file}:passing(factor=2, growth=1.5)")
    assert (policy.factor, policy.growth, policy.guard) == (2, 1.5, True)
    for name in ("squaring", "hiding"):
        with pytest.raises(ValueError, match="others would be lost"):
            read(f"{file}:{name}(factor=2)")
    assert read(f"{file}:Mine(factor=2, label='b')").label == "b"
    forms = [f"{file}:Mine(factor=1)", f"{file}:Mine(factor=2)"]
    assert main(["compare", "uav", *QUICK, *forms]) == 0


COMPILED = """
import numba
import lqcore as lq

@numba.njit(cache=True)
def shrunk(value):
    return 0.99 * value

class Mine(lq.Policy):
    def choose(self, view):
        return shrunk(1.0) * view.estimate
"""


def test_a_file_with_a_cached_kernel_works_again_and_can_still_be_imported(tmp_path):
    (tmp_path / "compiled.py").write_text(COMPILED)
    assert main(["compare", "uav", *QUICK, f"{tmp_path}/compiled.py:Mine"]) == 0
    again = "import compiled; compiled.shrunk(1.0); assert compiled.shrunk.stats.cache_hits\n"
    again += "from lqcore.readers.policy_text import read; import lqcore as lq\n"
    again += "lq.simulate(lq.EXAMPLES['uav'], read('compiled.py:Mine'))"
    subprocess.run([sys.executable, "-c", again], cwd=tmp_path, check=True, timeout=300)


@pytest.mark.filterwarnings("error")
def test_an_edited_file_is_read_again_and_reaches_the_workers(tmp_path):
    source = "import lqcore as lq\nclass Mine(lq.Policy):\n    def choose(self, view): return {}"
    plant = lq.EXAMPLES["chained_integrator"]
    for share in (0.8, 0.9):
        (tmp_path / "edited.py").write_text(source.format(f"{share} * view.estimate"))
        policy = read(f"{tmp_path}/edited.py:Mine")
        first = lq.simulate(plant, policy).episodes[0]
        np.testing.assert_allclose(first.theta, share * first.estimate)
        assert lq.compare(plant, policy, 2, jobs=2).equals(lq.compare(plant, policy, 2))


def test_a_file_that_is_named_like_a_library_does_not_replace_it(tmp_path):
    (tmp_path / "json.py").write_text("from lqcore import CE as Mine")
    assert read(f"{tmp_path}/json.py:Mine") == lq.CE() and sys.modules["json"] is json


def test_a_space_may_come_before_the_parameters():
    first, second = map(read, split(["ARBMLE (alpha0=1), CE"]))
    assert (first, second) == (lq.ARBMLE(alpha0=1, label="ARBMLE(alpha0=1)"), lq.CE())


@pytest.mark.parametrize("setting", ["c=1e200", "noise_bound=1e153", "regularisation=1e308"])
def test_a_setting_that_would_overflow_gets_one_line(setting, capsys):
    assert main(["compare", "uav", *QUICK, "--set", setting]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert setting.partition("=")[0] in line and "would overflow" in line


def test_a_saved_result_and_a_dump_of_arrays_are_told_what_they_are(tmp_path, capsys):
    lq.save_result(lq.compare(lq.EXAMPLES["uav"], "CE", 1), tmp_path / "uav.nc")
    assert main(["compare", str(tmp_path / "uav.nc")]) == 1
    assert "load_result" in capsys.readouterr().err
    for value in (np.eye(1), np.float64(1)):
        (tmp_path / "p.yaml").write_text(yaml.dump(dict(A=value, B=1, Q=1, R=1)))
        with pytest.raises(ValueError, match=r"A \(line 1\).*tolist\(\)"):
            lq.load_system(tmp_path / "p.yaml")
