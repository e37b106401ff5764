"""The policy to try first comes from runs, and never goes against the table above it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lqcore as lq
from lqbook.study import named
from lqcore.cli import candidates, main
from lqcore.study.recommendation import CANDIDATES, Entrant, advise, clearly_costlier, yardstick

CART_POLE = """
name: cart-pole
continuous: true
dt: 0.02
A: [[0, 1, 0, 0], [0, -0.1, -0.981, 0], [0, 0, 0, 1], [0, 0.2, 21.582, 0]]
B: [0, 1, 0, -2]
Q: [1, 1, 10, 1]
R: 0.1
noise_std: 0.1
"""
BASE = np.random.default_rng(0).lognormal(0, 0.3, 100)


def advised(text):
    return re.findall(r"Try (\S+) first", text)


def entrants(**costs):
    return {name: Entrant(lq.POLICIES[name], values) for name, values in costs.items()}


def test_on_the_cart_pole_it_plays_six_candidates_and_saves_the_first_table(tmp_path, capsys):
    (tmp_path / "p.yaml").write_text(CART_POLE)
    assert main(["compare", str(tmp_path / "p.yaml"), "--runs", "2", "--out", str(tmp_path)]) == 0
    _, _, table = capsys.readouterr().out.partition("learning cost in 100 runs")
    assert [line.split()[0] for line in table.splitlines()[2:8]] == list(CANDIDATES)
    assert len(advised(table)) == 1 and advised(table) != ["Fixed"]
    assert lq.load_result(tmp_path / "cart-pole.nc").sizes["policy"] == 7
    np.testing.assert_allclose(
        named(["cart-pole"])[0].theta, lq.load_system(tmp_path / "p.yaml").theta
    )


@pytest.mark.parametrize(
    ("policies", "first"),
    [("Oracle,TS,IP", ["IP"]), ("Oracle,CE", []), ("OFULQ,Fixed,CE", ["CE"])],
)
def test_it_speaks_only_of_policies_that_it_ran_and_never_of_oracle(policies, first, capsys):
    main(["compare", "uav", "--runs", "10", "--policies", policies])
    said = capsys.readouterr().out.partition("Keeping")[2]
    assert advised(said) == first
    assert set(re.findall(r"\w+", said)) & set(lq.POLICIES) <= set(policies.split(",")) - {"Oracle"}


def test_fixed_is_advised_only_if_the_user_has_its_gain():
    plant, short = lq.System(1.5, 0.01, 1, 1), lq.Settings(horizon=60, warmup=1)
    said, _, table = candidates.from_candidates(plant, short, None, [])
    assert table["mean"].idxmin() == "Fixed" and "no floor" in said
    assert len(advised(said)) == 1 and advised(said) != ["Fixed"]

    gain = short.for_system(plant).initial_gain
    said, _, _ = candidates.from_candidates(plant, replace(short, initial_gain=gain), None, [])
    assert advised(said) == ["Fixed"] and "10 to 20% off" in said

    policies = ["CE", "Fixed", lq.Fixed(gain=gain, label="mine")]
    result = lq.compare(plant, policies, 20, 0, short)
    assert advised(candidates.from_result(plant, short, result, policies)) == ["mine"]


def test_the_floor_says_whom_it_binds_and_is_left_out_above_any_policys_mean():
    plant, settings = lq.EXAMPLES["uav"], lq.Settings()
    floor = lq.learning_floor(plant)[-1]
    above = " ".join(candidates._floor(plant, settings, entrants(CE=2 * floor * BASE)))
    assert f"is {floor:.0f}: " in above and "unbiased learning" in above and "regime" not in above
    assert "yardstick" in above and "far out of reach" in above
    below = entrants(CE=2 * floor * BASE, Fixed=floor * BASE / 10)
    assert "floor" not in " ".join(candidates._floor(plant, settings, below))


def test_a_policy_that_leads_the_first_table_joins_the_candidates(monkeypatch):
    monkeypatch.setattr(candidates.rules, "CANDIDATES", ("TS", "OFULQ"))
    plant, short = lq.EXAMPLES["chained_integrator"], lq.Settings(horizon=100)
    beside = lq.compare(plant, ["IP", "Oracle"], 10, 0, short)
    assert advised(candidates.from_candidates(plant, short, beside, ["IP", "Oracle"])[0]) == ["IP"]


def test_among_level_policies_the_one_that_runs_away_less_is_first():
    wild = np.append(0.85 * BASE[:-1], 14)
    found = advise(entrants(CE=wild, ARBMLE=BASE, Fixed=2 * BASE))
    assert found == ("ARBMLE", "CE", ["CE"], "CE")
    assert advise(entrants(CE=BASE, GuardedCE=BASE)).first == "GuardedCE"


@pytest.mark.parametrize(
    ("factors", "label"),
    [
        ({"Fixed": 0.001, "CE": 1, "SteadyRB": 0.3}, "CE"),
        ({"Fixed": 0.001, "TS": 50, "IP": 1}, "IP"),
        ({"CE": 1e9, "ARBMLE": 1}, "ARBMLE"),
        ({"TS": np.inf}, "TS"),
    ],
)
def test_runaways_are_judged_against_ce_or_else_the_best_learner(factors, label):
    assert yardstick(entrants(**{name: k * BASE for name, k in factors.items()})) == label


def test_a_policy_that_is_always_costly_has_runaways_and_a_cheap_fixed_makes_none():
    table = candidates._table(entrants(Fixed=BASE / 1000, CE=BASE, ARBMLE=100 * BASE), 100)
    assert [line.split()[-1] for line in table.splitlines()[2:5]] == ["0", "0", "100"]


def test_the_choice_counts_runaways_by_one_threshold():
    # ARBMLE's worst run is over ten times its own median, but not over ten times CE's.
    skewed, wider = np.repeat([0.5, 8], [99, 1]), np.repeat([0.85, 0.2], [60, 40])
    assert advise(entrants(CE=wider, ARBMLE=skewed)).first == "ARBMLE"


def test_a_policy_that_diverges_is_never_preferred_to_one_that_does_not():
    lost = np.append(0.1 * BASE[:-1], np.inf)
    assert advise(entrants(CE=lost, ARBMLE=BASE)) == ("ARBMLE", "ARBMLE", [], "CE")
    assert advise(entrants(CE=np.full(100, np.inf), ARBMLE=lost)).first == "ARBMLE"


@given(st.integers(0, 10**6), st.floats(0.01, 3))
def test_the_first_is_within_a_tenth_of_the_least_mean_and_not_clearly_beaten(seed, spread):
    costs = BASE * np.random.default_rng(seed).lognormal(0, spread, (6, 100))
    played = entrants(**dict(zip(CANDIDATES, costs, strict=True)))
    first = played[advise(played).first].costs
    assert first.mean() <= 1.1 * costs.mean(axis=1).min()
    assert not any(clearly_costlier(first, other) for other in costs)


def test_a_whole_number_may_have_an_exponent(capsys):
    assert main(["compare", "uav", "--policies", "CE", "--runs", "2", "--horizon", "1e2"]) == 0
    assert "2 runs of 100 steps" in capsys.readouterr().out
