"""Policies as users write them."""

import json
import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest

import lqcore as lq

SYSTEM = lq.EXAMPLES["chained_integrator"]
LOCK = threading.Lock()


class Adaptive(lq.CE):
    """Keeps its state in an attribute, and not in `memory`."""

    def choose(self, view):
        vars(self)["_level"] = 10 / (view.t + 1)
        return view.estimate

    def excitation(self, t, settings):
        return self._level * (t % 3)


@pytest.mark.parametrize("warmup", [0, 50])
def test_excitation_may_depend_on_the_last_choice(warmup):
    settings = lq.Settings(warmup=warmup).for_system(SYSTEM)
    run = lq.simulate(SYSTEM, Adaptive(), 0, settings)
    controller = lq.Controller(SYSTEM.Q, SYSTEM.R, Adaptive(), settings)
    inputs = [controller.step(x) for x in run.states[:-1]]
    np.testing.assert_allclose(inputs, run.inputs, rtol=1e-7, atol=1e-7)


def test_a_policy_may_give_a_gain_and_no_model():
    class ModelFree(lq.Policy):
        def choose(self, view):
            return lq.Choice(None, SYSTEM.optimal.K)

    run = lq.simulate(SYSTEM, ModelFree())
    assert run.learning[-1] == pytest.approx(0, abs=1e-15)
    np.testing.assert_allclose(sum(lq.decompose(run).values()), run.regret)


def test_label_and_period_may_be_class_attributes():
    class Steady(lq.CE):
        label, period = "mine", 10

    assert lq.compare(SYSTEM, [Steady()], 1)["episodes"].sel(policy="mine") == 45


@dataclass(frozen=True, slots=True)
class Scaled(lq.Policy):
    factor: float = 1.0
    table: object = None

    def choose(self, view):
        return self.factor * view.estimate


def test_any_parameters_are_recorded_and_rerun_checks_them():
    policy = Scaled(0.9, {(0, 1): 2})
    result = lq.compare(SYSTEM, [policy], 2)
    recorded = json.loads(result.attrs["policies"])["Scaled"]["parameters"]
    assert recorded["factor"] == 0.9 and recorded["table"].startswith("sha256:")
    assert lq.rerun(result, [policy]).equals(result)
    with pytest.raises(ValueError, match="other parameters.*0.9"):
        lq.rerun(result, [Scaled()])


def test_checkpoints_accept_what_cannot_be_pickled(tmp_path):
    class Careful(lq.Policy):
        @cached_property
        def factor(self):
            with LOCK:
                return 0.99

        def choose(self, view):
            return self.factor * view.estimate

    kept = lq.compare(SYSTEM, [Careful()], 2, checkpoint=tmp_path)
    assert kept.equals(lq.compare(SYSTEM, [Careful()], 2))


def test_too_many_episodes_are_refused_at_once():
    with pytest.raises(ValueError, match="plan less often"):
        lq.simulate(SYSTEM, lq.CE(period=1), settings=lq.Settings(horizon=10**6))


@dataclass(frozen=True, slots=True)
class Counting(lq.Policy):
    def choose(self, view):
        self.memory["calls"] = self.memory.get("calls", 0) + 1
        return lq.Choice(view.estimate, status=str(self.memory["calls"]))

    def excitation(self, t, settings):
        return 1 / self.memory["calls"]


def test_memory_is_empty_in_each_run_and_is_no_parameter():
    policy = Counting()
    policy.memory["calls"] = 100
    for _ in range(2):
        assert [e.status for e in lq.simulate(SYSTEM, policy).episodes[:3]] == ["1", "2", "3"]
    assert "memory" not in lq.compare(SYSTEM, [policy], 1).attrs["policies"]


def test_a_parameter_that_would_hide_the_memory_is_refused():
    with pytest.raises(ValueError, match="its own `memory`"):

        class Forgetful(lq.CE):
            memory: int


@pytest.mark.parametrize("decorate", [lambda kind: kind, dataclass(frozen=True)])
def test_a_plain_attribute_replaces_any_default_and_an_argument_replaces_that(decorate):
    @decorate
    class Mine(lq.SteadyRB):
        guard = False
        growth = 2.0
        bias = 1.0

    assert (Mine().guard, Mine().growth, Mine().bias) == (False, 2.0, 1.0)
    given = Mine(guard=True, growth=1.2)  # the parent's defaults
    assert (given.guard, replace(given, bias=3.0).growth) == (True, 1.2)
    plain = lq.SteadyRB(guard=False, growth=2.0, bias=1.0)
    np.testing.assert_array_equal(*(lq.simulate(SYSTEM, p).states for p in (Mine(), plain)))


def test_lqcore_checks_its_own_fields_and_not_a_subclasss():
    @dataclass(frozen=True, kw_only=True)
    class Shifted(lq.IP):
        shift: float = -0.1

    assert Shifted().shift == -0.1
    with pytest.raises(ValueError, match="scale must be at least 0"):
        Shifted(scale=-1)


@pytest.mark.parametrize(
    ("choice", "kept"),
    [(lq.Choice(None, status="waiting"), True)]
    + [(lq.Choice(SYSTEM.theta, status=status), False) for status in ("kept: mine", "fallback")],
)
def test_counts_follow_what_happened_and_not_the_status(choice, kept):
    policy = type("Mine", (lq.Policy,), {"choose": lambda self, view: choice})(guard=True)
    result = lq.compare(SYSTEM, [policy], 1).squeeze()
    assert result["episodes"] > 1 and result["fallbacks"] == 0
    assert result["kept_episodes"] == (result["episodes"] if kept else 0)


@pytest.mark.parametrize(
    "policy",
    [
        lq.IP(scale=0.3, exponent=0.25),
        lq.StabL(steps=7),
        lq.IRLQR(kicks=5),
        type("Level", (lq.IP,), {"level": lambda self, t: t / 7})(),
        type("Own", (lq.StabL,), {"excitation": lambda self, t, settings: [t, 1]})(),
        type("Flag", (lq.SteadyRB,), {"excitation": lambda self, t, settings: t % 2 == 0})(),
    ],
)
def test_the_noise_of_a_stretch_is_that_of_its_steps(policy):
    settings = lq.Settings(warmup=0)
    for start, stop in ((0, 9), (3, 5), (8, 400)):
        steps = [np.broadcast_to(policy.excitation(t, settings), 2) for t in range(start, stop)]
        whole = policy.excitation_between(start, stop, settings)
        np.testing.assert_array_equal(np.broadcast_to(whole, (stop - start, 2)), steps)


def test_a_subclass_may_give_an_inherited_level_for_each_input_or_add_noise_later():
    @dataclass(frozen=True, kw_only=True)
    class Uneven(lq.StabL):
        sigma: tuple = (2.0, 0.0)

    class Late(lq.CE):
        pass

    Late.excitation = lambda self, t, settings: [2.0, 0.0]
    for policy in (Uneven(), Late()):
        run = lq.simulate(SYSTEM, policy)
        added = run.inputs[50] - run.gains[0] @ run.states[50]
        assert abs(added[0]) > 0.01 and abs(added[1]) < 1e-12


@pytest.mark.parametrize("module", ["mine", "lqcore.later_policies.rivals"])
@pytest.mark.parametrize("true", [True, np.True_])
def test_a_guard_and_a_plain_growth_count_wherever_the_class_lives(module, true):
    body = {"__module__": module, "choose": lq.TS.choose, "scale": 1, "as_printed": 0, "uniform": 0}
    plain = type("Plain", (lq.Policy,), body | {"guard": true, "growth": 1.5})
    passed = type("Passed", (lq.Policy,), body)(guard=true, growth=1.5)
    expected = lq.simulate(lq.EXAMPLES["uav"], lq.TS(guard=True, growth=1.5))
    assert any(episode.fallback for episode in expected.episodes)
    for policy in (plain(), passed):
        np.testing.assert_array_equal(lq.simulate(lq.EXAMPLES["uav"], policy).gains, expected.gains)
