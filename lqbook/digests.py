"""What nbval compares with a notebook's stored output, apart from the text that a reader sees."""

from typing import Any

import numpy as np
import xarray as xr
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

import lqcore as lq

# These policies destabilise the plant, which amplifies round-off until digits differ between
# processors. For them, only the range of the median learning cost is compared.
CHAOTIC = {"OFULQ": (1e2, 1e6), "StabL": (1e2, 1e6), "TS": (1e3, 1e12)}
VARIES = '<span class="varies">{}</span>'  # nbval passes over this: see notebooks/conftest.py
UNSEEN = "application/vnd.lqbook+json"  # a type of output that nbval compares, and no viewer shows


def for_nbval(*lines: str) -> None:
    """Put lines in the notebook's output for nbval to compare. A reader does not see them."""
    display({"text/plain": "", UNSEEN: {"lines": list(lines)}}, raw=True)


def digest(*results: xr.Dataset) -> None:
    """Give nbval each policy's median learning cost."""
    lines = []
    for result in results:
        for label, row in lq.summarize(result, "learning").iterrows():
            figure = f"{row['median']:.3g}"
            if label in CHAOTIC:
                low, high = CHAOTIC[label]
                figure = f"from {low:g} to {high:g}: {low < row['median'] < high}"
            lines.append(f"{result.attrs['name']}, {label}: median learning cost {figure}")
    for_nbval(*lines)


def drawn_data(ax: Axes) -> list[str]:
    """For each line, band, patch and image of a plot, the mean size of the numbers that it holds.

    Whatever has the colour of a chaotic policy's curve is left out.
    """
    named = [line for line in ax.lines if str(line.get_label()).startswith(tuple(CHAOTIC))]
    steps = [patch for patch in ax.patches if str(patch.get_label()).startswith(tuple(CHAOTIC))]
    chaotic = {to_hex(line.get_color()) for line in named}
    chaotic |= {to_hex(patch.get_edgecolor()) for patch in steps}
    held: list[tuple[Any, Any]] = [(line.get_color(), line.get_xydata()) for line in ax.lines]
    for patch in ax.patches:
        corners = patch.get_patch_transform().transform(patch.get_path().vertices)
        held.append((patch.get_edgecolor(), corners))
    for group in ax.collections:
        points = [group.get_offsets(), *(path.vertices for path in group.get_paths())]
        colours: Any = [*group.get_facecolor(), *group.get_edgecolor(), "none"]
        held.append((colours[0], np.vstack(points)))
    held += [("none", np.reshape(np.asarray(image.get_array()), (-1, 1))) for image in ax.images]
    found = []
    for colour, values in held:
        finite = values[np.isfinite(values).all(axis=1)]
        if len(finite) and to_hex(colour) not in chaotic:
            found.append(", ".join(f"{round(v, 9):.3g}" for v in np.abs(finite).mean(axis=0)))
    return found
