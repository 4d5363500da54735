"""A row for each figure and limit: conditions, min, typical, max, uncertainty, limit and unit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from daclab.model.estimate import LEVEL_DB
from daclab.model.limits import Check
from daclab.model.quantities import Quantity
from daclab.report import names
from daclab.report.digits import Scale, uncertainty
from daclab.report.page import MARKS, OVER, Number, Table, Verdict
from daclab.report.sheet.columns import Column, Entry, range_of
from daclab.report.sheet.footnotes import arrange
from daclab.report.sheet.grouping import Points, conditions_of, leading_axes, named
from daclab.units import format_hz

_HEADINGS = ("Parameter", "Conditions", "Min", "Typ", "Max", "Uncertainty", "Limit", "Unit")
_STATIC_UNITS = ("LSB", "V", "%")
# Beside the worst point's note, a row gives that of so many other points that are undecided.
_OTHER_NOTES = 2


class Line(NamedTuple):
    """One row, under the subheading `section`."""

    section: str
    cells: dict[str, Any]
    notes: Sequence[str] = ()


def value_cell(found: Quantity, scale: Scale, signed: bool = False) -> Number:
    return Number(names.minus(f"{found.sign} {scale.number(found.value, signed)}".strip()))


def value_cells(found: Sequence[Quantity], scale: Scale, signed: bool = False) -> dict[str, Any]:
    """Min, Typ and Max. A lone value is typical, and a lone bound is a maximum or a minimum."""
    ranked = sorted(found, key=lambda each: each.value)
    if len(ranked) < 2:
        places = {"": "Typ", "≤": "Max", "≥": "Min"}
        return {places[each.sign]: value_cell(each, scale, signed) for each in ranked}
    lower, upper = ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]
    median = replace(lower if lower.sign else upper, value=(lower.value + upper.value) / 2)
    chosen = {"Min": ranked[0], "Typ": median, "Max": ranked[-1]}
    return {place: value_cell(each, scale, signed) for place, each in chosen.items()}


def _range_cells(column: Column) -> dict[str, Any]:
    """INL and DNL as data sheets give them: the extremes either way, around the typical peak."""
    ranges = [range_of(point, column.key) for point, found, _ in column.entries if found]
    if not ranges or not all(ranges):
        return {}
    ends_lsb = [end for each in ranges if each for end in each]
    least, most = (Quantity.around(pick(ends_lsb)) for pick in (min, max))
    peaks = value_cells(list(column.values.values()), column.scale)
    return {
        "Parameter": column.label.removeprefix("Peak ").replace("smooth INL", "Smooth INL"),
        "Min": value_cell(least, column.scale, signed=True),
        "Typ": Number(f"±{peaks['Typ']}"),
        "Max": value_cell(most, column.scale, signed=True),
    }


def limit_text(check: Check, scale: Scale, holds: str = "") -> str:
    """Without the unit."""
    if check.name == "level_dbm":
        return names.minus(f"{check.limit:g} ±{LEVEL_DB}")
    holds = holds or names.kind_of(check.name).holds
    return names.minus(f"{holds}{' ' * (holds != '±')}{scale.exact(check.limit)}")


def _section(column: Column) -> str:
    points = [entry.point for entry in column.entries]
    conditions = conditions_of(points)
    if column.unit in _STATIC_UNITS:
        return ": ".join(filter(None, ["Static", "; ".join(conditions)]))
    tones_hz = {point.figures.get("fundamental_hz") for point in points} - {None}
    if len(tones_hz) == 1 and not any(text.startswith("Tone") for text in conditions):
        conditions.append(f"Tone {format_hz(tones_hz.pop() or 0)}")
    return ": ".join(filter(None, ["Dynamic", "; ".join(conditions)]))


def _notes(column: Column, worst: Entry) -> Iterator[str]:
    yield worst.found.note if worst.found else worst.check.note if worst.check else ""
    undecided = (
        check.note
        for _, found, check in column.entries
        if check and check.verdict == "inconclusive" and (found is None or found.partial)
    )
    if column.key != "monotonic":
        yield from list(dict.fromkeys(undecided))[:_OTHER_NOTES]


def _line(column: Column) -> Line:
    point, found, check = worst = column.worst()
    holds, conditions = names.kind_of(column.key).holds, []
    if len(column.entries) > 1:
        axes = leading_axes([entry.point for entry in column.entries])
        place = named(point, axes) or f"point {point.number}"
        conditions.append(f"{'worst' if check or holds else 'lowest'} at {place}")
    if column.key == "sfdr_dbc" and (spur_hz := point.figures.get("worst_spur_hz")):
        conditions.append(f"spur at {format_hz(spur_hz)}")
    either_way = _range_cells(column)
    cells = {
        "Parameter": "Monotonicity" if column.key == "monotonic" else column.label,
        "Conditions": ["smallest step"] * (column.key == "monotonic") + conditions,
        **value_cells(list(column.values.values()), column.scale, signed=holds == "±"),
        **either_way,
        "Uncertainty": Number(uncertainty(found, column.scale) if found else ""),
        "Limit": Number(limit_text(check, column.scale, "±" * bool(either_way)) if check else ""),
        "Unit": column.scale.unit,
        "Verdict": check and Verdict(check.verdict),
    }
    return Line(_section(column), cells, list(_notes(column, worst)))


def _by_limit(column: Column) -> Iterator[Column]:
    entries: dict[float | None, list[Entry]] = {}
    for entry in column.entries:
        entries.setdefault(entry.check.limit if entry.check else None, []).append(entry)
    return (replace(column, entries=held) for held in entries.values())


def _explanation(points: Points) -> str:
    done = sum(point.status == "done" for point in points)
    if len(points) == 1:
        text = "Typ is the measured value. The uncertainty is"
    else:
        text = "Min, Typ and Max are the least, median and greatest measured values. "
        text += "The uncertainty is the worst point's,"
    if any("signs-assumed" in point.warnings for point in points):
        text += " wide enough for every choice of signs."
    else:
        text += " at 95 %."
    if any(point.ranges_lsb for point in points):
        text += " Of INL and DNL, Min and Max are the extremes of any code, and Typ is the peak."
    if any(point.checks for point in points):
        text += " A limit passes only if the value meets it with the uncertainty added."
    return text + f" Only {done} of the {len(points)} points have a result." * (done < len(points))


def data_sheet(points: Points, columns: list[Column], further: Sequence[Line] = ()) -> Table:
    lines = [_line(held) for column in columns for held in _by_limit(column)] + list(further)
    sections = list(dict.fromkeys(line.section for line in lines))
    lines.sort(key=lambda line: sections.index(line.section))
    notes, rows = arrange([line.notes for line in lines]), []
    for index, (section, cells, _) in enumerate(lines):
        is_first = not index or lines[index - 1].section != section
        conditions = "; ".join([*cells["Conditions"], *notes.remarks[index]])
        more = {"Conditions": conditions, MARKS: notes.marks[index], OVER: section * is_first}
        rows.append({"Min": Number(), "Typ": Number(), "Max": Number()} | cells | more)
    headings = [*_HEADINGS, *["Verdict"] * any(row.get("Verdict") for row in rows)]
    return Table("Results", rows, _explanation(points), len(rows), headings, notes.footnotes)
