import warnings

import numpy as np
import pytest
from doubles import Reckless
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import lqcore as lq
from lqcore import paper
from lqcore.riccati import solve_model

UAV, LAPLACIAN = lq.EXAMPLES["uav"], lq.EXAMPLES["laplacian"]


def process_noise(run):
    return run.states[1:] - np.hstack([run.states[:-1], run.inputs]) @ run.system.theta


def added_noise(run):
    gains = np.empty((len(run.inputs), run.system.m, run.system.n))
    gains[:] = run.settings.initial_gain
    for episode in run.episodes:
        gains[episode.start :] = episode.gain
    return run.inputs - np.einsum("tij,tj->ti", gains, run.states[:-1])


def test_shapes_costs_and_the_warmup_gain():
    run = lq.simulate(UAV, "ARBMLE")
    assert run.states.shape == (501, 4) and run.inputs.shape == (500, 2)
    assert not run.states[0].any()
    costs = [x @ UAV.Q @ x + u @ u for x, u in zip(run.states, run.inputs, strict=False)]
    np.testing.assert_allclose(run.regret, np.cumsum(costs) - np.arange(1, 501) * UAV.optimal_cost)
    P = linalg.solve_discrete_are(UAV.A, UAV.B, 1e-3 * np.eye(4), np.eye(2))
    K = -np.linalg.solve(np.eye(2) + UAV.B.T @ P @ UAV.B, UAV.B.T @ P @ UAV.A)
    np.testing.assert_allclose(run.settings.initial_gain, K, atol=1e-10)


@pytest.mark.parametrize(("growth", "least"), [(2, 1), (1.1, 1), (2, 10)])
def test_episodes_follow_the_determinant_rule(growth, least):
    run = lq.simulate(UAV, "CE", settings=lq.Settings(growth=growth, min_episode=least))
    z = np.hstack([run.states[:-1], run.inputs])
    Z = [1e-4 * np.eye(6) + z[:t].T @ z[:t] for t in range(500)]
    starts = [50]
    for t in range(51, 500):
        if t - starts[-1] >= least and np.linalg.det(Z[t]) > growth * np.linalg.det(Z[starts[-1]]):
            starts.append(t)
    assert [episode.start for episode in run.episodes] == starts
    for episode in run.episodes:
        t = episode.start
        expected = np.linalg.solve(Z[t], z[:t].T @ run.states[1 : t + 1])
        np.testing.assert_allclose(episode.estimate, expected, atol=1e-9)


def test_a_policy_can_set_its_own_episodes():
    starts = [e.start for e in lq.simulate(UAV, lq.CE(period=100)).episodes]
    assert starts == [50, 150, 250, 350, 450]
    ours = lq.simulate(UAV, lq.CE(growth=1.1))
    shared = lq.simulate(UAV, "CE", settings=lq.Settings(growth=1.1))
    np.testing.assert_array_equal(ours.states, shared.states)


@pytest.mark.parametrize("policy", paper.POLICIES)
def test_paper_policies_share_noise_and_apply_the_gain_of_a_model_in_s(policy):
    run, oracle = lq.simulate(UAV, policy, seed=3), lq.simulate(UAV, "Oracle", seed=3)
    np.testing.assert_array_equal(run.states[:51], oracle.states[:51])
    np.testing.assert_allclose(process_noise(run), process_noise(oracle), atol=1e-7)
    for episode in run.episodes:
        assert np.linalg.norm(episode.theta) <= 2 * np.linalg.norm(UAV.theta)
        A, B = episode.theta[:4].T, episode.theta[4:].T
        P = linalg.solve_discrete_are(A, B, UAV.Q, UAV.R)
        K = -np.linalg.solve(UAV.R + B.T @ P @ B, B.T @ P @ A)
        np.testing.assert_allclose(episode.gain, K, atol=1e-6)


def test_excitation_has_the_stated_size_and_timing():
    ip, stabl, plain = (added_noise(lq.simulate(LAPLACIAN, p)) for p in ("IP", "StabL", "ARBMLE"))
    assert ip[:50].std() == pytest.approx(1, rel=0.2)
    assert (ip[50:] * np.sqrt(np.arange(50, 500))[:, None]).std() == pytest.approx(1, rel=0.06)
    assert stabl[50:85].std() == pytest.approx(2, rel=0.2) and np.abs(stabl[84]).max() > 1e-3
    assert np.abs(stabl[85:]).max() < 1e-9 and np.abs(plain[50:]).max() < 1e-9


@pytest.mark.parametrize(
    ("policy", "whiten"),
    [
        ("RCE", lambda e: (e.theta - e.estimate) * np.sqrt(e.start)),
        ("TS", lambda e: e.ball.factor @ (e.theta - e.estimate) / np.sqrt(e.beta)),
        (lq.TS(as_printed=True), lambda e: e.ball.factor @ (e.theta - e.estimate) / e.beta),
    ],
)
def test_random_models_have_the_stated_spread(policy, whiten):
    settings = lq.Settings(horizon=51, c=1000)
    first = [lq.simulate(LAPLACIAN, policy, seed, settings).episodes[0] for seed in range(60)]
    assert np.std([whiten(episode) for episode in first]) == pytest.approx(1, rel=0.08)


def test_beta2_puts_the_true_parameter_on_the_boundary():
    for episode in lq.simulate(UAV, "OFULQ", settings=lq.Settings(radius="beta2")).episodes:
        assert episode.ball.distance(UAV.theta) == pytest.approx(episode.beta)
        assert episode.ball.contains(episode.theta)


@pytest.mark.parametrize("noise", ["gaussian", "uniform", "rademacher"])
def test_the_oracles_average_cost_tends_to_j_star(noise):
    system = lq.System(UAV.A, UAV.B, UAV.Q, UAV.R, noise_std=0.5)
    run = lq.simulate(system, "Oracle", settings=lq.Settings(horizon=200_000, noise=noise))
    P = linalg.solve_discrete_are(UAV.A, UAV.B, UAV.Q, UAV.R)
    assert run.costs[100:].mean() == pytest.approx(0.25 * np.trace(P), rel=0.02)
    assert run.learning[-1] < 1e-15


def test_excess_is_regret_less_a_martingale_and_a_boundary_term():
    run, P = lq.simulate(UAV, "IP"), UAV.optimal.P
    w = process_noise(run)
    martingale = np.sum((2 * run.states[1:] - w) @ P * w) - 500 * np.trace(P)
    boundary = -run.states[-1] @ P @ run.states[-1]
    assert run.regret[-1] == pytest.approx(run.excess[-1] + martingale + boundary)
    assert run.learning[-1] == pytest.approx(run.excess[-1] - run.excess[49])


@given(st.sampled_from(list(lq.EXAMPLES)), st.sampled_from(list(lq.POLICIES)), st.integers(0, 99))
def test_the_decomposition_adds_up_on_every_path(name, policy, seed):
    run = lq.simulate(lq.EXAMPLES[name], policy, seed, lq.Settings(horizon=150))
    terms = lq.decompose(run)
    scale = sum(np.abs(term).max() for term in terms.values())
    np.testing.assert_allclose(sum(terms.values()), run.regret, atol=1e-8 * scale, rtol=0)


def test_terms_that_must_vanish_and_a_term_by_hand():
    oracle = lq.decompose(lq.simulate(UAV, "Oracle"))
    assert all(np.abs(oracle[name]).max() < 1e-8 for name in ("R2", "R3", "R4", "excitation"))
    run = lq.simulate(UAV, "ARBMLE")
    lengths = np.diff([episode.start for episode in run.episodes] + [500])
    costs = [
        np.trace(linalg.solve_discrete_are(e.theta[:4].T, e.theta[4:].T, UAV.Q, UAV.R))
        for e in run.episodes
    ]
    assert lq.decompose(run)["R4"][-1] == pytest.approx(lengths @ costs - 450 * UAV.optimal_cost)


def test_divergence_is_infinite_from_there_on_and_never_nan():
    run = lq.simulate(LAPLACIAN, Reckless())
    assert run.diverged and 50 < run.completed < 500
    for values in (run.regret, run.excess, run.learning, sum(lq.decompose(run).values())):
        assert np.isfinite(values[:60]).all() and not np.isnan(values).any()
        assert (values[run.completed :] == np.inf).all()


def test_a_model_outside_s_keeps_the_previous_gain():
    class Wild(lq.Policy):
        def choose(self, view):
            return view.estimate * (1 if view.previous is None else 100)

    first, *later = lq.simulate(UAV, Wild()).episodes
    assert later and all(e.status == "kept: the model's norm exceeds c" for e in later)
    assert all(e.gain is first.gain and e.theta is first.theta for e in later)


@pytest.mark.parametrize("policy", lq.POLICIES)
@pytest.mark.parametrize(
    "system",
    [
        lq.System(1.2, 1, 1, 1),
        lq.System(0.1, 0.2, 1, 1),
        lq.System(1.1, [1, 2, 3], 1, 1),
        lq.System([[0.9, 1e4], [0, 1.05]], [0, 1e-3], [1e-6, 1e4], 1, noise_std=1e-3),
    ],
    ids=["scalar", "stable", "wide", "badly scaled"],
)
def test_unusual_plants_run(system, policy):
    run = lq.simulate(system, policy, settings=lq.Settings(horizon=200))
    assert run.episodes and not np.isnan(run.regret).any()
    assert policy not in ("ARBMLE", "CE", "Oracle") or run.closed_loop_radii[-1] < 1


def test_fixed_keeps_the_initial_gain_and_adds_nothing():
    run = lq.simulate(UAV, "Fixed")
    np.testing.assert_allclose(
        run.inputs[50:], run.states[50:-1] @ np.transpose(run.settings.initial_gain)
    )


def test_excitation_may_differ_by_input():
    policy = type("Mine", (lq.CE,), {"excitation": lambda *_: np.array([0, 0.5])})()
    noise = added_noise(lq.simulate(UAV, policy, settings=lq.Settings(warmup_std=[3, 0.1])))
    assert noise[:50].std(axis=0) == pytest.approx([3, 0.1], rel=0.3)
    assert noise[50:].std(axis=0) == pytest.approx([0, 0.5], rel=0.1, abs=1e-12)


def test_the_count_of_unstable_episodes_is_that_of_the_eigenvalues():
    counts = [np.sum(lq.simulate(UAV, "TS", run=run).closed_loop_radii >= 1) for run in range(5)]
    assert lq.compare(UAV, "TS", 5)["unstable_episodes"].values.ravel().tolist() == counts


def test_student_noise_is_scipys_t_with_unit_variance():
    plant, settings = (
        lq.System(0, 1, 1, 1, noise_std=2),
        lq.Settings(noise="student", horizon=20_000),
    )
    run = lq.simulate(plant, "Fixed", 0, settings)
    law = stats.t(3, scale=2 / np.sqrt(3))
    assert law.std() == pytest.approx(2)
    assert stats.kstest((run.states[1:] - run.inputs).ravel(), law.cdf).pvalue > 0.01


class SometimesAModel(lq.Policy):
    def choose(self, view):
        return view.estimate if view.t < 100 else lq.Choice(None, view.previous.gain)


class AnotherGain(lq.Policy):
    def choose(self, view):
        return lq.Choice(view.estimate, 0.9 * solve_model(view.estimate, view.Q, view.R).K)


@pytest.mark.parametrize("policy", [lq.Fixed(), SometimesAModel(), AnotherGain()])
def test_the_decomposition_warns_of_a_gain_that_is_no_models(policy):
    run = lq.simulate(lq.EXAMPLES["uav"], policy)
    with pytest.warns(UserWarning, match="that of a model"):
        np.testing.assert_allclose(sum(lq.decompose(run).values()), run.regret)
    with warnings.catch_warnings(action="error"):
        for name in ("ARBMLE", "IP", "ScaledRB", "TS"):
            lq.decompose(lq.simulate(lq.EXAMPLES["uav"], name))
