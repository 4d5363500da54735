"""A sweep's figures against its axes, and as histograms."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from os.path import commonprefix
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from daclab.findings.sweep import PointFindings, SweepFindings
from daclab.model.estimate import LEVEL_DB
from daclab.model.quantities import Quantity
from daclab.report import names
from daclab.report.digits import sides
from daclab.report.drawing.palette import INK, RED, SERIES
from daclab.report.drawing.picture import literal
from daclab.report.drawing.plot import Plot, draw_limit, panel_width_in, text_width_in
from daclab.report.lot.statistics import POOLED, pools
from daclab.report.sheet.columns import Column, plotted
from daclab.report.sheet.grouping import (
    CHANNEL,
    PART,
    REPEAT,
    Points,
    grouped,
    leading_axes,
    named,
    other_axes,
)
from daclab.report.sheet.table import limit_text
from daclab.report.sweeps.looks import Looks, legend_text

# Fewer values than this have no shape to show.
_LEAST_FOR_HISTOGRAM = 5
# Serial numbers are cut to this many characters along an axis.
_TICK_CHARACTERS = 14
# So many of them fit whole.
_FEW = 2


def _place(point: PointFindings, axis: str | None) -> float:
    if axis is None:
        return point.number
    # The tone that was played is the nearest that fits the pattern.
    played_hz = point.figures.get("fundamental_hz") if axis == names.FREQUENCY else None
    return float(played_hz or names.on_axis(axis, point.values[axis]))


def _named_scale(panel: Axes, points: Points, axis: str) -> dict[int, float]:
    groups = list(grouped(points, [axis]).values())
    texts = [names.axis_value(axis, group[0].values[axis]) for group in groups]
    # Serial numbers begin alike, and more of them fit without that.
    shared = len(re.sub(r"\d+$", "", commonprefix(texts)))
    if len(texts) > _FEW and shared > 2:
        texts = [f"…{text[shared:]}" for text in texts]
    texts = [literal(text, _TICK_CHARACTERS) for text in texts]
    # Wide labels take some of the panel's width for their own margins.
    room = int(0.8 * panel_width_in(panel) / (max(map(text_width_in, texts)) + 0.1))
    step = -(-len(groups) // max(room, 1))
    panel.set_xticks(range(0, len(groups), step), texts[::step])
    panel.set_xlim(-0.5, len(groups) - 0.5)
    return {point.number: place for place, group in enumerate(groups) for point in group}


def _number_scale(panel: Axes, points: Points, axis: str | None) -> dict[int, float]:
    places = {point.number: _place(point, axis) for point in points}
    distinct = np.unique(list(places.values()))
    # Logarithmic if the values span about a decade, and are more evenly spaced that way.
    if len(distinct) > 2 and 0 < 9.5 * distinct[0] <= distinct[-1]:
        linear, log = (np.diff(v).std() / np.ptp(v) for v in (distinct, np.log(distinct)))
        if log < linear:
            panel.set_xscale("log")
            subs = (1, 2, 5) if distinct[-1] < 50 * distinct[0] else (1,)
            panel.xaxis.set_major_locator(LogLocator(subs=subs, numticks=7))
            panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            panel.xaxis.set_minor_formatter(NullFormatter())
    if panel.get_xscale() == "linear":
        whole = bool((distinct == distinct.round()).all())
        panel.locator_params(axis="x", nbins=5, integer=whole, min_n_ticks=1)
    if axis and axis.endswith("_hz"):
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    return places


def _draw_series(
    panel: Axes, x: Any, found: Sequence[Quantity], factor: float, look: dict[str, Any]
) -> None:
    y = factor * np.array([each.value for each in found])
    below, above = factor * np.array([sides(each) for each in found]).T
    bound = np.array([bool(each.sign) for each in found])
    dots: dict[str, Any] = look | {"linestyle": ""}
    panel.plot(x[~bound], y[~bound], **dots)
    if bound.any():
        panel.plot(x[bound], y[bound], **dots, markerfacecolor="white", zorder=3)
    panel.vlines(x, y - below, y + above, look["color"], linewidth=1, alpha=0.5)


def _draw_limits(panel: Axes, column: Column, vertical: bool = False) -> None:
    checks = {check.limit: check for _, found, check in column.entries if found and check}
    holds, scale = names.kind_of(column.key).holds, column.scale
    # More lines than this could not be told apart. The table lists every limit.
    for limit, check in checks.items() if len(checks) <= 3 else ():
        levels = [-limit, limit] if holds == "±" else [limit]
        if column.key == "level_dbm":
            levels = [limit - LEVEL_DB, limit + LEVEL_DB]
        label = f"limit, {limit_text(check, scale)} {scale.unit}"
        draw_limit(panel, [scale.factor * level for level in levels], label, vertical)


def _draw_against(column: Column, axis: str | None, panel: Axes) -> None:
    """A curve for each combination of the other axes, through the medians of any repeats."""
    points, values, factor = column.points, column.values, column.scale.factor
    others = other_axes(points, axis, leading_axes(points)) if axis else []
    is_named = axis is not None and not all(names.is_number(p.values[axis]) for p in points)
    if axis and is_named:
        places = _named_scale(panel, points, axis)
    else:
        places = _number_scale(panel, points, axis)
    looks, curves = Looks(points, others), grouped(points, others)
    for index, members in enumerate(curves.values()):
        if is_named:
            # Curves stand side by side within a category, so that none hides another.
            for point in members:
                places[point.number] += 0.5 * ((index + 0.5) / len(curves) - 0.5)
        x = np.array([places[point.number] for point in members])
        found = [values[point.number] for point in members]
        look = looks.of(members[0]) | {"markersize": 4 if len(points) < 100 else 2}
        _draw_series(panel, x, found, factor, look)
        if not is_named:
            y = factor * np.array([each.value for each in found])
            medians = [np.median(y[x == at]) for at in np.unique(x)]
            width = 1 if len(curves) < 20 else 0.4
            panel.plot(np.unique(x), medians, look["linestyle"], color=look["color"], lw=width)
    looks.add_to_legend(panel)
    if any(each.sign for each in values.values()):
        panel.plot([], [], "o", color=INK, markerfacecolor="white", markersize=4, label="bound")
    if failed := [
        (places[point.number], factor * found.value)
        for point, found, check in column.entries
        if found and check and check.verdict == "fail"
    ]:
        panel.plot(*zip(*failed, strict=True), "x", color=RED, ms=7, mew=1, label="failed")
    _draw_limits(panel, column)
    panel.set_xlabel(literal(names.heading(*names.axis_name(axis or "point")), 36))
    panel.set_ylabel(column.heading)


def _axes_for(column: Column, sweep: SweepFindings) -> list[str]:
    """A judged figure is plotted against each axis, and any other against the first."""
    leading = leading_axes(column.points)
    order = [names.FREQUENCY, names.HEADROOM, *sweep.axes]
    axes = sorted(leading, key=lambda axis: (axis in POOLED, order.index(axis)))
    # Against the parts, each channel has a colour already.
    needless = (REPEAT, CHANNEL) if PART in axes else (REPEAT,)
    axes = [axis for axis in axes if axis not in needless] or axes
    return axes if column.is_judged else axes[:1]


def _caption(column: Column) -> str:
    scale, values = column.scale, [found.value for found in column.values.values()]
    ends = dict.fromkeys(names.minus(scale.number(pick(values))) for pick in (min, max))
    has_bars = any(any(sides(found)) for found in column.values.values())
    return f"{' to '.join(ends)} {scale.unit}" + ", with bars of uncertainty" * has_bars + "."


def trend_plots(sweep: SweepFindings, columns: list[Column]) -> list[Plot]:
    """Figures that only one point has are left to the table, unless all are such."""
    shown = plotted(columns)
    pairs: list[tuple[Column, str | None]] = [(c, a) for c in shown for a in _axes_for(c, sweep)]
    return [
        Plot(
            f"{column.label} against {names.axis_name(axis or 'point')[0].lower()}",
            _caption(column),
            partial(_draw_against, column, axis),
        )
        for column, axis in pairs or [(column, None) for column in shown]
    ]


def _draw_histogram(column: Column, groups: dict[str, Points], panel: Axes) -> None:
    samples = [
        [column.scale.factor * column.values[point.number].value for point in members]
        for members in groups.values()
    ]
    count = len(column.values)
    edges = np.histogram_bin_edges(np.concatenate(samples), int(np.clip(1.5 * count**0.5, 5, 30)))
    stacked = np.zeros(len(edges) - 1)
    for sample, text, colour in zip(samples, groups, SERIES, strict=False):
        top = stacked + np.histogram(sample, edges)[0]
        label = legend_text(text) if len(groups) > 1 else ""
        panel.stairs(top, edges, baseline=stacked, fill=True, color=colour, alpha=0.8, label=label)
        stacked = top
    panel.vlines(edges[1:-1], 0, np.minimum(stacked[1:], stacked[:-1]), "white", linewidth=0.5)
    panel.locator_params(axis="y", integer=True)
    panel.locator_params(axis="x", nbins=5)
    _draw_limits(panel, column, vertical=True)
    panel.set(xlabel=column.heading, ylabel="Points")


def histograms(sweep: SweepFindings, columns: list[Column]) -> Iterator[Plot]:
    """Over parts, channels and repeats: of the judged figures, or of all if none is judged."""
    shown = plotted(columns)
    for column in [column for column in shown if column.is_judged] or shown:
        found = [[p for p in pool if p.number in column.values] for pool in pools(sweep.points)]
        found = [members for members in found if members]
        if max(map(len, found)) < _LEAST_FOR_HISTOGRAM:
            continue
        axes = leading_axes([members[0] for members in found])
        axes = [axis for axis in axes if axis not in POOLED]
        groups: dict[str, Points] = {named(members[0], axes): members for members in found}
        if len(groups) > len(SERIES) or len(groups) < len(found):
            groups = {"": column.points}
        caption = f"The {len(column.values)} measured values."
        if bounds := sum(bool(each.sign) for each in column.values.values()):
            caption += f" Of these, {bounds} are only bounds."
        yield Plot(f"Histogram of {column.name}", caption, partial(_draw_histogram, column, groups))
