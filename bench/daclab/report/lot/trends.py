"""Figures that take several points: mismatch between channels, and drift with temperature."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from daclab.findings.sweep import PointFindings
from daclab.model.arrays import Floats
from daclab.model.quantities import Quantity
from daclab.report import names
from daclab.report.digits import sides
from daclab.report.sheet.columns import Column
from daclab.report.sheet.grouping import CHANNEL, PART, REPEAT, Points, grouped, unsettled

# The figures whose differences a data sheet gives, with the unit of a difference.
_COMPARED = {
    "offset_error_v": "V",
    "gain_error_percent": "%",
    "inl_lsb": "LSB",
    "smooth_inl_lsb": "LSB",
    "output_dbm": "dB",
    "level_dbm": "dB",
}


class Trend(NamedTuple):
    """A figure's mismatch or drift, for each combination of the other axes."""

    column: Column
    #: `mismatch` or `drift`, and the axis that it is taken along.
    kind: str
    axis: str
    unit: str
    #: The first point of each combination, with what was found there.
    found: list[tuple[PointFindings, Quantity]]


def _temperature_axis(points: Points) -> str | None:
    """`temperature_c`, `oven_c` or plain `temperature`, if its values are numbers."""
    for axis in points[0].values:
        unit = names.axis_name(axis)[1]
        is_temperature = unit == "°C" or axis.lower() in ("temperature", "temp")
        if is_temperature and all(names.is_number(point.values[axis]) for point in points):
            return axis
    return None


def _means(column: Column, points: Points, axis: str) -> tuple[list[PointFindings], Floats, Floats]:
    """For each value on the axis: a point, the mean of its repeats, and their mean uncertainty.

    Repeats share the bench's errors, so they are not taken to narrow it.
    """
    groups = list(grouped(points, [axis]).values())
    found = [[column.values[point.number] for point in group] for group in groups]
    means = np.array([np.mean([each.value for each in group]) for group in found])
    margins = np.array([np.mean([max(sides(each)) for each in group]) for group in found])
    return [group[0] for group in groups], means, margins


def _mismatch(means: Floats, margins: Floats) -> Quantity:
    """The highest channel less the lowest."""
    spread = float(np.ptp(means))
    margin = float(np.hypot(margins[means.argmax()], margins[means.argmin()]))
    return Quantity(spread, max(spread - margin, 0), spread + margin)


def _slope(temperatures_c: Floats, means: Floats, margins: Floats) -> Quantity:
    """By least squares, with the points' uncertainties carried through."""
    offsets_c = temperatures_c - temperatures_c.mean()
    weights = offsets_c / (offsets_c @ offsets_c)
    return Quantity.around(weights @ means, float(np.linalg.norm(weights * margins)))


def _trend(points: Points, column: Column, kind: str, axis: str) -> Trend:
    found = []
    measured = [point for point in column.points if not column.values[point.number].sign]
    for members in grouped(measured, unsettled(points, [axis, REPEAT])).values():
        firsts, means, margins = _means(column, members, axis)
        if len(firsts) < 2:
            continue
        if kind == "drift":
            temperatures_c = np.array([point.values[axis] for point in firsts], float)
            found.append((firsts[0], _slope(temperatures_c, means, margins)))
        else:
            found.append((firsts[0], _mismatch(means, margins)))
    unit = _COMPARED[column.key] + "/°C" * (kind == "drift")
    return Trend(column, kind, axis, unit, found)


def trends(points: Points, columns: list[Column]) -> Iterator[Trend]:
    for kind, axis in (("mismatch", CHANNEL), ("drift", _temperature_axis(points))):
        # Where each channel or temperature has a part of its own, parts would be compared.
        if axis is None or axis not in points[0].values or _moves_with_part(points, axis):
            continue
        for column in columns:
            if column.key in _COMPARED and (trend := _trend(points, column, kind, axis)).found:
                yield trend


def _moves_with_part(points: Points, axis: str) -> bool:
    return PART in points[0].values and PART not in unsettled(points, [axis])
