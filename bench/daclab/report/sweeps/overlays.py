"""The curves of a sweep's points, drawn over one another."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from daclab.findings.sweep import SweepFindings
from daclab.report import wording
from daclab.report.drawing.curves import code_axis, frequency_axis
from daclab.report.drawing.palette import BLUE, MUTED, RED
from daclab.report.drawing.plot import Plot, draw_limit
from daclab.report.sheet.grouping import REPEAT, Points, leading_axes
from daclab.report.sweeps.looks import Looks

#: Each point's `preview.json`, by its number.
Previews = dict[int, dict[str, Any]]
# More curves than this are drawn thin and as pixels, which keeps the page small.
_MANY = 30


class Overlay(NamedTuple):
    """`x` and `y` are keys of a point's preview."""

    title: str
    x: str
    y: str
    y_label: str


#: By the name of the picture's file.
OVERLAYS = {
    "curves": Overlay("INL", "code", "inl_lsb", wording.INL_LABEL),
    "responses": Overlay("Response", "frequency_hz", "measured_db", "Against the first tone (dB)"),
    "spectra": Overlay("Spectrum", "spectrum_hz", "spectrum_dbm", "Level (dBm)"),
}


def _draw(points: Points, previews: Previews, kind: Overlay, panel: Axes) -> None:
    by_code, widths = kind.x == "code", {previews[point.number]["bits"] for point in points}
    mixed, many = by_code and len(widths) > 1, len(points) > _MANY
    looks = Looks(points, [axis for axis in leading_axes(points) if axis != REPEAT])
    for point in points:
        preview, failed = previews[point.number], point.verdict == "fail"
        look = looks.of(point)
        look["marker"] = "." if preview.get("gaps") else ""
        if not looks.coloured:
            look["color"] = RED if failed else MUTED if many else BLUE
        panel.plot(
            np.array(preview[kind.x]) / (2 ** preview["bits"] - 1 if mixed else 1),
            preview[kind.y],
            **look,
            markersize=2,
            linewidth=0.4 if many or preview.get("gaps") else 0.8,
            alpha=0.5 if many else 0.9,
            zorder=2 + failed,
            rasterized=many,
        )
    looks.add_to_legend(panel, marked=False)
    if not looks.coloured and any(point.verdict == "fail" for point in points):
        panel.plot([], [], color=RED, label="failed a limit")
    panel.set_ylabel(kind.y_label)
    if not by_code:
        frequency_axis(panel)
        return
    if mixed:
        panel.set_xlabel("Share of full scale")
    else:
        code_axis(panel, 2 ** widths.pop())
    limits_lsb = {c.limit for point in points for c in point.checks if c.name == "inl_lsb"}
    if len(limits_lsb) == 1:
        limit_lsb = limits_lsb.pop()
        draw_limit(panel, [-limit_lsb, limit_lsb], f"limit, ±{limit_lsb:g} LSB")


def overlay_plot(sweep: SweepFindings, previews: Previews, kind: Overlay) -> Plot | None:
    """None if no point has such a curve."""
    points = [
        point
        for point in sweep.points
        if kind.y in previews.get(point.number, {}) and "bench-fault" not in point.warnings
    ]
    if not points:
        return None
    title = f"{kind.title} of {len(points)} point{'s' * (len(points) > 1)}"
    caption = "Each point's own page gives its uncertainty."
    return Plot(title, caption, partial(_draw, points, previews, kind))
