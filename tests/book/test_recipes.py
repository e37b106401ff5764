"""Follow the manual's recipes in a copy of the checkout, cut down to the pages that they touch."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import lqcore as lq

ROOT = Path(__file__).parents[2]
JUPYTER_BOOK = shutil.which("jupyter-book", path=Path(sys.executable).parent)
ADDED = "Timid" in lq.POLICIES or "SparseRB SteadyRB ScaledRB" not in (
    ROOT / "lqcore/cli/arguments.py"
).read_text("utf-8")
STEP = re.compile(r"```\{code-block\} (\w+)\n:caption: [^`]*`(.*?)`\n\n(.*?)```", re.S)


def follow(recipes, copy):
    for language, name, code in STEP.findall(recipes):
        text = (copy / name).read_text("utf-8")
        if language != "diff":
            text += ("\n\n" if language == "python" else "\n") + code
        for old, new in re.findall(r"^-(.*\n)((?:\+.*\n)+)", code, re.M):
            assert text.count(old) == 1, old
            text = text.replace(old, re.sub(r"(?m)^\+", "", new))
        (copy / name).write_text(text, "utf-8")


def cut_down(copy):
    """Keep the new pages and a small Table 1. The landing page and the findings need the rest."""
    pages = yaml.safe_load((copy / "book/runs.yaml").read_text("utf-8"))
    tables = pages["tables-1-4"] | {"stored": False}
    tables["parameters"] = {"policies": tables["parameters"]["policies"], "reading": "first"}
    kept = {"tables-1-4": tables} | {k: v for k, v in pages.items() if k.startswith("missile")}
    (copy / "book/runs.yaml").write_text(yaml.safe_dump(kept), "utf-8")
    toc = yaml.safe_load((copy / "_toc.yml").read_text("utf-8"))
    listed = [chapter for part in toc["parts"] for chapter in part["chapters"]]
    toc["parts"] = [{"chapters": [c for c in listed if Path(c["file"]).name in kept]}]
    (copy / "_toc.yml").write_text(yaml.safe_dump(toc), "utf-8")
    (copy / "book/index.md").write_text("# A small book")


@pytest.fixture
def copy(tmp_path):
    left_out = shutil.ignore_patterns("__pycache__", "kernels", "method", "manual", "findings")
    for folder in ("book", "lqbook", "lqcore", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=left_out)
    for name in ("_config.yml", "_toc.yml"):
        shutil.copy(ROOT / name, tmp_path)
    with (tmp_path / "lqcore/numerics/__init__.py").open(
        "a"
    ) as file:  # use the kernels that are compiled
        file.write(f"__path__.append({str(ROOT / 'lqcore/numerics')!r})\n")
    return tmp_path


@pytest.mark.skipif(ADDED, reason="a policy has been added, in the lines that the recipe changes")
def test_each_recipe_leads_to_a_built_page(copy):
    follow((ROOT / "book/manual/extending.md").read_text("utf-8"), copy)
    cut_down(copy)
    # The lqcore that is installed is another one, as after `pip install ".[book]"`.
    environment = os.environ | {"PYTHONPATH": "", "LQBOOK_JOBS": "1"}
    for command in ([sys.executable, "-m", "book.results"], [JUPYTER_BOOK, "build", "."]):
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]

    usage = subprocess.run(
        [sys.executable, "-m", "lqcore", "compare", "-h"], cwd=copy, capture_output=True
    )
    assert b"Timid" in usage.stdout

    pages = {
        path.stem: path.read_text("utf-8") for path in copy.glob("_build/html/executed/*.html")
    }
    table = re.search("<table.*?</table>", pages["tables-1-4"], re.S)[0]
    head, paper, ours = (row.split("</t")[:-1] for row in table.split("</tr>")[:3])
    assert head[-1].endswith("Timid</p>") and paper[-1].endswith("<p></p>")
    assert re.search(r"\d</p>$", ours[-1])
    assert "-results.zip" not in pages["missile"] and "<figure" in pages["missile"]
    assert "-results.zip" in pages["missile-floor"]


@pytest.mark.parametrize("builder", ["singlehtml", "latex"])
def test_a_builder_that_would_spoil_the_book_stops_at_once(copy, builder):
    command = [JUPYTER_BOOK, "build", ".", "--builder", builder]
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    assert done.returncode and "Use html" in done.stderr and not (copy / "executed").exists()
