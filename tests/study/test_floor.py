"""The floor, against things that do not share its code."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

import lqcore as lq
from lqcore.study.floor import outlook

UAV = lq.EXAMPLES["uav"]
SKEW = lq.System(
    [[0.9, 0.4], [-0.2, 1.1]], [[1, 0.3], [0.2, 0.8]], [1, 3], [2, 1], W=[[1, 0.6], [0.6, 2]]
)


def plain_floor(plant, protocol):
    """Step by step, in z = (x, u), with the gain's slope from differences of SciPy's solution."""

    def gain(theta):
        A, B = theta[: plant.n].T, theta[plant.n :].T
        P = solve_discrete_are(A, B, plant.Q, plant.R)
        return -np.linalg.solve(plant.R + B.T @ P @ B, B.T @ P @ A), plant.R + B.T @ P @ B

    A, B, W, n, d = plant.A, plant.B, plant.W, plant.n, plant.n + plant.m
    K, Psi = gain(plant.theta)
    nudges = 1e-6 * np.eye(d * n).reshape(-1, d, n)
    slopes = np.array([gain(plant.theta + e)[0] - gain(plant.theta - e)[0] for e in nudges]) / 2e-6
    Sigma, x0 = solve_discrete_lyapunov(A + B @ K, W), protocol.initial_state or np.zeros(n)
    Z, X, costs = (
        (protocol.regularisation or 0) * np.eye(d) * bool(protocol.prior),
        np.outer(x0, x0),
        [],
    )
    K0 = np.array(protocol.for_system(plant).initial_gain)
    for t in range(protocol.horizon):
        if t < protocol.warmup:
            used, E = K0, np.eye(plant.m) * np.square(protocol.warmup_std)
        else:
            errors = np.kron(np.linalg.inv(Z), W)
            used, E = K, np.einsum("ab,apx,bqx->pq", errors, slopes @ Sigma, slopes)
        G, M = np.vstack([np.eye(n), used]), A + B @ used
        Z = Z + G @ X @ G.T + block_diag(0 * X, E)
        X = M @ X @ M.T + W + (B @ E @ B.T if t < protocol.warmup else 0)
        costs.append(np.trace(Psi @ E) if t >= protocol.warmup else 0)
    return np.cumsum(costs)


@pytest.mark.parametrize(
    ("plant", "protocol"),
    [
        (UAV, lq.Settings(horizon=120)),
        (SKEW, lq.Settings(horizon=4000, warmup=21, warmup_std=[2, 0.5], initial_state=[9, -4])),
        (SKEW, lq.Settings(horizon=99, initial_gain=-np.eye(2))),
        (SKEW, lq.Settings(horizon=99, warmup=0, prior=(SKEW.A, SKEW.B), regularisation=30)),
    ],
)
def test_it_is_the_plain_recursion_with_finite_differences(plant, protocol):
    np.testing.assert_allclose(
        lq.learning_floor(plant, protocol), plain_floor(plant, protocol.for_system(plant)), 1e-4
    )


@pytest.mark.parametrize("name", ["uav", "laplacian", "boeing747"])
def test_it_tends_to_the_square_root_law(name):
    plant, T = lq.EXAMPLES[name], 10**6
    P, M = plant.optimal.P, plant.A + plant.B @ plant.optimal.K
    g = np.trace(P @ M @ solve_discrete_lyapunov(M, plant.W) @ M.T @ P)
    floor = lq.learning_floor(plant, lq.Settings(horizon=T, initial_gain=plant.optimal.K))
    assert floor[-1] == pytest.approx(plant.m * np.sqrt(2 * g * T), rel=0.1)
    assert floor[-1] - floor[T // 4] == pytest.approx(plant.m * np.sqrt(g * T / 2), rel=0.03)


def test_its_first_step_is_what_ces_first_gain_costs_after_a_long_warm_up():
    protocol = lq.Settings(horizon=2001, warmup=2000, initial_gain=-np.eye(2)).for_system(SKEW)
    K, P = SKEW.optimal.K, SKEW.optimal.P
    Sigma, Psi = (
        solve_discrete_lyapunov(SKEW.A + SKEW.B @ K, SKEW.W),
        SKEW.R + SKEW.B.T @ P @ SKEW.B,
    )
    errors = [lq.simulate(SKEW, "CE", 0, protocol, run=k).gains[0] - K for k in range(600)]
    costs = [np.trace(Psi @ dK @ Sigma @ dK.T) for dK in errors]
    three_errors = 3 * np.std(costs) / len(costs) ** 0.5
    assert lq.learning_floor(SKEW, protocol)[-1] == pytest.approx(np.mean(costs), abs=three_errors)


@settings(max_examples=20)
@given(st.sampled_from([SKEW, UAV, lq.PLANTS["missile"]]), st.integers(0, 10**6))
def test_it_does_not_depend_on_units(plant, seed):
    rng, usual = np.random.default_rng(seed), lq.Settings(horizon=90).for_system(plant)
    x, u, cost = (10 ** rng.uniform(-4, 4, size) for size in (plant.n, plant.m, 1))
    matrices = plant.A * x[:, None] / x, plant.B * x[:, None] / u
    costs = cost * plant.Q / x / x[:, None], cost * plant.R / u / u[:, None]
    scaled = lq.System(*matrices, *costs, W=plant.W * x * x[:, None])
    gain = np.array(usual.initial_gain) * u[:, None] / x
    converted = replace(usual, c=None, initial_gain=gain, warmup_std=u * usual.warmup_std)
    np.testing.assert_allclose(
        outlook(scaled, converted).floor, cost * outlook(plant, usual).floor, 1e-6
    )


def test_the_cost_of_keeping_the_gain_is_what_fixed_pays():
    paid = lq.summarize(lq.compare(SKEW, ["Fixed"], 200, times=[500]), "learning", 0.999).iloc[0]
    assert paid["low"] < outlook(SKEW).fixed < paid["high"]


@pytest.mark.parametrize(
    ("plant", "protocol", "message"),
    [
        (UAV, lq.Settings(warmup=0, initial_gain="none"), "0 steps cannot identify"),
        (UAV, lq.Settings(warmup=5), "5 steps cannot identify"),
        (UAV, lq.Settings(warmup_std=[1, 0]), "warmup_std above 0"),
        (lq.System(np.eye(40) / 2, np.eye(40), 1, 1), lq.Settings(), "limited to 64"),
    ],
)
def test_it_refuses_and_says_why(plant, protocol, message):
    with pytest.raises(ValueError, match=message):
        lq.learning_floor(plant, protocol)


@pytest.mark.parametrize("name", ["jet_engine", "drum_boiler"])
def test_it_is_refused_where_it_means_nothing(name):
    with pytest.raises(ValueError, match="there is no floor"):
        lq.learning_floor(lq.PLANTS[name])


def test_a_plot_shows_it():
    result = lq.compare(UAV, ["CE"], 2, times=[60, 500])
    line = lq.plot(result, "learning", floor=True).lines[-1]
    np.testing.assert_array_equal(line.get_ydata(), lq.learning_floor(UAV)[[59, 499]])
    with pytest.raises(ValueError, match="measure='learning'"):
        lq.plot(result, floor=True)
