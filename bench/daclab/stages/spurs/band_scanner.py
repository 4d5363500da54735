"""Taking a scan: as a trace where the analyzer gives one, and otherwise reading by reading."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from daclab.model.arrays import Floats, from_db
from daclab.procedure.bandwidths import bandwidths_hz, widest_within
from daclab.procedure.guarded import is_refused
from daclab.procedure.instruments import driver_faults
from daclab.stages.spurs.band_scan import BandScan
from daclab.stages.spurs.stimulus import Stimulus
from daclab_drivers import InstrumentError
from daclab_drivers.analyzers.tracing import GAUSSIAN_NOISE_RBWS, STEP_RBWS, Tracing

#: The longest scan. More would only fill the record.
MOST_CELLS = 80_000
#: The shortest, which still gives the mean of its noise to about 1 dB.
FEWEST_CELLS = 50
# Readings may be this many bandwidths apart, if that allows a narrower filter. A tone between two
# then reads 4 dB low, where the next filter up would bring 5 dB more noise.
_WIDEST_STEP_RBWS = 1.15
# A witness after so many single readings costs 1 % of the time.
_WITNESS_EVERY = 100
# A filter under this share of what was asked is the widest that the analyzer has.
_NARROWED = 0.7


def _gaussian_loss_db(step_hz: float, rbw_hz: float) -> float:
    # A line lies at worst half a step from a point, and half a bandwidth loses 3.01 dB.
    return 3.01 * (step_hz / rbw_hz) ** 2


class BandScanner:
    """Chooses a scan's filter and step for the time that it has, takes it and records it."""

    def __init__(self, stimulus: Stimulus) -> None:
        self._stimulus, self._bench = stimulus, stimulus.bench
        analyzer = stimulus.bench.analyzer
        self._tracer = analyzer if isinstance(analyzer, Tracing) else None
        # How the filter differs from a Gaussian one: its noise bandwidth, and more loss.
        self._noise_rbws, self._further_db = GAUSSIAN_NOISE_RBWS, 0.0
        self._widest_hz = math.inf

    @property
    def traces(self) -> bool:
        return self._tracer is not None

    def time_s(self, low_hz: float, high_hz: float, rbw_hz: float) -> float:
        if self._tracer:
            with driver_faults("analyzer"):
                estimated_s = self._tracer.sweep_band_time_s(low_hz, high_hz, rbw_hz)
            return estimated_s * self._bench.clock.slowness
        return math.ceil((high_hz - low_hz) / STEP_RBWS / rbw_hz) * self._reading_s(rbw_hz)

    def _reading_s(self, rbw_hz: float) -> float:
        tone_hz = np.array([self._bench.setup.fundamental_hz])
        witness_s = self._bench.reading_time_s(tone_hz) / _WITNESS_EVERY
        return self._bench.reading_time_s(tone_hz, rbw_hz) + witness_s

    def choose(self, low_hz: float, high_hz: float, seconds: float) -> tuple[float, float]:
        """The narrowest bandwidth that covers a band in this time, and the step that it takes."""
        limits, width_hz = self._bench.analyzer.limits, high_hz - low_hz
        widest_hz = widest_within(limits, width_hz / FEWEST_CELLS)
        narrowest_hz = max(self._stimulus.narrow_rbw_hz, width_hz / MOST_CELLS / STEP_RBWS)
        choices = [hz for hz in bandwidths_hz(limits) if narrowest_hz <= hz < widest_hz]
        allowed_s = seconds if self.traces else seconds * _WIDEST_STEP_RBWS / STEP_RBWS
        fitting = (hz for hz in choices if self.time_s(low_hz, high_hz, hz) <= allowed_s)
        rbw_hz = next(fitting, widest_hz)
        rbw_hz = self.accepted_hz(rbw_hz, narrowest_hz)
        return rbw_hz, self.step_hz(width_hz, rbw_hz, seconds)

    def accepted_hz(self, rbw_hz: float, least_hz: float) -> float:
        """This bandwidth, or a narrower one if a driver that declares none refuses it."""
        bench, limits = self._bench, self._bench.analyzer.limits
        read = partial(bench.read_at, "search", [1], np.array([bench.setup.fundamental_hz]), 0.0)
        while not limits.rbws_hz and rbw_hz > least_hz and is_refused(partial(read, rbw_hz)):
            rbw_hz = widest_within(limits, rbw_hz / 2)
        return rbw_hz

    def step_hz(self, width_hz: float, rbw_hz: float, seconds: float) -> float:
        count = min(max(seconds / self._reading_s(rbw_hz), FEWEST_CELLS), MOST_CELLS)
        return max(STEP_RBWS * rbw_hz, width_hz / count)

    def learn_filter(self, rbw_hz: float, step_hz: float) -> None:
        """Slide the filter off the tone, since a driver may have taken another bandwidth."""
        if self.traces:
            return
        bench, setup = self._bench, self._bench.setup
        tone_hz, image_hz = setup.fundamental_hz, setup.sample_rate_hz - setup.fundamental_hz
        side = 1 if 4 * tone_hz < min(setup.sample_rate_hz, 2 * self._stimulus.highest_hz) else -1
        at_hz = tone_hz + side * np.r_[step_hz / 2, rbw_hz / 4 * np.arange(11)]
        between, *slope = from_db(bench.read_at("filter", [1] * len(at_hz), at_hz, 0, rbw_hz)) ** 2
        noise_rbws = (2 * sum(slope) / slope[0] - 1) / 4
        if noise_rbws < _NARROWED * GAUSSIAN_NOISE_RBWS:
            rbw_hz = self._widest_hz = rbw_hz * noise_rbws / GAUSSIAN_NOISE_RBWS
        # An image, or the analyzer's own peak at 0 Hz, would pass the filter too.
        elif min(tone_hz, image_hz - tone_hz) > 3 * rbw_hz:
            self._noise_rbws = noise_rbws
        loss_db = 10 * np.log10(slope[0] / between)
        self._further_db = max(loss_db - _gaussian_loss_db(step_hz, rbw_hz), 0)

    def scan(
        self,
        purpose: str,
        band_hz: tuple[float, float],
        rbw_hz: float,
        step_hz: float | None = None,
        extra_db: float = 0.0,
    ) -> BandScan:
        """Take and record a scan. A trace has a step of its own."""
        bench, (low_hz, high_hz) = self._bench, band_hz
        count = math.ceil((high_hz - low_hz) / (step_hz or STEP_RBWS * rbw_hz) - 1e-9)
        step_hz, true_hz = (high_hz - low_hz) / count, min(rbw_hz, self._widest_hz)
        scan = BandScan(
            low_hz,
            high_hz,
            low_hz + step_hz / 2,
            step_hz,
            true_hz,
            bench.setup.attenuation_db + extra_db,
            self._noise_rbws * true_hz,
            _gaussian_loss_db(step_hz, true_hz) + self._further_db,
            np.empty(count),
        )
        if self._tracer:
            scan = self._traced(self._tracer, scan)
        else:
            scan = replace(scan, levels_dbm=self._stepped(scan.frequencies_hz, rbw_hz, extra_db))
        series = scan.as_series()
        bench.keep(f"{purpose} {len(bench.loads[-1].series) + 1}", series)
        return BandScan.from_series(series)

    def _stepped(self, frequencies_hz: Floats, rbw_hz: float, extra_db: float) -> Floats:
        parts: list[Floats] = []
        for at_hz in np.array_split(
            frequencies_hz, math.ceil(len(frequencies_hz) / _WITNESS_EVERY)
        ):
            if parts:
                self._stimulus.guard.witness()
            parts.append(self._bench.read_at("scan", [0] * len(at_hz), at_hz, extra_db, rbw_hz))
        return np.concatenate(parts)

    def _traced(self, tracer: Tracing, wanted: BandScan) -> BandScan:
        bench, ratio = self._bench, self._bench.clock_ratio
        with driver_faults("analyzer"):
            estimated_s = tracer.sweep_band_time_s(wanted.low_hz, wanted.high_hz, wanted.rbw_hz)
            bench.clock.charge(estimated_s)
            bench.tune(wanted.attenuation_db, wanted.rbw_hz)
            low_hz = max(wanted.low_hz * ratio, bench.analyzer.limits.min_hz)
            trace = tracer.sweep_band(low_hz, wanted.high_hz * ratio)
        scan = replace(
            wanted,
            first_hz=trace.first_hz / ratio,
            step_hz=trace.step_hz / ratio,
            noise_bandwidth_hz=trace.noise_bandwidth_hz,
            loss_db=trace.loss_db,
            levels_dbm=np.maximum(np.asarray(trace.levels_dbm, dtype=float), -400),
        )
        at_hz, half_hz = scan.frequencies_hz, scan.step_hz / 2
        kept = (at_hz + half_hz > scan.low_hz) & (at_hz - half_hz < scan.high_hz)
        gap_hz = max(at_hz[0] - low_hz / ratio, scan.high_hz - at_hz[-1]) if kept.any() else np.inf
        if gap_hz > scan.step_hz or not (scan.levels_dbm < 100).all():
            raise InstrumentError("the analyzer's trace must cover its span with levels in dBm")
        return replace(scan, first_hz=at_hz[kept][0], levels_dbm=scan.levels_dbm[kept])
