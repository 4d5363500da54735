"""Each figure of a sweep, gathered over the points that have it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from daclab.findings.sweep import PointFindings
from daclab.model.limits import Check, quantity_of
from daclab.model.quantities import Quantity
from daclab.report import names, wording
from daclab.report.digits import Scale, negated, scale_for

# Where no limit was set, these figures stand for what the limits would judge.
_FIGURE_OF = {"inl_lsb": "inl_peak_lsb", "dnl_lsb": "dnl_peak_lsb"}
SMOOTH = ", smooth curve"
_ONLY_JUDGED = ("inl_best_fit_lsb", "smooth_inl_lsb", "level_dbm")
_BY_VERDICT = ("pass", "inconclusive", "fail")


class Entry(NamedTuple):
    point: PointFindings
    found: Quantity | None
    check: Check | None

    @property
    def gravity(self) -> int:
        """Higher for a worse verdict, and lowest for none."""
        return _BY_VERDICT.index(self.check.verdict) if self.check else -1


@dataclass(frozen=True)
class Column:
    """`key` is the name of the figure's limit. Figures that mean different things are apart."""

    key: str
    label: str
    entries: list[Entry]

    @property
    def unit(self) -> str:
        return names.kind_of(self.key).unit

    @property
    def name(self) -> str:
        """The label within a sentence."""
        return self.label if not self.label[1].islower() else self.label[0].lower() + self.label[1:]

    @property
    def is_judged(self) -> bool:
        return any(entry.check for entry in self.entries)

    @cached_property
    def points(self) -> list[PointFindings]:
        """Those that have a value."""
        return [entry.point for entry in self.entries if entry.found]

    @cached_property
    def scale(self) -> Scale:
        return scale_for(self.unit, self.values.values())

    @property
    def heading(self) -> str:
        return names.heading(self.label, self.scale.unit)

    @cached_property
    def values(self) -> dict[int, Quantity]:
        """By the number of the point."""
        return {point.number: found for point, found, _ in self.entries if found}

    def worst(self) -> Entry:
        """The worse verdict counts first, then the worse value. Of a plain level, the lowest."""

        def badness(entry: Entry) -> tuple[int, float]:
            _, found, check = entry
            rank = entry.gravity
            if found is None:
                return rank, -math.inf
            if check and self.key == "level_dbm":
                return rank, abs(found.value - check.limit)
            holds = names.kind_of(self.key).holds
            return rank, {"≤": found.value, "±": abs(found.value)}.get(holds, -found.value)

        return max(self.entries, key=badness)


def _is_smooth(point: PointFindings, check: Check | None) -> bool:
    """Whether its INL is that of harmonics alone. A limit may have made it see every code."""
    known = {name for name, figure in point.figures.items() if figure is not None}
    of_harmonics = {"inl_peak_lsb", "thd_dbc"} <= known and "dnl_peak_lsb" not in known
    sees_steps = "dnl_lsb" in point.ranges_lsb or (check and "inferred_steps" in known)
    return of_harmonics and not sees_steps


def _judges_smooth(point: PointFindings) -> bool:
    return any(check.name == "smooth_inl_lsb" for check in point.checks)


def range_of(point: PointFindings, key: str) -> list[float] | None:
    """The least and the greatest error behind a peak, if they are known."""
    is_same_curve = key == "smooth_inl_lsb" and _is_smooth(point, None)
    return point.ranges_lsb.get("inl_lsb" if is_same_curve else key)


def _label(point: PointFindings, key: str, check: Check | None) -> str:
    if key == "sfdr_dbc" and key not in point.quantities and point.figures.get(key) is not None:
        return names.HARMONIC_SFDR
    label = names.kind_of(key).label
    return label + SMOOTH * (key.startswith("inl_") and _is_smooth(point, check))


def _smallest_step(point: PointFindings, check: Check | None) -> Quantity | None:
    """A check holds the largest fall, which is the smallest step with its sign turned."""
    if check and (fall := quantity_of(check)):
        note = "; ".join(c for c in fall.note.split("; ") if not c.startswith("smallest step"))
        return replace(negated(fall), note=note)
    if check or point.figures.get("dnl_min_lsb") is None:
        return None
    order = wording.monotonicity(point.figures)
    return Quantity.around(1 + point.figures["dnl_min_lsb"], note=order)


def _found(point: PointFindings, key: str, check: Check | None) -> Quantity | None:
    """What was judged comes first, since it may cover other codes than the plain figure."""
    if "bench-fault" in point.warnings:
        return None
    if key == "inl_lsb" and not check and _is_smooth(point, None) and _judges_smooth(point):
        return None
    if key == "monotonic":
        return _smallest_step(point, check)
    judged = quantity_of(check) if check else None
    if found := judged or point.quantities.get(key) or point.intervals.get(key):
        return found
    value = None if key in _ONLY_JUDGED else point.figures.get(_FIGURE_OF.get(key, key))
    return None if value is None else Quantity.around(value)


def columns_of(points: Sequence[PointFindings]) -> list[Column]:
    limited = (check.name for point in points for check in point.checks)
    entries: dict[tuple[str, str], list[Entry]] = {}
    for key in dict.fromkeys([*names.KINDS, *limited]):
        # Beside a search for every spur, harmonics alone add nothing unless they were judged.
        is_searched = any(key in point.quantities for point in points)
        for point in points:
            check = next((check for check in point.checks if check.name == key), None)
            if is_searched and not (check or key in point.quantities):
                continue
            if (found := _found(point, key, check)) or check:
                name = key, _label(point, key, check)
                entries.setdefault(name, []).append(Entry(point, found, check))
    return [Column(*name, found) for name, found in entries.items() if name[0] != "worst_spur_hz"]


def plotted(columns: list[Column]) -> list[Column]:
    """Those that are amounts in their own right."""
    return [column for column in columns if column.values and column.key != "monotonic"]
