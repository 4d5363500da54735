"""What a sweep's page says of its parts, channels and temperatures."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from daclab.findings.sweep import SweepFindings
from daclab.report import names
from daclab.report.digits import Scale, scale_for, uncertainty
from daclab.report.lot.parts import Part, parts_of, yield_text
from daclab.report.lot.statistics import POOLED, Sample, Statistics, pools, statistics_of
from daclab.report.lot.trends import Trend, trends
from daclab.report.page import OVER, Number, Table, Verdict, number
from daclab.report.sheet.columns import Column, plotted
from daclab.report.sheet.grouping import (
    PART,
    REPEAT,
    Points,
    grouped,
    leading_axes,
    named,
    unsettled,
    varied_axes,
)
from daclab.report.sheet.table import Line, limit_text, value_cells

_SECTIONS = {"mismatch": "Mismatch between channels", "drift": "Drift with temperature"}
_MEANINGS = {
    "mismatch": "mismatch is a part's highest channel less its lowest",
    "drift": "drift is the least-squares slope against temperature",
}


def _trend_line(trend: Trend) -> Line:
    found = [each for _, each in trend.found]
    scale = scale_for(trend.unit, found)
    point, worst = max(trend.found, key=lambda pair: abs(pair[1].value))
    axes = [axis for axis in leading_axes([p for p, _ in trend.found]) if axis != trend.axis]
    cells = {
        "Parameter": f"{trend.column.label} {trend.kind}",
        "Conditions": [f"largest at {named(point, axes)}"] if axes else [],
        **value_cells(found, scale, signed=trend.kind == "drift"),
        "Uncertainty": Number(uncertainty(worst, scale)),
        "Unit": scale.unit,
    }
    return Line(_SECTIONS[trend.kind], cells, [_MEANINGS[trend.kind]])


def trend_lines(points: Points, columns: list[Column]) -> list[Line]:
    """Further rows for the table of results."""
    return list(map(_trend_line, trends(points, columns)))


def _label(name: str) -> str:
    return "Monotonicity" if name == "monotonic" else names.kind_of(name).label


def _yield_table(parts: Sequence[Part]) -> Table:
    failed = Counter(name for part in parts for name in part.failed)
    undecided = Counter(name for part in parts for name in part.undecided)
    limits = dict.fromkeys(c.name for part in parts for p in part.points for c in p.checks)
    rows = (
        {
            "Limit": _label(name),
            "Parts that fail": number(failed[name], "d"),
            "Parts in doubt": number(undecided[name], "d"),
        }
        for name in sorted(limits, key=lambda name: -failed[name])
    )
    return Table(f"Yield: {yield_text(parts)}", rows)


def _statistics_row(column: Column, found: Statistics, limit: str) -> dict[str, Any]:
    scale = column.scale
    # The spread has digits of its own, since it may be far under the uncertainty.
    spread = scale.finer_for(found.sigma or 0)

    def cell(value: float | None, digits: Scale = scale) -> Number | None:
        return None if value is None else Number(names.minus(digits.number(value)))

    return {
        "Parameter": column.label,
        "Count": number(found.size, "d"),
        "Min": cell(found.min),
        "Median": cell(found.median),
        "Max": cell(found.max),
        "Mean": cell(found.mean, spread),
        "Sigma": cell(found.sigma, spread),
        "Limit": Number(limit),
        "Unit": scale.unit,
        "Cpk": number(found.cpk, "z.2f", "≤ " * bool(found.partial)),
        "Bounds": number(found.bounds or None, "d"),
    }


def _statistics_rows(pool: Points, columns: list[Column]) -> Iterator[dict[str, Any]]:
    numbers = {point.number for point in pool}
    for column in columns:
        samples = [
            Sample(found.value, check, bool(found.sign))
            for point, found, check in column.entries
            if found and point.number in numbers
        ]
        if len(samples) > 1:
            limits = {limit_text(s.check, column.scale) for s in samples if s.check}
            limit = limits.pop() if len(limits) == 1 else "several" * bool(limits)
            yield _statistics_row(column, statistics_of(samples), limit)


def _statistics_table(title: str, groups: Sequence[Points], columns: list[Column]) -> Table:
    axes = leading_axes([group[0] for group in groups])
    rows = [
        row | {OVER: named(group[0], axes) * (not index)}
        for group in groups
        for index, row in enumerate(_statistics_rows(group, plotted(columns)))
    ]
    note = "Sigma is the sample's."
    if any(row["Cpk"] for row in rows):
        note += " Cpk is the distance from the mean to the nearer limit, in three sigmas."
    if any(row["Bounds"] for row in rows):
        note += " A bound counts as a value, and leaves no Cpk."
    return Table(title, rows, note, shown=24)


def lot_tables(sweep: SweepFindings, columns: list[Column]) -> Iterator[Table]:
    """Yield, and the statistics over parts, channels and repeats together."""
    parts = parts_of(sweep.points, sweep.name)
    if len(parts) > 1 and yield_text(parts):
        yield _yield_table(parts)
    varied = varied_axes(sweep.points)
    plurals = [f"{names.axis_name(axis)[0].lower()}s" for axis in POOLED if axis in varied]
    if plurals:
        over = " and ".join(filter(None, [", ".join(plurals[:-1]), plurals[-1]]))
        yield _statistics_table(f"Statistics over {over}", pools(sweep.points), columns)


def detail_tables(sweep: SweepFindings, columns: list[Column]) -> Iterator[Table]:
    """Each part's verdict, and how well its own measurements repeat."""
    varied = varied_axes(sweep.points)
    if PART in varied:
        rows = (
            {
                "Part": part.name,
                "Verdict": part.verdict and Verdict(part.verdict),
                "Fails": ", ".join(part.failed),
                "In doubt": ", ".join(part.undecided),
            }
            for part in parts_of(sweep.points, sweep.name)
        )
        yield Table("Every part", rows, shown=100)
    if REPEAT in varied and any(axis in varied for axis in POOLED if axis != REPEAT):
        groups = list(grouped(sweep.points, unsettled(sweep.points, [REPEAT])).values())
        yield _statistics_table("Statistics over repeats alone", groups, columns)
