"""Starting from a nominal model, and from a state that is not zero."""

from dataclasses import replace

import numpy as np
import pytest

import lqcore as lq

UAV = lq.EXAMPLES["uav"]
NOMINAL = UAV.theta + 0.1 * np.random.default_rng(0).standard_normal((6, 4))
PRIOR = NOMINAL[:4].T, NOMINAL[4:].T
INFORMED = lq.Settings(horizon=80, warmup=0, prior=PRIOR, regularisation=100)


@pytest.mark.filterwarnings("error::lqcore.ControlWarning")
@pytest.mark.parametrize("policy", [name for name in lq.POLICIES if name != "Oracle"])
def test_every_policys_estimate_is_the_direct_ridge_solution(policy):
    settings = replace(INFORMED, initial_state=[1, 0, -2, 0]).for_system(UAV)
    run = lq.simulate(UAV, policy, 0, settings)
    for episode in run.episodes:
        t = episode.start
        z = np.vstack([np.hstack([run.states[:t], run.inputs[:t]]), 10 * np.eye(6)])
        direct = np.linalg.lstsq(z, np.vstack([run.states[1 : t + 1], 10 * NOMINAL]))[0]
        np.testing.assert_allclose(episode.estimate, direct, atol=1e-8)
    controller = lq.Controller(UAV.Q, UAV.R, policy, settings, guard=lq.POLICIES[policy].guard)
    inputs = list(map(controller.step, run.states[:-1], [None, *run.inputs]))
    np.testing.assert_allclose(inputs, run.inputs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("policy", ["CE", "ARBMLE", lq.RECOMMENDED])
def test_a_heavy_prior_holds_the_gain_and_a_fair_one_beats_a_cold_start(policy):
    run = lq.simulate(UAV, policy, 0, replace(INFORMED, regularisation=1e12))
    best = lq.solve_dare(*PRIOR, UAV.Q, UAV.R).K
    np.testing.assert_allclose(run.inputs, run.states[:-1] @ best.T, atol=1e-4)
    cold = lq.Settings(horizon=80, warmup=0, initial_gain="none")
    informed, blind = (lq.compare(UAV, [policy], 5, 0, s)["learning"] for s in (INFORMED, cold))
    assert informed[0, :, -1].mean() < blind[0, :, -1].mean() / 3


def test_a_controller_takes_its_initial_gain_and_its_bound_from_the_prior():
    settings = replace(INFORMED, noise_bound=1)
    controller = lq.Controller(UAV.Q, UAV.R, "CE", settings)
    np.testing.assert_array_equal(controller.gain, lq.solve_dare(*PRIOR, UAV.Q, UAV.R).K)
    assert not lq.Controller(UAV.Q, UAV.R, "CE", replace(settings, initial_gain="none")).gain.any()


def test_the_ball_holds_the_truth_under_a_heavy_prior_that_is_wrong():
    plant = lq.System(0.5, 1, 1, 1)
    settings = lq.Settings(prior=(-0.5, -1), regularisation=1e4, c=1.2)
    assert all(
        e.ball.contains(plant.theta) for e in lq.simulate(plant, "Fixed", 0, settings).episodes
    )


@pytest.mark.parametrize("warmup", [0, 20])
def test_the_decomposition_is_exact_from_any_state(warmup):
    run = lq.simulate(UAV, "IP", 0, replace(INFORMED, warmup=warmup, initial_state=[30, 0, -9, 1]))
    assert run.states[0].tolist() == [30, 0, -9, 1]
    np.testing.assert_allclose(sum(lq.decompose(run).values()), run.regret, atol=1e-7)


def test_a_saved_result_records_both(tmp_path):
    result = lq.compare(UAV, ["CE"], 2, settings=replace(INFORMED, initial_state=[1, 2, 3, 4]))
    lq.save_result(result, tmp_path / "result.nc")
    assert lq.rerun(lq.load_result(tmp_path / "result.nc")).identical(result)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"prior": UAV.A}, "pair of matrices"),
        ({"prior": (UAV.A, np.ones((3, 2)))}, r"prior: B must have shape \(4, m\)"),
        ({"prior": (0.5, 1)}, r"prior must have A of shape \(4, 4\)"),
        ({"prior": (UAV.A, 0 * UAV.B)}, "prior: .* not stabilisable"),
        ({"prior": (UAV.A, 30 * UAV.B), "c": 5}, "at least the prior's norm"),
        ({"initial_state": [1, 2]}, r"initial_state must have shape \(4,\)"),
        ({"initial_state": [np.nan] * 4}, "initial_state has an entry that is not finite"),
    ],
)
def test_a_bad_prior_or_state_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        lq.simulate(UAV, "CE", 0, lq.Settings(regularisation=1, **fields))
    if "prior" in fields:
        with pytest.raises(ValueError, match=message):
            lq.Controller(UAV.Q, UAV.R, "CE", lq.Settings(regularisation=1, **fields))


def test_a_prior_without_a_weight_is_refused_with_the_rule():
    with pytest.raises(ValueError, match=r"a prior needs its weight.*regularisation=\(σ/ε\)²"):
        lq.Settings(prior=(UAV.A + 0.02, UAV.B - 0.02), warmup=0)
