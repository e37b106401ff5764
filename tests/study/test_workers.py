"""A worker plays a policy only if it has the caller's. Otherwise the caller does."""

import decimal
import importlib
import os
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pytest
import xarray as xr

import lqcore as lq
from lqcore.study import packing, workers
from lqcore.study.comparison import prepare

PLANT = lq.EXAMPLES["chained_integrator"]
HEAD = "import dataclasses, enum, functools, importlib, os, threading\nimport lqcore as lq\n"
POLICY = """
class Base(lq.CE):
    level = 0.0

class Mine(Base):
    def excitation(self, t, settings):
        return {level}
"""
HELPER = "K = 0.0\ndef decay(t):\n    return K\n"
# What the module holds besides the policy, the policy's noise level, and what the user then does.
HABITS = {
    "module variable": ("K = 0.0", "K", "mine.K = 1.0"),
    "class attribute": ("", "self.level", "mine.Mine.level = 1.0"),
    "parent's attribute": ("", "self.level", "mine.Base.level = 1.0"),
    "entry of a dict": ("C = {'k': 0.0}", "C['k']", "mine.C['k'] = 1.0"),
    "replaced method": ("", "0.0", "mine.Mine.excitation = lambda *_: 1.0"),
    "helper's variable": ("import helper", "helper.decay(t)", "mine.helper.K = 1.0"),
    "imported function": ("from helper import decay", "decay(t)", "import helper; helper.K = 1.0"),
    "import in a method": (
        "def f():\n import helper\n return helper.K",
        "f()",
        "import helper; helper.K = 1.0",
    ),
    "import by name": ("", "importlib.import_module('helper').K", "import helper; helper.K = 1.0"),
    "import by a variable": (
        "NAME = 'helper'",
        "importlib.import_module(NAME).K",
        "import helper; helper.K = 1.0",
    ),
    "single dispatch": (
        "K = 0.0\n@functools.singledispatch\ndef f(t): return K\nf.register(str, len)",
        "f(t)",
        "mine.K = 1.0",
    ),
    "package": ("import kit.part", "kit.part.decay(t)", "mine.kit.part.K = 1.0"),
    "relative import": ("from kit.user import f", "f()", "import kit.part; kit.part.K = 1.0"),
    "lookup by name": ("K = 0.0", "globals()['K']", "mine.K = 1.0"),
    "cached function": (
        "K = 0.0\n@functools.cache\ndef f(t): return K",
        "f(t)",
        "mine.K = 1.0; mine.f.cache_clear()",
    ),
    "lock": ("K, L = 0.0, threading.Lock()", "L.locked() + K", "mine.K = 1.0"),
    "enum": ("E = enum.Enum('E', {'A': 0.0, 'B': 1.0})\nK = E.A", "K.value", "mine.K = mine.E.B"),
}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the user's modules, and imports the one with the policy."""
    forget()  # another test may have loaded a module of the same name
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "kit").mkdir()
    (tmp_path / "kit/__init__.py").write_text("import kit.part")
    (tmp_path / "kit/part.py").write_text(f"import kit\n{HELPER}")
    (tmp_path / "kit/user.py").write_text("def f():\n from .part import K\n return K")
    (tmp_path / "helper.py").write_text(HELPER)

    def write(extra, level):
        (tmp_path / "mine.py").write_text(HEAD + extra + POLICY.format(level=level))
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    yield write
    forget()


def forget():
    for name in ("mine", "helper", "kit", "kit.part", "kit.user"):
        sys.modules.pop(name, None)


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    options = dict(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as workers, Client(workers, set_as_default=False) as client:
        yield client


@pytest.fixture(params=["loky", "dask"])
def backend(request, monkeypatch):
    if request.param == "loky":
        monkeypatch.setenv("PYTEST_CURRENT_TEST", "")
        yield
        return
    with joblib.parallel_config("dask", client=request.getfixturevalue("cluster")):
        yield


def study(policy, jobs, **options):
    return lq.compare(PLANT, [policy], 20, jobs=jobs, times=[500], **options).reset_coords(
        drop=True
    )


def with_level(level):
    return study(lq.IP(scale=level, exponent=0, label="Mine"), 1)


def spread(policy, **options):
    """The result on two workers, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = study(policy, 2, **options)
    return result, [str(one.message) for one in caught if one.category is UserWarning]


def on_a_worker(policy, change=""):
    """A worker's costs, or why it declines. Here it is this process, with its modules forgotten."""
    exec(change, {"mine": sys.modules.get("mine")})
    experiment = prepare(PLANT, [policy], 1, 0, lq.Settings(horizon=520), 2, [520])
    _, here = experiment.compute(range(1))
    try:
        parcel = workers._Parcel(experiment)
    except TypeError as error:
        return f"it cannot be sent: {error}"
    forget()
    parcel.process = None
    workers._opened.clear()
    _, there = parcel.compute(range(1))
    return there if isinstance(there, str) else there["learning"] == here["learning"]


CANNOT_TRAVEL = {"lock", "lookup by name", "import by a variable", "single dispatch"}


@pytest.mark.parametrize("habit", HABITS)
def test_a_change_in_memory_that_the_trial_cannot_show_reaches_the_worker(write, habit):
    extra, level, change = HABITS[habit]
    late = change.replace("lambda *_: 1.0", "lambda _, t, __: float(t > 500)")
    answer = on_a_worker(write(extra, f"({level}) * (t > 500)").Mine(), late)
    assert "cannot be sent" in answer if habit in CANNOT_TRAVEL else answer.item() is True


def test_a_change_in_memory_is_played_on_the_workers(write, backend, tmp_path):
    mine = write("K = 0.0", "K")
    for mine.K in (0.0, 1.0):
        result, said = spread(mine.Mine(), checkpoint=tmp_path / "kept")
        assert result.equals(with_level(mine.K)) and said == []


def test_what_cannot_be_sent_is_played_by_the_caller_with_one_warning(write, tmp_path):
    mine = write("LOG = open(os.devnull, 'w')", "float(bool(LOG))")
    result, (said,) = spread(mine.Mine(), checkpoint=tmp_path / "kept")
    assert result.equals(with_level(1)) and "cannot be sent" in said
    assert spread(mine.Mine(), checkpoint=tmp_path / "kept")[0].equals(result)
    assert len(list((tmp_path / "kept").iterdir())) == 1


AWKWARD = """
import numpy as np
LOG, MEMO, TABLE = open(os.devnull, "w"), {}, np.ones(3)
class Mode(enum.Enum):
    SOFT = (1.0, 1)
    def __init__(self, level, rank): self.level = level
class Unit:
    @functools.cached_property
    def tag(self): return 1.0
def f(t): return MEMO.setdefault(t, Mode.SOFT.level * Unit().tag * TABLE[0])
"""


def test_an_enum_and_a_memo_reach_the_workers_from_a_module_with_an_open_file(write):
    mine = write(AWKWARD, "f(t) * self.table[0]")
    policy = mine.Mine()
    vars(policy)["table"] = mine.TABLE
    result, said = spread(policy)
    assert result.equals(with_level(1)) and said == []
    mine.MEMO[10**6] = 0.0
    result, said = spread(policy)
    assert result.equals(with_level(1)) and said == []


def test_a_file_that_was_edited_counts_only_once_it_is_reloaded(write):
    mine = write("", "0.0")
    write("", "1.0")
    result, said = spread(mine.Mine())
    assert result.equals(with_level(0)) and said == []
    result, said = spread(importlib.reload(mine).Mine())
    assert result.equals(with_level(1)) and said == []


def in_a_notebook(code):
    notebook = {"__name__": "__main__"}
    exec(HEAD + "import numpy as np\n" + code, notebook)
    return notebook


def test_an_ordinary_policy_in_a_notebook_runs_on_the_workers(backend):
    notebook = in_a_notebook(
        f"HOME, GAINS, t = {os.getpid()}, np.ones(2), 3\n"
        "class Mode(enum.Enum): A = 1.0\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class Mine(lq.CE):\n"
        "    size: float = np.float64(1)\n"
        "    past: list = dataclasses.field(default_factory=list)\n"
        "    growth = 2.0\n"
        "    def __post_init__(self): pass\n"
        "    @property\n"
        "    def level(self): return self.size * GAINS[0] * Mode.A.value\n"
        "    def excitation(self, t, settings): return self.level\n"
        "    def choose(self, view):\n"
        "        away = os.getpid() != HOME and view.settings.horizon > 500\n"
        "        return lq.Choice(None) if away else view.estimate\n"
    )
    result, said = spread(notebook["Mine"](), settings=lq.Settings(horizon=501))
    assert said == [] and (result["kept_episodes"] == result["episodes"])[0, 2:].all()


def test_super_a_repeated_attribute_and_a_scipy_distribution_do_not_keep_the_workers_idle(write):
    mine = write("from scipy.stats import chi2", "chi2.ppf(0.5, 1)")
    notebook = in_a_notebook(
        "from scipy.stats import norm\n"
        "class Parent(lq.IP):\n"
        "    guard, window = False, 3\n"
        "    def __post_init__(self): super().__post_init__()\n"
        "    def choose(self, view): return super().choose(view) * 2 * norm.cdf(0)\n"
        "class Child(Parent):\n"
        "    window = 3\n"
        "    def excitation(self, t, settings): return 0.1\n"
    )
    policies = [notebook["Child"](), mine.Mine()]
    with warnings.catch_warnings(action="error", category=UserWarning):
        lq.compare(PLANT, policies, 4, settings=lq.Settings(horizon=60), jobs=2)


def test_a_cached_helper_in_a_notebook_reaches_the_workers():
    notebook = in_a_notebook("@functools.cache\ndef f(t): return 1.0" + POLICY.format(level="f(t)"))
    result, said = spread(notebook["Mine"]())
    assert result.equals(with_level(1)) and said == []


def test_a_setting_of_the_process_shows_in_the_trial_however_little_it_changes():
    class Mine(lq.CE):
        def excitation(self, t, settings):
            return float(decimal.Decimal(1) / 3)

    with decimal.localcontext(prec=12):
        result, (said,) = spread(Mine())
    assert result.equals(with_level(0.333333333333)) and "setting of the whole process" in said


def test_a_patched_library_stays_with_the_caller():
    with mock.patch.object(lq.View, "estimate", property(lambda view: 1.02 * view.ball.center)):
        result, (said,) = spread(lq.CE())
        assert result.equals(study(lq.CE(), 1)) and "patched library" in said


def test_on_another_computer_the_trial_may_differ(write, monkeypatch):
    mine = write("from os import getenv", "float(getenv('LEVEL', 0))")
    parcel = workers._Parcel(prepare(PLANT, [mine.Mine()], 1, 0, lq.Settings(), 2, None))
    monkeypatch.setenv("LEVEL", "1e-9")
    assert "one short run" in parcel._open()
    parcel.host = "elsewhere"
    assert isinstance(parcel._open(), tuple)


def test_a_checkpoint_is_not_trusted_if_one_of_its_runs_comes_out_otherwise(tmp_path):
    class Mine(lq.CE):
        def excitation(self, t, settings):
            return float((tmp_path / "level").read_text()) if t == 505 else 0.0

    options = {"settings": lq.Settings(horizon=510), "times": [510]}
    for level in ("0", "1"):
        (tmp_path / "level").write_text(level)
        resumed = lq.compare(PLANT, [Mine()], 5, checkpoint=tmp_path / "kept", **options)
        assert resumed.equals(lq.compare(PLANT, [Mine()], 5, **options))
    assert len(list((tmp_path / "kept").iterdir())) == 1


def test_a_dask_worker_keeps_its_own_modules(write, cluster, tmp_path):
    (tmp_path / "bystander.py").write_text("COUNT = 0")
    mine = write("K = 0.0", "K")
    mine.K = 1.0
    start = f"import sys; sys.path[:0] = [{str(tmp_path)!r}]; import bystander; bystander.COUNT = 7"
    cluster.run(exec, f"{start}; sys.modules.pop('mine', 0); import mine; mine.MARK = 1", {})
    with joblib.parallel_config("dask", client=cluster):
        assert spread(mine.Mine())[0].equals(with_level(1))
    seen = "__import__('bystander').COUNT, __import__('mine').K, __import__('mine').MARK"
    assert list(cluster.run(eval, seen, {}).values()) == [(7, 0.0, 1)]


def test_libraries_that_pip_put_in_a_target_folder_are_not_taken_for_the_users(tmp_path):
    for module in (np, joblib):
        for part in Path(module.__file__).parents[1].glob(f"{module.__name__}*"):
            (tmp_path / part.name).symlink_to(part)
    code = (
        "import numpy as np, lqcore as lq\n"
        "class Mine(lq.CE):\n"
        "    def choose(self, view): return np.clip(view.estimate, -9, 9)\n"
        "study = lq.EXAMPLES['uav'], ['CE', Mine()], 20\n"
        "assert 'site-packages' not in np.__file__\n"
        "assert lq.compare(*study, jobs=2).equals(lq.compare(*study))\n"
    )
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)


def test_one_job_stays_in_this_process_under_dask(write, cluster):
    mine = write("K = 0.0", "K")
    mine.K, expected = 1.0, with_level(1)
    with joblib.parallel_config("dask", client=cluster):
        xr.testing.assert_equal(study(mine.Mine(), 1), expected)


def test_workers_that_are_threads_play_the_callers_policy(write):
    mine = write("K = 0.0", "K")
    mine.K = 1.0
    with joblib.parallel_config("threading"):
        result, said = spread(mine.Mine())
    assert result.equals(with_level(1)) and said == []


@pytest.mark.parametrize("folder", ["work", "site-packages"])
@pytest.mark.parametrize("in_memory", [False, True])
@pytest.mark.parametrize(
    "read",
    ["from .sizes import K", "from . import sizes; K = sizes.K", "K = lab.sizes.K"],
)
def test_a_checkpoint_notices_a_constant_that_the_first_run_does_not_show(
    tmp_path, monkeypatch, folder, in_memory, read
):
    package = tmp_path / folder / "lab"
    package.mkdir(parents=True)
    level = f"def f(t):\n {read}\n return K * (t > 10**6)"
    (package / "__init__.py").write_text(
        f"{HEAD}import lab.sizes\n{level}{POLICY.format(level='f(t)')}"
    )
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for k in (0.0, 0.0, 1.0):
        (package / "sizes.py").write_text(f"K = {0.0 if in_memory else k}")
        with mock.patch.dict(sys.modules):
            lab = importlib.import_module("lab")
            lab.sizes.K = k
            lq.compare(PLANT, [lab.Mine()], 1, checkpoint=tmp_path / "kept")
    assert len(list((tmp_path / "kept").iterdir())) == 2


def test_a_variable_that_a_policy_does_not_read_is_no_part_of_it(write):
    notebook = in_a_notebook("class Mine(lq.CE):\n def choose(self, view): return view.t and 0")
    mine = write("import kit", "kit.part.K")
    policies = notebook["Mine"](), mine.Mine()
    before = packing.key(policies, packing.users_modules())
    notebook["t"] = 1
    assert packing.key(policies, packing.users_modules()) == before
