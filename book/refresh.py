"""Re-run notebooks in place, to store the outputs that nbval compares: `make notebooks`."""

import sys
from functools import partial
from pathlib import Path

import nbformat

from book.tools.command import exit_status
from book.tools.execute.environment import KERNEL
from book.tools.execute.notebooks import papermill, with_outputs
from lqcore.support.atomic import atomic

ROOT = Path(__file__).resolve().parents[1]
LARGEST_OUTPUT = 10**6  # characters; the explorer's copy of Plotly does not belong in git


def refresh(*paths: Path) -> None:
    for path in paths:
        print(path, flush=True)
        notebook = nbformat.read(path, 4)
        with_outputs(notebook, papermill(notebook, ROOT))
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = [out for out in cell.outputs if len(str(out)) < LARGEST_OUTPUT]
        notebook.metadata.kernelspec = KERNEL  # an editor may have put its own kernel there
        with atomic(path, overwrite=True) as part:
            nbformat.write(notebook, part)


if __name__ == "__main__":
    sys.exit(exit_status(partial(refresh, *map(Path, sys.argv[1:]))))
