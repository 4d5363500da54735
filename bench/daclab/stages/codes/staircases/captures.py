"""Staircases on a digitizer: a filter in software does to a capture what zero span does."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import fft

from daclab.model.arrays import Floats, from_db
from daclab.model.readings import Setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import Instruments, driver_faults
from daclab.procedure.self_test import CodePair
from daclab.stages.codes.staircases.layout import INPUT, KIND, Layout, Staircases
from daclab.stages.codes.staircases.receiver import Option, Receiver, cycle_lengths
from daclab.stages.codes.staircases.traces import SPARE_TIME, Trace
from daclab_drivers import OverloadError
from daclab_drivers.digitizers.record import Record

#: The kind of the constant patterns that show the coupling and the noise.
HELD = "held"
# The filter is a triangle two cycles long, which has nulls at DC and at every other harmonic.
# So the middle third of a slot feels nothing of its neighbours. Part of that is left for timing.
_SLOT_CYCLES, _SETTLING_SLOTS, _SETTLED_CYCLES = 3, 0.4, 1.6
_POINTS_A_CYCLE = 6
# The filter is 68 dB down so many harmonics away, and is cut off there.
_REACH = 16
# Low enough to be static, and above the hum.
_LOWEST_HZ = 2.5e3
# With no anti-alias filter, each edge falls on a whole sample. Lower carriers lose less by it.
_UNKNOWN_BAND_HZ = 20e3
# A window has up to this share of the codes, or these many.
_WINDOW_SHARE, _USUAL_CELLS, _FEWEST_CELLS = 1 / 64, 32, 4
# Long enough for an AC coupling to let go of most of a step.
_HOLD_S = 0.5
_NOISE_CYCLES = 500
# The room on a range for overshoot, and for what the coupling still passes of the last pattern.
_HEADROOM = 1.3
# A converter's own errors are a share of its step, so a range must be finer than the DAC if it can.
_MOST_STEP_LSB = 1.0
# Captures longer than this are split, to spare the host.
_MOST_SAMPLES = 2**21
_ATTEMPTS = 4


def demodulated(record: Record, carrier_hz: float, numbers: tuple[int, ...]) -> list[Trace]:
    """The level of each of these harmonics of the carrier against time."""
    size = int(fft.next_fast_len(len(record.volts), real=True))
    spectrum = fft.rfft(record.volts - record.volts.mean(), size) * (2 / size)
    cycles = size * carrier_hz / record.sample_rate_hz
    points, traces = int(fft.next_fast_len(math.ceil(_POINTS_A_CYCLE * cycles))), []
    for number in numbers:
        first, last = (int(cycles * (number + side * _REACH)) for side in (-1, 1))
        bins = np.arange(max(first, -size // 2 + 1), min(last, size // 2))
        lines = spectrum[np.abs(bins)] * np.sinc(bins / cycles - number) ** 2
        # Adding the lines that fall on one another takes samples of the filter's output.
        real, imag = (
            np.bincount(bins % points, part, points)
            for part in (lines.real, np.sign(bins) * lines.imag)
        )
        volts = np.abs(fft.ifft(real + 1j * imag, norm="forward"))
        ends = math.ceil(2 * points / cycles)
        volts = volts[ends : points * len(record.volts) // size - ends]
        traces.append(Trace(volts, cycles / points / _SLOT_CYCLES, _SETTLING_SLOTS))
    return traces


class Captures(Receiver):
    no_hurry_s = 120.0

    def __init__(self, instruments: Instruments, setup: Setup) -> None:
        super().__init__(instruments, setup)
        assert instruments.digitizer is not None
        self._digitizer = instruments.digitizer
        self._top_hz = setup.digitizer_max_hz or _UNKNOWN_BAND_HZ
        if setup.analog_filter:
            self._top_hz = min(self._top_hz, 3 * setup.analog_filter["cutoff_hz"])
        self._longest_s = setup.digitizer_max_s or math.inf
        # The volts between neighbouring codes, and the offset and noise to leave room for.
        self._step_v = self._offset_v = 0.0
        self._ranges_down = False

    def layouts(self) -> list[Layout]:
        setup, count = self.setup, 2**self.setup.bits
        most = min(max(_WINDOW_SHARE * count, _USUAL_CELLS), count // 4)
        widths = {2 * int(most / 2 ** (n / 3) / 2) for n in range(int(3 * math.log2(most)))}
        # The third harmonic should be in the band, and only a slow DAC may force it out.
        highest_hz = min(self._top_hz / 3, setup.sample_rate_hz / 4)
        found = []
        for samples in cycle_lengths(setup, min(_LOWEST_HZ, highest_hz / 3), highest_hz):
            for cells in sorted(width for width in widths if width >= _FEWEST_CELLS):
                layout = Layout(samples, _SLOT_CYCLES, cells, min(max(cells // 4, 6), count // 8))
                fits = layout.size <= self.most_points
                if fits and self._length_s(layout.size, layout, 1) <= self._longest_s:
                    found.append(layout)
        return found

    def _length_s(self, size: int, layout: Layout, periods: int) -> float:
        """The filter loses two cycles at each end of a capture."""
        samples = SPARE_TIME * periods * size + 8 * layout.cycle_samples
        return samples / self.setup.sample_rate_hz

    def _captures(self, size: int, layout: Layout, periods: int) -> tuple[int, float]:
        """The quickest way to capture these periods: how many captures, and the length of each.

        An oscilloscope's record grows in large steps, so many short ones may be quicker than one.
        """
        longest_s = min(self._longest_s, _MOST_SAMPLES / (self.setup.digitizer_hz or 1))
        most = max(int(longest_s / self._length_s(size, layout, 1)), 1)
        counts = np.unique(np.ceil(math.ceil(periods / most) * np.geomspace(1, 10, 12)))
        plans = [
            (int(count), self._length_s(size, layout, math.ceil(periods / count)))
            for count in counts
        ]
        return min(plans, key=lambda plan: plan[0] * self._digitizer.capture_time_s(plan[1]))

    def reading_time_s(self, layout: Layout, periods: int) -> float:
        count, each_s = self._captures(layout.size, layout, periods)
        return count * self._digitizer.capture_time_s(each_s)

    @contextmanager
    def prepared(self, bench: GuardedBench) -> Iterator[None]:
        with bench.tuned(purpose=KIND), self._digitizer.ac_coupled():
            bench.prepare()
            try:
                yield
            finally:
                with driver_faults("analyzer"):
                    self._digitizer.set_attenuation(bench.setup.attenuation_db)

    def _capture(self, bench: GuardedBench, seconds: float) -> Record:
        """A fine range clips until the coupling has let go of the last change of level."""
        seconds = min(seconds, self._longest_s)
        for left in reversed(range(_ATTEMPTS)):
            bench.clock.charge(self._digitizer.capture_time_s(seconds))
            try:
                with driver_faults("analyzer"):
                    return self._digitizer.capture(seconds)
            except OverloadError:
                bench.clock.charge(self._digitizer.capture_time_s(seconds))
                if not left:
                    raise
        raise AssertionError

    def _fit_range(self, bench: GuardedBench, height_lsb: float) -> float | None:
        """The finest range for cells up to this height. The pattern's mean is at 0 V."""
        peak_v = _HEADROOM * (0.8 * height_lsb * self._step_v + self._offset_v)
        ladder = self.setup.ranges_v
        if not ladder:
            return None
        main_v = ladder[min(round(bench.setup.attenuation_db / 10), len(ladder) - 1)]
        with driver_faults("analyzer"):
            return self._digitizer.fit_range(min(peak_v, main_v) if self._ranges_down else main_v)

    def _settled_v(self, bench: GuardedBench, code: int) -> float:
        """The input's mean, a while after this code was set."""
        bench.play(HELD, np.full(256, code), CodePair([code, code]))
        until_s = bench.clock.elapsed_s + _HOLD_S
        while True:
            volts = self._capture(bench, _HOLD_S / 10).volts
            if bench.clock.elapsed_s >= until_s:
                return float(volts.mean())

    def _may_range_down(self, bench: GuardedBench) -> bool:
        """Only an input that blocks DC can. The codes are chosen to fit the sine's range."""
        if (
            len(self._digitizer.stated.ranges_v) < 2
            or bench.config.analyzer.attenuation_db is not None
        ):
            return False
        codes = 2**self.setup.bits // 8 * np.array([3, 1])
        try:
            high_v, low_v = (self._settled_v(bench, code) for code in codes.tolist())
        except OverloadError:
            return False
        self._offset_v = abs(low_v)
        return bool(abs(high_v - low_v) < np.ptp(codes) * self._step_v / 2)

    def survey(self, bench: GuardedBench, layouts: list[Layout]) -> Iterator[Option]:
        """The level is the sine's. The noise is read on each range that some window would take."""
        self._step_v = float(from_db(bench.full_scale_dbm - 10)) / self.setup.sine.amplitude
        self._ranges_down = self._may_range_down(bench)
        code = 2**self.setup.bits // 8
        bench.play(HELD, np.full(256, code), CodePair([code, code]))
        lsb_v, lowest_hz = 2 / np.pi * self._step_v, min(x.carrier_hz(self.setup) for x in layouts)
        records: dict[float | None, Record] = {}
        noises_v: dict[tuple[float | None, float], float] = {}
        for layout in sorted(layouts, key=lambda each: each.cells):
            carrier_hz = layout.carrier_hz(self.setup)
            range_v = self._fit_range(bench, layout.cells + 2 * layout.gap)
            if range_v not in records:
                try:
                    record = self._capture(bench, min(_NOISE_CYCLES / lowest_hz, 0.05))
                except OverloadError:
                    continue
                if records and record.step_v > _MOST_STEP_LSB * self._step_v:
                    return
                records[range_v] = record
            if (range_v, carrier_hz) not in noises_v:
                noises_v[range_v, carrier_hz] = _cell_noise_v(records[range_v], carrier_hz)
            yield Option(layout, lsb_v, noises_v[range_v, carrier_hz] / lsb_v, reads_third=True)

    def read(
        self, bench: GuardedBench, option: Option, about: Staircases, periods: int
    ) -> tuple[list[Trace], list[Trace]]:
        layout = option.layout
        height_lsb = max(about.heights_lsb.max(), layout.cells + 2 * layout.gap)
        range_v = self._fit_range(bench, height_lsb)
        bench.play(KIND, about.codes(), replace(about, range_v=range_v))
        count, each_s = self._captures(about.size, layout, periods)
        carrier_hz = layout.carrier_hz(self.setup) * bench.clock_ratio
        traces: list[list[Trace]] = []
        for _ in range(count):
            record = self._capture(bench, each_s / bench.clock_ratio)
            if not traces:
                bench.keep(INPUT, [float(record.volts.mean()), record.step_v])
            traces.append(demodulated(record, carrier_hz, (1, 3)))
        return [carrier for carrier, _ in traces], [third for _, third in traces]


def _cell_noise_v(record: Record, carrier_hz: float) -> float:
    """Of one cell, from a capture with no signal. A converter that stands still hides its own."""
    (trace,) = demodulated(record, carrier_hz, (1,))
    heard_v: Floats = np.sqrt(np.mean(trace.volts**2) / 2)
    samples = _SETTLED_CYCLES * record.sample_rate_hz / carrier_hz
    return max(float(heard_v), record.step_v / math.sqrt(6 * samples), 1e-12)
