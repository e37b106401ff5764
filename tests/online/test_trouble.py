"""The guard, the warnings, and getting out of a stuck estimate, in loops outside the simulator."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lqcore as lq
from lqcore.engine.guard import Guard, Past, Stage
from tests.closed_loop import close_loop

UAV, COLD = lq.EXAMPLES["uav"], lq.Settings(warmup=0, initial_gain="none")
QUIET, SLOW = (
    lq.Settings(c=10, noise_bound=0.1, initial_gain="none", warmup_std=1),
    lq.System(0.9, 0.5, 1, 1, noise_std=0.1),
)


def test_a_guard_holds_a_plant_with_a_delay_that_is_lost_without_one():
    def peaks(policy, guard=True):
        return [
            close_loop(SLOW, policy, QUIET, seed, 1000, guard=guard, delay=True).peak
            for seed in range(12)
        ]

    assert max(peaks("CE", guard=False)) > 1e6
    for policy in ("ARBMLE", "CE", "SteadyRB", lq.RECOMMENDED):
        assert max(peaks(policy)) < 50


@pytest.mark.parametrize(("held", "kept"), [(30, False), (np.inf, True)])
def test_a_guard_drops_a_gain_that_it_guessed_wrongly_but_keeps_one_that_it_was_given(held, kept):
    """After a fallback to the zero gain, the estimate says that the plant is unstable."""
    ball, zero = lq.Ball(np.array([[1.2], [1.0]]), np.eye(2), 1.0), np.zeros((1, 1))
    fallback = lq.Episode(90, ball, None, zero, "fallback", fallback=True)
    resumed = lq.Episode(94, ball, None, zero - 1.2, "ok")
    guard = Guard(zero, held, usual=1.0).after([fallback], 1.0, Past(90, 90.0))
    assert guard.stage is Stage.FALLING_BACK and guard.limit == 1e4
    guard = guard.after([fallback, resumed], 2.0, Past(94, 94.0))
    assert guard.stage is (Stage.WATCHING if kept else Stage.IDLE)
    assert (guard.gain is not None) == kept


class Reckless(lq.Policy):
    def choose(self, view):
        return lq.Choice(None, np.full((2, 4), 0.5))


def test_a_guard_backs_off_counts_and_acts_alike_in_the_simulator_and_the_controller():
    policy, settings = Reckless(guard=True, period=500), lq.Settings(horizon=2000).for_system(UAV)
    run = lq.simulate(UAV, policy, 0, settings)
    statuses, starts = zip(*((e.status, e.start) for e in run.episodes), strict=True)
    waits = np.diff(starts)[np.array(statuses[:-1]) == "fallback"]
    assert waits.tolist() == [4 * 4**k for k in range(len(waits))] and len(waits) > 3
    assert (
        np.abs(run.states[1000:]).max() < 1e3 and lq.simulate(UAV, Reckless(), 0, settings).diverged
    )
    result = lq.compare(UAV, [policy, "ARBMLE"], 1, 0, settings)
    assert result["fallbacks"].values.ravel().tolist() == [statuses.count("fallback"), 0]
    controller = lq.Controller(UAV.Q, UAV.R, policy, settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lq.ControlWarning)
        inputs = [controller.step(x) for x in run.states[:-1]]
    np.testing.assert_allclose(inputs, run.inputs, rtol=1e-9, atol=1e-9)
    assert controller.fallbacks == statuses.count("fallback")


@pytest.mark.parametrize("name", lq.EXAMPLES)
def test_a_guard_changes_nothing_when_nothing_is_wrong(name):
    result = lq.compare(lq.EXAMPLES[name], ["ARBMLE", lq.ARBMLE(guard=True, label="g")], 10)
    np.testing.assert_array_equal(*result["regret"])


def test_a_subclass_can_ask_for_the_guard_in_its_body():
    class Attribute(Reckless):
        guard = True

    assert "fallback" in [e.status for e in lq.simulate(UAV, Attribute()).episodes]
    with pytest.raises(ValueError, match="guard must be True or False"):
        lq.CE(guard="yes")


@pytest.mark.parametrize("policy", ["SparseRB", "SteadyRB"])
def test_with_the_drive_off_our_policies_keep_the_gain_until_they_have_data(policy):
    plant, settings = lq.System(1.01, 0.5, 1, 1, noise_std=0.1), replace(QUIET, initial_gain=-0.3)
    for seed in range(5):
        loop = close_loop(plant, policy, settings, seed, 600, off=60)
        assert all(e.gain == -0.3 for e in loop.controller.episodes if e.start <= 65)
        assert loop.controller.gain.item() == pytest.approx(-0.798, abs=0.06)
        assert list(loop.warnings) == ["unexcited"]


def test_a_stuck_episode_says_so_and_our_policies_get_out():
    plant = lq.EXAMPLES["laplacian"]
    assert lq.simulate(plant, "CE", 0, COLD).episodes[-1].status.startswith(("stuck", "kept"))
    stable = lq.simulate(SLOW, "CE", 0, COLD)
    assert not stable.inputs.any() and stable.episodes[-1].status.startswith("stuck")
    for policy in ("SparseRB", "SteadyRB", "IP"):
        for system in (SLOW, plant):
            run = lq.simulate(system, policy, 0, COLD)
            assert np.abs(run.episodes[-1].gain - system.optimal.K).max() < 0.4
            assert not any(e.status.startswith("stuck") for e in run.episodes)


CART = lq.load_system(Path(__file__).parents[2] / "book/cart.yaml")


@pytest.mark.parametrize("policy", ["ARBMLE", "SteadyRB", lq.RECOMMENDED])
@pytest.mark.parametrize(
    ("kind", "remedy", "plant", "settings", "fault"),
    [
        ("c", "Raise c", CART, replace(lq.Settings().for_system(CART), c=1), {}),
        ("noise_bound", "Raise noise_bound", SLOW, replace(QUIET, noise_bound=0.05), {}),
        ("not white", "delay", SLOW, QUIET, {"delay": True}),
        ("offset", "operating point", UAV, lq.Settings().for_system(UAV), {"offset": 5}),
    ],
)
def test_each_fault_gets_its_own_warning_once(policy, kind, remedy, plant, settings, fault):
    for seed in range(3):
        loop = close_loop(plant, policy, settings, seed, 400, **fault)
        if kind in lq.POLICIES[policy].unused_settings:
            assert not loop.warnings
        else:
            assert list(loop.warnings) == [kind] and loop.count == 1
            assert remedy in loop.warnings[kind][1]


@pytest.mark.parametrize(("kind", "wrong", "factor"), [("c", 0.7, 2), ("noise_bound", 0.05, 1)])
def test_the_value_that_a_warning_advises_ends_it(kind, wrong, factor):
    _, text = close_loop(SLOW, "ARBMLE", replace(QUIET, **{kind: wrong}), 0, 400).warnings[kind]
    advised = factor * float(re.search(r"([\d.]+)[.,] (Raise|so)", text)[1])
    cured = close_loop(SLOW, "ARBMLE", replace(QUIET, **{kind: advised}), 0, 400)
    assert not cured.warnings
    assert cured.controller.gain == pytest.approx(SLOW.optimal.K, abs=0.1)


def test_a_warm_up_or_added_noise_cures_an_unexcited_input():
    idle = replace(QUIET, warmup=0)
    assert list(close_loop(SLOW, "CE", idle, 0, 200).warnings) == ["unexcited"]
    assert not close_loop(SLOW, "CE", QUIET, 0, 200).warnings
    assert not close_loop(SLOW, "IP", idle, 0, 200).warnings


def test_adding_an_unmeasured_state_ends_the_warning():
    def said(measured):
        controller = lq.Controller([1, 0][:measured], 1, "CE", QUIET)
        x, noise = np.zeros(2), 0.1 * np.random.default_rng(0).standard_normal((600, 2))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for w in noise:
                x = [[0.5, 1], [0, 0.8]] @ x + [controller.step(x[:measured]).item(), 0] + w
        return [str(one.message) for one in caught if one.message.kind == "not white"]

    assert "unmeasured state" in said(1)[0] and not said(2)


def test_healthy_plants_raise_no_warning():
    noisy = lq.System(UAV.A, UAV.B, UAV.Q, UAV.R, noise_std=[0, 1, 0, 0.01])
    for plant in (*lq.EXAMPLES.values(), noisy, lq.PLANTS["drum_boiler"]):
        for policy in ("CE", lq.RECOMMENDED):
            assert not close_loop(plant, policy, lq.Settings().for_system(plant), 0, 300).warnings


@pytest.mark.parametrize("upset", ["gaps", "rest", "resets"])
def test_a_guard_does_not_lock_out_a_healthy_policy(upset):
    A, B, rng = np.array([[0.9, 0.2], [0, 0.8]]), np.array([0, 1.0]), np.random.default_rng(0)
    controller = lq.Controller([1, 1], 1, "SteadyRB", replace(QUIET, warmup=0))
    x, guarded = np.zeros(2), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lq.ControlWarning)
        for t in range(3000):
            if upset == "resets" and t % 200 == 199:
                x = np.array([5.0, 5.0])
                controller.skip()
            if upset == "gaps" and t < 70:
                controller.skip()
            noise = 1e-4 if upset == "rest" and t < 70 else 0.1
            x = A @ x + B * controller.step(x) + noise * rng.standard_normal(2)
            guarded += controller.episodes[-1].status == "fallback"
    assert guarded < (400 if upset == "rest" else 1) and controller.gain.any()


def test_a_warning_that_is_raised_leaves_a_gap():
    first, second = (lq.Controller(1, 1, "CE", replace(QUIET, noise_bound=1e-3)) for _ in range(2))
    for x in np.random.default_rng(0).standard_normal(60):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            first.step(x)
        if caught:
            first.skip()
        with warnings.catch_warnings(), suppress(lq.ControlWarning):
            warnings.simplefilter("error")
            second.step(x)
    np.testing.assert_array_equal(first.episodes[0].estimate, second.episodes[0].estimate)


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        (lq.SteadyRB(period=1, growth=None), COLD),
        (lq.SteadyRB(), lq.Settings(warmup=1, warmup_std=0)),
    ],
)
def test_the_recommended_policy_can_plan_on_one_sample_from_rest(policy, settings):
    assert lq.simulate(UAV, policy, 0, replace(settings, horizon=100)).closed_loop_radii[-1] < 1
