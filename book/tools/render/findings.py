"""The findings: sentences written by hand, around numbers that the notebooks measure.

book/findings/PAGE.md holds a page's findings, each after a line `<!-- finding: NAME -->`. The same
line in the page's notebook says where it goes. The text is a Jinja template, which sees what each
page gave to `page.measure`: its own numbers by their names, and another's as
`pages.claims.name`.

    The bias saves {{ saving | percent }} on {{ "most" | when(helped > plants / 2) }} plants.

A word that is passed through `when` stops the build unless its condition holds. Keep the
condition short: compute a long one in the notebook, and measure it under a name.
"""

import re
from pathlib import Path
from typing import Any

import jinja2

from book.tools.command import BuildError
from lqbook.show import page

MARK = re.compile(r"<!-- finding: ([\w-]+) -->\n?")
_WORDS = "no one two three four five six seven eight nine ten eleven twelve"


def when(words: str, condition: Any) -> str:
    if not condition:
        raise ValueError(f"the numbers no longer bear out {words!r}")
    return words


def spelt(count: int) -> str:
    """A small count as a word."""
    words = _WORDS.split()
    return words[count] if count < len(words) else f"{count:,}"


def read(folder: Path, name: str, measured: dict[str, dict[str, Any]]) -> dict[str, str]:
    """One page's findings by name, with the numbers put in. `measured` holds every page's."""
    path = folder / f"{name}.md"
    if not path.exists():
        return {}
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined)
    templates.filters.update(when=when, spelt=spelt, listing=page.listing)
    templates.filters.update(number=page.number, rough=page.rough, percent=page.percent)
    templates.filters["interval"] = lambda estimate: page.interval(estimate, page.rough)
    pages = {other.replace("-", "_"): numbers for other, numbers in measured.items()}
    known = {"pages": pages, **measured.get(name, {})}
    try:
        text = templates.from_string(path.read_text("utf-8")).render(known)
    except (ValueError, TypeError, jinja2.TemplateError) as error:
        raise BuildError(f"book/findings/{path.name}: {error}") from None
    _, *parts = MARK.split(text)
    return dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))
