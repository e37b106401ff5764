"""The stored results: keeping them, and the check that the code still gives them."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from nbformat.v4 import new_code_cell, new_notebook

import lqcore as lq
from book import results
from book.tools.command import BuildError
from book.tools.execute.environment import KERNEL
from book.tools.execute.jobs import read_jobs
from book.tools.execute.notebooks import execute
from book.tools.verify import check, ledger, replay
from lqbook import store
from lqbook.study import Study
from lqcore import loop
from lqcore.engine import guard
from lqcore.later_policies import steady_rb
from lqcore.study import comparison, records

ROOT = Path(__file__).parents[2]
PLANT = lq.EXAMPLES["chained_integrator"]


def run_check(folder):
    """Whether it went deep."""
    deep = bool(ledger.unchecked(folder, ledger.present(folder)))
    with check.checked(folder):
        return deep


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setenv(store.FOLDER, str(tmp_path))
    return Study({}).stored()


def test_stored_runs_are_fresh_ones_and_are_reused(study, tmp_path, monkeypatch):
    policies = ["IP", lq.IP(scale=2, label="x")]
    fresh = Study({}).compare(PLANT, policies, 6)
    assert not list(tmp_path.iterdir())
    xr.testing.assert_allclose(kept := study.compare(PLANT, policies, 6), fresh, rtol=1e-7)
    assert kept.attrs == fresh.attrs
    (path,) = tmp_path.glob("*.nc")
    xr.testing.assert_allclose(lq.rerun(lq.load_result(path)), lq.load_result(path), rtol=1e-7)
    monkeypatch.setattr(comparison.Experiment, "compute", None)
    assert study.compare(PLANT, ["IP"], 3).equals(kept.isel(policy=[0], run=slice(3)))


def test_a_cost_beyond_single_precision_is_kept_whole(tmp_path):
    wild = lq.Oracle(theta=((0.0,), (1.0,)))
    plant = lq.System(1.5, 1, 1, 1)
    result = Study({}).compare(plant, [wild], 2)
    store.save(result, path := tmp_path / "wild.nc")
    assert result["regret"].min() > 1e40 and (store.load(path) == result)["regret"].all()


@pytest.mark.parametrize(
    "change",
    [
        {"runs": 3},
        {"warmup": 20},
        {"policies": [lq.IP(scale=2)]},
        {"system": lq.System(PLANT.A, 1.001 * PLANT.B, 1, 1, PLANT.name)},
    ],
)
def test_in_a_build_what_is_not_stored_is_an_error_that_names_the_command(
    study, monkeypatch, change
):
    arguments = {"system": PLANT, "policies": ["IP"], "runs": 2}
    study.compare(**arguments)
    monkeypatch.setenv(store.FROZEN, "1")
    study.compare(
        **arguments | {"system": lq.System(PLANT.A * (1 + 1e-14), PLANT.B, 1, 1, PLANT.name)}
    )
    with pytest.raises(ValueError, match="lacks .* run `make results`"):
        study.compare(**arguments | change)


def test_a_changed_constant_is_caught_and_only_its_policy_is_dropped(study, tmp_path, monkeypatch):
    study.compare(PLANT, ["SteadyRB", "CE"], 8)
    run_check(tmp_path)
    monkeypatch.setattr(steady_rb, "BIAS_DOUBLES_AT", 110)
    with pytest.raises(BuildError, match=r"no longer gives .* SteadyRB.* `make results`"):
        run_check(tmp_path)
    results.drop_stale(tmp_path)
    assert [entry.label for entry in replay.entries(*tmp_path.glob("*.nc"))] == ["CE()"]


def test_an_edited_number_is_caught(study, tmp_path):
    study.compare(PLANT, ["CE"], 20)
    (path,) = tmp_path.glob("*.nc")
    edited = lq.load_result(path)
    edited["learning"][0, 17] *= 0.9
    lq.save_result(edited, path, overwrite=True)
    with pytest.raises(BuildError, match="was edited .* `make results`"):
        run_check(tmp_path)


def test_another_processors_round_off_is_not_taken_for_a_change(study, tmp_path):
    """Runs on a plant that differs in its last digits stand for another processor's."""
    boeing = lq.EXAMPLES["boeing747"]
    other = lq.System(boeing.A * (1 + 3e-16), boeing.B, 1, 1, boeing.name)
    cold = {"warmup": 0, "initial_gain": "none", "horizon": 150}
    theirs, here = (
        Study({}).compare(p, ["OFULQ", "TS", "CE"], 20, **cold) for p in (other, boeing)
    )
    assert not np.allclose(theirs["learning"], here["learning"], rtol=0.01)
    store.save(theirs.assign_attrs(system=here.attrs["system"]), tmp_path / "theirs.nc")
    run_check(tmp_path)


def test_a_change_to_the_guard_alone_is_caught(study, tmp_path, monkeypatch):
    study.compare(PLANT, [lq.TS(guard=True)], 30)
    (entry,) = replay.entries(*tmp_path.glob("*.nc"))
    assert entry.result["fallbacks"].any() and entry.fault() is None
    monkeypatch.setattr(guard, "FIRST_WAIT", 100)
    assert entry.fault()


def test_runs_under_an_old_default_are_not_served(study, tmp_path, monkeypatch):
    study.compare(PLANT, ["CE"], 2, prior=(PLANT.A, PLANT.B), regularisation=1)
    monkeypatch.setenv(store.FROZEN, "1")
    study.compare(PLANT, ["CE"], 2, prior=(PLANT.A, PLANT.B), regularisation=1)
    monkeypatch.setattr(lq.Settings.__dataclass_fields__["warmup_std"], "default", 0.3)
    with pytest.raises(ValueError, match="lacks"):
        study.compare(PLANT, ["CE"], 2, prior=(PLANT.A, PLANT.B), regularisation=1, warmup_std=0.3)


@pytest.mark.parametrize("name", replay.VARIABLES)
def test_a_change_to_any_variable_of_the_dearest_run_alone_is_caught(study, tmp_path, name):
    study.compare(PLANT, ["CE"], 40)
    (path,) = tmp_path.glob("*.nc")
    result = store.load(path)
    dearest = int(result["learning"].argmax("run").item())
    result[name][0, dearest] = result[name][0, dearest] + 1
    store.save(result, path)
    with pytest.raises(BuildError, match=f"run {dearest} differs"):
        run_check(tmp_path)


def test_a_doubled_excess_is_caught_by_the_quick_sample_too(study, tmp_path, monkeypatch):
    study.compare(PLANT, ["CE"], 8)
    assert run_check(tmp_path) and not run_check(tmp_path)
    excess = loop.Run.excess.fget
    monkeypatch.setattr(loop.Run, "excess", property(lambda run: 2 * excess(run)))
    with pytest.raises(BuildError, match="no longer gives"):
        run_check(tmp_path)


def test_only_a_change_of_code_or_of_a_file_makes_the_check_go_deep(study, tmp_path, monkeypatch):
    library = tmp_path / "library"
    for name, code in ((ledger.SIMULATOR, "from lqcore import a"), (ledger.TALLY, "")):
        (library / name).parent.mkdir(parents=True)
        (library / name).write_text(code)
    monkeypatch.setattr(ledger, "LIBRARY", library)
    study.compare(PLANT, ["CE"], 2)
    for code, deep in [
        ('"""Doc."""\ndef f(x):\n    return x + 1  # one', True),
        ('def f(x):\r\n    """Now here."""\r\n\r\n    return (x + 1)  # another', False),
        ("def f(x):\n    return x + 1.0", True),
    ]:
        (library / "a.py").write_text(code)
        assert run_check(tmp_path) == deep
    for name in ("cli.py", ".ipynb_checkpoints/a-checkpoint.py", "a copy.py"):
        (library / name).parent.mkdir(exist_ok=True)
        (library / name).write_text("HELP = 'no run imports this'")
    (library / ".#a.py").symlink_to("an editor's lock")
    assert not run_check(tmp_path)
    study.compare(PLANT, ["CE"], 2, warmup=20)
    assert len(ledger.unchecked(tmp_path, ledger.present(tmp_path))) == 1
    with pytest.raises(KeyError), check.checked(tmp_path):
        raise KeyError("a page failed")
    assert run_check(tmp_path)


def test_the_code_that_counts_is_all_that_python_imports_for_a_run():
    code = "import lqcore.loop, sys\nfor m in sys.modules.values(): print(m)"
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    imported = set(map(Path, re.findall(r"<module 'lqcore\..*' from '(.*)'>", listed)))
    left_out = {
        path.relative_to(ledger.LIBRARY) for path in imported - set(ledger.files_behind_a_run())
    }
    assert left_out == {Path("support/old_pickles.py")}  # which only a saved controller uses


def test_one_run_that_differs_is_enough_on_any_machine_that_a_file_lists(study, tmp_path):
    study.compare(PLANT, ["CE"], 20)
    (path,) = tmp_path.glob("*.nc")
    result = store.load(path)
    result["excess"][0, 0] *= 2
    for machines, caught in ((f"another; {store.machine()}", True), ("another", False)):
        store.save(result.assign_attrs(machine=machines), path)
        assert bool(replay.entries(path)[0].fault()) == caught


def test_the_sample_has_every_plant_and_each_kind_of_policy_on_a_larger_one():
    every = [entry for path in (ROOT / "results").glob("*.nc") for entry in replay.entries(path)]
    sample = list(check.sample(every))
    for trait in (
        lambda entry: entry.result.attrs["system"],
        lambda entry: (entry.label.partition("alpha0=")[0], entry.horizon),
        lambda entry: (entry.kind, entry.states > 4),
    ):
        assert set(map(trait, sample)) == set(map(trait, every))
    assert len(sample) < len(every) / 2


@pytest.mark.parametrize(
    "edit",
    [
        lambda result: result.assign_coords(time=[499]),
        lambda result: result.assign_coords(run=[1, 0]),
        lambda result: result.assign_attrs(machine="another"),
        lambda result: result.assign_attrs(lqcore_version="9"),
    ],
)
def test_the_checksum_covers_coordinates_and_provenance(study, tmp_path, edit):
    study.compare(PLANT, ["CE"], 2)
    (path,) = tmp_path.glob("*.nc")
    lq.save_result(edit(lq.load_result(path)), path, overwrite=True)
    with pytest.raises(ValueError, match="was edited"):
        store.load(path)


def test_runs_are_found_after_a_new_field_or_a_new_default(study, tmp_path, monkeypatch):
    kept = study.compare(PLANT, ["IP"], 2)
    (path,) = tmp_path.glob("*.nc")
    result = store.load(path)
    policies, settings = (json.loads(result.attrs[key]) for key in ("policies", "settings"))
    del policies["IP()"]["parameters"]["exponent"], settings["noise"]  # as if they were newer
    store.save(
        result.assign_attrs(policies=json.dumps(policies), settings=json.dumps(settings)), path
    )
    monkeypatch.setattr(lq.Settings.__dataclass_fields__["warmup"], "default", 20)
    monkeypatch.setattr(lq.IP.__dataclass_fields__["scale"], "default", 2.0)
    study.compare(PLANT, [lq.IP(scale=2.0)], 2)  # which now has the old runs' label
    monkeypatch.setenv(store.FROZEN, "1")
    assert study.compare(PLANT, [lq.IP(scale=1.0)], 2, warmup=50).equals(kept)
    with pytest.raises(ValueError, match="lacks"):
        study.compare(PLANT, [lq.IP(exponent=0.25)], 2)
    run_check(tmp_path)


def test_two_plants_with_one_name_are_both_kept(study, tmp_path, monkeypatch):
    twins = [lq.System(a, 1, 1, 1, "twin") for a in (0.5, 0.9)]
    first = [study.compare(plant, ["CE"], 2) for plant in twins]
    monkeypatch.setenv(store.FROZEN, "1")
    again = [study.compare(plant, ["CE"], 2) for plant in twins]
    assert all(map(xr.Dataset.equals, first, again)) and not first[0].equals(first[1])


def test_a_policy_needs_only_the_catalogue_to_be_stored_and_replayed(study, tmp_path, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class New(lq.CE):
        __module__, __qualname__ = "lqcore.later_policies.rivals", "New"

    with pytest.raises(ValueError, match="until its class is in POLICIES"):
        study.compare(PLANT, [New()], 2)
    monkeypatch.setattr(lq, "POLICIES", {**lq.POLICIES, "New": New()})
    with monkeypatch.context() as catalogue:
        catalogue.setitem(records._BUILT_IN, "New", New)
        study.compare(PLANT, [New()], 2)
        run_check(tmp_path)
    with pytest.raises(BuildError, match="cannot be played again .*not built in"):
        run_check(tmp_path)


def test_a_result_of_the_users_own_is_never_deleted(tmp_path):
    lq.save_result(lq.compare(PLANT, ["CE"], 2), tmp_path / "mine.nc")
    with pytest.raises(BuildError, match="mine.nc is not one of the book's .* move it"):
        results.drop_stale(tmp_path)
    assert (tmp_path / "mine.nc").exists()


def test_make_results_computes_what_a_page_uses_and_drops_the_rest(tmp_path, monkeypatch, capsys):
    for folder in ("notebooks", "book"):
        (tmp_path / folder).mkdir()
    code = """
from lqbook import study
study.Study({}).stored().compare(*study.named(["uav"]), ["CE"], 3)
"""
    toy = new_notebook(cells=[new_code_cell(code)], metadata={"kernelspec": KERNEL})
    nbformat.write(toy, tmp_path / "notebooks/toy.ipynb")
    (tmp_path / "book/runs.yaml").write_text("toy: {title: Toy, notebook: toy, stored: true}")
    monkeypatch.setenv(store.FOLDER, str(tmp_path / "results"))
    for plant in (PLANT, lq.EXAMPLES["uav"]):
        Study({}).stored().compare(plant, ["IP"], 3)
    before = ledger.present(tmp_path / "results")
    assert results.main(tmp_path, ["--check"]) == 1 and "lacks 3 runs" in capsys.readouterr().err
    assert ledger.present(tmp_path / "results") == before

    assert results.main(tmp_path) == 0
    (entry,) = replay.entries(*(tmp_path / "results").glob("*.nc"))
    assert (entry.result.attrs["name"], entry.label) == ("uav", "CE()")
    assert not ledger.unchecked(tmp_path / "results", ledger.present(tmp_path / "results"))
    assert results.main(tmp_path, ["--check"]) == 0

    toy.cells[0].source = f"from lqbook import store; store.LOG = 'RENAMED'\n{code}"
    nbformat.write(toy, tmp_path / "notebooks/toy.ipynb")
    assert results.main(tmp_path) == 1 and entry.path.exists()
    assert "read no stored runs" in capsys.readouterr().err

    entry.path.unlink()
    assert results.main(tmp_path, ["--check"]) == 1 and "lacks 3 runs" in capsys.readouterr().err
    live = execute(replace(*read_jobs(tmp_path), stored=False))  # which needs none
    assert nbformat.read(live, 4).metadata.stored_files == []


def test_a_change_that_makes_a_calm_policy_chaotic_does_not_excuse_itself(
    study, tmp_path, monkeypatch
):
    monkeypatch.setattr(replay.Entry, "_judge", lambda self, run: "excused")
    monkeypatch.setattr(replay, "LARGE", 1)
    study.compare(PLANT, ["ARBMLE"], 6)
    (entry,) = replay.entries(*tmp_path.glob("*.nc"))
    assert entry.fault() is None
    entry.stored[:, replay.VARIABLES.index("learning")] *= 1.02
    assert "nearly the same" in entry.fault()
