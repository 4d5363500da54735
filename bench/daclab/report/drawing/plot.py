"""One plot with its caption, laid out so that no text prints over another.

The same plot is drawn by itself for a page, and beside others for a picture file.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox

from daclab.report.drawing.palette import INK, RED
from daclab.report.drawing.picture import (
    WIDTH_IN,
    Picture,
    add_heading,
    inline,
    literal,
    new_picture,
    styled,
)

# Two of these across an A4 page print their text at about 7 points.
_WIDTH_IN, _HEIGHT_IN = 5.0, 3.4
_TICK_PT, _LEGEND_PT, _LABEL_PT = 9.5, 8.5, 8.5
_LEGEND_ROW_IN, _HANDLE_IN = 0.18, 0.48
# A limit that would stretch the axis by more than this would flatten the curve.
_MOST_STRETCH = 6


class Label(NamedTuple):
    """Text above a point of the data. It is left out if an earlier label has taken its place."""

    text: str
    x: float
    y: float
    stressed: bool = False


class Plot(NamedTuple):
    title: str
    caption: str
    #: Draws into a panel and names its axes. Whatever has a `label` enters the legend.
    draw: Callable[[Axes], Sequence[Label] | None]
    #: The names of the limits whose figures it shows.
    shows: tuple[str, ...] = ()


class Shown(NamedTuple):
    """A plot as a page holds it."""

    title: str
    caption: str
    address: str
    wide: bool = False


@lru_cache(4096)
def text_width_in(text: str, size_pt: float = _TICK_PT) -> float:
    font = FontProperties(family=["DejaVu Sans"], size=size_pt)
    width_pt = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
    # Full-width scripts are set from another font, and a viewer's own font may be a little wider.
    return (1.05 * width_pt + 0.45 * size_pt * sum(c >= "\u2e80" for c in text)) / 72


def panel_width_in(panel: Axes) -> float:
    return panel.get_position().width * panel.figure.bbox.width / panel.figure.dpi


def draw_limit(panel: Axes, levels: Sequence[float], label: str, vertical: bool = False) -> None:
    """Call it after the data are drawn. A distant limit is only named, in the legend."""
    low, high = panel.get_xlim() if vertical else panel.get_ylim()
    near = [at for at in levels if max(high, at) - min(low, at) <= _MOST_STRETCH * (high - low)]
    look: dict[str, Any] = {"color": RED, "linestyle": "--", "linewidth": 1}
    for level in near:
        (panel.axvline if vertical else panel.axhline)(level, **look)
    panel.plot([], [], **look, label=label + ", off scale" * (not near))
    if near:
        room = 0.05 * (max(high, *near) - min(low, *near))
        ends = min(low, min(near) - room), max(high, max(near) + room)
        (panel.set_xlim if vertical else panel.set_ylim)(ends)


def _add_legend(panel: Axes, width_in: float) -> float:
    """Above the panel, in as many columns as fit. Returns its height in inches."""
    handles, texts = panel.get_legend_handles_labels()
    if not texts:
        return 0.0
    widths_in = np.array([text_width_in(text, _LEGEND_PT) + _HANDLE_IN for text in texts])
    fitting = (
        count
        for count in range(len(texts), 0, -1)
        if sum(column.max() for column in np.array_split(widths_in, count)) <= width_in
    )
    count = next(fitting, 1)
    panel.legend(
        handles,
        texts,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=count,
        fontsize=_LEGEND_PT,
        borderaxespad=0.5,
        borderpad=0,
        columnspacing=1.2,
        handletextpad=0.5,
        labelspacing=0.4,
    )
    return _LEGEND_ROW_IN * -(-len(texts) // count)


def _add_labels(panel: Axes, labels: Sequence[Label]) -> None:
    dpi, taken = panel.figure.dpi, list[Bbox]()
    inside = panel.bbox
    for label in labels:
        x, y = panel.transData.transform((label.x, label.y))
        width = dpi * (
            text_width_in(label.text, _LABEL_PT) * (1.15 if label.stressed else 1) + 0.04
        )
        left = min(max(x - width / 2, inside.x0), inside.x1 - width)
        box = Bbox.from_bounds(left, y + 0.05 * dpi, width, 0.16 * dpi)
        if inside.y0 < y and box.y1 <= inside.y1 and not box.count_overlaps(taken):
            taken.append(box)
            panel.annotate(
                label.text,
                (label.x, label.y),
                ((left + width / 2 - x) * 72 / dpi, 6),
                textcoords="offset points",
                ha="center",
                bbox={"facecolor": "white", "linewidth": 0, "pad": 0.6, "alpha": 0.85},
                size=_LABEL_PT,
                color=RED if label.stressed else INK,
                weight="bold" if label.stressed else "normal",
            )


def _tick_texts(axis: Any) -> list[str]:
    return list(axis.get_major_formatter().format_ticks(axis.get_majorticklocs()))


def _draw(figure: Figure, plot: Plot, cell_in: tuple[float, float, float, float]) -> None:
    """`cell_in` is left, top, width and height. A layout engine would double the drawing time."""
    left, top, width, height = cell_in
    across, down = figure.get_size_inches()

    def inset(left_in: float, top_in: float, right_in: float) -> tuple[float, float, float, float]:
        bottom_in = down - top - height + 0.55
        size_in = width - left_in - right_in, height - top_in - 0.55
        return (left + left_in) / across, bottom_in / down, size_in[0] / across, size_in[1] / down

    panel = figure.add_axes(inset(0.8, 0.3, 0.3))
    panel.locator_params(nbins=6, steps=[1, 2, 5, 10])
    labels = plot.draw(panel)
    ticks_in = max([0.3, *map(text_width_in, _tick_texts(panel.yaxis))]) + 0.13
    right_in = max([0.3, *map(text_width_in, _tick_texts(panel.xaxis))]) / 2 + 0.03
    legend_in = _add_legend(panel, width - right_in)
    panel.set_position(inset(ticks_in + 0.22, legend_in + 0.12, right_in))
    panel.xaxis.set_label_coords(0.5, -0.3 / (panel.get_position().height * down))
    panel.yaxis.set_label_coords(-ticks_in / panel_width_in(panel), 0.5)
    _add_labels(panel, labels or ())


def shown(plot: Plot) -> Shown:
    with styled():
        figure = Picture(figsize=(_WIDTH_IN, _HEIGHT_IN))
        _draw(figure, plot, (0, 0, _WIDTH_IN, _HEIGHT_IN))
    return Shown(plot.title, plot.caption, inline(figure))


def picture_of(title: str, subtitle: str, plots: Sequence[Plot], across: int = 1) -> Figure:
    """The plots under one heading, for a file or a script. Any text may be a user's."""
    across = min(across, len(plots)) or 1
    width_in, row_in = (WIDTH_IN - 0.3) / across, _HEIGHT_IN + 0.3
    with styled():
        figure = new_picture(0.75 + row_in * -(-len(plots) // across))
        add_heading(figure, literal(title, 60), literal(subtitle, 135))
        for index, plot in enumerate(plots):
            row, place = divmod(index, across)
            left_in, top_in = 0.15 + place * width_in, 1.0 + row * row_in
            at = (left_in + 0.05) / WIDTH_IN, 1 - (top_in - 0.04) / figure.get_figheight()
            figure.text(*at, literal(plot.title, int(11 * width_in)), size=10.5)
            _draw(figure, plot, (left_in, top_in, width_in, _HEIGHT_IN))
    return figure
