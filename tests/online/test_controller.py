import numpy as np
import pytest

import lqcore as lq

UAV = lq.EXAMPLES["uav"]
# Some tests replay states that do not answer the inputs, and a controller notices that.
pytestmark = pytest.mark.filterwarnings("ignore::lqcore.ControlWarning")
SETTINGS = lq.Settings(horizon=200).for_system(UAV)


@pytest.mark.parametrize("policy", [name for name in lq.POLICIES if name != "Oracle"])
def test_the_controller_gives_the_simulators_inputs(policy):
    run = lq.simulate(UAV, policy, 3, SETTINGS)
    controller = lq.Controller(
        UAV.Q, UAV.R, policy, SETTINGS, seed=3, guard=lq.POLICIES[policy].guard
    )
    applied = [None, *run.inputs]
    inputs = [controller.step(x, u) for x, u in zip(run.states[:-1], applied, strict=False)]
    np.testing.assert_allclose(inputs, run.inputs, rtol=1e-9, atol=1e-9)
    assert [e.start for e in controller.episodes] == [e.start for e in run.episodes]


def test_in_closed_loop_it_gives_the_simulators_trajectory():
    run = lq.simulate(UAV, "ARBMLE", 3, SETTINGS)
    noise = run.states[1:] - run.states[:-1] @ UAV.A.T - run.inputs @ UAV.B.T
    controller = lq.Controller(UAV.Q, UAV.R, "ARBMLE", SETTINGS, seed=3)
    states = [np.zeros(4)]
    for w in noise:
        states.append(UAV.A @ states[-1] + UAV.B @ controller.step(states[-1]) + w)
    np.testing.assert_allclose(states, run.states, atol=1e-6)


@pytest.mark.parametrize("bad", [[np.nan] * 4, [np.inf, 0, 0, 0], [0, 0], "high", [1e200] * 4])
def test_a_bad_measurement_leaves_it_intact(bad):
    states = lq.simulate(UAV, "IP", 0, SETTINGS).states
    clean, upset = (lq.Controller(UAV.Q, UAV.R, "IP", SETTINGS) for _ in range(2))
    for t, x in enumerate(states[:80]):
        if t in (1, 50, 60):
            with pytest.raises(ValueError, match="state"):
                upset.step(bad)
            with pytest.raises(ValueError, match="applied"):
                upset.step(x, [np.nan, 0])
        np.testing.assert_array_equal(clean.step(x), upset.step(x))


def test_it_learns_from_the_input_applied_and_not_across_a_gap():
    controller = lq.Controller(
        1, 1, "CE", lq.Settings(c=5, initial_gain="none", warmup=30, warmup_std=3)
    )
    x, applied = np.zeros(1), None
    for t in range(31):
        if t == 10:
            x = np.array([100.0])
            controller.skip()
        applied = np.clip(controller.step(x, applied), -1, 1)
        x = 0.5 * x + 2 * applied
    np.testing.assert_allclose(controller.episodes[0].estimate, [[0.5], [2]], rtol=1e-4)


@pytest.mark.parametrize("method", ["choose", "excitation"])
def test_a_failure_of_the_policy_leaves_it_intact(method):
    failing = []

    def fragile(self, *arguments):
        if failing:
            raise KeyError(failing.pop())
        return getattr(lq.IP, method)(self, *arguments)

    policy = type("Fragile", (lq.IP,), {method: fragile})()
    clean, upset = (lq.Controller(UAV.Q, UAV.R, p, SETTINGS) for p in ("IP", policy))
    for t, x in enumerate(lq.simulate(UAV, "IP", 0, SETTINGS).states[:80]):
        if t == SETTINGS.warmup:
            failing.append(t)
            with pytest.raises(lq.PolicyError):
                upset.step(x)
            assert (upset.t, upset.episodes) == (t, ())
        np.testing.assert_array_equal(clean.step(x), upset.step(x))


def test_a_failure_puts_back_the_policys_stream_and_memory():
    failing = []

    class Fragile(lq.RCE):
        def choose(self, view):
            self.memory.setdefault("models", []).append(super().choose(view))
            if failing:
                raise KeyError(failing.pop())
            return np.mean(self.memory["models"], axis=0)

    clean, upset = (lq.Controller(UAV.Q, UAV.R, Fragile(period=10), SETTINGS) for _ in range(2))
    for t, x in enumerate(lq.simulate(UAV, "IP", 0, SETTINGS).states[:90]):
        if t in (50, 70):
            failing.append(t)
            with pytest.raises(lq.PolicyError):
                upset.step(x)
        np.testing.assert_array_equal(clean.step(x), upset.step(x))


@pytest.mark.parametrize("size", [1e200, 9e144])  # the second overflows only through the gain
def test_a_huge_state_is_refused_at_the_start_and_after_a_gap(size):
    controller = lq.Controller(1, 1, "CE", lq.Settings(c=5, initial_gain=-3, warmup_std=1))
    for _ in range(2):
        with pytest.raises(ValueError, match="overflows"):
            controller.step(size)
        assert np.isfinite([controller.step(0.1) for _ in range(3)]).all()
        controller.skip()
