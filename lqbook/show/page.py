"""What a notebook shows: sentences, tables and figures, and numbers for the book to quote.

Each output is ordinary Markdown or PNG, so it reads well in Jupyter. Its metadata carries a name,
by which the book's build lets a chapter include it. nbval skips metadata and pixels, so whatever
else must be right goes in the output's data, under a type that no viewer shows.
"""

import base64
import io
import json
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from IPython.display import display
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lqbook.digests import UNSEEN, VARIES, drawn_data
from lqbook.show import so_far
from lqbook.show.whole_figure import KEY
from lqcore.study import intervals
from lqcore.study.plots import WITH_A_REMARK, literal
from lqcore.study.summaries import readable

# A notebook's figures look the same under any matplotlibrc.
matplotlib.style.use("default")
matplotlib.style.use(
    {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": "medium",
        "grid.color": "#e6e6e6",
        "legend.fontsize": "small",
    }
)


def escape(text: Any) -> str:
    """Markdown that shows `text` as it is."""
    return re.sub(r"([\\`*\[\]<>|#&~{}$!:]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", str(text))


def say(markdown: str, name: str | None = None) -> None:
    """Show Markdown. Pass any text of a user's through `escape` first."""
    display({"text/markdown": markdown}, metadata={"lqbook": {"name": name}}, raw=True)


@contextmanager
def folded(summary: str) -> Iterator[None]:
    """In the book, what is shown inside this block starts folded away."""
    display({"text/plain": ""}, metadata={"lqbook": {"fold": escape(summary)}}, raw=True)
    yield
    display({"text/plain": ""}, metadata={"lqbook": {"fold": None}}, raw=True)


def offer(markdown: str, name: str) -> None:
    """Give a chapter Markdown to include, without showing it here."""
    data = {"text/plain": "", UNSEEN: {"part": markdown}}
    display(data, metadata={"lqbook": {"name": name}}, raw=True)


def table(
    rows: Iterable[Mapping[str, Any]],
    caption: str,
    name: str | None = None,
    *,
    varies: bool = False,
    labels: int = 1,
) -> None:
    """Show rows, each a mapping from column to value. Cells and caption are plain text.

    The first `labels` columns together name a row. They are joined into one, which stays in view
    when the table scrolls. nbval passes over each cell that is `Varying`, and with `varies` over
    all but the names and the `Printed` cells.
    """
    rows = [_with_one_label(row, labels) for row in rows]
    body, caution = markdown_table(rows, varies), escape(f" {intervals.MARK} {intervals.CAUTION}")
    if varies or any(isinstance(cell, Varying) for row in rows for cell in row.values()):
        caution = VARIES.format(caution)
    say(f"*{escape(caption)}{caution if intervals.MARK in body else ''}*\n\n{body}", name)


def _with_one_label(row: Mapping[str, Any], labels: int) -> Mapping[str, Any]:
    if labels == 1:
        return row
    cells = list(row.items())
    heads, names = zip(*cells[:labels], strict=True)
    return {", ".join(heads): ", ".join(names), **dict(cells[labels:])}


def markdown_table(rows: Iterable[Mapping[str, Any]], varies: bool = False) -> str:
    listed = list(rows)
    columns = list(dict.fromkeys(column for row in listed for column in row))
    lines = [list(map(escape, columns)), ["---"] * len(columns)]
    for row in listed:
        cells = {**row, **varying({key: row[key] for key in columns[1:] if key in row}, varies)}
        lines.append([_marked(cells.get(column, "")) for column in columns])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Varying(NamedTuple):
    """A table's cell that magnifies round-off. It differs by processor, so nbval passes over it."""

    value: Any


def varying(cells: Mapping[str, Any], condition: bool = True) -> dict[str, Any]:
    """These cells, each marked as `Varying` if the condition holds, unless it is `Printed`."""
    return {
        column: Varying(cell) if condition and not isinstance(cell, Printed | Varying) else cell
        for column, cell in cells.items()
    }


class Printed(str):
    """A table's cell that holds a published number, which no round-off of ours can change."""


class Verdict(str):
    """A table's cell that is coloured, and given a sign, by what it says before any colon."""

    SIGNS = {
        "holds": ("good", "✓"),
        "mostly holds": ("good", "◕"),
        "holds in half": ("mixed", "◑"),
        "seldom holds": ("bad", "◔"),
        "does not hold": ("bad", "✗"),
    }


class Strong(str):
    """A table's cell in bold."""


class Formula(str):
    """A table's cell from a docstring: Z^(−1/2) is raised, and `names` are set as code."""


def _marked(value: Any) -> str:
    """One cell as Markdown."""
    if isinstance(value, Varying):
        return VARIES.format(_marked(value.value))
    if isinstance(value, Formula):
        parts = [f"`{p}`" if k % 2 else escape(p) for k, p in enumerate(value.split("`"))]
        return re.sub(r"\^\((.*?)\)", r"<sup>\1</sup>", "".join(parts))
    if isinstance(value, Strong):
        return f"**{escape(value)}**"
    if isinstance(value, Verdict):
        tone, sign = Verdict.SIGNS.get(value.partition(":")[0], ("open", "?"))
        word, _, detail = value.partition(": ")
        badge = f'<span class="verdict {tone}">{sign}&nbsp;{escape(word)}</span>'
        return f"{badge} {escape(detail).replace(' ', '&nbsp;')}".rstrip()
    return escape(_cell(value))


def panel(title: str = "", x: str = "", y: str = "", height: float = 3.2) -> Axes:
    """One plot, small enough to read on a phone. A figure is a row of them that wraps."""
    ax = Figure(figsize=(4.3, height), layout="constrained").add_subplot()
    ax.set(title=literal(title), xlabel=x, ylabel=y)
    return ax


def legend_below(ax: Axes, columns: int) -> None:
    """Put the legend under the plot, for curves that leave no empty corner."""
    # Matplotlib's own search would skip a name that starts with an underscore.
    named = [
        a for a in (*ax.lines, *ax.patches) if not re.match(r"_child\d+$|$", str(a.get_label()))
    ]
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.45, -0.2)}
    ax.legend(
        handles=named, ncols=columns, frameon=False, columnspacing=0.9, handletextpad=0.4, **place
    )


def has_remarks(ax: Axes) -> bool:
    """Whether `lq.plot` has added to a label, such as a count of the runs that diverged."""
    return any(line in WITH_A_REMARK for line in ax.lines)


def pair_up(panels: list[Axes], size: int) -> None:
    """Give each group of `size` panels one vertical scale, and put one key before them all."""
    for first in range(0, len(panels), size):
        limits = [limit for ax in panels[first : first + size] for limit in ax.get_ylim()]
        for ax in panels[first : first + size]:
            ax.set_ylim(min(limits), max(limits))
    entries: dict[str, Any] = {}
    for ax in panels:
        # A legend that counts diverged runs, or gives a peak, must stay with its own panel.
        if (legend := ax.get_legend()) and not has_remarks(ax):
            names = [text.get_text() for text in legend.get_texts()]
            entries = dict(zip(names, legend.legend_handles, strict=True)) | entries
            legend.remove()
    if entries:
        columns = min(len(entries), 5 if max(map(len, entries)) < 8 else 3)
        key = panel(height=0.12 + 0.2 * math.ceil(len(entries) / columns))
        key.set(label=KEY, frame_on=False, xticks=[], yticks=[])
        look: dict[str, Any] = {"frameon": False, "columnspacing": 0.9, "handletextpad": 0.4}
        legend = key.legend(
            entries.values(), ["-"] * len(entries), loc="center", ncols=columns, **look
        )
        legend.set_in_layout(False)
        for text, name in zip(legend.get_texts(), entries, strict=True):
            text.set_text(name)  # set afterwards, as Matplotlib hides labels that start with "_"
        panels.insert(0, key)


def plain_log_ticks(ax: Axes, which: str = "y") -> None:
    """Label a logarithmic axis with plain numbers, however short its range."""
    axis = ax.yaxis if which == "y" else ax.xaxis
    low, high = ax.get_ylim() if which == "y" else ax.get_xlim()
    between = (1, 2, 5) if high < (300 if which == "y" else 100) * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=between, numticks=8 if which == "y" else 6))
    axis.set_major_formatter(lambda value, _: number(value).removeprefix("1.0×"))
    axis.set_minor_formatter(ticker.NullFormatter())


def figure(
    panels: Iterable[Axes],
    caption: str,
    alt: str,
    name: str,
    *,
    varies: bool | Collection[Axes] = False,
) -> None:
    """Show panels under one plain-text caption. `alt` says what they look like.

    `name` is what a chapter includes the figure by, and what its PDF is called. `varies` is True,
    or lists some panels, if their data magnify round-off and so are not for nbval to compare.
    """
    panels, caption = list(panels), escape(caption)
    so_far.figures[name] = panels
    varying = panels if varies is True else varies or ()
    if any(band.get_hatch() for ax in panels for band in ax.collections):
        hatched = " A band is hatched if a few runs carry its mean, so that it may be too narrow."
        caption += VARIES.format(hatched)
    for ax in panels:
        image = io.BytesIO()
        ax.title.set_wrap(True)  # a reader's plant may have a long name
        whole: Any = ax.figure
        whole.savefig(image, format="png", dpi=150, facecolor="white", metadata={"Software": None})
        title = ax.get_title().replace(r"\$", "$")
        described = f"{title}: {alt}" if title else alt
        is_key = ax.get_label() == KEY
        described = "The key to the plots that follow." if is_key else described
        drawn = [] if ax in varying else drawn_data(ax)
        png = base64.b64encode(image.getvalue()).decode()
        display(
            {"image/png": png, "text/plain": described, UNSEEN: {"drawn": drawn}},
            metadata={
                "lqbook": {"alt": described, "key": is_key},
                "image/png": {"width": 430, "alt": described},
            },
            raw=True,
        )
    metadata = {"lqbook": {"name": name, "caption": True}}
    display({"text/markdown": caption}, metadata=metadata, raw=True)


def measure(**numbers: Any) -> None:
    """Give numbers, or lists and dicts of them, to the book's prose. A reader sees nothing."""
    plain = json.dumps(numbers, default=lambda array: array.tolist())
    display({"text/plain": ""}, metadata={"lqbook": {"measured": plain}}, raw=True)


def note_stored(what: str) -> None:
    """In the book, say that `what` came from the stored results."""
    display({"text/plain": ""}, metadata={"lqbook": {"stored": what}}, raw=True)


def interval(estimate: Any, form: Any = None) -> str:
    """'mean (low to high)' for a row of `summarize`, or anything with those three keys."""
    form = form or number
    return f"{form(estimate['mean'])} ({form(estimate['low'])} to {form(estimate['high'])})"


def mean_interval(estimate: Any, form: Any = None) -> str:
    """`interval` for a mean, or a ratio of means, with a ‡ if a few runs carry it."""
    return interval(estimate, form) + mark(estimate)


def mark(estimate: Any) -> str:
    """‡ if a few runs carry this mean, so that its interval may be too narrow. Otherwise empty."""
    carried = intervals.lopsided(estimate["mean"], estimate["low"], estimate["high"])
    return intervals.MARK if carried else ""


def span(values: Iterable[float], form: Any = None) -> str:
    """'least to greatest', or one number if they read the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(map(form or number, (ordered[0], ordered[-1]))))


def number(value: float) -> str:
    """3,233 or −0.0125 or 1.2×10⁶."""
    text = readable(value).replace("inf", "∞")
    digits, _, power = text.partition("e")
    if not power.lstrip("+-").isdigit():
        return text.replace("-", "−")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digits.replace('-', '−')}×10{raised}"


def rough(value: float) -> str:
    """`number`, to two digits."""
    return number(float(f"{value:.2g}"))


def coarse(value: float, step: float = 0.01) -> str:
    """`number`, with no digits finer than `step`: for differences, which may be mere round-off."""
    rounded = round(value, -math.floor(math.log10(step))) if abs(value) < 100 * step else value
    return number(rounded or 0.0)  # never −0


def percent(share: float) -> str:
    """A share, never rounded to none or all."""
    if not abs(share) < 100:
        return f"{number(100 * share)}%"
    decimals = 1 if 0 < abs(share) < 0.095 or 0.99 < share < 1 else 0
    text = f"{100 * share:,.{decimals}f}%".replace("-", "−")
    return {"0.0%": "<0.1%", "−0.0%": ">−0.1%", "100.0%": ">99.9%"}.get(text, text)


def listing(names: Iterable[str]) -> str:
    """'a, b and c'."""
    *first, last = list(names) or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return number(value)
    return f"{value:,}" if type(value) is int else str(value)
