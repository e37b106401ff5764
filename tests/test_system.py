import json
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import linalg, signal

import lqcore as lq
from lqcore.catalogue import plants
from lqcore.readers.system_files import find_system

PUBLISHED = Path(plants.__file__).with_suffix(".json")


@pytest.mark.parametrize("system", lq.EXAMPLES.values(), ids=lq.EXAMPLES)
def test_examples_agree_with_scipy(system):
    P = linalg.solve_discrete_are(system.A, system.B, system.Q, system.R)
    assert system.optimal_cost == pytest.approx(np.trace(P), rel=1e-10)


def test_a_system_cannot_be_changed():
    A = np.array([[0.5]])
    system = lq.System(A, 1, 1, 1)
    A[0, 0] = 9
    assert system.A[0, 0] == 0.5
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 1
    with pytest.raises(AttributeError):
        system.A = A


def test_undetectable_system_is_refused():
    with pytest.raises(ValueError, match="not detectable: Q does not see the mode of A at 2"):
        lq.System(np.diag([2, 0.5]), np.eye(2), [0, 1], 1)


def test_initial_gain_must_stabilise_and_a_reversed_sign_is_pointed_out():
    assert lq.System(2, 1, 1, 1, initial_gain=-1.5).initial_gain == [[-1.5]]
    with pytest.raises(ValueError, match="check the sign"):
        lq.System(2, 1, 1, 1, initial_gain=1.5)
    with pytest.raises(ValueError, match=r"spectral radius 1.9\)$"):
        lq.System(2, 1, 1, 1, initial_gain=-0.1)


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_state_space_objects(make):
    parts = [[0, 1], [0, 0]], [[0], [1]], np.eye(2), np.zeros((2, 1))
    with pytest.raises(ValueError, match="continuous-time: give a sampling time"):
        lq.System.from_state_space(make(*parts), 1, 1)
    system = lq.System.from_state_space(make(*parts), 1, 1, dt=0.5)
    np.testing.assert_allclose(system.theta.T, [[1, 0.5, 0.125], [0, 1, 0.5]], atol=1e-15)
    sampled = make(*parts, dt=0.1)
    np.testing.assert_array_equal(lq.System.from_state_space(sampled, 1, 1).A, parts[0])
    with pytest.raises(ValueError, match="already sampled"):
        lq.System.from_state_space(sampled, 1, 1, dt=0.2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 100.5}, "horizon must be a whole number"),
        ({"horizon": 10}, r"warmup \(50\) is longer than horizon"),
        ({"delta": 1}, "delta must be below 1"),
        ({"regularisation": "1e-4"}, "regularisation must be a finite number"),
        ({"radius": "beta"}, "unknown radius 'beta': did you mean"),
        ({"growth": 0.5}, "growth must be at least 1"),
        ({"c": 0.1}, "c = 0.1 must be at least"),
        ({"initial_gain": np.zeros((2, 4))}, "initial_gain does not stabilise"),
        ({"horizon": 10**8}, "over the limit"),
    ],
)
def test_bad_settings_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        lq.simulate(lq.EXAMPLES["uav"], "CE", settings=lq.Settings(**fields))


@pytest.mark.parametrize("name", lq.PLANTS)
def test_a_published_plant_is_credited_found_by_name_and_agrees_with_scipy(name):
    plant, entry = lq.PLANTS[name], json.loads(PUBLISHED.read_text())[name]
    A, B = np.array(entry["A"], float), np.array(entry["B"], float)
    if entry["dt"]:
        A, B, *_ = signal.cont2discrete((A, B, np.eye(len(A)), 0 * B), entry["dt"])
    np.testing.assert_allclose(plant.theta.T, np.hstack([A, B]), rtol=1e-8, atol=1e-11)
    P = linalg.solve_discrete_are(A, B, np.eye(plant.n), np.eye(plant.m))
    assert plant.optimal_cost == pytest.approx(np.trace(P), rel=1e-6)
    assert find_system(name.upper()) is plant and "TDSX" in plants.SOURCES[name]


@pytest.mark.parametrize(
    "noise", [{"noise_std": [0, 0.1, 2]}, {"W": [[4, 2, 0], [2, 1, 0], [0, 0, 1]]}]
)
def test_noise_that_differs_by_state(noise, tmp_path):
    plain = lq.EXAMPLES["large_transient"]
    system = lq.System(plain.A, plain.B, 1, 1, **noise)
    W = np.array(noise.get("W") or np.diag(noise["noise_std"]) ** 2, float)
    assert system.optimal_cost == pytest.approx(np.trace(plain.optimal.P @ W))
    run = lq.simulate(system, "Oracle", settings=lq.Settings(horizon=100_000))
    assert run.settings.noise_bound == pytest.approx(np.linalg.eigvalsh(W)[-1] ** 0.5)
    w = run.states[1:] - np.hstack([run.states[:-1], run.inputs]) @ system.theta
    np.testing.assert_allclose(w.T @ w / len(w), W, atol=0.05)
    assert run.costs[100:].mean() == pytest.approx(system.optimal_cost, rel=0.02)
    run = lq.simulate(system, "IP")
    np.testing.assert_allclose(sum(lq.decompose(run).values()), run.regret, atol=1e-6)
    result = lq.compare(system, ["CE"], 2)
    lq.save_result(result, tmp_path / "r.nc")
    assert lq.rerun(lq.load_result(tmp_path / "r.nc")).equals(result)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"noise_std": [1, 2, 3]}, "one number or a list of 2"),
        ({"noise_std": [1, -1]}, "noise_std must be at least 0"),
        ({"noise_std": [0, 0]}, "above 0 on some state"),
        ({"W": [[1, 2], [2, 1]]}, "W must be positive semidefinite"),
        ({"W": 1, "noise_std": 2}, "not both"),
    ],
)
def test_bad_noise_is_named(noise, message):
    with pytest.raises(ValueError, match=message):
        lq.System(np.eye(2), np.eye(2), 1, 1, **noise)
