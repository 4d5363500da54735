"""SFDR, with an interval that allows for whatever the search could have missed in its range."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import power_db
from daclab.model.estimate import Notice
from daclab.model.quantities import Quantity
from daclab.model.readings import Load, Setup
from daclab.stages.spurs.band_scan import QUIET, SEARCH, scans_of
from daclab.stages.spurs.cells import Cells
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.lines import Line, gain_moved_db
from daclab.stages.spurs.places import distance_hz, nyquist_hz, skirt_hz
from daclab.units import format_hz

# Ratios of power to the largest spur that was measured, past which SFDR is given only as a bound.
# A line that is itself a bound may be the largest once it reaches 1 dB higher.
_UNRESOLVED = 10**0.1
# A peak that was not read as a line has a bound about 3 dB over its level.
_UNREAD = 3.0
# A search that stopped 35 dB short of that spur has said nothing of whether it is the largest.
_UNSEARCHED = 3000.0
# Room for the difference between the clocks, where the analyzer ends at half the sample rate.
_WHOLE_SHARE = 0.99
_NOT_SEARCHED = Notice(
    "not-searched",
    "No search for spurs was made, since that takes a driver that reads by itself and sets the "
    "bandwidth. Only the tone's own spurs were read, and no limit on SFDR can pass.",
)


@dataclass(frozen=True)
class CoveredRange:
    """Where no spur can be larger than the interval of SFDR allows."""

    low_hz: float
    high_hz: float
    #: Left out on each side of the tone, and of any line that is mostly the analyzer's.
    tone_gap_hz: float
    analyzer_line_gap_hz: float

    def __str__(self) -> str:
        gaps = {"the tone": self.tone_gap_hz, "the analyzer's own lines": self.analyzer_line_gap_hz}
        left_out = " or ".join(f"{format_hz(hz)} of {name}" for name, hz in gaps.items() if hz)
        span = f"{format_hz(self.low_hz)} to {format_hz(self.high_hz)}"
        return f"{span}, but not within {left_out}" if left_out else span


@dataclass(frozen=True)
class SearchSummary:
    """The band that was searched, and the largest spur that could have been missed in it."""

    low_hz: float
    high_hz: float
    missed_dbc: float
    missed_hz: float
    #: The same where the bench can do no better: under `deep_from_hz`, and where even the
    #: narrowest filter is noisy, as within `skirt_hz` of the tone. Wherever that is more than SFDR
    #: allows for, `covered` leaves the place out.
    missed_close_in_dbc: float | None
    skirt_hz: float
    deep_from_hz: float
    covered: CoveredRange


class SearchOutcome(NamedTuple):
    summary: SearchSummary
    #: Whether it reached half the sample rate.
    is_whole: bool
    #: Peaks that are not among the lines: those that there was no time to read, and those that
    #: were not found again.
    unread: Cells
    unsteady: Cells
    #: The first scan's peaks that were not read. A short scan that one of them fills cannot tell
    #: it from noise, so they need not be among `unread`.
    first_unread: Cells


def search_notices(search: SearchOutcome | None, tone_mw: float) -> list[Notice]:
    if search is None:
        return [_NOT_SEARCHED]
    notices, unsteady = [], search.unsteady
    if len(unsteady.read_mw):
        top = unsteady.read_mw.argmax()
        message = (
            f"Something of {power_db(unsteady.read_mw[top] / tone_mw):.0f} dBc showed near "
            f"{format_hz(unsteady.middle_hz[top])}, and another scan did not find it. It may "
            "wander, or come and go. The interval of SFDR allows for it."
        )
        notices.append(Notice("unsteady-spur", message))
    if not search.is_whole:
        message = (
            f"The analyzer stops at {format_hz(search.summary.high_hz)}, under half the sample "
            "rate. Nothing is known above that, and no limit on SFDR can pass."
        )
        notices.append(Notice("not-searched", message))
    return notices


def _rounded_up(frequency_hz: float) -> float:
    """To two digits, for an edge of the range that must not claim more than was covered."""
    unit_hz = 10.0 ** (np.floor(np.log10(max(frequency_hz, 10))) - 1)
    return float(unit_hz * np.ceil(round(frequency_hz / unit_hz, 6)))


def covered_range(
    coverage: Coverage, cells: Cells, span_hz: tuple[float, float], allowed_mw: float
) -> CoveredRange:
    """The span, less every cell that could hide a spur larger than `allowed_mw`."""
    is_under_spur = coverage.is_under_spur(cells)
    hidden_mw = np.where(is_under_spur, coverage.beside_spur_mw(cells), cells.bound_mw)
    is_open = (hidden_mw > allowed_mw) & coverage.is_close(cells)
    by_tone = cells.within(coverage.skirt_hz, coverage.tones_hz)

    def reach_hz(gap: Cells, lines_hz: list[float]) -> float:
        half_hz = (gap.high_hz - gap.low_hz) / 2
        return _rounded_up((distance_hz(gap.middle_hz, lines_hz) + half_hz).max(initial=0))

    low_end = cells.only(is_open & ~by_tone & ~is_under_spur)
    return CoveredRange(
        _rounded_up(low_end.high_hz.max(initial=span_hz[0])),
        span_hz[1],
        reach_hz(cells.only(is_open & by_tone), coverage.tones_hz),
        reach_hz(cells.only(is_open & ~by_tone & is_under_spur), coverage.lines_hz),
    )


def judge_search(
    setup: Setup, loads: list[Load], coverage: Coverage, lines: list[Line]
) -> SearchOutcome | None:
    """`lines` are those that count against SFDR. None if no search was made."""
    if not (scans := scans_of(loads, SEARCH)):
        return None
    cells, tone_mw = Cells.of_all(scans, coverage.coupling), coverage.tone_mw
    is_seen = ~(coverage.is_known(cells) | coverage.is_blocked(cells))
    close = cells.only(coverage.is_close(cells) & is_seen)
    unsteady = coverage.unsteady(scans[0], cells)
    for quiet in scans_of(loads, QUIET):
        unsteady += coverage.contradicted(quiet, cells)
    bounds_mw = np.r_[coverage.missed_mw(cells), unsteady.bound_mw]
    bounds_mw *= 10 ** (gain_moved_db(setup, loads) / 10)
    worst = int(bounds_mw.argmax())
    low_hz, high_hz = max(scans[0].low_hz, coverage.seen_from_hz), scans[0].high_hz
    allowed_mw = max([bounds_mw[worst], *(line.power.high * tone_mw for line in lines)])
    summary = SearchSummary(
        low_hz,
        high_hz,
        power_db(bounds_mw[worst] / tone_mw),
        float(np.r_[cells.middle_hz, unsteady.middle_hz][worst]),
        power_db(close.bound_mw.max() / tone_mw) if len(close.bound_mw) else None,
        skirt_hz(setup),
        max(coverage.deep_from_hz, low_hz),
        covered_range(coverage, cells, (low_hz, high_hz), allowed_mw),
    )
    is_whole = high_hz >= _WHOLE_SHARE * nyquist_hz(setup)
    first_unread = coverage.unread(Cells.of(scans[0], coverage.coupling))
    return SearchOutcome(summary, is_whole, coverage.unread(cells), unsteady, first_unread)


def _missed(search: SearchOutcome | None) -> tuple[float, str]:
    """The largest spur that could have been missed, against the tone, and that in words."""
    if search is None or not search.is_whole:
        return 1.0, "not every frequency was searched"
    missed_dbc = search.summary.missed_dbc
    return 10 ** (missed_dbc / 10), f"a spur of {missed_dbc:.0f} dBc could have been missed"


def _could_be_passed(worst: Line, search: SearchOutcome | None, tone_mw: float) -> bool:
    """Whether the search has left so much open that this line says little about SFDR."""
    if search is None:
        return False
    peak_mw = (search.unread + search.unsteady).bound_mw.max(initial=0)
    is_shallow = search.is_whole and _missed(search)[0] > _UNSEARCHED * worst.power.value
    return is_shallow or bool(peak_mw > _UNREAD * worst.power.high * tone_mw)


def _unresolved_note(line: Line) -> str:
    if line.origin.kind == "alias":
        return "the digitizer folds an image among the spurs; put a low-pass ahead of it"
    return f"{line.origin.name} is not clear of the analyzer's own"


def _measured_note(worst: Line, lines: list[Line], search: SearchOutcome | None) -> str:
    note = f"set by {'a stray spur' if worst.origin.kind == 'other' else worst.origin.name}"
    missed, missed_note = _missed(search)
    top = max(lines, key=lambda line: line.power.high)
    if missed > worst.power.high:
        return f"{note}; {missed_note}"
    if top.power.is_bound:
        return f"{note}; a line at {format_hz(top.frequency_hz)} could be as large"
    return note


def sfdr_of(
    lines: list[Line], search: SearchOutcome | None, tone_mw: float
) -> tuple[Quantity, Line | None]:
    """With the line that sets it, unless it is a bound. The note ends with the range covered."""
    missed, missed_note = _missed(search)
    highest = max([missed, *(line.power.high for line in lines)])
    measured = [line for line in lines if not line.power.is_bound]
    worst = max(measured, key=lambda line: line.power.value, default=None)
    bounds = [line for line in lines if line.power.is_bound and line.origin.kind != "other"]
    unresolved = max(bounds, key=lambda line: line.power.high, default=None)
    covers = f"; covers {search.summary.covered}" if search and search.is_whole else ""
    if (
        worst is None
        or (unresolved and unresolved.power.high > _UNRESOLVED * worst.power.high)
        or _could_be_passed(worst, search, tone_mw)
    ):
        note = missed_note
        if unresolved and unresolved.power.high >= highest:
            note = _unresolved_note(unresolved)
        return Quantity.at_least(-power_db(highest), note + covers), None
    least = max(line.power.low for line in lines)
    value, low, high = (-power_db(power) for power in (worst.power.value, highest, least))
    return Quantity(value, low, high, _measured_note(worst, lines, search) + covers), worst
