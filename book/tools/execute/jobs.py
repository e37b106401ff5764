"""What is to be run: the entries of runs.yaml, and the chapters."""

import hashlib
import os
import shlex
import sys
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import nbformat
import yaml
from myst_nb.core.read import read_myst_markdown_notebook

from book.tools.command import BuildError
from lqcore.support.folders import source_digest

RESULTS = "results"  # the folder of the stored results
EXECUTED = "_build/.jupyter_cache/papermill"  # a plain `jupyter-book clean` spares only its parent


@dataclass(frozen=True)
class Job:
    """One entry of runs.yaml, and so one page."""

    root: Path
    page: str
    title: str
    notebook: str
    paper: str = ""
    listed: bool = True  # if not, the chapters include its parts, and it has no page
    stored: bool = False  # whether it reads stored results, which `make results` then computes
    like: str = ""  # a page of the same notebook, to whose explanations it links
    parameters: dict[str, Any] = field(default_factory=dict)
    tutorial: bool = False  # whether its code is the lesson, and so is not folded away

    @property
    def source(self) -> str:
        return f"notebooks/{self.notebook}.ipynb"

    def read(self) -> nbformat.NotebookNode:
        return nbformat.read(self.root / self.source, 4)

    @property
    def command(self) -> str:
        """What a reader types to run it."""
        words = ["papermill", self.source, "out.ipynb"]
        for name, value in self.parameters.items():
            words += ["-p", name, ",".join(map(str, _listed(value)))]
        return shlex.join(words)

    def output(self) -> Path:
        """Named after all that decides its content, so that a stale one is never found."""
        named = [str(item) for value in self.parameters.values() for item in _listed(value)]
        files = [self.root / name for name in [self.source, *named]]
        facts: list[Any] = [
            self.command,
            [path.read_bytes() for path in files if os.path.isfile(path)],
            source_digest(self.root / "lqbook", self.root / "lqcore"),
            _packages(),
        ]
        if self.stored:
            facts.append(_results_digest(self.root))
        key = hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
        return self.root / EXECUTED / f"{self.page}.{key}.ipynb"


class Chapter(Job):
    """A chapter. It is Markdown with cells of code, which run as those of any notebook do."""

    @property
    def source(self) -> str:
        return f"book/method/{self.notebook}.md"

    @property
    def command(self) -> str:
        return ""  # papermill reads no Markdown, so a reader runs the chapter's download

    def read(self) -> nbformat.NotebookNode:
        path = self.root / self.source
        return read_myst_markdown_notebook(path.read_text("utf-8"), path=path)


def _results_digest(root: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted((root / RESULTS).glob("*.nc")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


@cache
def _packages() -> str:
    return repr([sys.version, sorted({(one.name, one.version) for one in distributions()})])


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def read_jobs(root: Path) -> list[Job]:
    jobs: list[Job] = []
    for page, entry in yaml.safe_load((root / "book" / "runs.yaml").read_text("utf-8")).items():
        try:
            jobs.append(Job(root, page, **entry))
        except TypeError as error:
            raise BuildError(f"book/runs.yaml, {page}: {error}") from None
        if not (root / jobs[-1].source).is_file():
            raise BuildError(f"book/runs.yaml, {page}: there is no {jobs[-1].source}")
    return jobs


def read_chapters(root: Path) -> list[Chapter]:
    names = sorted(path.stem for path in (root / "book" / "method").glob("[!.]*.md"))
    return [Chapter(root, f"chapter-{name}", name, name) for name in names]
