"""Put the panels of a figure on one page. In the book they are separate, so that they can wrap."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

KEY = "key"  # the label of a panel that holds only the legend of the others
COLUMNS = 2


class WholeFigure:
    """Panels in rows of two, under their key. Each has a Figure of its own."""

    def __init__(self, panels: list[Any]) -> None:
        self.keys = [ax.figure for ax in panels if ax.get_label() == KEY]
        self.plots = [ax.figure for ax in panels if ax.get_label() != KEY]

    def savefig(self, path: Any, **options: Any) -> None:
        """Save it as a PDF, in which the plots stay vector drawings."""
        rows = [self.plots[k : k + COLUMNS] for k in range(0, len(self.plots), COLUMNS)]
        rows = [[key] for key in self.keys] + rows
        widths = [sum(one.get_figwidth() for one in row) for row in rows]
        heights = [max(one.get_figheight() for one in row) for row in rows]
        top = sum(heights)
        whole = Figure(figsize=(max(widths), top))

        before = [(one, one.bbox_inches.frozen(), one.dpi) for row in rows for one in row]
        for row, width, height in zip(rows, widths, heights, strict=True):
            left = (max(widths) - width) / 2
            for one in row:
                # A Figure draws inside its box, so moving the box moves the panel.
                size = one.get_size_inches()
                one.set_layout_engine("none")  # it was laid out when it was first shown
                one.set_dpi(72)  # a PDF is measured in points
                one.bbox_inches.set_points(np.array([[left, top - size[1]], [left + size[0], top]]))
                whole.artists.append(one)
                left += size[0]
            top -= height
        # Matplotlib rasterises by changing the outer figure's dpi alone, which misplaces these.
        rasterised = [one for one in whole.findobj() if one.get_rasterized()]
        try:
            for artist in rasterised:
                artist.set_rasterized(False)
            with rc_context({"pdf.fonttype": 42}):  # many journals refuse the default kind of font
                whole.savefig(path, **options)
        finally:
            for artist in rasterised:
                artist.set_rasterized(True)
            for one, box, dpi in before:
                one.bbox_inches.set(box)
                one.set_dpi(dpi)
