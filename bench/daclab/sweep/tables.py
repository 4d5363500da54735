"""A sweep's CSV files. A spreadsheet takes nothing in them for a formula."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from daclab.atomic import append_text, atomic_write
from daclab.report.digits import sides
from daclab.report.lot.parts import parts_of
from daclab.report.lot.statistics import Statistics, conditions_among, figure_statistics, pools
from daclab.report.lot.trends import trends
from daclab.report.sheet.columns import columns_of
from daclab.report.sheet.grouping import REPEAT, unsettled
from daclab.sweep.result import Point, SweepResult, describe, summary_row

SUMMARY = "summary.csv"
_FORMULA = re.compile(r"\s*[-+=@]|[\t\r]")

log = logging.getLogger("daclab")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    # All text is quoted, so that a spreadsheet that splits at semicolons finds no formula in it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


@contextmanager
def _unless_open_elsewhere(path: Path) -> Iterator[None]:
    """On Windows a spreadsheet locks the file that it shows. That must not end a sweep."""
    try:
        yield
    except PermissionError:
        log.warning("%s is not up to date: close it, and run daclab analyze after the sweep", path)


def _write(
    sweep: SweepResult, name: str, columns: Iterable[str], rows: Iterable[Iterable[Any]]
) -> None:
    header = ",".join(_lines([[column]]).strip() for column in columns)
    header = re.sub(r'"([\w.]+)"', r"\1", header)
    # Excel takes a file without the mark for the local code page.
    texts = (f"{sweep.name * (name != SUMMARY)}{describe(p.values)}" for p in sweep.points)
    mark = "" if all(text.isascii() for text in texts) else "\N{BYTE ORDER MARK}"
    path = sweep.folder / name
    with _unless_open_elsewhere(path), atomic_write(path) as file:
        file.write(mark + header + "\n" + _lines(rows))


def _with_axes(columns: Sequence[str], axes: Sequence[str]) -> list[str]:
    """A condition that shares its name with a column is given in full."""
    return [*columns, *(f"conditions.{axis}" if axis in columns else axis for axis in axes)]


def write_summary(sweep: SweepResult, points: Iterable[Point]) -> None:
    rows = (summary_row(point).values() for point in points)
    _write(sweep, SUMMARY, summary_row(sweep.points[0]), rows)


def append_summary(point: Point) -> None:
    path = point.folder.parent / SUMMARY
    with _unless_open_elsewhere(path):
        append_text(path, _lines([summary_row(point).values()]))


def write_parts(sweep: SweepResult) -> None:
    rows = (
        [part.name, part.verdict, " ".join(part.failed), " ".join(part.undecided)]
        for part in parts_of(sweep.points, sweep.name)
    )
    _write(sweep, "parts.csv", ["part", "verdict", "failed", "undecided"], rows)


def write_statistics(sweep: SweepResult) -> None:
    axes = conditions_among(sweep.points)
    rows = (
        [figure, *found, *(pool[0].values[axis] for axis in axes)]
        for pool in pools(sweep.points)
        for figure, found in figure_statistics(pool).items()
    )
    columns = _with_axes(["figure", "count", *Statistics._fields[1:]], axes)
    _write(sweep, "statistics.csv", columns, rows)


def write_trends(sweep: SweepResult) -> None:
    """`mismatch.csv` and `drift.csv`, where the sweep has the axes for them."""
    found = list(trends(sweep.points, columns_of(sweep.points)))
    for kind, along in {trend.kind: trend.axis for trend in found}.items():
        axes = unsettled(sweep.points, [along, REPEAT])
        rows = (
            [trend.column.key, each.value, max(sides(each)), trend.unit.replace("°", "deg")]
            + [point.values[axis] for axis in axes]
            for trend in found
            if trend.kind == kind
            for point, each in trend.found
        )
        columns = _with_axes(["figure", kind, "uncertainty", "unit"], axes)
        _write(sweep, f"{kind}.csv", columns, rows)
