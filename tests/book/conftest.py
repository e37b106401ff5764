import sys
from pathlib import Path

import nbformat
import pytest
from IPython.core.interactiveshell import InteractiveShell
from matplotlib.figure import Figure

from lqbook import digests
from lqbook.show import page, so_far

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def draw_nothing(_figure, target, **_options):
    """Stands in for `savefig`, which would take most of a test's time."""
    if isinstance(target, Path):
        target.touch()


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs a notebook in this process, and returns the Markdown that it shows."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # the shell replaces it
    monkeypatch.setattr(Figure, "savefig", draw_nothing)

    def run(name, **given):
        shown = []
        monkeypatch.setattr(page, "display", lambda data, **_: shown.append(data))
        monkeypatch.setattr(digests, "display", lambda data, **_: shown.append(data))
        cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells
        defaults, *code = (cell.source for cell in cells if cell.cell_type == "code")
        injected = "# Parameters\n" + "".join(f"{k} = {v!r}\n" for k, v in given.items())
        shell = InteractiveShell()
        for cell in (defaults, injected, *code):
            shell.run_cell(cell, store_history=True).raise_error()
        return [data["text/markdown"] for data in shown if "text/markdown" in data]

    yield run
    so_far.figures.clear()
