"""Link the first use of each of the book's terms, on each page, to the glossary."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes

GLOSSARY = "book/start"
# A term that is also an everyday word, such as "run" or "gain", is not linked.
TERMS = [
    *["ARBMLE", "RBMLE", "OFULQ", "StabL", "TS", "IP", "RCE", "CE", "Oracle", "SteadyRB"],
    *["GuardedCE", "ScaledRB", "WaryCE", "strength", "runaway"],
    *["SparseRB", "CEC-PE", "TSAC", "IR-LQR", "LQR", "regret", "learning cost", "floor", "guard"],
    *["warm-up", "cold start", "first reading", "second reading", "reward bias", "spectral radius"],
    *["confidence ball", "episode", "initial gain"],
]
# A term in lower case may also start a sentence, or be in the plural.
_FORMS = {term: term for term in TERMS} | {
    form + ending: term
    for term in filter(str.islower, TERMS)
    for form in (term, term.capitalize())
    for ending in ("", "s")
}
_USE = re.compile(rf"(?<![\w-])({'|'.join(_FORMS)})(?![\w-])")
_NOT_PROSE = (nodes.reference, addnodes.pending_xref, nodes.literal, nodes.math, nodes.raw)


def link_terms(app: Any, tree: Any) -> None:
    if app.env.docname == GLOSSARY:
        return
    linked: set[str] = set()
    for paragraph in list(tree.findall(nodes.paragraph)):
        for text in list(paragraph.findall(nodes.Text)):
            elsewhere = (nodes.table, nodes.citation, addnodes.desc)
            if not _is_inside(text, _NOT_PROSE + elsewhere) and not _is_hidden(text):
                pieces = [_piece(words, linked, app.env.docname) for words in _USE.split(text)]
                text.parent.replace(text, pieces)


def _is_inside(node: Any, kinds: tuple[type, ...]) -> bool:
    return node is not None and (isinstance(node, kinds) or _is_inside(node.parent, kinds))


def _is_hidden(node: Any) -> bool:
    """Whether this is part of a still picture, which is hidden wherever its slider works."""
    is_still = isinstance(node, nodes.Element) and "still" in node["classes"]
    return is_still or (node.parent is not None and _is_hidden(node.parent))


def _piece(words: str, linked: set[str], page: str) -> Any:
    if (term := _FORMS.get(words)) is None or term in linked:
        return nodes.Text(words)
    linked.add(term)
    target = {"refdomain": "std", "reftype": "term", "reftarget": term, "refdoc": page}
    shown = nodes.inline("", words, classes=["xref", "std", "std-term"])
    return addnodes.pending_xref("", shown, refexplicit=True, refwarn=True, **target)
