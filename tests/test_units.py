"""A plant in its own units gets the right answer, or a warning with a remedy that works."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from si_plants import SI, in_other_units

import lqcore as lq
from lqbook.study import named

SMALL = {name: case for name, case in SI.items() if name != "reservoirs"}
SMALL["small inputs"] = in_other_units(lq.EXAMPLES["uav"], lq.Settings(), 1, inputs=1e-4)


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(one.message) for one in caught]


def controlled(plant, policy, settings):
    """The states of a controller's run on the plant, with the simulator's noise."""
    controller = lq.Controller(plant.Q, plant.R, policy, settings.for_system(plant))
    states = [np.zeros(plant.n)]
    for w in plant.disturbances(np.random.default_rng(0).standard_normal((200, plant.n))):
        states.append(plant.A @ states[-1] + plant.B @ controller.step(states[-1]) + w)
    return np.array(states)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("way", [lq.simulate, lq.compare, controlled])
def test_one_warning_offers_a_ridge_under_which_ce_is_as_good_as_with_none(name, way):
    plant, settings = SMALL[name]
    (text,) = said(lambda: way(plant, "CE", settings=settings))
    assert "System.normalised()" in text and "ScaledRB" not in text
    cured = replace(settings, regularisation=float(re.search(r"regularisation=(\S+),", text)[1]))
    assert said(lambda: way(plant, "CE", settings=cured)) == []
    ours, best = (
        lq.compare(plant, "CE", 20, 0, one, times=[500])["learning"].median().item()
        for one in (cured, replace(settings, regularisation=1e-60))
    )
    assert ours == pytest.approx(best, rel=0.05)


def test_millimetres_draw_it_on_the_stage_and_micrometres_do_not():
    for factor, count in ((1e3, 1), (1e6, 0)):
        plant, settings = in_other_units(*SI["stage"], factor)
        assert len(said(lambda: lq.compare(plant, ["CE", "IP"], 1, 0, settings))) == count  # noqa: B023


def test_no_plant_of_ordinary_scale_draws_it():
    for plant in (*lq.EXAMPLES.values(), *named(["all", "machines"]), SI["reservoirs"][0]):
        assert said(lambda: lq.simulate(plant, "CE", 0, lq.Settings(horizon=50))) == []  # noqa: B023


def test_an_input_that_only_follows_the_state_does_not_draw_it():
    for settings in ({"warmup_std": 0}, {"warmup_std": [0, 1], "initial_gain": "none"}):
        assert said(lambda: lq.simulate(lq.EXAMPLES["uav"], "CE", 0, lq.Settings(**settings))) == []  # noqa: B023


@pytest.mark.parametrize("policy", ["ScaledRB", "SteadyRB", "Fixed", "Oracle"])
def test_a_policy_that_has_no_ridge_does_not_draw_it(policy):
    assert said(lambda: lq.simulate(SI["stage"][0], policy)) == []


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
