"""How a sweep's curves are told apart: a colour and a dash for the other axes, and a legend."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from daclab.findings.sweep import PointFindings
from daclab.report.drawing.palette import INK, SERIES
from daclab.report.drawing.picture import literal
from daclab.report.sheet.grouping import Points, grouped, label, named

_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
# So many characters of a legend's entry fit across a plot.
_LONGEST = 40


def legend_text(text: str) -> str:
    """The leading space keeps a name that starts with an underscore in the legend."""
    return f" {literal(text, _LONGEST)}"


class Looks:
    """Colours take the first axis that they suffice for, dashes the next, and both any more."""

    def __init__(self, points: Points, axes: Sequence[str]) -> None:
        self._axes: tuple[list[str], list[str]] = [], []
        for axis in axes:
            channels = zip(self._axes, (len(SERIES), len(_STYLES)), strict=True)
            for used, room in sorted(channels, key=lambda channel: len(channel[0])):
                if len(grouped(points, [*used, axis])) <= room:
                    used.append(axis)
                    break
        self._groups = [grouped(points, used) for used in self._axes]

    @property
    def coloured(self) -> bool:
        return bool(self._axes[0])

    def of(self, point: PointFindings) -> dict[str, Any]:
        colour, style = (
            list(groups).index(tuple(label(point, axis) for axis in used))
            for used, groups in zip(self._axes, self._groups, strict=True)
        )
        dash, marker = _STYLES[style]
        return {"color": SERIES[colour], "linestyle": dash, "marker": marker}

    def add_to_legend(self, panel: Axes, marked: bool = True) -> None:
        colours_alone, dashes_alone = {"linestyle": "-", "marker": ""}, {"color": INK}
        for used, groups, plain in zip(
            self._axes, self._groups, (colours_alone, dashes_alone), strict=True
        ):
            for first, *_ in groups.values() if used else ():
                look: dict[str, Any] = self.of(first) | plain | ({} if marked else {"marker": ""})
                text = legend_text(named(first, used) or "default")
                panel.plot([], [], **look, markersize=4, label=text)
