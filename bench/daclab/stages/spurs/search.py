"""The search for spurs that nothing foretells: wide, and then narrow wherever one could hide.

The tone and other peaks are followed down to a line first. After that, the cell that could hold
the largest spur is scanned again with a narrower filter, until none could matter or the time is up.
"""

from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Floats
from daclab.procedure.bandwidths import widest_within
from daclab.procedure.clock import Deadline
from daclab.stages.spurs.band_scan import QUIET, SEARCH, scans_of
from daclab.stages.spurs.band_scanner import BandScanner
from daclab.stages.spurs.cells import Cells, Mask
from daclab.stages.spurs.coverage import LARGE, Coverage
from daclab.stages.spurs.line_reader import LineReader, Target
from daclab.stages.spurs.places import clock_places, distance_hz, origin_of
from daclab.stages.spurs.stimulus import Stimulus
from daclab_drivers.analyzers.tracing import STEP_RBWS


class _Pace(NamedTuple):
    #: A scan needs cells enough to show its own noise, and should not outlast the need for it.
    fewest_cells: int
    most_cells: int
    #: So many cells that need no scan may lie between two that share one.
    gap_cells: int
    #: Peaks are followed down to this share of the largest spur's power.
    listed: float


# A single reading costs about as much as a trace of hundreds of points.
_STEPPED, _TRACED = _Pace(6, 60, 1, 0.1), _Pace(100, 15_000, 200, 0.003)
# Ratios of power. The band is cleared to 8 dB under the largest spur, so that its rivals show too.
_CLEARED = 0.16
# Neighbours that could hold this share of what a cell could are scanned with it, and so are those
# that a known line fills to this share of the tone.
_ALIKE, _FILLED = 0.25, 1e-6
# Within so many bandwidths of the tone, the filter's own slope may pass for a peak.
_SLOPE_RBWS = 8
# More lines than these would not change SFDR, and each costs a second or more.
_MOST_LINES, _MOST_HINTS = 12, 3
# So many cells that read this many times their noise are looked at again.
_MOST_FAINT, _FAINT = 8, 4.0
# Cells near 0 Hz are slow to clear, so their priority is lowered by 17 dB unless they hold a peak.
_LOW_PRIORITY = 0.02
# Between two witnesses. A fault costs the whole block.
_SCANS_A_BLOCK = 10
# The next filter down in a 1-3-10 series, with room for rounding.
_NARROWER = 2.9
# Traces are quick, so it is the record's size that ends their search, for each minute allowed.
_TRACES_A_MINUTE, _CELLS_A_MINUTE = 30, 60_000


class _Wanted(NamedTuple):
    band_hz: tuple[float, float]
    rbw_hz: float


class SpurSearch:
    """Starts from the scans and lines so far, and adds to both until `deadline`."""

    def __init__(
        self, stimulus: Stimulus, scanner: BandScanner, reader: LineReader, deadline: Deadline
    ) -> None:
        self._stimulus, self._scanner, self._reader = stimulus, scanner, reader
        self._bench = bench = stimulus.bench
        self._pace = _TRACED if scanner.traces else _STEPPED
        # After two thirds of the time, clearing the band comes before following small peaks.
        self._deadline, self._chase_deadline = deadline, deadline.share(2 / 3)
        self._coverage = Coverage(bench.setup, bench.loads, reader.lines)
        self._scans = scans_of(bench.loads, SEARCH)
        self._cells = Cells.of_all(self._scans, self._coverage.coupling)
        self._lines_left = _MOST_LINES
        self._hints_hz = self._hinted_hz()

    def run(self) -> None:
        bench = self._bench
        while True:
            if place := self._new_line():
                self._lines_left -= 1
                self._reader.add([place], self._deadline)
                self._coverage = Coverage(bench.setup, bench.loads, self._reader.lines)
            elif first := self._next_scan():
                self._take_block(first)
            else:
                return

    def _take_block(self, first: _Wanted) -> None:
        before = self._cells, self._scans

        def read() -> None:
            self._cells, self._scans = before
            wanted: _Wanted | None = first
            while wanted:
                self._scans = [*self._scans, self._scanner.scan(SEARCH, *wanted)]
                self._cells = self._cells.after(self._scans[-1], self._coverage.coupling)
                is_full = len(self._scans) - len(before[1]) == _SCANS_A_BLOCK
                wanted = None if is_full or self._new_line() else self._next_scan()

        self._stimulus.take(self._stimulus.sine, read)

    @property
    def _worst_mw(self) -> float:
        return self._reader.worst * self._coverage.tone_mw

    def _hinted_hz(self) -> list[tuple[float, float]]:
        """Bands that a stepped search should look at again, though no peak stands out in them.

        Under the small tone, less attenuation shows far smaller peaks. And a spur that is just
        over the noise is still likely to be among the first scan's highest readings.
        """
        hints: list[tuple[float, float]] = []
        if self._scanner.traces:
            return hints
        for scan in scans_of(self._bench.loads, QUIET):
            cells = Cells.of(scan, self._coverage.coupling)
            is_new = distance_hz(cells.middle_hz, self._coverage.tones_hz) > 2 * scan.rbw_hz
            is_new &= cells.stands_out & (cells.read_mw > _ALIKE * self._worst_mw)
            peaks = cells.only(is_new & ~self._coverage.is_known(cells))
            for top in np.argsort(-peaks.read_mw)[:_MOST_HINTS]:
                hints.append((peaks.low_hz[top], peaks.high_hz[top]))
        cells = self._cells
        is_faint = (cells.over_noise > _FAINT) & (cells.read_mw > _ALIKE * self._worst_mw)
        faint = cells.only(is_faint & ~self._coverage.is_known(cells))
        for top in np.argsort(-faint.over_noise)[:_MOST_FAINT]:
            hints.append((faint.low_hz[top], faint.high_hz[top]))
        return hints

    def _peaks_mw(self) -> Floats:
        """What each cell read, if that may be a line that is not yet known, and otherwise 0."""
        cells, coverage = self._cells, self._coverage
        if not self._lines_left:
            return np.zeros(len(cells.read_mw))
        is_peak = cells.stands_out & (cells.read_mw > self._pace.listed * self._worst_mw)
        # On the tone's slope none need stand out, so only the narrowest filter can tell.
        on_slope = distance_hz(cells.middle_hz, coverage.tones_hz) < _SLOPE_RBWS * cells.rbw_hz
        on_slope &= cells.rbw_hz <= self._bench.setup.rbw_hz
        is_peak &= ~on_slope & ~coverage.is_known(cells)
        is_narrow = cells.rbw_hz <= self._stimulus.narrow_rbw_hz
        is_peak[is_narrow] |= coverage.is_large(cells.only(is_narrow))
        is_peak &= ~(coverage.is_tried(cells) & (cells.rbw_hz <= self._bench.setup.rbw_hz))
        return np.where(is_peak, cells.read_mw, 0)

    def _new_line(self) -> Target | None:
        """The largest peak whose filter is narrow enough to read it with."""
        cells, setup = self._cells, self._bench.setup
        peaks_mw = np.where(cells.rbw_hz <= setup.rbw_hz, self._peaks_mw(), 0)
        if peaks_mw.any():
            # The last cell of a scan may be the flank of a peak that lies in the next.
            peaks_mw[~cells.is_top()] = 0
        if not peaks_mw.any() or not self._deadline.allows(self._reader.line_time_s):
            return None
        top = int(peaks_mw.argmax())
        at_hz, rbw_hz = cells.peak_hz(top), float(cells.rbw_hz[top])
        origin = origin_of(setup, at_hz, rbw_hz / 2)
        if not origin.may_be_stray and rbw_hz == setup.rbw_hz:
            spacing_hz = setup.line_spacing_hz
            exact_hz = clock_places(setup).get(origin, round(at_hz / spacing_hz) * spacing_hz)
            if exact_hz not in self._coverage.lines_hz:
                for place in self._reader.foreseen([exact_hz]):
                    return place
        offset_hz = 4 * rbw_hz * (1 if at_hz > setup.fundamental_hz else -1)
        if not self._stimulus.lowest_hz < at_hz + offset_hz < self._stimulus.highest_hz:
            offset_hz = -offset_hz
        # A stray tone need not be steady enough for a narrower filter.
        return Target(at_hz, at_hz + offset_hz, rbw_hz, rbw_hz, is_steady=False)

    def _next_scan(self) -> _Wanted | None:
        """The most useful scan, if there is one and time for it."""
        minutes = self._deadline.at_s / 60
        if self._scanner.traces and (
            len(self._scans) > _TRACES_A_MINUTE * minutes
            or sum(len(scan.levels_dbm) for scan in self._scans[1:]) > _CELLS_A_MINUTE * minutes
        ):
            return None
        is_late, wanted = self._chase_deadline.has_passed, None
        if not self._is_tone_unresolved():
            wanted = self._chase(self._worst_mw / 2 if is_late else 0.0)
            wanted = wanted or (None if is_late else self._follow_hint())
        if wanted := wanted or self._clear():
            scan_s = self._scanner.time_s(*wanted.band_hz, wanted.rbw_hz)
            return wanted if self._deadline.allows(scan_s) else None
        return None

    def _is_tone_unresolved(self) -> bool:
        """Until the narrowest filter has drawn the tone, a spur of any size may lie under it."""
        cells, coverage = self._cells, self._coverage
        is_wide = cells.rbw_hz > self._stimulus.narrow_rbw_hz
        on_tone = distance_hz(cells.middle_hz, coverage.tones_hz) < cells.rbw_hz
        return bool((is_wide & on_tone & (cells.read_mw > _ALIKE * coverage.tone_mw)).any())

    def _chase(self, least_mw: float) -> _Wanted | None:
        """A narrower scan of the largest peak over `least_mw` that is too coarse to read yet."""
        cells, rbw_hz = self._cells, self._bench.setup.rbw_hz
        peaks_mw = np.where(cells.rbw_hz > rbw_hz, self._peaks_mw(), 0)
        if peaks_mw.max() <= least_mw:
            return None
        top = int(peaks_mw.argmax())
        # A line may lie just over the edge of the cell that reads it highest.
        margin_hz = (cells.high_hz[top] - cells.low_hz[top]) / 4
        low_hz, high_hz = cells.low_hz[top] - margin_hz, cells.high_hz[top] + margin_hz
        return self._narrower(low_hz, high_hz, cells.rbw_hz[top])

    def _follow_hint(self) -> _Wanted | None:
        cells = self._cells
        for low_hz, high_hz in self._hints_hz:
            under = cells.only((cells.high_hz > low_hz) & (cells.low_hz < high_hz))
            if (under.scan == 0).all():
                return self._narrower(under.low_hz[0], under.high_hz[-1], under.rbw_hz[0] / 3)
        return None

    def _clear(self) -> _Wanted | None:
        """A narrower scan of the cell that could hide the largest spur, if any could matter."""
        cells, coverage = self._cells, self._coverage
        limit_db = self._stimulus.config.limits.sfdr_dbc
        # To 3 dB under the limit, so that a part which only just meets it can pass.
        limit_mw = coverage.tone_mw * 10 ** (-limit_db / 10) / 2 if limit_db else np.inf
        wanted_mw = min(_CLEARED * self._worst_mw, limit_mw)
        is_close, is_known = coverage.is_close(cells), coverage.is_known(cells)
        bound_mw = coverage.unexplained_mw(cells)
        can_narrow = cells.rbw_hz > self._stimulus.narrow_rbw_hz
        # Nothing is gained under what the narrowest filter has left.
        wanted_mw = max(wanted_mw, bound_mw[~is_close & ~can_narrow].max(initial=0))
        is_open = bound_mw > wanted_mw
        is_open &= ~(coverage.is_under_spur(cells) | coverage.is_blocked(cells))
        open_mw = np.where(is_open & can_narrow, bound_mw, 0)
        if not open_mw.any():
            return None
        due_mw = self._due_mw(open_mw, is_known, limit_mw)
        # Of cells that are equally urgent, the one that could hold most comes first.
        return self._scan_about(int((due_mw + 1e-9 * open_mw).argmax()), open_mw, is_known)

    def _scan_about(self, top: int, open_mw: Floats, is_known: Mask) -> _Wanted:
        """A narrower scan of this cell, and of its neighbours that need one about as much."""
        cells, coverage, middle_hz = self._cells, self._coverage, self._cells.middle_hz
        is_alike = open_mw > np.where(is_known, _FILLED * coverage.tone_mw, _ALIKE * open_mw[top])
        is_alike[top] = True
        alike = np.flatnonzero(is_alike & (cells.scan == cells.scan[top]))
        step_hz, at_hz = (cells.high_hz - cells.low_hz)[alike].max(), middle_hz[alike]
        is_apart = np.diff(at_hz, prepend=at_hz[0]) > (self._pace.gap_cells + 0.5) * step_hz
        group = np.cumsum(is_apart)
        # A narrower filter cuts each cell into 3 to 10.
        is_near = np.abs(at_hz - middle_hz[top]) <= self._pace.most_cells / 8 * step_hz
        run = alike[is_near & (group == group[np.searchsorted(alike, top)])]
        return self._narrower(cells.low_hz[run[0]], cells.high_hz[run[-1]], cells.rbw_hz[top])

    def _due_mw(self, open_mw: Floats, is_known: Mask, limit_mw: float) -> Floats:
        """How urgent each cell is. Those that the coupling hides are slow to search, and wait."""
        large_mw, is_low = LARGE * self._coverage.tone_mw, self._coverage.is_low(self._cells)
        due_mw = np.minimum(open_mw, np.where(is_low & is_known, large_mw, np.inf))
        is_peak = (self._cells.stands_out | is_known) & (self._cells.read_mw > large_mw / 2)
        waits = is_low & ~is_peak
        if (open_mw[~is_low] <= limit_mw).all():
            waits &= open_mw <= limit_mw
        return due_mw * np.where(waits, _LOW_PRIORITY, 1)

    def _narrower(self, low_hz: float, high_hz: float, rbw_hz: float) -> _Wanted:
        """A scan of this band with a filter at least three times narrower than this."""
        first, quick_hz = self._scans[0], self._bench.setup.rbw_hz
        low_hz, high_hz = float(max(low_hz, first.low_hz)), float(min(high_hz, first.high_hz))
        most_hz = min(rbw_hz / _NARROWER, (high_hz - low_hz) / STEP_RBWS / self._pace.fewest_cells)
        if rbw_hz <= quick_hz and not self._scanner.traces:
            # Such narrow filters are slow, so they take the fewest cells that will do.
            most_hz = rbw_hz / _NARROWER
        # Stop on the way at the filter that lines are read with.
        least_hz = quick_hz if rbw_hz > quick_hz else self._stimulus.narrow_rbw_hz
        limits = self._bench.analyzer.limits
        return _Wanted((low_hz, high_hz), max(widest_within(limits, most_hz), least_hz))
