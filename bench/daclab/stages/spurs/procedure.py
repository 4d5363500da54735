"""`method: spectrum`: the tone's own spurs, two tones, the noise, and a search for the rest."""

from collections.abc import Iterator

import numpy as np

from daclab.model.arrays import Floats
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.bandwidths import widest_within
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import MARGIN
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import offers
from daclab.procedure.small_patterns import SMALL_SHARE
from daclab.stages.spurs import places
from daclab.stages.spurs.band_scan import ATTENUATED, QUIET, SEARCH
from daclab.stages.spurs.band_scanner import BandScanner
from daclab.stages.spurs.line_reader import LineReader
from daclab.stages.spurs.lines import TWO_TONE, steps_attenuator
from daclab.stages.spurs.places import distance_hz
from daclab.stages.spurs.planning import max_time_s
from daclab.stages.spurs.search import SpurSearch
from daclab.stages.spurs.stimulus import Stimulus
from daclab_drivers.base import Step

# Shares of the run's time.
_SCREEN, _SETTLE, _TWO_TONE, _FIRST_SCAN, _NOISE_SCAN = 0.035, 0.05, 0.125, 0.26, 0.045
# The estimates of a driver that takes traces also leave out its trials of itself.
_TRACED_MARGIN = 0.08
# Of the likely places beyond the low harmonics, so many of the highest are read in full.
_KEPT = 3
_HIGH_HARMONICS, _ROUNDING_SPURS = 200, 8
_NOISE_TRACE_CELLS = 3000


class _Run:
    def __init__(self, bench: GuardedBench) -> None:
        self.bench, self.stimulus = bench, Stimulus(bench)
        self.time_s = max_time_s(bench.config, bench.instruments, bench.setup)
        self.scanner = BandScanner(self.stimulus)
        end_s = (1 - (_TRACED_MARGIN if self.scanner.traces else MARGIN)) * self.time_s
        tone_hz = np.array([bench.setup.fundamental_hz])
        closing_s = 4 * bench.reading_time_s(tone_hz, self.stimulus.narrow_rbw_hz)
        self.deadline = Deadline(bench.clock, end_s - closing_s)
        # Without traces, the search needs all the time that can be spared.
        narrow_s = bench.setup.harmonics * bench.reading_time_s(
            tone_hz, self.stimulus.narrow_rbw_hz
        )
        self.is_hurried = narrow_s > self.time_s * (0.05 if self.scanner.traces else 0.012)
        self._reserve_s = (20 if self.scanner.traces else 250) * bench.reading_time_s(tone_hz)
        self.reader = LineReader(self.stimulus, self.stimulus.sine, self.is_hurried)
        self.products: LineReader | None = None
        self.searches = offers(bench.analyzer, "set_rbw") and bench.effort.spare_readings

    @property
    def band_hz(self) -> tuple[float, float]:
        return self.stimulus.lowest_hz, min(
            places.nyquist_hz(self.bench.setup), self.stimulus.highest_hz
        )

    def _seconds(self, share: float) -> float:
        """This share of the time, or less where the search's narrow scans would go without."""
        left_s = self.deadline.reserving(self._reserve_s).left_s
        return min(share * self.time_s, left_s * share / (share + _NOISE_SCAN * 3))

    def _after(self, share: float) -> Deadline:
        return self.deadline.within(self._seconds(share))

    def read_own_spurs(self) -> None:
        setup = self.bench.setup
        wanted_hz = np.r_[places.harmonics_hz(setup), self._screened_hz()]
        self.reader.add(
            self.reader.foreseen(wanted_hz), Deadline(self.bench.clock, 0.35 * self.time_s)
        )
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
        low_hz, high_hz = self.band_hz
        is_new = distance_hz(likely_hz, read_hz) > 4 * setup.rbw_hz
        return likely_hz[is_new & (low_hz <= likely_hz) & (likely_hz <= high_hz)]

    def _screened_hz(self) -> Floats:
        """One quick reading at each likely place finds spurs far smaller than a search can."""
        bench, likely_hz = self.bench, self._likely_hz()
        if not bench.effort.spare_readings or not len(likely_hz):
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
        if setup.sine.amplitude < 2 or not (pair := places.two_tones(setup, *self.band_hz)):
            return
        lower, upper = pair
        pattern = self.stimulus.pattern(TWO_TONE, [lower, upper], setup.sine.amplitude / 2)
        reader, deadline = (
            LineReader(self.stimulus, pattern, self.is_hurried),
            self._after(_TWO_TONE),
        )
        products = np.array([2 * lower - upper, 2 * upper - lower])
        reader.add(reader.foreseen(products * setup.line_spacing_hz), deadline)
        reader.settle(deadline)
        # More readings pay where a product is surely there, and hardly lower a bound.
        if reader.worst:
            reader.settle(self._after(_SETTLE))
            self.products = reader

    def scan_band(self) -> None:
        seconds = self._seconds(_FIRST_SCAN)

        def read() -> None:
            self._rbw_hz, step_hz = self.scanner.choose(*self.band_hz, seconds)
            self.scanner.learn_filter(self._rbw_hz, step_hz)
            self.scanner.scan(SEARCH, self.band_hz, self._rbw_hz, step_hz)

        self.stimulus.take(self.stimulus.sine, read)

    def read_noise(self) -> None:
        """Scan under a small tone, with the least attenuation and with much more."""
        bench, setup, scanner = self.bench, self.bench.setup, self.scanner
        least_db = bench.least_attenuation_db - setup.attenuation_db
        steps_db = (2 * STEP_DB, STEP_DB, 0.0)
        more_db = next((db for db in steps_db if bench.attenuator.allows(db)), least_db)
        if more_db - least_db < STEP_DB or not steps_attenuator(setup):
            return
        width_hz, rbw_hz = float(np.ptp(self.band_hz)), self._rbw_hz
        # Wide enough that the quiet scan leaves no gaps, since it also hints at stray tones.
        most_hz = width_hz / _NOISE_TRACE_CELLS if scanner.traces else 3.4 * rbw_hz
        wide_hz = max(rbw_hz, widest_within(bench.analyzer.limits, most_hz))
        amplitude_lsb = min(max(SMALL_SHARE * setup.sine.middle, 2), setup.sine.amplitude)
        # A DAC of few bits has no sine so small that the attenuation can go.
        least_db *= amplitude_lsb <= 2 * SMALL_SHARE * setup.sine.middle
        pattern = self.stimulus.pattern(QUIET, [setup.cycles], amplitude_lsb)

        seconds = self._seconds(3 * _NOISE_SCAN) / 3

        def read() -> None:
            quiet_hz = scanner.accepted_hz(wide_hz, rbw_hz)
            steps_hz = [scanner.step_hz(width_hz, quiet_hz, n * seconds) for n in (1.8, 0.8)]
            scanner.scan(QUIET, self.band_hz, quiet_hz, steps_hz[0], least_db)
            self.stimulus.guard.witness()
            scanner.scan(ATTENUATED, self.band_hz, quiet_hz, steps_hz[1], more_db)

        if more_db > least_db:
            self.stimulus.take(pattern, read)


def spectrum_steps(bench: GuardedBench) -> Iterator[Step]:
    run = _Run(bench)

    def scan_near_tone() -> None:
        low_hz, high_hz = run.band_hz
        tone_hz, rbw_hz = bench.setup.fundamental_hz, bench.setup.rbw_hz
        band_hz = max(tone_hz - 5 * rbw_hz, low_hz), min(tone_hz + 5 * rbw_hz, high_hz)
        run.stimulus.take(run.stimulus.sine, lambda: run.scanner.scan(SEARCH, band_hz, rbw_hz))

    yield "set up the analyzer", bench.prepare
    yield "find the tone", run.stimulus.find_tone
    if bench.effort.spare_loads:
        yield "test each bit of the data path", run.stimulus.test_data_path
    yield "fit the attenuation to the tone", run.stimulus.fit_attenuation
    yield "read the tone again", run.stimulus.confirm_level
    if run.searches:
        yield "scan about the tone", scan_near_tone


def measure_spectrum(bench: GuardedBench) -> None:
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
        run.read_noise()
        SpurSearch(run.stimulus, run.scanner, run.reader, run.deadline).run()
    run.reader.settle(run.deadline)
    if run.products:
        run.products.settle(run.deadline)
    run.stimulus.close()
