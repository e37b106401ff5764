"""Turn executed notebooks into the pages in executed/, and the parts that chapters include."""

import json
import shlex
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from nbformat.v4 import new_markdown_cell
from papermill import inspect_notebook

from book.tools.execute.jobs import RESULTS, Chapter, Job
from book.tools.render import chapters, findings, layout, manual_tables
from book.tools.render.downloads import portable, with_defaults
from book.tools.render.repository import repository


def publish(root: Path, executed: list[tuple[Job, Path]]) -> None:
    folder = root / "executed"
    shutil.rmtree(folder, ignore_errors=True)
    for part in ("parts", "downloads"):
        (folder / part).mkdir(parents=True)
    pages = {job.page: path for job, path in executed if not isinstance(job, Chapter)}
    notebooks = {name: with_defaults(nbformat.read(path, 4)) for name, path in pages.items()}
    measured = {name: _measured(notebook) for name, notebook in notebooks.items()}
    jobs = [job for job, _ in executed if job.page in pages]
    written = {}
    for name in ("summary", *notebooks):
        written[name] = findings.read(root / "book" / "findings", name, measured)
        for key, text in written[name].items():
            (folder / "parts" / f"{name}.{key}.md").write_text(text + "\n", "utf-8")
    for job in jobs:
        notebook = notebooks[job.page]
        nbformat.write(portable(notebook, root), folder / "downloads" / f"{job.page}.ipynb")
        rerun = _rerun_box(job, notebook, folder)
        (folder / "parts" / f"{job.page}.rerun.md").write_text(rerun + "\n", "utf-8")
        shown = layout.page(job, notebook, folder, written[job.page])  # which saves its parts too
        if job.listed:
            shown.cells.append(new_markdown_cell(rerun))
            nbformat.write(shown, folder / f"{job.page}.ipynb")
    for name, text in manual_tables.tables(jobs).items():
        (folder / "parts" / f"{name}.md").write_text(text + "\n", "utf-8")
    found = repository(root)
    clone = "Clone the repository from which this book was built, or unpack a copy of it.\n"
    if found:
        clone = f"Clone the repository:\n\n```bash\n{shlex.join(['git', 'clone', found[0]])}\n```\n"
    (folder / "parts" / "clone.md").write_text(clone, "utf-8")
    for chapter, path in executed:
        if isinstance(chapter, Chapter):
            chapters.hand_over(chapter, nbformat.read(path, 4))
            notebook = portable(chapters.as_notebook(root / chapter.source, root), root)
            nbformat.write(notebook, folder / "downloads" / f"{chapter.page}.ipynb")


def _notes(notebook: Any) -> Iterator[dict[str, Any]]:
    """What `lqbook.show.page` has put in the metadata of the notebook's outputs."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            yield output.get("metadata", {}).get("lqbook", {})


def _measured(notebook: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for note in _notes(notebook):
        found |= json.loads(note.get("measured", "{}"))
    return found


def _rerun_box(job: Job, notebook: Any, folder: Path) -> str:
    """How to run the page again, and which of its results are stored. Packs those for download."""
    command, effect = job.command, f"this runs {'it' if job.listed else 'the experiments'} again"
    if "out" in inspect_notebook(str(job.root / job.source)):
        command += f" -p out {job.page}-runs"
        effect += ", and saves its numbers"
    lines = [f"In [a clone](/book/start.md#install), {effect}.", f"```bash\n{command}\n```"]
    # A page that is not listed is part of a chapter, which offers a notebook of its own.
    links = [
        f"{{download}}`Download the notebook </executed/downloads/{job.page}.ipynb>`"
    ] * job.listed
    if files := {name for name, _ in notebook.metadata.stored_files}:
        what = next(
            (note["stored"] for note in _notes(notebook) if "stored" in note), "Some results"
        )
        lines.insert(
            0,
            f"{what} come from [stored runs](/book/manual/rerunning.md#stored-results), of which "
            "this build replayed a sample. The command computes them afresh, which is slow.",
        )
        archive = f"downloads/{job.page}-results.zip"
        with zipfile.ZipFile(folder / archive, "w", zipfile.ZIP_DEFLATED) as packed:
            for name in sorted(files):
                packed.write(job.root / RESULTS / name, name)
            packed.writestr("index.csv", manual_tables.index_of(job.root / RESULTS, sorted(files)))
        links.append(f"{{download}}`Download the stored runs </executed/{archive}>`")
    body = "\n\n".join([*lines, " · ".join(links)])
    return f"````{{admonition}} Re-run it\n:class: rerun\n\n{body}\n````"
