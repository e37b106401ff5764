"""An executed notebook as a page: its finding, then its first figure, and then the rest."""

import base64
import html
import re
from itertools import groupby
from pathlib import Path
from typing import Any

from nbformat.v4 import new_markdown_cell

from book.tools.command import BuildError
from book.tools.execute.jobs import Job
from book.tools.render import findings
from lqbook.digests import UNSEEN

FIGURE = '<figure class="panels">'
LEAD = "<!-- finding: lead -->"
_TABLES = "[Tables 1 and 4](tables-1-4.ipynb) test the paper's numbers against ours."
FOLD = re.compile(r"<!-- fold: (.*) -->")


def page(job: Job, notebook: Any, folder: Path, written: dict[str, str]) -> Any:
    """The notebook with its title and its findings, and its Markdown outputs as prose.

    The code that it shows is that of its parameters, and of the cells tagged `show-input`. A
    tutorial shows it in place, and a page of results in one fold after its introduction.
    """
    opening, *rest = notebook.cells
    introduction = opening.source.partition("\n")[2]
    placed = {name for cell in notebook.cells for name in findings.MARK.findall(cell.source)}
    if job.listed and (lost := written.keys() - placed):
        raise BuildError(f"{job.source} has no place for the finding {lost.pop()!r} of {job.page}")

    code = [cell.source for cell in rest if _is_shown(cell)]
    if len(code) == 1:  # only the parameters: a large study shows how it is set up
        code = [cell.source for cell in rest if cell.cell_type == "code"][:2]
        code.append("# The rest is in the notebook, which the foot of this page offers.")
    cells: list[Any] = []
    figures: list[str] = []
    for cell in _with_parameters_beside_code(rest) if job.tutorial else rest:
        if cell.cell_type == "markdown":
            # A sentence that only introduces a cell of code is for the notebook, not for the page.
            if not job.like and "remove-cell" not in cell.metadata.get("tags", []):
                cells.append(_prose(cell.source, written))
            continue
        if not (job.tutorial and _is_shown(cell)):
            cell.metadata.setdefault("tags", []).append("remove-input")
        blocks = _take_prose(job, cell, folder)
        if not figures and "lead" in written:
            figures = [block for block in blocks if block.startswith(FIGURE)][:1]
            blocks = [block for block in blocks if block not in figures]
        if cell.outputs or "remove-input" not in cell.metadata.tags:
            cells.append(cell)
        if blocks and "remove-cell" not in cell.metadata.get("tags", []):
            cells.append(new_markdown_cell("\n\n".join(blocks)))

    introduction = _see_also(job) if job.like else introduction.replace(LEAD, "")
    top = [f"# {job.title}", LEAD, *figures, introduction]
    if "lead" in written and not job.tutorial:
        top.append("::::{dropdown} The code\n```python\n" + "\n\n".join(code) + "\n```\n::::")
    notebook.cells = _joined([_prose("\n\n".join(top), written), *cells])
    return notebook


def _joined(cells: list[Any]) -> list[Any]:
    """Neighbouring cells of prose as one, since a fold must open and close in the same cell."""
    joined: list[Any] = []
    for kind, group in groupby(cells, lambda cell: cell.cell_type):
        if kind == "code":
            joined += group
            continue
        text = "\n\n".join(cell.source for cell in group).replace("<!-- end of fold -->", ":::::")
        joined.append(new_markdown_cell(FOLD.sub(r":::::{dropdown} \1", text)))
    return joined


def _is_shown(cell: Any) -> bool:
    return bool({"show-input", "parameters"} & set(cell.metadata.get("tags", [])))


def _prose(text: str, written: dict[str, str]) -> Any:
    return new_markdown_cell(findings.MARK.sub(lambda mark: _set(mark[1], written), text))


def _with_parameters_beside_code(cells: list[Any]) -> list[Any]:
    """The cells, with the parameters moved down to just before the first that shows its code."""
    tagged = [cell.metadata.get("tags", []) for cell in cells]
    given = next(i for i, tags in enumerate(tagged) if "parameters" in tags)
    shown = next((i for i, tags in enumerate(tagged) if "show-input" in tags), given + 1)
    return [*cells[:given], *cells[given + 1 : shown], cells[given], *cells[shown:]]


def _set(name: str, written: dict[str, str]) -> str:
    """A finding as its page shows it. The first paragraph of the `lead` is set apart."""
    first, gap, rest = written.get(name, "").partition("\n\n")
    first = "> " + first.replace("\n", "\n> ") if name == "lead" and first else first
    return f"{first}{gap}{rest}\n\n"


def _see_also(job: Job) -> str:
    name = job.like.replace("-", " ").capitalize()
    return f"The page for [{name}]({job.like}.ipynb) explains the experiment. {_TABLES}"


def _take_prose(job: Job, cell: Any, folder: Path) -> list[str]:
    """Move the outputs of `lqbook.show.page` out of a cell, saving those that have names."""
    outputs, cell.outputs = cell.outputs, []
    prose, images = [], []
    for output in outputs:
        if "lqbook" not in output.get("metadata", {}):
            cell.outputs.append(output)
            continue
        ours = {**output.metadata["lqbook"], **output.data.get(UNSEEN, {})}
        if "measured" in ours or "stored" in ours:
            continue
        if "fold" in ours:
            prose.append(f"::::{{dropdown}} {ours['fold']}" if ours["fold"] else "::::")
        elif "part" in ours:
            part = folder / "parts" / f"{job.page}.{ours['name']}.md"
            part.write_text(ours["part"] + "\n", "utf-8")
        elif "alt" in ours:
            images.append(
                (base64.b64decode(output.data["image/png"]), ours["alt"], ours.get("key"))
            )
        else:
            text, stem = output.data["text/markdown"], f"{job.page}.{ours['name']}"
            if ours.get("caption"):
                text, images = _figure(images, text, folder / "parts", stem), []
            if ours["name"]:
                (folder / "parts" / f"{stem}.md").write_text(text + "\n", "utf-8")
            prose.append(text)
    return prose


def _figure(images: list[tuple[bytes, str, Any]], caption: str, parts: Path, stem: str) -> str:
    blocks = [FIGURE]
    for index, (png, alt, is_key) in enumerate(images, 1):
        (parts / f"{stem}.{index}.png").write_bytes(png)
        source = f"/executed/parts/{stem}.{index}.png"
        kind = "key" if is_key else "plot"
        blocks.append(f'<img class="{kind}" src="{source}" alt="{html.escape(alt)}">')
    return "\n\n".join([*blocks, "<figcaption>", caption, "</figcaption></figure>"])
