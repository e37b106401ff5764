"""ScaledRB: the paper's RBMLE with the units taken out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

import lqcore as lq
from lqbook.study import named
from lqbook.systems import families

UAV = lq.EXAMPLES["uav"]
NO_RIDGE = lq.Settings(regularisation=1e-20, horizon=120)


def in_other_units(plant, states, inputs, cost):
    """The same plant and warm-up, with x and u multiplied by these factors."""
    gain = np.array(NO_RIDGE.for_system(plant).initial_gain) * inputs[:, None] / states
    A, B = plant.A * states[:, None] / states, plant.B * states[:, None] / inputs
    Q, R = cost * plant.Q / np.outer(states, states), cost * plant.R / np.outer(inputs, inputs)
    other = lq.System(A, B, Q, R, noise_std=plant.noise_std * states, initial_gain=gain)
    return other, replace(NO_RIDGE, warmup_std=inputs)


@given(st.integers(0, 11), st.integers(0, 1000))
def test_no_unit_of_cost_state_or_input_changes_its_gain(index, seed):
    plant, rng = families.fresh_family(12)[index], np.random.default_rng(seed)
    states, inputs, (cost,) = (10 ** rng.uniform(-3, 3, k) for k in (plant.n, plant.m, 1))
    other, settings = in_other_units(plant, states, inputs, cost)
    ours = lq.simulate(plant, "ScaledRB", seed, NO_RIDGE).gains
    theirs = lq.simulate(other, "ScaledRB", seed, settings).gains * states / inputs[:, None]
    np.testing.assert_allclose(theirs[0], ours[0], atol=1e-4 * np.abs(ours[0]).max())


def test_the_same_change_of_units_does_change_the_gain_of_rbmle():
    other, settings = in_other_units(UAV, np.ones(4), np.ones(2), 100)
    first, second = (lq.simulate(plant, "RBMLE", 0, settings).gains[0] for plant in (UAV, other))
    assert np.abs(first - second).max() > 0.1


@pytest.mark.parametrize("name", ["chained_integrator", "pendulum_force", "cart_pole_force"])
def test_its_model_is_the_minimum_that_scipy_finds(name):
    (plant,) = named([name])
    run = lq.simulate(plant, "ScaledRB", 1, replace(NO_RIDGE, horizon=500))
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
    np.testing.assert_allclose(unbiased.states, plain.states, atol=1e-8)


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


def test_a_controller_plays_it_as_the_simulator_does():
    run = lq.simulate(UAV, "ScaledRB")
    controller = lq.Controller(UAV.Q, UAV.R, "ScaledRB", run.settings)
    inputs = [controller.step(x) for x in run.states[:-1]]
    np.testing.assert_allclose(inputs, run.inputs, rtol=1e-5, atol=1e-5)
