"""The book's build: what runs again, what a failure says, and what gets published."""

import ast
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import pytest
import yaml
from jupyter_book.cli.main import main as jupyter_book
from nbformat.v4 import new_code_cell, new_notebook
from papermill import execute_notebook, inspect_notebook

from book import build, refresh
from book.tools.command import BuildError, lock
from book.tools.execute import notebooks
from book.tools.execute.jobs import EXECUTED, Job, read_chapters, read_jobs
from book.tools.execute.notebooks import execute
from book.tools.render import findings
from book.tools.render.downloads import with_defaults
from book.tools.render.repository import repository
from lqbook.pages.readings import SECOND

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.fixture
def job(tmp_path):
    for folder in ("notebooks", "lqcore", "lqbook"):
        (tmp_path / folder).mkdir()
    cells = [
        new_code_cell("x = 1", metadata={"tags": ["parameters"]}),
        new_code_cell("open('log', 'a').write('ran')\n1 / x", id="divide"),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, tmp_path / "notebooks/toy.ipynb")
    return Job(tmp_path, "toy", "Toy", "toy")


def run_cell(job, code):
    """The outputs of the code, as a notebook of its own."""
    notebook = nbformat.read(job.root / job.source, 4)
    notebook.cells = [new_code_cell(code)]
    nbformat.write(notebook, job.root / job.source)
    return nbformat.read(execute(job), 4).cells[-1].outputs


def test_a_current_notebook_is_not_run_again_even_after_a_plain_clean(job):
    first = execute(job)
    jupyter_book(["clean", str(job.root)], standalone_mode=False)
    assert execute(job) == first and (job.root / "log").read_text() == "ran"


def test_each_page_that_uses_pyplot_gets_its_own_figure(job):
    drawn = [run_cell(job, f"import matplotlib.pyplot as plt; plt.plot([0, {k}]);") for k in (1, 2)]
    first, second = ([output.data["image/png"] for output in outputs] for outputs in drawn)
    assert len(first) == len(second) == 1 and first != second


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit(0)", "(?s)import sys.*cells after it never ran"),
        ("import os; os._exit(1)", "page toy: .*Kernel died"),
    ],
)
def test_a_page_that_exits_early_is_not_published(job, code, message):
    with pytest.raises(BuildError, match=message):
        run_cell(job, code)
    assert not list((job.root / EXECUTED).iterdir())


def test_a_typo_in_a_chapter_names_the_cell_and_the_error(tmp_path):
    text = (ROOT / "book/method/problem.md").read_text("utf-8").replace("np.random", "pn.random")
    (tmp_path / "book/method").mkdir(parents=True)
    (tmp_path / "book/method/problem.md").write_text(text, "utf-8")
    with pytest.raises(BuildError, match="(?s)method/problem.md.*pn.random.*NameError"):
        execute(*read_chapters(tmp_path))


def test_storing_outputs_ignores_and_replaces_an_editors_kernel(job):
    notebook, path = job.read(), job.root / job.source
    notebook.metadata.kernelspec.name = "conda-env-mine-py"
    notebook.cells[1].source = "print(x + 1)"
    nbformat.write(notebook, path)
    refresh.refresh(path)
    assert job.read().cells[1].outputs[0].text == "2\n"
    assert job.read().metadata.kernelspec.name == "python3"


def test_a_second_build_in_one_folder_is_refused(tmp_path):
    code = (
        f"import pathlib; from book import build; exit(build.main(pathlib.Path({str(tmp_path)!r})))"
    )
    with lock(tmp_path):
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1 and "another build is running" in done.stderr


def test_any_change_of_input_makes_an_output_stale(job):
    job = replace(job, parameters={"system": "plant.yaml"})
    seen = {job.output(), replace(job, parameters={"x": 2}).output()}
    for name in ("lqcore/a.py", "lqbook/a.py", "lqbook/a.html", "plant.yaml", job.source):
        (job.root / name).write_text("changed")
        seen.add(job.output())
    assert len(seen) == 7
    (job.root / "lqcore/.#a.py").symlink_to("an editor's lock")
    assert job.output() in seen


def test_a_failure_names_the_cell_and_leaves_no_output(job):
    with pytest.raises(BuildError, match=r"(?s)toy.ipynb.*In \[3\] \(id divide\).*ZeroDivision"):
        execute(replace(job, parameters={"x": 0}))
    assert not list((job.root / EXECUTED).iterdir())


def test_a_warning_fails_the_build_and_keeps_the_old_site(tmp_path):
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: index")
    (tmp_path / "index.md").write_text("# Title\n\n[broken](missing.md)")
    (tmp_path / "_build/html").mkdir(parents=True)
    (tmp_path / "_build/html/index.html").write_text("old")
    with pytest.raises(BuildError, match="missing.md"):
        build.assemble(tmp_path)
    assert (tmp_path / "_build/html/index.html").read_text() == "old"


def test_a_misspelt_parameter_stops_a_bare_papermill_call(tmp_path):
    command = [ROOT / "notebooks/log_regret.ipynb", tmp_path / "out.ipynb", "-p", "rnus", "5"]
    command.append("--inject-paths")  # papermill's own parameters come first, and must pass
    done = subprocess.run([sys.executable, "-m", "papermill", *command], capture_output=True)
    assert done.returncode and b"unknown parameter 'rnus': did you mean 'runs'" in done.stderr


def test_every_notebook_is_run_and_every_run_is_in_the_book():
    jobs, parts = read_jobs(ROOT), yaml.safe_load((ROOT / "_toc.yml").read_text())["parts"]
    files = {chapter["file"] for part in parts for chapter in part["chapters"]}
    assert {f for f in files if f.startswith("executed/")} == {
        f"executed/{j.page}" for j in jobs if j.listed
    }
    assert {job.notebook for job in jobs} == {path.stem for path in NOTEBOOKS}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_notebook_checks_its_parameters_and_gives_nbval_something_to_compare(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert cells[0].metadata.tags == ["parameters"]
    assert len(inspect_notebook(str(path))) == len(ast.parse(cells[0].source).body)
    assert re.search(r"(Study|parameters.check)\(globals\(\)\)", cells[1].source)
    compared = [c for c in cells if "nbval-ignore-output" not in c.metadata.get("tags", [])]
    assert any(cell.outputs for cell in compared)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_cells_that_a_page_shows_run_when_pasted_in_order(path):
    cells = nbformat.read(path, 4).cells
    shown = [c for c in cells if {"parameters", "show-input"} & set(c.metadata.get("tags", []))]
    pasted = {"__name__": "__main__"}
    for cell in shown:
        exec(cell.source, pasted)
        pasted["runs"] = 2
    # The paper's pages spell the second reading out, and it must be the one that the others use.
    if "second" in pasted:
        assert SECOND.policies.items() <= pasted["second"].items()
        assert pasted["readings"]["second"][1] == replace(pasted["protocol"], **SECOND.settings)


def test_a_finding_takes_its_numbers_and_stops_the_build_if_its_words_are_false(tmp_path):
    text = '<!-- finding: lead -->\n{{ "Most" | when(won > pages.a_b.n / 2) }}: {{ won | spelt }}.'
    (tmp_path / "page.md").write_text(text)
    measured = {"page": {"won": 4}, "a-b": {"n": 6}}
    assert findings.read(tmp_path, "page", measured) == {"lead": "Most: four."}
    for wrong, message in (({"won": 3}, "no longer bear out 'Most'"), ({}, "'won' is undefined")):
        with pytest.raises(BuildError, match=message):
            findings.read(tmp_path, "page", measured | {"page": wrong})


@pytest.mark.parametrize(
    ("remote", "address"),
    [
        ("git@github.com:some/book.git", "https://github.com/some/book"),
        ("https://name:secret@github.com/some/book", "https://github.com/some/book"),
        ("/a/folder", None),
    ],
)
def test_the_repositorys_address_is_known_or_there_is_no_link(
    tmp_path, monkeypatch, remote, address
):
    for name in ("BOOK_REPOSITORY", "GITHUB_REPOSITORY"):
        monkeypatch.delenv(name, raising=False)
    commit = "-c user.name=a -c user.email=a@b commit -q --allow-empty -m a"
    for words in ("init -q", commit, f"remote add origin {remote}"):
        subprocess.run(["git", *words.split()], cwd=tmp_path, check=True)
    found = repository(tmp_path)
    assert (found and found[0]) == address


def test_a_download_keeps_its_values_when_run_with_another(tmp_path):
    first, second = tmp_path / "first.ipynb", tmp_path / "second.ipynb"
    given = {"system": "uav", "seed": 7, "policies": "CE,IP"}
    execute_notebook(ROOT / "notebooks/own_plant.ipynb", first, given, prepare_only=True)
    nbformat.write(with_defaults(nbformat.read(first, 4)), first)
    assert str(tmp_path) not in first.read_text()
    execute_notebook(first, second, {"runs": 4}, prepare_only=True)
    values = {}
    for cell in nbformat.read(second, 4).cells:
        if {"parameters", "injected-parameters"} & set(cell.metadata.get("tags", [])):
            exec(cell.source, values)
    assert [values[key] for key in (*given, "runs")] == ["uav", 7, ["CE", "IP"], 4]
    assert inspect_notebook(str(first))["seed"]["help"] == "fixes every random number"


def test_the_build_says_what_is_running_and_keeps_to_the_cores_it_may_use(job, capsys, monkeypatch):
    monkeypatch.setattr(notebooks, "REPORT_EVERY", 0.1)
    monkeypatch.setattr(notebooks.joblib, "cpu_count", lambda: 1)
    notebooks.execute_all([job, replace(job, page="next")])
    assert capsys.readouterr().out.startswith("2 notebooks left; running toy\n")


@pytest.mark.parametrize(("minor", "refused"), [(10, True), (14, False), (15, True)])
def test_make_checks_pythons_version_and_replaces_what_another_left(tmp_path, minor, refused):
    for name in ("Makefile", "requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    scripts = {
        ".venv/bin/python": "print('Python 3.10.0')",
        "fake": f"sys.version_info = (3, {minor}, 0)\n"
        "exec(sys.argv[2]) if sys.argv[1] == '-c' else print('ran', *sys.argv[1:])",
    }
    for name, code in scripts.items():
        (tmp_path / name).write_text(f"#!{sys.executable}\nimport sys\n{code}")
        (tmp_path / name).chmod(0o755)
    command = ["make", ".venv/installed", "PYTHON=./fake"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ("lqcore needs 3.11 to 3.14" in done.stderr) == refused == bool(done.returncode)
    assert ("ran -m venv --clear .venv" in done.stdout) != refused


def test_make_sets_up_again_in_a_checkout_that_was_copied_or_moved(tmp_path):
    first, moved = tmp_path / "first", tmp_path / "moved on"
    (first / ".venv/bin").mkdir(parents=True)
    for name in ("Makefile", "requirements.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, first)
    (first / ".venv/bin/pip").write_text(f"#!{first}/.venv/bin/python")
    (first / ".venv/bin/python").write_text('#!/bin/sh\n[ "$1" = -V ] || echo ran "$@"')
    (first / ".venv/bin/python").chmod(0o755)

    def make(folder):
        command = ["make", "-s", ".venv/installed", "PYTHON=.venv/bin/python"]
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout

    assert "ran -m venv .venv" in make(first) and "ran" not in make(first)
    first.rename(moved)
    assert "ran -m venv --clear .venv" in make(moved) and "ran" not in make(moved)


def test_a_clone_that_converts_line_endings_keeps_scripts_and_results_whole(tmp_path):
    files = {".ci/run": b"set -e\ntrue\n", "results/a.nc": b"CDF\r\n\n"}
    for name, content in {
        **files,
        ".gitattributes": (ROOT / ".gitattributes").read_bytes(),
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    for words in ("init -q", "add .", "checkout-index -a --prefix=clone/"):
        subprocess.run(
            ["git", "-c", "core.autocrlf=true", *words.split()], cwd=tmp_path, check=True
        )
    assert {name: (tmp_path / "clone" / name).read_bytes() for name in files} == files
