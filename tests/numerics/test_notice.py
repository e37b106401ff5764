"""The notice that kernels are compiling."""

import subprocess
import sys

import pytest

SOURCE = """
from lqcore.numerics.kernels import REAL, kernel

@kernel(REAL)
def twice(x):
    return 2 * x
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder with a kernel that has never been compiled."""
    (tmp_path / "fresh.py").write_text(SOURCE)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path


def test_a_script_is_told_why_it_waits(folder):
    done = subprocess.run([sys.executable, "fresh.py"], cwd=folder, capture_output=True, text=True)
    assert "compiling kernels" in done.stderr


def test_a_notebook_that_compiles_matches_its_stored_outputs(folder):
    pytest.importorskip("nbval")
    from nbformat import v4, write

    cell = v4.new_code_cell("from fresh import twice\nprint(twice(2.0))", execution_count=1)
    cell.outputs = [v4.new_output("stream", text="4.0\n")]
    write(v4.new_notebook(cells=[cell]), folder / "first.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "first.ipynb"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "1 passed" in done.stdout, done.stdout
