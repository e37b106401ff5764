"""The ordinary mishaps of a real loop: a guarded controller against the gain that it was given."""

import pickle
import warnings

import numpy as np
import pytest

import lqcore as lq
from lqbook.pages import rigs
from lqbook.pages.rigs import MISHAPS, play
from lqcore.numerics.kernels.rollout import surprise
from lqcore.online.probation import FIRST_REST, Rest, Trial
from tests.closed_loop import close_loop

SLOW, QUIET = (
    lq.System(0.9, 0.5, 1, 1, noise_std=0.1),
    lq.Settings(c=10, noise_bound=0.1, initial_gain="none", warmup_std=1),
)


def over_given(mishap, guard=True):
    """The late cost over the given gain's, and the first run."""
    ours, given = (
        [play(mishap, p, seed, 1300, guard) for seed in range(2)] for p in ("ARBMLE", "Fixed")
    )
    late = [np.mean([run.costs[600:] for run in runs]) for runs in (ours, given)]
    return late[0] / late[1], ours[0]


@pytest.mark.parametrize(
    ("name", "most", "kind", "cause"),
    [
        ("servo, nothing wrong", 0.6, None, ""),
        ("servo, one bad reading", 0.6, "outlier", "bad reading"),
        ("servo, set-point steps", 0.8, "outlier", "set-point"),
        ("servo, delay of three", 1.25, "not white", "delay of 3 steps"),
        ("cart-pole, nothing wrong", 0.8, None, ""),
        ("cart-pole, one wrapped angle", 0.8, "outlier", "bad reading"),
        ("cart-pole, delay of two", 1.25, "not white", "delay of 2 steps"),
        ("cart-pole, coarse encoders", 1.25, "not white", "usual cause is sensor noise"),
    ],
)
def test_a_mishap_costs_little_and_its_warning_names_it(name, most, kind, cause):
    ratio, first = over_given(MISHAPS[name])
    assert ratio < most
    # Coarse encoders also add to the noise, which the controller may notice first.
    louder = ["noise_bound"] if "encoders" in name else []
    assert [one for one in first.warnings if one not in louder] == ([kind] if kind else [])
    assert cause in first.warnings.get(kind, "")
    assert (first.controller.set_aside >= 2) == (kind == "outlier")


@pytest.mark.parametrize("name", [name for name in MISHAPS if "nothing" not in name])
def test_each_warnings_remedy_works_even_without_a_guard(name):
    ratio, first = over_given(rigs.remedied(MISHAPS[name]), guard=False)
    assert ratio < 0.85 and not first.warnings


def test_an_unguarded_policy_learns_from_a_bad_reading_and_is_told_of_nothing_else():
    mishaps = MISHAPS["servo, nothing wrong"], MISHAPS["servo, one bad reading"]
    healthy, upset = (play(mishap, "ARBMLE", 0, 600, guard=False) for mishap in mishaps)
    assert list(upset.warnings) == ["outlier"] and upset.controller.set_aside == 0
    assert np.abs(upset.controller.gain / healthy.controller.gain - 1).max() > 0.2


def test_surprise_is_the_studentised_error_of_prediction():
    rng = np.random.default_rng(0)
    rows, estimator = rng.standard_normal((31, 5)), lq.LeastSquares(2, 1, 1e-100)
    for row in rows[:30]:
        estimator.update(row[:2], row[2:3], row[3:])
    z, new = rows[:30, :3], rows[30]
    theta, misfit, _, _ = np.linalg.lstsq(z, rows[:30, 3:])
    variance = misfit / 27 * (1 + new[:3] @ np.linalg.solve(z.T @ z, new[:3]))
    expected = np.abs(new[3:] - new[:3] @ theta) / np.sqrt(variance)
    assert surprise(estimator._state.packed, new, 27) == pytest.approx(expected.max())
    assert surprise(estimator._state.packed, new, 28) == 0


def test_many_surprises_in_a_row_are_taken():
    controller, x = lq.Controller(1, 1, lq.RECOMMENDED, QUIET), 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lq.ControlWarning)
        for t, w in enumerate(np.random.default_rng(0).standard_normal(600)):
            x = 0.9 * x + 0.5 * controller.step(x).item() + (0.1 if t < 200 else 30) * w
    assert 6 <= controller.set_aside < 30


def test_a_trial_lasts_only_while_its_gain_is_cheaper():
    def lengths(trial_cost):
        state, found = Rest(np.zeros((1, 1)), 1.0), [0]
        for _ in range(3000):
            before, state = (
                state,
                state.after(np.ones(1), trial_cost if isinstance(state, Trial) else 1),
            )
            found[-1] += 1
            if type(state) is not type(before):
                found.append(0)
        return found[:3]

    assert lengths(0.5) == [FIRST_REST, 4 * FIRST_REST, FIRST_REST]
    assert lengths(2.0) == [FIRST_REST, 21, 4 * FIRST_REST]


def test_under_a_refuted_model_a_gain_that_is_measured_to_cost_less_takes_over():
    plant = lq.System(0.98, 0.5, 1, 1, noise_std=0.1)
    ours, given = (
        close_loop(plant, policy, QUIET, 0, 1400, offset=0.1)
        for policy in (lq.RECOMMENDED, "Fixed")
    )
    assert list(ours.warnings) == ["offset"] and ours.controller.fallbacks == 1
    assert ours.cost(plant) < 0.2 * given.cost(plant)


def test_a_given_gain_that_does_not_hold_the_plant_is_given_up():
    plant = lq.System(1.04, 0.5, 1, 1, noise_std=0.1)
    loop = close_loop(plant, lq.RECOMMENDED, QUIET, 0, 1000, offset=0.5)
    assert "offset" in loop.warnings and np.abs(loop.states[-300:]).max() < 5


def test_a_pickled_controller_goes_on_as_the_original_does():
    first = play(MISHAPS["servo, delay of three"], lq.RECOMMENDED, 0, 345).controller
    second = pickle.loads(pickle.dumps(first))
    for x in 1e-3 * np.random.default_rng(0).standard_normal((20, 2)):
        np.testing.assert_array_equal(first.step(x), second.step(x))


def scalar_loop(policy, seed, delay=0, jump=None, misread=None, louder=None):
    """A plant whose best gain is nearly deadbeat. Returns its late cost, and what was warned of."""
    settings = lq.Settings(c=10, noise_bound=0.01, warmup_std=0.03, initial_gain=-0.1)
    controller, x = lq.Controller(1, 0.01, policy, settings, seed), 0.0
    queue, costs = [0.0] * delay, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lq.ControlWarning)
        for t, w in enumerate(np.random.default_rng(seed).standard_normal(900)):
            if t == jump:
                x = 50.0
                controller.skip()
            queue.append(controller.step(x + 3 * (t == misread)).item())
            costs.append(x**2 + 0.01 * queue[-1] ** 2)
            x = 0.9 * x + 0.5 * queue.pop(0) + (0.1 if louder and t > louder else 0.01) * w
    return np.mean(costs[330:]), {one.message.kind for one in caught}


@pytest.mark.parametrize(
    ("mishap", "most", "kind"),
    [
        ({"delay": 3}, 1.25, "not white"),
        ({"delay": 2}, 1.25, "not white"),
        ({"delay": 3, "jump": 150}, 1.25, "not white"),
        ({"misread": 10}, 0.45, "outlier"),
    ],
)
def test_mishaps_on_a_plant_with_cheap_inputs(mishap, most, kind):
    for seed in range(4):
        (ours, said), (given, _) = (
            scalar_loop(p, seed, **mishap) for p in (lq.RECOMMENDED, "Fixed")
        )
        assert ours < most * given and kind in said


def test_louder_noise_does_not_refute_the_model():
    assert not any("not white" in scalar_loop("SteadyRB", seed, louder=400)[1] for seed in range(4))
