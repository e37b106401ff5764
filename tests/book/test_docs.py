"""The code that readers see: the docstrings' examples, and the chapters'."""

import doctest
import inspect
import operator
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pybtex.database
import pytest

import lqcore as lq
from lqbook import by_hand

ROOT = Path(__file__).parents[2]
CHAPTERS = sorted((ROOT / "book" / "method").glob("*.md"))
MAIN = "solve_dare System load_system simulate compare summarize paired_difference decompose"


@pytest.mark.parametrize(
    "name",
    [
        *MAIN.split(),
        "Policy",
        "Controller",
        "learning_floor",
        "normalised",
        "Controller.from_model",
    ],
)
def test_a_docstrings_example_gives_what_it_shows(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = operator.attrgetter(name)(lq).__doc__
    test = doctest.DocTestParser().get_doctest(text, {"lq": lq, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize("name", lq.EXAMPLES)
def test_the_chapters_arbmle_is_lqcores(name):
    plant = lq.EXAMPLES[name]
    run = lq.simulate(plant, "ARBMLE", 1)
    z, K = np.hstack([run.states[:-1], run.inputs]), np.array(run.settings.initial_gain)
    w, dither = run.states[1:] - z @ plant.theta, run.inputs[:50] - run.states[:50] @ K.T
    gap = np.abs(by_hand.arbmle(plant, K, w, dither) - z).max()
    assert gap < 0.01 and gap < np.abs(lq.simulate(plant, "CE", 1).inputs - run.inputs).max() / 5


def cells_of(path):
    """The tag and the text of each of a chapter's cells."""
    cell = r"^```\{code-cell}\n(?::tags: \[(.*?)]\n|:mystnb: .*?\n)?(.*?)^```"
    return re.findall(cell, path.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_has_visible_code_and_one_folded_solution_and_ruff_accepts_them(path):
    tags, sources = zip(*cells_of(path), strict=True)
    assert "parameters" in tags and "" in tags and tags.count("hide-cell") == 1
    ruff = [sys.executable, "-m", "ruff", "check", "--ignore", "ANN,E402,I", "-"]
    code = "\n".join(sources)
    done = subprocess.run(ruff, input=code, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("name", ["riccati", "cost", "ball", "biased", "arbmle"])
def test_a_function_that_a_chapter_defines_is_the_one_that_later_chapters_import(name):
    cells = [source for path in CHAPTERS for _, source in cells_of(path)]
    assert sum(inspect.getsource(getattr(by_hand, name)) in source for source in cells) == 1


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_editing_the_algorithm_in_its_chapter_changes_the_learning_cost():
    def difference(edit):
        pasted = {}
        for tag, source in cells_of(ROOT / "book/method/reward-bias.md"):
            exec("" if tag == "hide-cell" else edit(source), pasted)
        return abs(pasted["paid"][-1] / pasted["run"].learning[-1] - 1)

    assert difference(str) < 0.001 < difference(lambda code: code.replace("0.01 * np", "0.1 * np"))


def test_the_code_on_the_first_pages_runs():
    for name in ("README.md", "book/start.md"):
        (code,) = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text("utf-8"), re.S)
        pasted = {}
        exec(code.replace("runs=200", "runs=2"), pasted)
        assert pasted["result"].sizes["run"] == 2


def test_no_two_sources_are_cited_alike():
    entries = pybtex.database.parse_file(ROOT / "book/references.bib").entries.values()
    cited = [(str(entry.persons["author"]), entry.fields["year"]) for entry in entries]
    assert len(set(cited)) == len(cited)
