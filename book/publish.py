"""Turn executed notebooks into the pages in executed/, and the parts that chapters include."""

import ast
import base64
import html
import platform
import shutil
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
from nbformat.v4 import new_markdown_cell
from papermill import inspect_notebook

from book.runs import Job
from lqbook import parameters
from lqbook.page import UNSEEN, markdown_table

PACKAGES = "lqcore numpy scipy numba xarray pandas matplotlib papermill jupyter-book gymnasium"


def publish(root: Path, executed: list[tuple[Job, Path]]) -> None:
    folder = root / "executed"
    shutil.rmtree(folder, ignore_errors=True)
    for part in ("parts", "downloads", "values"):
        (folder / part).mkdir(parents=True)
    for job, path in executed:
        nbformat.write(download(nbformat.read(path, 4)), folder / "downloads" / f"{job.page}.ipynb")
        nbformat.write(page(job, nbformat.read(path, 4), folder), folder / f"{job.page}.ipynb")
        (folder / "parts" / f"{job.page}.rerun.md").write_text(_rerun_box(job) + "\n", "utf-8")
    jobs = [job for job, _ in executed]
    for name, make in {"map": _map, "parameters": _parameters, "versions": _versions}.items():
        (folder / "parts" / f"{name}.md").write_text(make(jobs) + "\n", "utf-8")


def download(notebook: Any) -> Any:
    """The executed notebook, with the values that it ran with as its defaults.

    papermill replaces its injected cell on every run, so values left there would be lost.
    """
    tagged = {tag: cell for cell in notebook.cells for tag in cell.metadata.get("tags", [])}
    if "injected-parameters" in tagged:
        notebook.cells.remove(tagged["injected-parameters"])
    given, cell = notebook.metadata.papermill.parameters, tagged["parameters"]
    kinds, lines = parameters.declarations([cell.source]), cell.source.splitlines()
    for statement in reversed(ast.parse(cell.source).body):
        assert isinstance(statement, ast.AnnAssign) and statement.end_lineno
        if (name := ast.unparse(statement.target)) in given:
            value = parameters.convert(name, given[name], kinds[name])
            comment = lines[statement.end_lineno - 1].encode()[statement.end_col_offset :].decode()
            line = f"{name}: {ast.unparse(statement.annotation)} = {value!r}{comment}"
            lines[statement.lineno - 1 : statement.end_lineno] = [line]
    cell.source = "\n".join(lines)
    return notebook


def page(job: Job, notebook: Any, folder: Path) -> Any:
    """The notebook with its title, its Markdown outputs as prose, and its code at the end."""
    opening = notebook.cells[0]
    opening.source = f"# {job.title}\n" + opening.source.partition("\n")[2]
    cells, code = [opening], []
    for cell in notebook.cells[1:]:
        tags = cell.metadata.setdefault("tags", [])
        cells.append(cell)
        if cell.cell_type != "code":
            continue
        code.append(cell.source)
        if "show-input" not in tags:
            tags.append("remove-input")
        prose = _take_prose(job, cell, folder)
        if prose and "remove-cell" not in tags:
            cells.append(new_markdown_cell("\n\n".join(prose)))
    listing = "\n\n".join(code)
    fence = "```" + "`" * listing.count("`")
    whole = f":::{{dropdown}} The code of this page\n{fence}python\n{listing}\n{fence}\n:::"
    notebook.cells = [*cells, new_markdown_cell(f"{_rerun_box(job)}\n\n{whole}")]
    return notebook


def _take_prose(job: Job, cell: Any, folder: Path) -> list[str]:
    """Move the outputs of `lqbook.page` out of a cell, saving those that have names."""
    outputs, cell.outputs = cell.outputs, []
    prose, images = [], []
    for output in outputs:
        if "lqbook" not in output.get("metadata", {}):
            cell.outputs.append(output)
            continue
        ours = {**output.metadata["lqbook"], **output.data.get(UNSEEN, {})}
        if "values" in ours:
            for key, text in ours["values"].items():
                (folder / "values" / f"{job.page}.{key}").write_text(text, "utf-8")
        elif "fold" in ours:
            prose.append(f"::::{{dropdown}} {ours['fold']}" if ours["fold"] else "::::")
        elif "part" in ours:
            part = folder / "parts" / f"{job.page}.{ours['name']}.md"
            part.write_text(ours["part"] + "\n", "utf-8")
        elif "alt" in ours:
            images.append((base64.b64decode(output.data["image/png"]), ours["alt"]))
        else:
            text, stem = output.data["text/markdown"], f"{job.page}.{ours['name']}"
            if ours.get("caption"):
                text, images = _figure(images, text, folder / "parts", stem), []
            if ours["name"]:
                (folder / "parts" / f"{stem}.md").write_text(text + "\n", "utf-8")
            prose.append(text)
    return prose


def _figure(images: list[tuple[bytes, str]], caption: str, parts: Path, stem: str) -> str:
    blocks = ['<figure class="panels">']
    for index, (png, alt) in enumerate(images, 1):
        (parts / f"{stem}.{index}.png").write_bytes(png)
        source = f"/executed/parts/{stem}.{index}.png"
        blocks.append(f'<img src="{source}" alt="{html.escape(alt)}">')
    return "\n\n".join([*blocks, "<figcaption>", caption, "</figcaption></figure>"])


def _rerun_box(job: Job) -> str:
    return (
        f"````{{admonition}} Re-run it\n:class: rerun\n\n```bash\n{job.command}\n```\n\n"
        f"{{download}}`Download the executed notebook </executed/downloads/{job.page}.ipynb>`\n````"
    )


def _map(jobs: list[Job]) -> str:
    rows = [
        f"| {job.paper} | [{job.title.split(': ')[-1]}](/executed/{job.page}.ipynb) "
        f"| `{job.notebook}` |"
        for job in sorted(jobs, key=lambda job: job.paper)
        if job.paper
    ]
    return "\n".join(["| In the paper | Page | Notebook |", "|---|---|---|", *rows])


def _parameters(jobs: list[Job]) -> str:
    blocks = []
    for source in sorted({job.root / job.source for job in jobs}):
        rows = [
            {"parameter": name, "default": found["default"], "meaning": found["help"]}
            for name, found in inspect_notebook(str(source)).items()
        ]
        blocks.append(f":::{{dropdown}} `{source.name}`\n{markdown_table(rows)}\n:::")
    return "\n\n".join(blocks)


def _versions(jobs: list[Job]) -> str:
    seeds: dict[str, list[str]] = {}
    for job in jobs:
        if default := inspect_notebook(str(job.root / job.source)).get("seed"):
            seeds.setdefault(str(job.parameters.get("seed", default["default"])), []).append(
                job.page
            )
    rows = [{"package": "Python", "version": platform.python_version()}]
    rows += [{"package": name, "version": version(name)} for name in PACKAGES.split()]
    used = [{"seed": seed, "pages": ", ".join(pages)} for seed, pages in seeds.items()]
    return f"{markdown_table(rows)}\n\n{markdown_table(used)}"
