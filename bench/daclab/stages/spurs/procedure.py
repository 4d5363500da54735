"""`method: spectrum`: the tone's own spurs, two tones, the noise, and a search for the rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from daclab.model.arrays import Floats
from daclab.model.readings import Setup
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.bandwidths import bandwidths_hz, widest_within
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import MARGIN, Work
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import offers
from daclab.procedure.small_patterns import SMALL_SHARE
from daclab.stages.spurs import places
from daclab.stages.spurs.band_scan import ATTENUATED, NOISE, QUIET, SEARCH
from daclab.stages.spurs.band_scanner import FEWEST_CELLS, BandScanner
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.line_reader import LineReader
from daclab.stages.spurs.lines import TWO_TONE, steps_attenuator
from daclab.stages.spurs.noise import read_noise
from daclab.stages.spurs.noise_band import NoiseBand
from daclab.stages.spurs.notch_procedure import NotchedNoise
from daclab.stages.spurs.places import distance_hz
from daclab.stages.spurs.planning import NOTCH_WORK, least_time_s, max_time_s
from daclab.stages.spurs.search import SpurSearch
from daclab.stages.spurs.stimulus import Stimulus
from daclab_drivers.base import Step

# Shares of the run's time. They were set by trials, so that two minutes of single readings leave
# about a third for the search's narrow scans.
_SCREEN, _SETTLE, _TWO_TONE, _FIRST_SCAN = 0.035, 0.05, 0.125, 0.26
_OWN_SPURS, _SMALL_TONE, _NOTCHED = 0.35, 0.135, 0.2
# Of the small tone's share. The attenuated scan reads a far larger noise, and so needs less.
_QUIET_PART, _ATTENUATED_PART = 0.6, 0.8 / 3
# To be fine enough to read noise from, the first scan may take this much of the time that is left.
_MOST_FIRST_SCAN = 0.45
# The estimates of a driver that takes traces also leave out its trials of itself.
_TRACED_MARGIN = 0.08
# Of the likely places beyond the low harmonics, so many of the highest are read in full.
_KEPT = 3
# The likely places: at most what a screen has time for, and the few that rounding makes largest.
_HIGH_HARMONICS, _ROUNDING_SPURS = 200, 8
# Cells of a trace for noise. These give its mean to 2 %, under the error of the analyzer's share.
_QUIET_TRACE_CELLS = 3000
# The next filter up in a 1-3-10 series, with room for rounding.
_NEXT_WIDER = 3.4
# A filter for noise leaves this share of the band clear of lines: enough of even the shortest scan.
_CLEAR_SHARE = 0.35


class _Run:
    def __init__(self, bench: GuardedBench) -> None:
        self.bench, self.stimulus = bench, Stimulus(bench)
        self.scanner = BandScanner(self.stimulus)
        self.searches = offers(bench.analyzer, "set_rbw") and bench.effort.automatic_readings
        self._plan_time()
        self.reader = LineReader(self.stimulus, self.stimulus.sine, self._is_hurried)
        self.products: LineReader | None = None
        self._first_rbw_hz = bench.setup.rbw_hz

    def _plan_time(self) -> None:
        bench, traces = self.bench, self.scanner.traces
        given = bench.config, bench.instruments, bench.setup
        whole_s, tone_hz = max_time_s(*given), np.array([bench.setup.fundamental_hz])
        self._notched_scans_s = notch_s = 0.0
        if bench.setup.notch:
            spare_s = max(whole_s - least_time_s(*given), 0)
            self._notched_scans_s = min(_NOTCHED * whole_s, spare_s / 2)
            notch_s = self._notched_scans_s + bench.time_s(NOTCH_WORK)
        self._time_s = whole_s - notch_s
        narrow_reading_s = bench.reading_time_s(tone_hz, self.stimulus.narrow_rbw_hz)
        # Finding the tone again at the end takes four narrow readings.
        end_s = whole_s * (1 - (_TRACED_MARGIN if traces else MARGIN)) - 4 * narrow_reading_s
        self.deadline = Deadline(bench.clock, end_s - notch_s)
        # Without traces, the search needs all the time that can be spared: about 250 readings to
        # draw the tone and follow a peak down, and so hardly any for narrow readings of harmonics.
        narrow_share, reserved_readings = (0.05, 20) if traces else (0.012, 250)
        self._is_hurried = bench.setup.harmonics * narrow_reading_s > narrow_share * self._time_s
        self._reserve_s = reserved_readings * bench.reading_time_s(tone_hz)

    def _seconds(self, share: float) -> float:
        """This share of the time, or less where the later scans would go without."""
        left_s = self.deadline.reserving(self._reserve_s).left_s
        return min(share * self._time_s, left_s * share / (share + _SMALL_TONE))

    def _after(self, share: float) -> Deadline:
        return self.deadline.within(self._seconds(share))

    def read_own_spurs(self) -> None:
        wanted_hz = np.r_[places.harmonics_hz(self.bench.setup), self._screened_hz()]
        deadline = Deadline(self.bench.clock, _OWN_SPURS * self._time_s)
        self.reader.add(self.reader.foreseen(wanted_hz), deadline)
        self.reader.settle(self._after(_SETTLE))

    def _likely_hz(self) -> Floats:
        """Clock spurs and images, the largest that rounding makes, and higher harmonics."""
        setup = self.bench.setup
        rounding = np.abs(np.fft.rfft(self.stimulus.sine.codes))
        rounding[[0, setup.cycles]] = 0
        rounding_hz = np.argsort(-rounding, kind="stable")[:_ROUNDING_SPURS] * setup.line_spacing_hz
        higher_hz = places.harmonic_hz(setup, setup.harmonics + 1 + np.arange(_HIGH_HARMONICS))
        likely_hz = np.r_[list(places.clock_places(setup).values()), rounding_hz]
        likely_hz = likely_hz if self.scanner.traces else np.r_[likely_hz, higher_hz]
        likely_hz = np.array(list(dict.fromkeys(likely_hz.round(6))))
        read_hz = [setup.fundamental_hz, *places.harmonics_hz(setup)]
        low_hz, high_hz = self.stimulus.band_hz
        is_new = distance_hz(likely_hz, read_hz) > 4 * setup.rbw_hz
        return likely_hz[is_new & (low_hz <= likely_hz) & (likely_hz <= high_hz)]

    def _screened_hz(self) -> Floats:
        """One quick reading at each likely place finds spurs far smaller than a search can."""
        bench, likely_hz = self.bench, self._likely_hz()
        if not bench.effort.automatic_readings or not len(likely_hz):
            return np.empty(0)
        count = int(self._seconds(_SCREEN) / bench.reading_time_s(likely_hz[:1]))
        likely_hz = likely_hz[: max(count, 2 * _ROUNDING_SPURS)]
        self.stimulus.take(
            self.stimulus.sine, lambda: bench.read_at("search", [0] * len(likely_hz), likely_hz)
        )
        levels_dbm = next(b.levels_dbm for b in bench.loads[-1].batches if b.role == "search")
        return likely_hz[np.argsort(levels_dbm)[::-1][:_KEPT]]

    def read_two_tones(self) -> None:
        setup = self.bench.setup
        if setup.sine.amplitude < 2 or not (
            pair := places.two_tones(setup, *self.stimulus.band_hz)
        ):
            return
        lower, upper = pair
        pattern = self.stimulus.pattern(TWO_TONE, [lower, upper], setup.sine.amplitude / 2)
        reader = LineReader(self.stimulus, pattern, self._is_hurried)
        deadline = self._after(_TWO_TONE)
        products = np.array([2 * lower - upper, 2 * upper - lower])
        reader.add(reader.foreseen(products * setup.line_spacing_hz), deadline)
        reader.settle(deadline)
        # More readings pay where a product is surely there, and hardly lower a bound.
        if reader.worst:
            reader.settle(self._after(_SETTLE))
            self.products = reader

    def _coverage(self) -> Coverage:
        return Coverage(self.bench.setup, self.bench.loads, self.reader.lines)

    def _noise_rbw_hz(self, most_hz: float) -> float:
        """The widest filter up to this that leaves room for noise between the lines so far."""
        band = NoiseBand(
            self.stimulus.band_hz, places.nyquist_hz(self.bench.setup), self._coverage()
        )
        narrow_hz = self.stimulus.narrow_rbw_hz
        # Whatever the filter, some of the band is lost to the coupling and to the tone.
        wanted_share = _CLEAR_SHARE * band.kept_share(narrow_hz)
        offered_hz = bandwidths_hz(self.bench.analyzer.limits)
        choices_hz = [most_hz, *(hz for hz in reversed(offered_hz) if narrow_hz <= hz < most_hz)]
        return next((hz for hz in choices_hz if band.kept_share(hz) >= wanted_share), narrow_hz)

    def scan_band(self) -> None:
        """The search's first scan, which also gives the noise if its filter is narrow enough."""
        scanner, band_hz = self.scanner, self.stimulus.band_hz
        seconds, most_s = self._seconds(_FIRST_SCAN), _MOST_FIRST_SCAN * self.deadline.left_s

        def read() -> None:
            rbw_hz, step_hz = scanner.choose(*band_hz, seconds)
            if (noise_rbw_hz := self._noise_rbw_hz(rbw_hz)) < rbw_hz:
                needed_s = min(scanner.time_s(*band_hz, noise_rbw_hz), most_s)
                rbw_hz, step_hz = scanner.choose(*band_hz, max(needed_s, seconds))
            self._first_rbw_hz = rbw_hz
            scanner.learn_filter(rbw_hz, step_hz)
            scanner.scan(SEARCH, band_hz, rbw_hz, step_hz)

        self.stimulus.take(self.stimulus.sine, read)

    def scan_under_small_tone(self) -> None:
        """With the least attenuation and with much more, which separates the analyzer's noise."""
        bench, setup, scanner = self.bench, self.bench.setup, self.scanner
        least_db = bench.least_attenuation_db - setup.attenuation_db
        steps_db = (2 * STEP_DB, STEP_DB, 0.0)
        more_db = next((db for db in steps_db if bench.attenuator.allows(db)), least_db)
        amplitude_lsb = min(max(SMALL_SHARE * setup.sine.middle, 2), setup.sine.amplitude)
        if amplitude_lsb > 2 * SMALL_SHARE * setup.sine.middle:
            # A DAC of few bits has no sine so small that the attenuation can go.
            least_db = 0.0
        if more_db - least_db < STEP_DB or not steps_attenuator(setup):
            return
        band_hz, first_hz = self.stimulus.band_hz, self._first_rbw_hz
        width_hz, seconds = float(np.ptp(band_hz)), self._seconds(_SMALL_TONE)
        # Wide, so that the quiet scan leaves no gaps, since it also hints at stray tones.
        most_hz = width_hz / _QUIET_TRACE_CELLS if scanner.traces else _NEXT_WIDER * first_hz
        wide_hz = self._noise_rbw_hz(max(first_hz, widest_within(bench.analyzer.limits, most_hz)))

        def read() -> None:
            rbw_hz = scanner.accepted_hz(wide_hz, first_hz)
            quiet_step_hz, attenuated_step_hz = (
                scanner.step_hz(width_hz, rbw_hz, part * seconds)
                for part in (_QUIET_PART, _ATTENUATED_PART)
            )
            scanner.scan(QUIET, band_hz, rbw_hz, quiet_step_hz, least_db)
            bench.guard.witness()
            scanner.scan(ATTENUATED, band_hz, rbw_hz, attenuated_step_hz, more_db)

        self.stimulus.take(self.stimulus.pattern(QUIET, [setup.cycles], amplitude_lsb), read)

    def search(self) -> None:
        """Then scan for noise alone, if the first scan has no room for it between the lines."""
        bench, scanner, band_hz = self.bench, self.scanner, self.stimulus.band_hz
        deadline = self.deadline
        if self._noise_rbw_hz(self._first_rbw_hz) < self._first_rbw_hz:
            deadline = deadline.reserving(bench.time_s(Work(readings=FEWEST_CELLS)))
        SpurSearch(self.stimulus, scanner, self.reader, deadline).run()
        if read_noise(bench.setup, bench.loads, self._coverage()) is not None:
            return
        narrower_hz = widest_within(bench.analyzer.limits, self._first_rbw_hz / 2)
        rbw_hz = self._noise_rbw_hz(narrower_hz)
        # Single readings can be spread out to fit the time. A trace cannot.
        if scanner.traces and not self.deadline.allows(scanner.time_s(*band_hz, rbw_hz)):
            return
        step_hz = scanner.step_hz(float(np.ptp(band_hz)), rbw_hz, self.deadline.left_s)
        self.stimulus.take(
            self.stimulus.sine, lambda: scanner.scan(NOISE, band_hz, rbw_hz, step_hz)
        )

    def close(self) -> None:
        """Find the tone again, and only then have any notch put in."""
        if not self.bench.setup.notch:
            self.stimulus.close()
            return
        notched, band_hz = NotchedNoise(self.stimulus, self.scanner), self.stimulus.band_hz
        scan_s = (self._notched_scans_s + self.deadline.left_s) / 2
        rbw_hz, _ = self.scanner.choose(*band_hz, scan_s)
        if not self.scanner.traces:
            # Noise needs as many readings as there is time for, and gaps between them do no harm.
            narrower_hz = widest_within(self.bench.analyzer.limits, rbw_hz / 2)
            rbw_hz = max(narrower_hz, self.stimulus.narrow_rbw_hz)
        notched.read_tones_before()
        self.stimulus.close()
        notched.read(self._noise_rbw_hz(rbw_hz), scan_s)


def spectrum_steps(bench: GuardedBench) -> Iterator[Step]:
    """For `daclab check`."""
    run = _Run(bench)

    def scan_near_tone() -> None:
        low_hz, high_hz = run.stimulus.band_hz
        tone_hz, rbw_hz = bench.setup.fundamental_hz, bench.setup.rbw_hz
        band_hz = max(tone_hz - 5 * rbw_hz, low_hz), min(tone_hz + 5 * rbw_hz, high_hz)
        run.stimulus.take(run.stimulus.sine, lambda: run.scanner.scan(SEARCH, band_hz, rbw_hz))

    yield "set up the analyzer", bench.prepare
    yield "find the tone", run.stimulus.find_tone
    if bench.effort.automatic_loads:
        yield "test each bit of the data path", run.stimulus.test_data_path
    yield "fit the attenuation to the tone", run.stimulus.fit_attenuation
    yield "read the tone again", run.stimulus.confirm_level
    if run.searches:
        yield "scan about the tone", scan_near_tone


def measure_spectrum(bench: GuardedBench) -> Setup:
    """Returns the setup to store."""
    run = _Run(bench)
    run.stimulus.find_tone()
    run.stimulus.test_data_path()
    run.stimulus.fit_attenuation()
    run.stimulus.confirm_level()
    run.stimulus.read_coupling()
    run.read_own_spurs()
    run.read_two_tones()
    if run.searches:
        run.scan_band()
        run.scan_under_small_tone()
        run.search()
    run.reader.settle(run.deadline)
    if run.products:
        run.products.settle(run.deadline)
    # An overload behind the notch may raise the attenuation, but the tone was read with this.
    attenuation_db = bench.setup.attenuation_db
    run.close()
    return replace(bench.setup, attenuation_db=attenuation_db)
