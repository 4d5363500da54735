"""The tables on a sweep's page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

from daclab.findings.sweep import PointFindings, SweepFindings
from daclab.report.page import UNDER, Link, Table, Verdict
from daclab.report.sheet.columns import Column, plotted
from daclab.report.sheet.grouping import grouped, label, leading_axes, named, varied_axes
from daclab.report.sheet.table import value_cell
from daclab.report.wording import against_limit

#: In the order in which points are listed.
OUTCOMES = ("fail", "error", "inconclusive", "pending", "pass", "done")
_METHOD = "measure.method"


def outcome(point: PointFindings) -> str:
    return (point.verdict or "done") if point.status == "done" else point.status


def _link(point: PointFindings, sweep_folder: Path) -> Link | str:
    """A point that ended in an error has no report, but its transcript may show why."""
    for name in ("report.html", "transcript.log"):
        if (path := point.folder / name).is_file():
            return Link(str(point.number), quote(path.relative_to(sweep_folder).as_posix()))
    return str(point.number)


def _reason(point: PointFindings) -> str:
    if "bench-fault" in point.warnings:
        return "the bench was at fault; measure again"
    if point.error:
        return str(point.error)[:500]
    missed = (check for check in point.checks if check.verdict != "pass")
    return "; ".join(f"{check.name} {against_limit(check)}: {check.verdict}" for check in missed)


def _axis_cells(point: PointFindings, axes: Sequence[str]) -> dict[str, str]:
    # The space keeps an axis that a user named "Outcome" from replacing that column.
    return {f"{axis} ": label(point, axis) for axis in axes}


def troubled_table(sweep: SweepFindings, linked: bool) -> Table:
    axes = leading_axes(sweep.points)
    rows = (
        {
            "Point": _link(point, sweep.folder) if linked else str(point.number),
            "Outcome": Verdict(outcome(point)),
            "Conditions": named(point, axes),
            "Reason": _reason(point),
        }
        for point in sorted(sweep.points, key=lambda point: OUTCOMES.index(outcome(point)))
        if outcome(point) in OUTCOMES[:3]
    )
    return Table("Points that did not pass", rows, shown=10)


def points_tables(sweep: SweepFindings, columns: list[Column]) -> Iterator[Table]:
    """One for each method, since each has figures of its own."""
    axes = varied_axes(sweep.points)
    cells = [
        (
            column.heading,
            {at: value_cell(found, column.scale) for at, found in column.values.items()},
        )
        for column in plotted(columns)
    ]
    for method, points in grouped(sweep.points, [axis for axis in axes if axis == _METHOD]).items():
        shown = [a for a in axes if a != _METHOD and any(p.values[a] is not None for p in points)]
        rows = (
            {
                "Point": _link(point, sweep.folder),
                "Outcome": Verdict(outcome(point)),
                **_axis_cells(point, shown),
                **{heading: by_point.get(point.number) for heading, by_point in cells},
                UNDER: ", ".join(point.warnings),
            }
            for point in points
        )
        yield Table(": ".join(["Every point", *method]), rows, shown=40)
