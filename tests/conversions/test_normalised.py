"""A normalised plant is the same control problem, whatever units the plant was typed in."""

import doctest
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from si_plants import BEARING, SI

import lqcore as lq

NOISES = ["unequal", "correlated", "singular", "rank one"]
ODDITIES = ["none", "singular Q", "idle input", "idle state", "unmoved state", "quiet part", "pair"]


@st.composite
def plants(draw):
    """Two ordinary states and one input, to which an oddity adds more."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    noise, oddity = draw(st.sampled_from(NOISES)), draw(st.sampled_from(ODDITIES))
    A, B, Q, W = np.diag([0, 0, 0.5, 0.3]), np.zeros((4, 2)), np.zeros((4, 4)), np.zeros((4, 4))
    A[:2, :2], B[:2, 0], Q[:2, :2] = rng.uniform(-1, 1, (2, 2)), rng.uniform(0.5, 1, 2), np.eye(2)
    root = {
        "unequal": np.diag(rng.uniform(0.01, 1, 2)),
        "correlated": rng.normal(size=(2, 2)),
        "singular": np.diag([0, 1.0]),
        "rank one": rng.normal(size=(2, 1)),
    }[noise]
    W[:2, :2] = root @ root.T
    n, m = {"none": (2, 1), "singular Q": (2, 1), "idle input": (2, 2)}.get(oddity, (4, 2))
    if oddity == "singular Q":
        Q[1, 1] = 0
    elif oddity == "unmoved state":  # it would disturb the others, but nothing ever moves it
        A[0, 2], A[2, 3] = 0.4, 0.7
    elif oddity == "quiet part":  # it has a cost and an input, but no noise
        B[2, 1], A[3, 2], Q[3, 3] = 1, 0.6, 2
    elif oddity == "pair":  # one feeds the other, and they have nothing to do with the rest
        A[2, 3] = 0.7
    matrices = A[:n, :n], B[:n, :m], Q[:n, :n], np.eye(m)
    gain = lq.solve_dare(*matrices[:2], 1, 3).K if draw(st.booleans()) else None
    return lq.System(*matrices, W=W[:n, :n], initial_gain=gain)


def retyped(plant, states, inputs, cost):
    """The plant with its states, inputs and cost multiplied by these factors."""
    X, U = np.diag(states), np.diag(inputs)
    from_X, from_U = np.diag(1 / states), np.diag(1 / inputs)
    gain = None if plant.initial_gain is None else U @ plant.initial_gain @ from_X
    Q, R = cost * from_X @ plant.Q @ from_X, cost * from_U @ plant.R @ from_U
    A, B = X @ plant.A @ from_X, X @ plant.B @ from_U
    return lq.System(A, B, Q, R, W=X @ plant.W @ X, initial_gain=gain)


def assert_same(first, second):
    assert first.name == second.name
    for name in ("A", "B", "Q", "R", "W", "initial_gain"):
        if (matrix := getattr(first, name)) is not None:
            np.testing.assert_allclose(getattr(second, name), matrix, rtol=1e-6, atol=1e-7)


@given(plants(), st.lists(st.floats(-6, 6), min_size=7, max_size=7))
def test_the_result_does_not_depend_on_the_units_typed(plant, powers):
    factors = 10 ** np.array(powers)
    other = retyped(plant, factors[: plant.n], factors[4 : 4 + plant.m], factors[6])
    assert_same(plant.normalised(), other.normalised())


@given(plants())
def test_normalising_twice_changes_nothing(plant):
    once = plant.normalised()
    assert once.normalised().units is once.units
    assert_same(once, lq.System(**once.to_dict()).normalised())  # which has forgotten its units


@given(plants())
def test_the_units_lead_back_to_the_original(plant):
    scaled = plant.normalised()
    back = retyped(scaled, *scaled.units)
    assert_same(plant, back)
    np.testing.assert_allclose(scaled.optimal.K * scaled.units.gain, plant.optimal.K, atol=1e-7)
    assert scaled.optimal_cost * scaled.units.cost == pytest.approx(plant.optimal_cost)


@pytest.mark.parametrize("plant", [BEARING, *lq.EXAMPLES.values()], ids=lambda plant: plant.name)
def test_the_noise_is_1_and_the_warm_ups_noise_costs_j_star_which_is_10(plant):
    scaled = plant.normalised()
    P = solve_discrete_are(scaled.A, scaled.B, scaled.Q, scaled.R)
    np.testing.assert_allclose(scaled.W, np.eye(plant.n))
    assert np.trace(P) == pytest.approx(10)
    assert np.trace(scaled.R + scaled.B.T @ P @ scaled.B) == pytest.approx(10)
    assert plant.units is None and pickle.loads(pickle.dumps(scaled)).units.cost > 0


def test_noises_that_cancel_on_the_way_to_a_state_do_not_give_it_a_unit():
    A, W = [[0.5, 0, 0], [0, 0.5, 0], [0.3, -0.3, 0.1]], [[1, 1, 0], [1, 1, 0], [0, 0, 0]]
    plant = lq.System(A, [1, 1, 0], 1, 1, W=W)
    assert_same(plant.normalised(), retyped(plant, np.r_[3e-5, 7, 1e4], np.r_[0.3], 9).normalised())


@pytest.mark.parametrize(
    "costs",
    [
        dict(Q=0),
        dict(Q=[1, 0], noise_std=[0, 1]),
        dict(Q=[[1, -1], [-1, 1]], W=1 + np.zeros((2, 2))),
    ],
)
def test_a_plant_whose_optimal_cost_is_0_is_refused(costs):
    with pytest.raises(ValueError, match=r"J\* is 0"):
        lq.System(0.5 * np.eye(2), [1, 0.3], R=1, **costs).normalised()


def test_a_policy_without_units_pays_the_same_once_its_cost_is_converted():
    plant, _ = SI["stage"]
    scaled = plant.normalised()
    own = lq.simulate(plant, "ScaledRB", settings=lq.Settings(warmup_std=scaled.units.inputs))
    converted = lq.simulate(scaled, "ScaledRB").learning[-1] * scaled.units.cost
    assert converted == pytest.approx(own.learning[-1], rel=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plant", [BEARING, *(plant for plant, _ in SI.values())], ids=repr)
def test_the_papers_policies_then_pay_about_what_ce_without_units_does(plant):
    result = lq.compare(plant.normalised(), ["ARBMLE", "CE", lq.ScaledRB(bias=0)], 20, times=[500])
    arbmle, ce, unit_free = lq.summarize(result, "learning")["median"]
    assert 0.5 < arbmle / unit_free < 2 and ce == pytest.approx(unit_free, rel=0.02)


def test_a_result_keeps_the_units_through_a_file_a_rerun_and_a_plot(tmp_path):
    scaled = BEARING.normalised()
    lq.save_result(lq.compare(scaled, "CE", 2, times=[500]), tmp_path / "r.nc")
    again = lq.rerun(lq.load_result(tmp_path / "r.nc"))
    assert json.loads(again.attrs["units"])["cost"] == scaled.units.cost
    assert "(normalised)" in lq.plot(again).get_title()
    assert "units" not in lq.compare(lq.EXAMPLES["uav"], "CE", 1).attrs


def test_the_docstrings_example_and_a_long_name():
    text = lq.System.normalised.__doc__
    test = doctest.DocTestParser().get_doctest(text, {"lq": lq, "np": np}, "", None, 0)
    assert doctest.DocTestRunner().run(test) == (0, 4)
    assert lq.System(1, 1, 1, 1, "x" * 200).normalised().name.endswith("x (normalised)")
