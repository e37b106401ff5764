"""A controller is safe with its defaults, and assumes nothing that it was not told."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from si_plants import BEARING, BUCK, FURUTA, SI, STAGE, in_other_units

import lqcore as lq

UAV = lq.EXAMPLES["uav"]
TIMID = lq.solve_dare(UAV.A, UAV.B, UAV.Q, 100).K
GIVEN = lq.Settings(initial_gain=TIMID, warmup_std=1)
# A mass that is sampled far faster than it moves, so that a short warm-up shows almost nothing.
SLUGGISH = lq.System(
    [[0, 1], [0, -0.1]], [0, 1], 1, 1, "slow", [0, 0.01], continuous=True, dt=0.002
)
pytestmark = pytest.mark.filterwarnings("error")


def total_cost(plant, control, seed=0, steps=2000, limit=np.inf, misread=0.0):
    """`control` is a gain, or a function of the state and of the input that last acted."""
    noise = plant.disturbances(np.random.default_rng(seed).standard_normal((steps, plant.n)))
    x, u, total = np.zeros(plant.n), None, 0.0
    for t, w in enumerate(noise):
        asked = control(x + misread * (t == 100), u) if callable(control) else control @ x
        u = np.clip(asked, -limit, limit)
        total += x @ plant.Q @ x + u @ plant.R @ u
        x = plant.A @ x + plant.B @ u + w
    return total


def wrong(plant, a, b):
    identity = np.eye(plant.n)
    return lq.System(identity + a * (plant.A - identity), b * plant.B, plant.Q, plant.R, W=plant.W)


@pytest.mark.parametrize(
    ("policy", "settings", "message"),
    [
        ("ScaledRB", None, 'initial_gain=K.*from_model.*stable.*initial_gain="none"'),
        ("ScaledRB", lq.Settings(initial_gain=TIMID), r"Settings\(warmup_std="),
        ("ARBMLE", GIVEN, r"ARBMLE needs Settings\(c="),
        ("ScaledRB", replace(GIVEN, warmup=7), r"under 8 steps.*Settings\(noise_bound="),
        ("CE", replace(GIVEN, c=9, radius="beta2"), "needs the true system"),
        ("StabL", replace(GIVEN, c=9, warmup_std=1e-3), "noise of size 2, far above"),
    ],
)
def test_it_asks_for_what_it_cannot_know(policy, settings, message):
    with pytest.raises(ValueError, match=message):
        lq.Controller(UAV.Q, UAV.R, policy, settings)


def test_without_a_model_the_papers_bias_is_refused_in_units_that_it_does_not_suit():
    settings = lq.Settings(initial_gain=BEARING.optimal.K, warmup_std=0.3, c=500)
    with pytest.raises(ValueError, match="tr Q is 1e.08.*from_model"):
        lq.Controller(BEARING.Q, BEARING.R, "ARBMLE", settings)
    assert lq.Controller(BEARING.Q, BEARING.R, "ARBMLE", replace(settings, normalise=False)).t == 0


@pytest.mark.parametrize("name", SI)
def test_a_gain_and_a_warm_up_are_all_that_the_default_policy_needs(name):
    plant, settings = SI[name]
    given = lq.Settings(initial_gain=plant.initial_gain, warmup_std=settings.warmup_std)
    controller = lq.Controller(plant.Q, plant.R, settings=given)
    total_cost(plant, controller.step, steps=1000)
    assert total_cost(plant, controller.gain) < 1.05 * total_cost(plant, plant.optimal.K)


def test_the_noise_is_measured_and_never_taken_as_1():
    quiet, seen = lq.System(UAV.A, UAV.B, UAV.Q, UAV.R, noise_std=0.01), []

    class Witness(lq.ARBMLE):
        def choose(self, view):
            seen.append(view.noise_bound)
            return super().choose(view)

    controller = lq.Controller(UAV.Q, UAV.R, Witness(), replace(GIVEN, c=10, warmup_std=0.01))
    assert total_cost(quiet, controller.step) < 1.3 * total_cost(quiet, UAV.optimal.K)
    assert seen == pytest.approx([0.01] * len(seen), rel=0.3)


def test_every_policy_is_guarded_unless_that_is_turned_off():
    def cost(**options):
        controller = lq.Controller.from_model(UAV, "CE", **options)
        with warnings.catch_warnings(action="ignore"):
            paid = total_cost(UAV, controller.step, steps=400, misread=np.array([0, 500, 0, 0]))
        return controller.set_aside, np.abs(controller.gain - UAV.optimal.K).max(), paid

    (set_aside, error, _), (none, misled, _) = cost(), cost(guard=False)
    assert set_aside >= 2 and none == 0 and error < 0.3 < misled


@pytest.mark.parametrize("plant", [BEARING, BUCK, FURUTA, STAGE, SLUGGISH], ids=lambda p: p.name)
def test_from_a_rough_model_it_costs_little_more_than_that_models_gain(plant):
    ours = theirs = 0.0
    for seed, errors in enumerate([(1.3, 0.7), (0.7, 1.3), (1.3, 1.3), (0.7, 0.7)]):
        model = wrong(plant, *errors)
        if np.abs(np.linalg.eigvals(plant.A + plant.B @ model.optimal.K)).max() < 1:
            ours += total_cost(plant, lq.Controller.from_model(model, seed=seed).step, seed)
            theirs += total_cost(plant, model.optimal.K, seed)
    assert 0 < ours < 1.3 * theirs


@pytest.mark.parametrize("limit", [np.inf, 4.0])
def test_from_a_poor_model_it_still_learns(limit):
    model, best = wrong(UAV, 1, 8), total_cost(UAV, UAV.optimal.K, limit=limit)
    assert total_cost(UAV, lq.Controller.from_model(model).step, limit=limit) < 1.3 * best
    assert total_cost(UAV, model.optimal.K, limit=limit) > 2.5 * best


@pytest.mark.filterwarnings("ignore::lqcore.ControlWarning")
def test_a_models_gain_that_does_not_hold_the_plant_is_given_up():
    plant = lq.System(1.1, 1, 1, 1)
    controller = lq.Controller.from_model(lq.System(0.1, 1, 1, 1))
    total_cost(plant, controller.step, steps=600)
    assert controller.gain == pytest.approx(plant.optimal.K, abs=0.2)


def test_states_and_inputs_and_applied_are_in_the_users_units():
    states, inputs, limit = np.array([1e3, 1e-2, 7.0]), 1e-3, 1.0
    given = lq.Settings(initial_gain=BEARING.optimal.K)
    plants = [in_other_units(BEARING, given, *units)[0] for units in ((1,), (states, inputs, 5))]
    first, second = (
        total_cost(plant, lq.Controller.from_model(plant).step, steps=300, limit=limit * unit)
        for plant, unit in zip(plants, (1, inputs), strict=True)
    )
    assert second == pytest.approx(5 * first, rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_motor_that_saturates_unannounced_is_named_and_the_sensor_is_not_blamed(seed):
    controller = lq.Controller.from_model(UAV, seed=seed)
    with pytest.warns(lq.ControlWarning, match="seems to saturate.*`applied`") as caught:
        total_cost(UAV, lambda x, _: controller.step(x), seed, steps=800, limit=1.5)
    assert [one.message.kind for one in caught] == ["saturation"]
    # Told what acted, it has nothing to say.
    total_cost(UAV, lq.Controller.from_model(UAV, seed=seed).step, seed, steps=800, limit=1.5)


def test_one_from_a_model_pickles_whole():
    first = lq.Controller.from_model(wrong(FURUTA, 1.3, 1.3))
    total_cost(FURUTA, first.step, steps=60)
    second = pickle.loads(pickle.dumps(first))
    for controller in (first, second):
        controller.skip()
    assert total_cost(FURUTA, first.step, 1, 200) == total_cost(FURUTA, second.step, 1, 200)


def test_scaled_rb_whitens_noise_that_its_residuals_show_to_be_correlated():
    filled = lq.Settings().for_system(FURUTA)
    # As typed it does not, and all else is the same, since it uses no other default.
    ours, blind = (
        lq.summarize(lq.compare(FURUTA, "ScaledRB", 30, 0, one, times=[500]), "learning")[
            "median"
        ].item()
        for one in (filled, replace(filled, normalise=False))
    )
    assert ours < blind
