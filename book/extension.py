"""The book's Sphinx extension. {value}`page.name` quotes what a notebook gave to `page.record`."""

from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxRole


class Value(SphinxRole):
    def run(self) -> tuple[list[Any], list[Any]]:
        path = Path(self.env.srcdir) / "executed" / "values" / self.text
        return [nodes.Text(path.read_text("utf-8"))], []


def _plain_types(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Napoleon lists each attribute's annotation, which for an array is a line of brackets."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def setup(app: Any) -> dict[str, Any]:
    app.add_role("value", Value())
    app.connect("autodoc-process-docstring", _plain_types, priority=900)
    return {"parallel_read_safe": True}
