"""The hooks by which Sphinx prepares the pages, and adds the links at their feet."""

import sys
from pathlib import Path
from typing import Any

from docutils import nodes

from book.tools.command import BuildError, exit_status, lock
from book.tools.execute.jobs import read_jobs
from book.tools.prepare import prepare
from book.tools.render.chapters import CACHE
from book.tools.render.glossary_links import link_terms
from book.tools.render.repository import repository

BUILDERS = ("html", "linkcheck")  # the others lose the figures, or parts of the tables


def _prepare(app: Any) -> None:
    """Make the pages in executed/, before Sphinx reads its sources."""
    root = Path(app.srcdir)

    def work() -> None:
        if app.builder.name not in BUILDERS:
            raise BuildError(
                f"the builder {app.builder.name} cannot make this book whole. Use "
                f"{' or '.join(BUILDERS)}; for a PDF, print a page from the browser"
            )
        held = lock(root).lock
        app.connect("build-finished", lambda *_: held.release())
        prepare(root)

    # Sphinx would bury any other exception under a traceback and a request for a bug report.
    if status := exit_status(work):
        sys.exit(status)
    app.config.nb_execution_cache_path = str(root / CACHE)


def _every_page(app: Any, env: Any, *_: Any) -> set[str]:
    """Sphinx cannot tell when a number that a page quotes has changed, so it reads them all."""
    return env.found_docs


def _offer_chapter(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("book/method/"):
        notebook = f"/executed/downloads/chapter-{Path(name).name}.ipynb"
        source[0] += f"\n{{download}}`Download this chapter as a notebook <{notebook}>`\n"


def _link_source(app: Any, tree: Any, name: str) -> None:
    root = Path(app.srcdir)
    if not (found := repository(root)):
        return
    address, commit = found
    sources = {f"executed/{job.page}": job.source for job in read_jobs(root)}
    source = f"{address}/blob/{commit}/{sources.get(name, f'{name}.md')}"
    line = nodes.paragraph(classes=["provenance"])
    line += [nodes.reference(text="This page's source", refuri=source), nodes.Text(" · ")]
    line += nodes.reference(text="The repository", refuri=address)
    tree += line


def _plain_types(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Napoleon lists each attribute's annotation, which for an array is a line of brackets."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def connect(app: Any) -> None:
    app.connect("builder-inited", _prepare, priority=100)  # before MyST-NB reads its settings
    app.connect("env-get-outdated", _every_page)
    app.connect("source-read", _offer_chapter)
    app.connect("doctree-read", link_terms)
    app.connect("doctree-resolved", _link_source)
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-docstring", _plain_types, priority=900)
