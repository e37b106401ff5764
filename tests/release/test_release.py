"""What each release stored, as record.py recorded it, must open whole in this version."""

import json
import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lqcore as lq

RELEASES = {path.name: path for path in sorted(Path(__file__).parent.glob("*.*.*/"))}
each_release = pytest.mark.parametrize("version", RELEASES)


@each_release
@pytest.mark.parametrize("name", lq.EXAMPLES)
def test_a_saved_result_opens_whole_and_its_numbers_stand(version, name):
    old = lq.load_result(RELEASES[version] / f"{name}.nc")
    xr.testing.assert_equal(
        old.reset_coords(drop=True), xr.load_dataset(RELEASES[version] / f"{name}.nc")
    )
    assert_numbers_stand(lq.rerun(old), old)
    # The TSAC of that name has since been given the rule of its public implementation.
    names = [label for label in old["policy"].values.tolist() if label != "TSAC"]
    by_name = lq.compare(lq.EXAMPLES[name], names, 3, 7, times=[100, 500])
    assert_numbers_stand(by_name, old.sel(policy=names))


def assert_numbers_stand(new, old):
    """Most runs of each policy agree. On another processor, round-off can turn one aside.

    It can end an episode a step sooner, or flip an axis along which a policy draws.
    """
    for variable in old:
        same = xr.apply_ufunc(np.isclose, new[variable], old[variable], 1e-4, 1e-6)
        assert (same.mean("run") >= 0.5).all(), variable


@pytest.mark.parametrize("version", list(RELEASES)[1:])
def test_a_result_and_a_system_with_every_optional_field_open_whole(version):
    old = lq.load_result(RELEASES[version] / "options.nc")
    assert_numbers_stand(lq.rerun(old), old)
    path = RELEASES[version] / "noisy.json"
    assert lq.load_system(path).to_dict() == json.loads(path.read_text()) | {"continuous": False}


@each_release
def test_a_result_of_a_users_policy_reruns(version):
    class Mine(lq.CE):
        pass

    old = lq.load_result(RELEASES[version] / "own-policy.nc")
    again = lq.rerun(old, [Mine(period=50)])[list(old)]
    xr.testing.assert_allclose(*(one.reset_coords(drop=True) for one in (again, old)), rtol=1e-6)


@pytest.mark.parametrize("version", list(RELEASES)[3:])
@pytest.mark.filterwarnings("ignore::lqcore.ControlWarning")
def test_a_pickled_controller_resumes_with_the_same_inputs(version):
    cases = pickle.loads((RELEASES[version] / "controllers.pickle").read_bytes())
    assert len(cases) >= 3
    for saved, states, inputs in cases:
        controller = pickle.loads(saved)
        assert [controller.step(x).item() for x in states] == pytest.approx(inputs, rel=1e-5)


@each_release
@pytest.mark.parametrize("kind", ["yaml", "json", "npz", "mat"])
def test_a_system_file_opens_whole(version, kind):
    saved = json.loads((RELEASES[version] / "cart.json").read_text()) | {"continuous": False}
    assert lq.load_system(RELEASES[version] / f"cart.{kind}").to_dict() == saved


def test_parameters_that_policies_have_gained_do_not_stop_a_rerun():
    @dataclass(frozen=True)
    class Mine(lq.ARBMLE):
        inner: object = lq.TS()

    now = lq.compare(lq.EXAMPLES["uav"], [Mine()], 1)
    shared = {"label": None, "growth": None, "period": None}
    inner = "TS(label=None, growth=None, period=None, scale=1.0, as_printed=False)"
    recorded = {"class": "mine.Mine", "parameters": shared | {"alpha0": 0.01, "inner": inner}}
    old = now.assign_attrs(policies=json.dumps({"Mine": recorded}))
    assert lq.rerun(old, [Mine()]).equals(now)
    with pytest.raises(ValueError, match="other parameters"):
        lq.rerun(old, [Mine(starts=2)])


def test_a_process_that_has_imported_nothing_loads_each_pickled_controller():
    code = (
        "import pickle, sys\n"
        "for path in sys.argv[1:]:\n"
        "    for saved, _, _ in pickle.load(open(path, 'rb')):\n"
        "        assert pickle.loads(saved).t >= 30\n"
    )
    paths = sorted(Path(__file__).parent.glob("*/controllers.pickle"))
    subprocess.run([sys.executable, "-W", "error", "-c", code, *paths], check=True)


@pytest.mark.parametrize("version", list(RELEASES)[7:])
@pytest.mark.parametrize("name", ["bearing", "normalised"])
def test_a_result_in_si_units_reruns_to_its_own_numbers(version, name):
    old = lq.load_result(RELEASES[version] / f"{name}.nc")
    again = lq.rerun(old)
    assert_numbers_stand(again, old)
    assert again.attrs.get("units") == old.attrs.get("units")
    assert ("units" in old.attrs) == (name == "normalised")


@pytest.mark.parametrize("version", list(RELEASES)[7:])
@pytest.mark.parametrize("kind", ["yaml", "json", "npz", "mat"])
def test_a_saved_system_that_looks_continuous_opens_as_discrete(version, kind):
    plant = lq.load_system(RELEASES[version] / f"not_controllable.{kind}")
    np.testing.assert_array_equal(plant.theta, lq.EXAMPLES["not_controllable"].theta)
