"""`make book`: `jupyter-book build .`, with warnings as errors.

It builds in a folder of its own, so _build/html is replaced whole or not at all.
"""

import io
import os
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from jupyter_book.cli.main import main as jupyter_book

from book.tools.command import INTERRUPTED, BuildError, exit_status, lock

STRICT = ["--warningiserror", "--keep-going", "--nitpick", "--quiet"]


class _WithFinalPaths(io.StringIO):
    """Passes on what Jupyter Book prints, with each path as it is once the site has been moved."""

    def __init__(self) -> None:
        super().__init__()
        self.out = sys.stdout

    def write(self, text: str) -> int:
        written = self.out.write(text.replace(f"staging{os.sep}_build{os.sep}", ""))
        self.out.flush()
        return written


def assemble(root: Path) -> Path:
    """Build the site, and return its folder."""
    staging, site = root / "_build" / "staging", root / "_build" / "html"
    arguments, report = ["build", str(root), *STRICT, "--path-output", str(staging)], io.StringIO()
    with lock(root):
        shutil.rmtree(staging, ignore_errors=True)
        try:
            with redirect_stderr(report), redirect_stdout(_WithFinalPaths()):
                jupyter_book(arguments, standalone_mode=False)
        except (SystemExit, RuntimeError) as error:  # the two ways in which Jupyter Book gives up
            if error.args == (INTERRUPTED,):
                raise KeyboardInterrupt from None
            raise BuildError(f"the book was not built.\n{report.getvalue() or error}") from None
        if site.exists():
            site.rename(staging / "previous")
        (staging / "_build" / "html").rename(site)
        shutil.rmtree(staging)
    return site


def main(root: Path) -> int:
    return exit_status(lambda: print(f"The book is at {assemble(root) / 'index.html'}"))


if __name__ == "__main__":
    sys.exit(main(Path(__file__).resolve().parents[1]))
