"""SFDR, with a band that allows for whatever the search could have missed."""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats, power_db
from daclab.model.estimate import Notice
from daclab.model.quantities import Quantity
from daclab.model.readings import Load, Setup
from daclab.stages.spurs.band_scan import QUIET, SEARCH, scans_of
from daclab.stages.spurs.cells import Cells
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.lines import Line
from daclab.stages.spurs.places import nyquist_hz, skirt_hz
from daclab.units import format_hz

# SFDR is only a bound if a line that is not resolved, a peak that was not read, or a spur that
# could have been missed, may be this many times the largest that was measured.
_UNRESOLVED, _UNREAD, _UNSEARCHED = 10**0.1, 3.0, 3000.0
_NOT_SEARCHED = Notice(
    "not-searched",
    "No search for spurs was made, since that takes a driver that reads by itself and sets the "
    "bandwidth. Only the tone's own spurs were read, and no limit on SFDR can pass.",
)


@dataclass(frozen=True)
class SearchSummary:
    """The band that was searched, and the largest spur that could have been missed in it."""

    low_hz: float
    high_hz: float
    missed_dbc: float
    missed_hz: float
    #: The same where the bench can do no better: under `deep_from_hz`, and where even the
    #: narrowest filter is noisy, as within `skirt_hz` of the tone. SFDR does not allow for it.
    missed_close_in_dbc: float | None
    skirt_hz: float
    deep_from_hz: float


def _is_cut_short(setup: Setup, search: SearchSummary) -> bool:
    return search.high_hz < 0.99 * nyquist_hz(setup)


def _notices(setup: Setup, search: SearchSummary, unsteady: Cells, tone_mw: float) -> list[Notice]:
    notices = []
    if len(unsteady.read_mw):
        top = unsteady.read_mw.argmax()
        message = (
            f"Something of {power_db(unsteady.read_mw[top] / tone_mw):.0f} dBc showed near "
            f"{format_hz(unsteady.middle_hz[top])}, and another scan did not find it. It may "
            "wander, or come and go. The interval of SFDR allows for it."
        )
        notices.append(Notice("unsteady-spur", message))
    if _is_cut_short(setup, search):
        message = (
            f"The analyzer stops at {format_hz(search.high_hz)}, under half the sample rate. "
            "Nothing is known above that, and no limit on SFDR can pass."
        )
        notices.append(Notice("not-searched", message))
    return notices


def judge_search(
    setup: Setup, loads: list[Load], coverage: Coverage
) -> tuple[SearchSummary | None, Floats, list[Notice]]:
    """With the most, against the tone, that each peak which is not among the lines can be."""
    if not (scans := scans_of(loads, SEARCH)):
        return None, np.empty(0), [_NOT_SEARCHED]
    cells, tone_mw = Cells.of_all(scans, coverage.coupling), coverage.tone_mw
    close = cells.only(
        coverage.is_close(cells) & ~coverage.is_known(cells) & ~coverage.is_blocked(cells)
    )
    unsteady = coverage.unsteady(scans[0], cells)
    for quiet in scans_of(loads, QUIET):
        unsteady += coverage.contradicted(quiet, cells)
    bounds_mw = np.r_[coverage.missed_mw(cells), unsteady.bound_mw]
    worst, low_hz = int(bounds_mw.argmax()), max(scans[0].low_hz, coverage.seen_from_hz)
    search = SearchSummary(
        low_hz,
        scans[0].high_hz,
        power_db(bounds_mw[worst] / tone_mw),
        float(np.r_[cells.middle_hz, unsteady.middle_hz][worst]),
        power_db(close.bound_mw.max() / tone_mw) if len(close.bound_mw) else None,
        skirt_hz(setup),
        max(coverage.deep_from_hz, low_hz),
    )
    unread = (coverage.unread(cells) + unsteady).bound_mw / tone_mw
    return search, unread, _notices(setup, search, unsteady, tone_mw)


def _close_in_note(search: SearchSummary | None, highest: float) -> str:
    if not search or (close_dbc := search.missed_close_in_dbc or -np.inf) <= power_db(highest):
        return ""
    is_coupled = search.deep_from_hz > search.low_hz
    low = f"under {format_hz(search.deep_from_hz)}" if is_coupled else "to 0 Hz"
    return f"; close to the tone and {low}, searched only to {close_dbc:.0f} dBc"


def sfdr_of(
    setup: Setup, lines: list[Line], search: SearchSummary | None, unread: Floats
) -> tuple[Quantity, Line | None]:
    """With the line that sets it, unless it is a bound."""
    is_whole = search is not None and not _is_cut_short(setup, search)
    missed = 10 ** (search.missed_dbc / 10) if search and is_whole else 1.0
    highest = max([missed, *(line.power.high for line in lines)])
    measured = [line for line in lines if not line.power.is_bound]
    worst = max(measured, key=lambda line: line.power.value, default=None)
    doubts = [line for line in lines if line.power.is_bound and line.origin.kind != "other"]
    doubt = max(doubts, key=lambda line: line.power.high, default=None)
    unseen = f"a spur of {power_db(missed):.0f} dBc could have been missed"
    unseen = unseen if is_whole else "not every frequency was searched"
    close_in = _close_in_note(search, highest)
    if (
        worst is None
        or (doubt and doubt.power.high > _UNRESOLVED * worst.power.high)
        or unread.max(initial=0) > _UNREAD * worst.power.high
        or (is_whole and missed > _UNSEARCHED * worst.power.value)
    ):
        if doubt and doubt.power.high >= highest:
            unseen = f"{doubt.origin.name} is not clear of the analyzer's own"
            if doubt.origin.kind == "alias":
                unseen = "the digitizer folds an image among the spurs; put a low-pass ahead of it"
        return Quantity.at_least(-power_db(highest), unseen + close_in), None
    name = "a stray spur" if worst.origin.kind == "other" else worst.origin.name
    note = f"set by {name}"
    if missed > worst.power.high:
        note += f"; {unseen}"
    elif (top := max(lines, key=lambda line: line.power.high)).power.is_bound:
        note += f"; a line at {format_hz(top.frequency_hz)} could be as large"
    least = max(line.power.low for line in lines)
    value, low, high = (-power_db(power) for power in (worst.power.value, highest, least))
    return Quantity(value, low, high, note + close_in), worst
