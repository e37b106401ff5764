"""The chapters: their outputs for Sphinx, and each as a notebook to download."""

import base64
import re
from pathlib import Path
from typing import Any

from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from book.tools.execute.environment import KERNEL
from book.tools.execute.jobs import Chapter
from book.tools.execute.notebooks import with_outputs

CACHE = "executed/.outputs"
CHECK = """from lqbook import parameters

checked = parameters.check(globals())  # papermill lets a wrong one through"""
_DIRECTIVE = re.compile(r"^```\{([\w:-]+)\} ?(.*?)\n(.*?)^```\n", re.S | re.M)


def hand_over(chapter: Chapter, executed: Any) -> None:
    """Put a chapter's outputs in the cache where MyST-NB looks, so that it runs nothing itself."""
    # The cache knows a notebook by its code and its metadata, to which papermill has added.
    notebook = with_outputs(chapter.read(), executed)
    get_cache(chapter.root / CACHE).cache_notebook_bundle(
        CacheBundleIn(notebook, chapter.source), check_validity=False, overwrite=True
    )


def as_notebook(chapter: Path, root: Path) -> Any:
    """The chapter with its code as cells, and with the parts that it includes written out."""
    text = chapter.read_text("utf-8").split("---\n", 2)[2]  # what follows the front matter
    cells, prose, done = [], "", 0
    for found in _DIRECTIVE.finditer(text):
        kind, argument, body = found.groups()
        prose, done = prose + text[done : found.start()], found.end()
        content = re.sub(r"\A(:.*\n)*\n?", "", body)  # less the directive's options
        if kind == "code-cell":
            prose += "**Solution.**" if body.startswith(":tags: [hide-cell]") else ""
            cells += [new_markdown_cell(prose), new_code_cell(content.strip())]
            if re.match(r":tags: \[parameters", body):
                cells[-1].metadata.tags = ["parameters"]
                cells.append(new_code_cell(CHECK))
            prose = ""
        elif kind == "container":  # it speaks of a figure that moves, which a notebook lacks
            continue
        elif kind == "literalinclude":
            prose += f"```python\n{(chapter.parent / argument).read_text('utf-8')}```\n"
        elif kind == "include":
            prose += _included(root / argument.lstrip("/"), root)
        else:
            heading = kind.removeprefix("prf:").capitalize()
            prose += f"**{heading}{f' ({argument})' if argument else ''}.** {content}"
    cells.append(new_markdown_cell(prose + text[done:]))
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def _included(path: Path, root: Path) -> str:
    """A part that a notebook has made, with its pictures inside it."""

    def embedded(found: re.Match[str]) -> str:
        picture = base64.b64encode((root / found[1]).read_bytes()).decode()
        return f'width="430" src="data:image/png;base64,{picture}"'

    text = path.read_text("utf-8")
    # What is in a fence is a figure that moves, or the box that says how to re-run a page.
    return "" if text.startswith("```") else re.sub(r'src="/(.*?)"', embedded, text)
