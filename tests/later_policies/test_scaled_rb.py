"""ScaledRB: the paper's RBMLE with the units taken out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize
from si_plants import SI, in_other_units

import lqcore as lq
from lqbook.study import named
from lqbook.systems import families

UAV = lq.EXAMPLES["uav"]
PLANTS = [*families.fresh_family(6), UAV, *named(["cart_pole_force", "heated_room_force"])]
CASES = [*((plant, lq.Settings()) for plant in PLANTS), *SI.values()]


@given(st.sampled_from(CASES), st.integers(0, 1000))
def test_no_unit_of_cost_state_or_input_changes_any_gain_under_the_defaults(case, seed):
    (plant, settings), rng = case, np.random.default_rng(seed)
    states, inputs, (cost,) = (10 ** rng.uniform(-6, 6, k) for k in (plant.n, plant.m, 1))
    other, converted = in_other_units(plant, settings, states, inputs, cost)
    ours, theirs = (
        lq.simulate(*one)
        for one in ((plant, "ScaledRB", seed, settings), (other, "ScaledRB", seed, converted))
    )
    assert [e.start for e in ours.episodes] == [e.start for e in theirs.episodes]
    # Gains are compared by the inputs that they give, since their entries have units.
    for gain, same in zip(ours.gains, theirs.gains * states / inputs[:, None], strict=True):
        assert np.linalg.norm(ours.states @ (gain - same).T) < 0.01 * np.linalg.norm(
            ours.states @ gain.T
        )


def test_the_same_change_of_units_does_change_the_gain_of_rbmle_as_typed():
    other, settings = in_other_units(UAV, lq.Settings(normalise=False), 1, cost=100)
    first, second = (lq.simulate(plant, "RBMLE", 0, settings).gains[0] for plant in (UAV, other))
    assert np.abs(first - second).max() > 0.1


def test_on_the_stage_it_costs_the_same_in_metres_millimetres_and_micrometres():
    means = []
    for factor in (1, 1e3, 1e6):
        plant, settings = in_other_units(*SI["stage"], factor)
        means.append(
            lq.compare(plant, "ScaledRB", 20, 0, settings)["learning"][0, :, -1].values.mean()
        )
    assert means == pytest.approx([means[2]] * 3, rel=1e-3) and means[0] < 0.02


def test_after_a_warm_up_regularisation_counts_only_with_a_prior():
    def gains(**settings):
        return lq.simulate(UAV, "ScaledRB", 0, lq.Settings(**settings)).gains[0]

    np.testing.assert_array_equal(gains(), gains(regularisation=100))
    assert not np.allclose(gains(**PRIOR), gains(**PRIOR | {"regularisation": 1}), rtol=0.01)


@pytest.mark.parametrize("name", lq.EXAMPLES)
def test_from_a_cold_start_it_costs_about_what_arbmle_does(name):
    cold = lq.Settings(warmup=0, initial_gain="none")
    result = lq.compare(lq.EXAMPLES[name], ["ScaledRB", "ARBMLE"], 20, 0, cold, times=[500])
    ours, theirs = lq.summarize(result, "learning")["median"]
    assert ours < 10 * theirs


@pytest.mark.parametrize("name", ["chained_integrator", "pendulum_force", "cart_pole_force"])
def test_its_model_is_the_minimum_that_scipy_finds(name):
    (plant,) = named([name])
    run = lq.simulate(plant, "ScaledRB", 1, lq.Settings(normalise=False))  # so with no mixing
    z, y, n = np.hstack([run.states[:50], run.inputs[:50]]), run.states[1:51], plant.n
    estimate, residuals = np.linalg.lstsq(z, y)[:2]
    variance = residuals / (50 - len(estimate))

    def objective(theta):
        P = solve_discrete_are(theta[:n].T, theta[n:].T, plant.Q, plant.R)
        fit = np.sum((y - z @ theta) ** 2 / variance)
        return fit + 0.1 * np.sqrt(500) * np.log(P.diagonal() @ variance)

    def model(errors):  # in standard errors from the estimate, where the problem is well scaled
        whitened = errors.reshape(estimate.shape) * np.sqrt(variance)
        return estimate + np.linalg.solve(np.linalg.qr(z)[1], whitened)

    found = minimize(lambda errors: objective(model(errors)), np.zeros(estimate.size))
    ours, theirs = run.episodes[0].theta, model(found.x)
    assert objective(ours) == pytest.approx(found.fun, abs=1e-5)
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(estimate - theirs).max()
    best = lq.solve_dare(ours[:n].T, ours[n:].T, plant.Q, plant.R).K
    np.testing.assert_allclose(run.gains[0], best, rtol=1e-6, atol=1e-9)


def test_its_bias_is_that_of_the_papers_systems_and_without_it_it_is_ce():
    sizes = [lq.ARBMLE().alpha0 * plant.optimal.cost for plant in lq.EXAMPLES.values()]
    assert np.exp(np.mean(np.log(sizes))) == pytest.approx(0.094, abs=5e-4)
    unbiased, plain = (lq.simulate(UAV, policy) for policy in (lq.ScaledRB(bias=0), "CE"))
    np.testing.assert_allclose(unbiased.states, plain.states, atol=1e-3)  # CE has the ridge


QUIET_STATE = lq.System([[1, 0.1], [0, 1]], [0, 0.1], 1, 1, noise_std=[0, 0.1])
STILL_STATE = lq.System([[0.9, 1], [0, 0.5]], [1, 0], 1, 1, noise_std=[1, 0])
PRIOR = {"prior": (UAV.A + 0.01, 1.1 * UAV.B), "regularisation": 100.0}


@pytest.mark.parametrize(
    ("plant", "settings"),
    [
        (QUIET_STATE, {}),
        (QUIET_STATE, {"regularisation": 1e-30}),
        (STILL_STATE, {}),
        (UAV, {"warmup": 3}),
        (UAV, {"warmup": 0, "initial_gain": "none"}),
        (UAV, PRIOR),
        (UAV, PRIOR | {"warmup": 0}),
    ],
)
def test_it_learns_a_good_gain_from_awkward_starts(plant, settings):
    runs = [lq.simulate(plant, "ScaledRB", 0, lq.Settings(**settings), run=k) for k in range(9)]
    last_steps = np.median([run.learning[-1] - run.learning[-101] for run in runs])
    assert last_steps < 0.25 * 100 * plant.optimal_cost
    assert not any(run.episodes[-1].kept for run in runs)


def test_a_plant_whose_state_costs_nothing_gets_no_input():
    assert not lq.simulate(lq.System(0.5, 1, 0, 1), "ScaledRB").gains.any()


@pytest.mark.parametrize("plant", [UAV, SI["stage"][0]])
def test_a_controller_plays_it_as_the_simulator_does(plant):
    run = lq.simulate(plant, "ScaledRB")
    controller = lq.Controller(plant.Q, plant.R, "ScaledRB", run.settings)
    inputs = [controller.step(x) for x in run.states[:-1]]
    np.testing.assert_allclose(inputs, run.inputs, rtol=1e-5, atol=1e-5)
