"""Users see only their own units, and the paper's policies choose their coordinates unseen."""

import json
import warnings
from dataclasses import asdict, replace

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from si_plants import BEARING, BUCK, FURUTA, ROD, SI, STAGE, in_other_units

import lqcore as lq
from lqbook.study import named
from lqbook.systems import as_seen
from lqcore.engine.plant import draw_noise
from lqcore.loop import play

(POLE,) = named(["cart_pole"])
THROUGH_THE_INPUT = lq.System(POLE.A, POLE.B, POLE.Q, POLE.R, "input", W=POLE.B @ POLE.B.T)
PLANTS = [BEARING, BUCK, FURUTA, ROD, STAGE, THROUGH_THE_INPUT]
each_plant = pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: plant.name)
SHORT = lq.Settings(horizon=120)


def retyped(plant, states, inputs, cost):
    """The plant with x, u and the cost multiplied by these factors, and nothing else given."""
    gain = plant.initial_gain
    return lq.System(
        plant.A * states[:, None] / states,
        plant.B * states[:, None] / inputs,
        cost * plant.Q / np.outer(states, states),
        cost * plant.R / np.outer(inputs, inputs),
        W=plant.W * np.outer(states, states),
        initial_gain=None if gain is None else gain * inputs[:, None] / states,
    )


def views_of(plant, settings, decorator=lambda kind: kind):
    views = []

    @decorator
    class Witness(lq.Policy):
        def choose(self, view):
            views.append(view)
            return view.estimate

    return views, lq.simulate(plant, Witness(), 0, settings)


@pytest.mark.parametrize("policy", lq.POLICIES)
@given(plant=st.sampled_from(PLANTS), seed=st.integers(0, 10**6))
@hypothesis.settings(max_examples=12)
def test_other_units_multiply_the_costs_by_the_unit_of_cost(policy, plant, seed):
    rng = np.random.default_rng(seed)
    states, inputs, (cost,) = (10 ** rng.uniform(-6, 6, k) for k in (plant.n, plant.m, 1))
    # These policies destabilise the plant, which magnifies round-off. So they get a few steps only.
    settings = replace(SHORT, horizon=53) if policy in ("OFULQ", "StabL", "TS") else SHORT
    ours, theirs = (
        lq.compare(one, policy, 3, seed, settings, times=[settings.horizon])["regret"].values
        for one in (plant, retyped(plant, states, inputs, cost))
    )
    # Round-off can end an episode a step sooner, so one run of the three may differ.
    scale = np.abs(ours) + settings.horizon * plant.optimal_cost
    assert np.median(np.abs(theirs / cost - ours) / scale) < 1e-3


@each_plant
def test_with_every_default_the_learners_cost_about_the_same(plant):
    policies = ["ARBMLE", "CE", lq.ScaledRB(bias=0)]
    result = lq.compare(plant, policies, 20, times=[500])
    biased, plain, unit_free = lq.summarize(result, "learning")["median"]
    assert biased < 3 * plain and plain == pytest.approx(unit_free, rel=0.25)


def test_as_typed_the_papers_formulas_do_not_suit_a_plant_in_si_units():
    usual, as_typed = (
        lq.simulate(BEARING, "ARBMLE", 0, lq.Settings(normalise=flag)).learning[-1]
        for flag in (True, False)
    )
    assert as_typed > 1e3 * usual


@each_plant
def test_in_the_coordinates_the_noise_is_at_most_white_and_the_optimal_cost_is_10(plant):
    seen = as_seen.plant(plant, SHORT.for_system(plant))
    P = solve_discrete_are(seen.A, seen.B, seen.Q, seen.R)
    assert np.trace(P @ seen.W) == pytest.approx(10)
    assert np.linalg.eigvalsh(seen.W).max() == pytest.approx(1, abs=0.1)


@each_plant
@pytest.mark.parametrize("radius", ["beta1", "beta2"])
@pytest.mark.parametrize("policy", ["ARBMLE", "IP", "RCE", "StabL", "TSAC", "IR-LQR", "SparseRB"])
def test_a_run_is_that_of_the_papers_formulas_on_the_converted_plant(plant, policy, radius):
    settings = lq.Settings(horizon=53, radius=radius).for_system(plant)
    seen, coordinates = as_seen.plant(plant, settings), settings.coordinates
    disturbances, normals = draw_noise(plant, settings, 0, 0)
    noise = coordinates.state_rows(disturbances), normals
    gain = coordinates.gain(np.array(settings.initial_gain))
    papers = lq.Settings(
        horizon=53, radius=radius, normalise=False, noise_bound=1, initial_gain=gain
    )
    theirs = play(seen, lq.POLICIES[policy], papers.for_system(seen), 0, 0, noise)
    ours = as_seen.run(lq.simulate(plant, policy, 0, settings))
    assert ours.episodes[0].beta == pytest.approx(theirs.episodes[0].beta, rel=1e-6)
    np.testing.assert_allclose(ours.inputs[:51], theirs.inputs[:51], rtol=0.02, atol=1e-3)


@each_plant
def test_a_users_policy_sees_and_answers_in_the_plants_own_units(plant):
    class Knowing(lq.Policy):
        def choose(self, view):
            assert view.Q is plant.Q and view.ball.contains(plant.theta)
            return lq.Choice(None, plant.optimal.K)

    class Trusting(lq.Policy):
        def choose(self, view):
            return view.estimate

    class Borrowing(lq.Policy):
        def choose(self, view):
            return lq.ARBMLE().choose(view)

        def excitation(self, t, settings):
            return lq.CE().excitation(t, settings=settings)

    class Perturbing(lq.CE):
        def excitation(self, t, settings):
            return lq.IP().excitation(t, settings=settings)

    def inputs(policy):
        return lq.simulate(plant, policy, 0, SHORT).inputs

    assert lq.simulate(plant, Knowing(), 0, SHORT).learning[-1] < 1e-18 * plant.optimal_cost
    for own, name in ((Trusting(), "CE"), (Borrowing(), "ARBMLE")):
        np.testing.assert_array_equal(inputs(own), inputs(name))
    np.testing.assert_allclose(inputs(Perturbing()), inputs("IP"), rtol=1e-6)


def test_one_line_gives_a_users_policy_the_papers_coordinates():
    @lq.normalised
    class Mine(lq.Policy):
        def choose(self, view):
            return view.estimate + view.rng.standard_normal(view.estimate.shape) / view.t**0.5

    class InOwnUnits(lq.IP):
        def excitation(self, t, settings):
            return 0.25

    mine, theirs = (lq.simulate(FURUTA, policy, 0, SHORT) for policy in (Mine(), "RCE"))
    np.testing.assert_allclose(mine.inputs, theirs.inputs, rtol=1e-6)
    run = lq.simulate(BEARING, InOwnUnits(period=1000), 0, lq.Settings(horizon=1000))
    assert np.std(run.inputs[50:] - run.states[50:-1] @ run.gains[0].T) == pytest.approx(0.25, 0.1)


@pytest.mark.parametrize("decorator", [lambda kind: kind, lq.normalised])
def test_the_data_without_their_ridge_are_plain_least_squares(decorator):
    views, run = views_of(FURUTA, lq.Settings(horizon=51, ridge_weight=1), decorator)
    run = as_seen.run(run) if decorator is lq.normalised else run
    z, y = np.hstack([run.states[:50], run.inputs[:50]]), run.states[1:51]
    theta = np.linalg.lstsq(z, y)[0]
    data, errors = views[0].data.with_ridge(0), y - z @ theta
    np.testing.assert_allclose(np.linalg.solve(data.factor, data.targets), theta, 1e-5, 1e-7)
    np.testing.assert_allclose(data.error_matrix, errors.T @ errors, 1e-5, 1e-7)
    np.testing.assert_allclose(data.misfit, np.sum(errors**2, axis=0), 1e-5, 1e-7)


def test_given_settings_are_honoured_in_the_plants_own_units():
    A, B, gain = 0.99 * FURUTA.A, 1.2 * FURUTA.B, FURUTA.optimal.K
    given = dict(prior=(A, B), regularisation=0.003, warmup_std=0.7, initial_state=[0.1, 0, 0, 0])
    settings = lq.Settings(
        horizon=1001, warmup=1000, initial_gain=gain, c=9, noise_bound=0.2, **given
    )
    (view,), run = views_of(FURUTA, settings)
    z, ridge = np.hstack([run.states[:1000], run.inputs[:1000]]), 0.003 * np.eye(5)
    expected = np.linalg.solve(
        z.T @ z + ridge, z.T @ run.states[1:-1] + ridge @ np.vstack([A.T, B.T])
    )
    np.testing.assert_allclose(view.estimate, expected, atol=1e-8)
    assert np.std(z[:, 4:] - z[:, :4] @ gain.T) == pytest.approx(0.7, rel=0.1)
    assert (view.c, view.noise_bound, run.states[0, 0]) == (9, 0.2, 0.1)
    assert view.ball.contains(FURUTA.theta)


@each_plant
def test_filling_in_the_settings_twice_or_through_json_changes_nothing(plant):
    filled = SHORT.for_system(plant)
    first = lq.simulate(plant, "TS", 0, SHORT)
    for again in (filled, lq.Settings(**json.loads(json.dumps(asdict(filled))))):
        np.testing.assert_array_equal(lq.simulate(plant, "TS", 0, again).states, first.states)


def test_the_default_initial_gain_is_the_lqr_gain_for_a_thousandth_of_q():
    P = solve_discrete_are(BUCK.A, BUCK.B, 1e-3 * BUCK.Q, BUCK.R)
    K = -np.linalg.solve(BUCK.R + BUCK.B.T @ P @ BUCK.B, BUCK.B.T @ P @ BUCK.A)
    np.testing.assert_allclose(SHORT.for_system(BUCK).initial_gain, K, rtol=1e-6)


@pytest.mark.parametrize("name", lq.EXAMPLES)
def test_the_papers_systems_run_as_typed(name):
    plant = lq.EXAMPLES[name]
    assert SHORT.for_system(plant) == replace(SHORT, normalise=False).for_system(plant)
    assert SHORT.for_system(plant).regularisation == 1e-4


def test_fixed_takes_a_users_gain_and_leaves_the_warm_up_alone(tmp_path):
    mine = lq.Fixed(gain=BEARING.optimal.K.ravel(), label="mine")
    result = lq.compare(BEARING, [mine, "Fixed"], 2, 0, SHORT)
    assert result["learning"].sel(policy="mine").max() < 1e-20
    np.testing.assert_array_equal(*result["warmup_regret"])
    lq.save_result(result, tmp_path / "r.nc")
    assert lq.rerun(lq.load_result(tmp_path / "r.nc")).equals(result)
    with pytest.raises(ValueError, match="the gain of 'Fixed' does not stabilise.*check the sign"):
        lq.simulate(BEARING, lq.Fixed(gain=-BEARING.optimal.K))


def controlled(plant, policy, settings):
    """The states of a controller's run on the plant, with the simulator's noise."""
    controller = lq.Controller(plant.Q, plant.R, policy, settings.for_system(plant))
    states = [np.zeros(plant.n)]
    for w in plant.disturbances(np.random.default_rng(0).standard_normal((200, plant.n))):
        states.append(plant.A @ states[-1] + plant.B @ controller.step(states[-1]) + w)
    return np.array(states)


@pytest.mark.parametrize("name", SI)
@pytest.mark.parametrize("factor", [1e-4, 1e4])
def test_the_floor_and_a_guarded_controller_do_not_depend_on_the_units(name, factor):
    plant, settings = SI[name]
    states = factor ** np.array([1, -0.5])
    other, converted = in_other_units(plant, settings, states, 1 / factor, factor)
    floor = lq.learning_floor(plant, settings)[-1]
    assert lq.learning_floor(other, converted)[-1] == pytest.approx(factor * floor, rel=1e-6)
    with warnings.catch_warnings(action="error"):
        ours = controlled(plant, "SteadyRB", settings)
        theirs = controlled(other, "SteadyRB", converted) / states
    assert np.all(np.abs(ours - theirs).max(axis=0) < 1e-3 * np.abs(ours).max(axis=0))
