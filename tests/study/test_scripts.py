"""Policies in a real script, on real workers. CI also runs these on the newest Python."""

import os
import signal
import subprocess
import sys
import time

import joblib
import pytest

import lqcore as lq

POLICIES = """
import dataclasses, enum, os, pathlib
import numpy as np
from scipy.interpolate import CubicSpline
import lqcore as lq

SPLINE, CLEARED = CubicSpline([0, 1, 2], [1, 1, 1]), {np.float64(k): k for k in range(9)}
CLEARED.clear()

class Mode(enum.Enum):
    A, B = 1.0, 2.0
Mode.GENTLE = frozenset({Mode.A})

@dataclasses.dataclass(frozen=True)
class Plain(lq.Policy):
    share: float = 1.0
    def choose(self, view: lq.View) -> np.ndarray:
        if view.settings.horizon > 500:  # and so it is not the short trial
            pathlib.Path(f"{os.getpid()}.{type(self).__name__}.ran").touch()
        return self.share * view.estimate * (view.t not in {-1, -2}) * (view.t not in {-2, -1})

@dataclasses.dataclass(frozen=True, slots=True)
class Slotted(Plain):
    table: np.ndarray = dataclasses.field(default_factory=lambda: np.ones((4, 4), order="F")[::2])

class Awkward(Plain):
    limit: int = 3
    def excitation(self, t, settings):
        return float(SPLINE(1)) * CLEARED.get(t, 0.1) * (Mode.A in Mode.GENTLE)
"""
STUDY = """
import os, sys
import lqcore as lq
study = lq.EXAMPLES["uav"], [Plain(), Slotted(), Awkward()], 20, 0, lq.Settings(horizon=501)
result = lq.compare(*study, jobs=2, checkpoint="kept")
print(os.getpid())
"""


def run(folder, code):
    (folder / "script.py").write_text(code)
    command = [sys.executable, "-W", "error::UserWarning", "script.py"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout.strip()


@pytest.mark.parametrize("start", [POLICIES, "from mine import *"], ids=["script", "module"])
def test_ordinary_policies_run_on_workers_in_silence_and_their_checkpoint_resumes(start, tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    caller = run(tmp_path, start + STUDY)
    elsewhere = {path.suffixes[0] for path in tmp_path.glob("*.ran") if caller not in path.name}
    assert elsewhere == {".Plain", ".Slotted", ".Awkward"}
    run(tmp_path, start + STUDY + "assert result.equals(lq.compare(*study))")
    assert len(list((tmp_path / "kept").iterdir())) == 1


def test_the_standard_library_is_not_the_users_code_behind_a_link(tmp_path):
    os.symlink(os.path.dirname(os.__file__), tmp_path / "linked")
    code = (
        "import sys; sys.path.insert(0, 'linked'); import colorsys\n"
        "from lqcore.study.packing import is_installed\n"
        "print('linked' in colorsys.__file__, is_installed(colorsys.__file__))"
    )
    assert run(tmp_path, code) == "True True"


def test_a_backend_that_cannot_work_names_those_that_do():
    with joblib.parallel_config("multiprocessing"), pytest.raises(ValueError, match="'loky'"):
        lq.compare(lq.EXAMPLES["uav"], "CE", 2, jobs=2)


def alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return bool(state.strip()) and "Z" not in state


def test_workers_end_when_their_script_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(POLICIES + STUDY.replace(" 20,", " 20_000,"))
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path) as script:
        workers, deadline = set(), time.monotonic() + 200  # far beyond need: it only stops a hang
        while len(workers) < 2 and script.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
            workers = {p.name.split(".")[0] for p in tmp_path.glob("*.ran")} - {str(script.pid)}
        script.kill()
    while any(map(alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    left = list(filter(alive, workers))
    for pid in left:
        os.kill(int(pid), signal.SIGKILL)
    assert len(workers) == 2 and not left


def test_joblibs_sequential_backend_just_runs():
    with joblib.parallel_config("sequential"):
        result = lq.compare(lq.EXAMPLES["uav"], "CE", 2, jobs=2)
    assert result.equals(lq.compare(lq.EXAMPLES["uav"], "CE", 2))
