"""Checkpoints, a Dask cluster, and the cache of compiled code."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
import xarray as xr

import lqcore as lq
from lqcore.numerics import kernels
from lqcore.study import packing
from lqcore.study.comparison import Experiment

SYSTEM = lq.EXAMPLES["chained_integrator"]
SCRIPT = """
import os, signal, sys
import lqcore as lq
from lqcore.study.checkpoints import Checkpoints

class Mine(lq.Policy):
    def choose(self, view):
        return view.estimate * (1 if view.t < 10**6 else 2)

save = Checkpoints.save
def save_and_report(self, runs, batch):
    save(self, runs, batch)
    print(runs.start, flush=True)
    if runs.start == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoints.save = save_and_report

result = lq.compare(lq.EXAMPLES["chained_integrator"], [Mine()], 40, checkpoint="kept")
lq.save_result(result, "result.nc", overwrite=True)
"""


def python(folder, *arguments, **environment):
    command = [sys.executable, *arguments]
    env = os.environ | environment
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def test_a_killed_study_resumes_unless_its_code_changed(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    assert python(tmp_path, "study.py", "12").returncode == -signal.SIGKILL
    assert python(tmp_path, "study.py", "-1").stdout.split() == ["22", "32"]
    whole = lq.compare(SYSTEM, [lq.CE(label="Mine")], 40)
    xr.testing.assert_equal(
        *(one.reset_coords(drop=True) for one in (lq.load_result(tmp_path / "result.nc"), whole))
    )

    (tmp_path / "study.py").write_text(SCRIPT.replace("else 2", "else 3"))  # a branch not yet taken
    assert python(tmp_path, "study.py", "-1").stdout.split() == ["2", "12", "22", "32"]


def test_workers_do_not_keep_a_reloaded_policy(tmp_path):
    (tmp_path / "study.py").write_text(
        "import importlib, pathlib, lqcore as lq\n"
        "for level in ('0', '2.0'):\n"
        "    pathlib.Path('mine.py').write_text(\n"
        "        f'import lqcore\\nclass P(lqcore.CE): excitation = lambda *_: {level}')\n"
        "    importlib.invalidate_caches()\n"
        "    study = lq.EXAMPLES['uav'], [importlib.reload(__import__('mine')).P()], 20\n"
        "    print(lq.compare(*study, jobs=2).equals(lq.compare(*study)))\n"
    )
    assert python(tmp_path, "study.py").stdout.split() == ["True", "True"]


@pytest.mark.parametrize(
    "code",
    [
        "class H:\n def __init__(self): self.k = {k}\ndef f(): return H().k",
        "class G: __slots__ = ('k',)\nclass H(G): __slots__ = ()\n"
        "h = H()\nh.k = {k}\ndef f(): return h.k",
        "def f(): return f.k\nf.k = {k}",
        "def f():\n import helper\n return helper.K",
        "def f():\n from relay import K\n return K",
        "import functools\ng = functools.partial(lambda k: k, {{'a', {k}}})\nf = lambda: g()",
    ],
)
def test_a_key_follows_the_code_that_a_function_reaches(tmp_path, monkeypatch, code):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "relay.py").write_text("from helper import K")
    found = []
    for k in (1, 1, 20):
        (tmp_path / "helper.py").write_text(f"K = {k}")
        notebook = {"__name__": "__main__"}
        exec(code.format(k=k), notebook)
        notebook["f"]()  # as a trial does
        found.append(packing.key(notebook["f"], packing.users_modules()))
        for name in ("helper", "relay"):
            sys.modules.pop(name, None)
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"settings": lq.Settings(delta=0.1)},
        {"policies": [lq.IP(scale=2)]},
        {"times": [499]},
        {"system": lq.System(SYSTEM.A, SYSTEM.B, 2, 1, SYSTEM.name)},
    ],
)
def test_batches_from_another_study_are_not_reused(tmp_path, change):
    study = {"system": SYSTEM, "policies": ["IP"], "runs": 10, "times": [500]}
    lq.compare(**study, checkpoint=tmp_path)
    changed = lq.compare(**study | change, checkpoint=tmp_path)
    xr.testing.assert_identical(changed, lq.compare(**study | change))
    assert len(list(tmp_path.iterdir())) == 2


def test_only_a_damaged_batch_is_computed_again(tmp_path, monkeypatch):
    first = lq.compare(SYSTEM, ["IP"], 30, checkpoint=tmp_path)
    (batch,) = tmp_path.glob("*/runs-10-20.npz")
    batch.write_bytes(batch.read_bytes()[:500])
    computed, compute = [], Experiment.compute
    monkeypatch.setattr(
        Experiment, "compute", lambda s, runs: computed.append(runs) or compute(s, runs)
    )
    xr.testing.assert_identical(lq.compare(SYSTEM, ["IP"], 30, checkpoint=tmp_path), first)
    assert computed == [range(1), range(10, 20)]  # the first is the trial


def test_a_dask_cluster_gives_the_same_result_and_survives_losing_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    # As in a notebook: the class lives in __main__, where no worker can import it.
    notebook = {"__name__": "__main__", "HOME": os.getpid(), "FLAG": str(tmp_path / "lost")}
    exec(
        "import os, lqcore as lq\n"
        "class Mine(lq.Policy):\n"
        "    def choose(self, view):\n"
        "        if os.getpid() != HOME and view.t > 470 and not os.path.exists(FLAG):\n"
        "            os.makedirs(FLAG, exist_ok=True)\n"
        "            os._exit(1)\n"
        "        return view.estimate + 0.01 * view.rng.standard_normal(view.estimate.shape)\n",
        notebook,
    )
    study = (SYSTEM, ["ARBMLE", "OFULQ", notebook["Mine"]()], 80)
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as cluster, Client(cluster), joblib.parallel_config("dask"):
        spread = lq.compare(*study, jobs=-1)
    assert (tmp_path / "lost").exists()
    xr.testing.assert_identical(spread, lq.compare(*study))


def test_editing_a_kernel_recompiles_its_callers_in_other_files(tmp_path):
    shutil.copytree(
        Path(lq.__file__).parent, tmp_path / "lqcore", ignore=shutil.ignore_patterns("__pycache__")
    )
    folder, top = (
        tmp_path / "lqcore" / "numerics" / "kernels",
        "from lqcore.numerics.kernels import REAL, kernel\n",
    )
    (folder / "caller.py").write_text(
        f"{top}from lqcore.numerics.kernels.callee import f\n@kernel(REAL)\ndef g(x): return f(x)"
    )
    answers = []
    for factor in (2, None, 30):
        if factor:
            (folder / "callee.py").write_text(f"{top}@kernel(REAL)\ndef f(x): return {factor} * x")
        done = python(tmp_path, "-c", "from lqcore.numerics.kernels.caller import g; print(g(1.0))")
        answers.append((done.stdout.strip(), "compiling" in done.stderr))
    assert answers == [("2.0", True), ("2.0", False), ("30.0", True)]


def test_a_cluster_of_one_thread_does_the_work_itself():
    from distributed import Client, LocalCluster

    class Away(lq.Policy):
        def choose(self, view):
            from distributed import get_worker

            away = os.getpid() != home and get_worker()
            return lq.Choice(None) if away and view.settings.horizon > 500 else view.estimate

    home, settings = os.getpid(), lq.Settings(horizon=501)

    options = dict(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as cluster, Client(cluster), joblib.parallel_config("dask"):
        spread = lq.compare(SYSTEM, [Away(label="CE")], 20, settings=settings, jobs=-1)
    assert (spread["kept_episodes"] == spread["episodes"])[0, 2:].all()


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbc", 0), ("nbi", 0.5), ("nbc", 0.5)])
def test_a_damaged_file_in_the_cache_is_compiled_again(tmp_path, monkeypatch, suffix, kept):
    def double(x):
        return 2 * x

    monkeypatch.setattr(kernels, "_CACHE", str(tmp_path))
    kernels.kernel(kernels.REAL)(double)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    whole = file.read_bytes()
    file.write_bytes(whole[: int(kept * len(whole))])
    assert kernels.kernel(kernels.REAL)(double)(2.0) == 4
    assert kernels.kernel(kernels.REAL)(double).stats.cache_hits


def test_a_helper_compiles_under_a_numba_that_refuses_its_private_option(tmp_path, monkeypatch):
    def njit(*arguments, real=kernels.numba.njit, **options):
        refused = {"_gone": options.pop("_nrt")} if "_nrt" in options else {}
        return real(*arguments, **options, **refused)

    monkeypatch.setattr(kernels, "_CACHE", str(tmp_path))
    monkeypatch.setattr(kernels.numba, "njit", njit)
    helper = kernels.inner(kernels.REAL)(lambda x: 2 * x)
    assert kernels.kernel(kernels.REAL)(lambda x: helper(x))(2.0) == 4


def test_every_name_can_be_imported_eagerly(tmp_path):
    code = "import lqcore, sys; print('lqcore.online.controller' in sys.modules)"
    assert python(tmp_path, "-c", code, EAGER_IMPORT="1").stdout == "True\n"
