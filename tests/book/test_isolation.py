"""The reader's own settings must not reach the book."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import lqcore as lq
from book.tools.execute.environment import KERNEL
from book.tools.execute.notebooks import papermill

ROOT = Path(__file__).parents[2]
DRAW = """
from lqbook.show import page
ax = page.panel("A title", "x", "y")
ax.plot([1, 2])
page.figure([ax], "A caption.", "a line.", "line")
"""


@pytest.fixture
def meddling(tmp_path):
    """The environment of a reader with settings of every kind, and an unwritable home."""
    (tmp_path / "matplotlibrc").write_text("text.color: white\ntext.usetex: True\nfont.size: 20")
    (tmp_path / "profile_default").mkdir()
    profile = 'c.InteractiveShell.ast_node_interactivity = "all"'
    (tmp_path / "profile_default/ipython_config.py").write_text(profile)
    (tmp_path / "kernels/python3").mkdir(parents=True)
    (tmp_path / "kernels/python3/kernel.json").write_text(json.dumps(KERNEL | {"argv": ["false"]}))
    folders = dict.fromkeys(("MATPLOTLIBRC", "IPYTHONDIR", "JUPYTER_PATH"), str(tmp_path))
    return folders | {"HOME": os.devnull, "PYTHONWARNINGS": "error::UserWarning"}


def notebook_of(code):
    return new_notebook(cells=[new_code_cell(code)], metadata={"kernelspec": KERNEL})


@pytest.fixture(scope="module")
def usual():
    return papermill(notebook_of(DRAW), ROOT)


def test_the_build_gives_the_same_outputs(usual, meddling, monkeypatch):
    for name, value in meddling.items():
        monkeypatch.setenv(name, value)
    assert papermill(notebook_of(DRAW), ROOT).cells[-1].outputs == usual.cells[-1].outputs


def test_plain_papermill_draws_the_same_figure(usual, meddling, tmp_path):
    nbformat.write(notebook_of(DRAW), tmp_path / "in.ipynb")
    command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb"]
    style = {"MATPLOTLIBRC": meddling["MATPLOTLIBRC"]}
    subprocess.run(command, cwd=tmp_path, env=os.environ | style, check=True)
    ours, theirs = usual.cells[-1], nbformat.read(tmp_path / "out.ipynb", 4).cells[0]
    assert theirs.outputs[-2].data["image/png"] == ours.outputs[-2].data["image/png"]


def test_nbval_passes_as_typed(usual, meddling, tmp_path):
    shutil.copy(ROOT / "notebooks/conftest.py", tmp_path)
    nbformat.write(usual, tmp_path / "toy.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "toy.ipynb"]
    environment = os.environ | meddling | {"PYTHONWARNINGS": ""}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout


def test_a_plot_in_the_users_own_code_follows_the_users_style():
    with matplotlib.rc_context({"axes.labelcolor": "red"}):
        ax = lq.plot(lq.compare(lq.EXAMPLES["uav"], ["CE"], 2))
    assert ax.xaxis.label.get_color() == "red"
