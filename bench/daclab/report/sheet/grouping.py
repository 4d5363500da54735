"""A sweep's points, grouped by their values on its axes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from daclab.findings.sweep import PointFindings
from daclab.report.names import (
    FREQUENCY,
    HEADROOM,
    as_written,
    axis_name,
    axis_value,
    is_number,
    on_axis,
)

REPEAT, PART, CHANNEL = "repeat", "dut.name", "source.channel"
_NAMED_VALUES = 3

Points = Sequence[PointFindings]


def label(point: PointFindings, axis: str) -> str:
    return as_written(axis, point.values[axis])


def grouped(
    points: Iterable[PointFindings], axes: Sequence[str]
) -> dict[tuple[str, ...], list[PointFindings]]:
    groups: dict[tuple[str, ...], list[PointFindings]] = {}
    for point in points:
        groups.setdefault(tuple(label(point, axis) for axis in axes), []).append(point)
    return groups


def varied_axes(points: Points) -> list[str]:
    """A limit is no condition of a measurement, so it counts only if nothing else varies."""
    axes = [axis for axis in points[0].values if len(grouped(points, [axis])) > 1] if points else []
    return [axis for axis in axes if not axis.startswith("limits.")] or axes


def _follows(points: Points, axis: str, leader: str) -> bool:
    """Whether the value on `leader` settles that on `axis`."""
    return len(grouped(points, [leader, axis])) == len(grouped(points, [leader]))


def unsettled(points: Points, leaders: Sequence[str]) -> list[str]:
    """The axes other than these, less any that vary only as these do."""
    present = [axis for axis in leaders if axis in points[0].values]
    count = len(grouped(points, present))
    return [
        axis
        for axis in points[0].values
        if axis not in present
        and (len(grouped(points, [axis])) == 1 or len(grouped(points, [*present, axis])) > count)
    ]


def leading_axes(points: Points) -> list[str]:
    """The varied axes, with one key for each set that moves together."""
    varied = varied_axes(points)
    ranked = sorted(varied, key=lambda axis: axis not in (FREQUENCY, HEADROOM))
    return [
        axis
        for axis in varied
        if not any(
            _follows(points, axis, other) and _follows(points, other, axis)
            for other in ranked[: ranked.index(axis)]
        )
    ]


def other_axes(points: Points, axis: str, among: Sequence[str]) -> list[str]:
    """The axes that vary while this one stays put, repeats apart."""
    return [other for other in among if other != REPEAT and not _follows(points, other, axis)]


def named(point: PointFindings, axes: Sequence[str]) -> str:
    """`Temperature 25 °C, Part A`."""
    return ", ".join(
        f"{axis_name(axis)[0]} {axis_value(axis, point.values[axis])}"
        for axis in axes
        if point.values[axis] is not None
    )


def conditions_of(points: Points) -> list[str]:
    """What these points cover on each axis."""
    found, followers = [], set(varied_axes(points)) - set(leading_axes(points))
    for axis in points[0].values:
        values = list(dict.fromkeys(p.values[axis] for p in points if p.values[axis] is not None))
        if not values or axis in followers or axis.startswith("limits."):
            continue
        if all(map(is_number, values)) and len(values) > 1:
            values.sort(key=lambda value: on_axis(axis, value))
            text = f"{axis_value(axis, values[0])} to {axis_value(axis, values[-1])}"
        elif len(values) > _NAMED_VALUES:
            text = f"{axis_value(axis, values[0])} and {len(values) - 1} more"
        else:
            text = ", ".join(axis_value(axis, value) for value in values)
        found.append(f"{axis_name(axis)[0]} {text}")
    return found
