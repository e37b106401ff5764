"""Notebooks to download: each says what to install, and needs nothing else of the checkout."""

import ast
import copy
import re
from functools import cache
from pathlib import Path
from typing import Any

import pybtex.database
from nbformat.v4 import new_markdown_cell

from book.tools.execute.environment import KERNEL
from book.tools.render.findings import MARK
from book.tools.render.repository import repository
from lqbook import parameters

EQUATION = re.compile(r"\n *\$\$ \(([\w-]+)\)")  # the end of a labelled one


def with_defaults(notebook: Any) -> Any:
    """The executed notebook, with the values that it ran with as its defaults.

    papermill replaces its injected cell on every run, so values left there would be lost.
    """
    tagged = {tag: cell for cell in notebook.cells for tag in cell.metadata.get("tags", [])}
    if "injected-parameters" in tagged:
        notebook.cells.remove(tagged["injected-parameters"])
    notebook.metadata.kernelspec = KERNEL
    record = notebook.metadata.papermill
    record.input_path = record.output_path = None  # they name folders of the builder's computer
    if not record.parameters:
        return notebook
    given, cell = record.parameters, tagged["parameters"]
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


def portable(notebook: Any, root: Path) -> Any:
    """A copy that opens with the line that installs what it needs, and whose prose is plain."""
    notebook = copy.deepcopy(notebook)
    prose = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
    labels = EQUATION.findall("\n".join(cell.source for cell in prose))
    numbers = {label: str(k) for k, label in enumerate(labels, 1)} | _chapters_equations(root)
    for cell in prose:
        cell.source = _plain(cell.source, root, numbers)
    notebook.cells = [
        new_markdown_cell(_installation(root)),
        *(c for c in notebook.cells if c.source),
    ]
    return notebook


@cache
def _chapters_equations(root: Path) -> dict[str, str]:
    """The number that the site gives each labelled equation of the chapters, such as 5.1."""
    files = re.findall(r"file: (book/method/\S+)", (root / "_toc.yml").read_text("utf-8"))
    return {
        label: f"{chapter}.{k}"
        for chapter, file in enumerate(files, 1)
        for k, label in enumerate(EQUATION.findall((root / f"{file}.md").read_text("utf-8")), 1)
    }


def _installation(root: Path) -> str:
    if found := repository(root):
        return 'This notebook needs `pip install "lqcore[book] @ git+{}@{}"`.'.format(*found)
    return 'This notebook needs `pip install ".[book]"`, run in a clone of the lqcore repository.'


@cache
def _sources(root: Path) -> Any:
    return pybtex.database.parse_file(root / "book" / "references.bib").entries


def _plain(text: str, root: Path, numbers: dict[str, str]) -> str:
    """MyST's roles, labels and links to other pages, in forms that Jupyter can show."""

    def cited(found: re.Match[str]) -> str:
        works = []
        for entry in map(_sources(root).get, found[2].split(",")):
            first, *others = (" ".join(author.last_names) for author in entry.persons["author"])
            names = f"{first} et al." if others[1:] else " and ".join([first, *others])
            works.append((names, entry.fields["year"]))
        if found[1] == "t":
            return ", ".join(f"{names} ({year})" for names, year in works)
        return f"({'; '.join(f'{names}, {year}' for names, year in works)})"

    text = re.sub(r"\{cite:(\w)\}`([\w,]+)`", cited, MARK.sub("", text))
    text = EQUATION.sub(lambda label: f" \\tag{{{numbers[label[1]]}}}\n$$", text)
    text = re.sub(
        r"^:::(?:\{dropdown\} (.*))?$", lambda m: f"**{m[1]}**\n" if m[1] else "", text, flags=re.M
    )
    text = re.sub(r"\{eq\}`(.*?)`", lambda label: f"({numbers[label[1]]})", text)
    text = re.sub(r"<!-- fold: (.*) -->", r"**\1**", text).replace("<!-- end of fold -->", "")
    text = re.sub(r"\{prf:ref\}`.*?`", "the lemma", text)
    text = re.sub(r"\{(?:class|func)\}`~lqcore\.(.*?)`", r"`lq.\1`", text)
    text = re.sub(r"\{term\}`([^`<]*?)(?:\s*<[^`]*>)?`", r"\1", text)
    return re.sub(r"\[([^][]*)\]\((?!https?:)[^)\s]*\.(?:md|ipynb)[^)]*\)", r"\1", text).strip()
