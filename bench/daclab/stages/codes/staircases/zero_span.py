"""Staircases on a swept analyzer, which stays on the carrier and shows its level against time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from daclab.model.arrays import Floats, from_db, to_db
from daclab.model.readings import Setup
from daclab.procedure.attenuator import attenuation_for
from daclab.procedure.bandwidths import bandwidths_hz
from daclab.procedure.guarded import GuardedBench, is_refused
from daclab.procedure.instruments import Instruments, driver_faults
from daclab.procedure.self_test import CodePair
from daclab.stages.codes.staircases.layout import KIND, Layout, Staircases
from daclab.stages.codes.staircases.receiver import Option, Receiver, cycle_lengths
from daclab.stages.codes.staircases.traces import LEAST_PERIODS, SPARE_TIME, Trace
from daclab_drivers import InstrumentError

#: The kind of the square waves that try each carrier.
TRIAL = "carrier"
# A Gaussian filter this far under the carrier keeps out the reference's own steps, and 0 Hz.
_CARRIER_RBWS = 6
# In 1 / RBW: the lengths of slot to choose from, and how long the filter takes to settle to 1 %.
_SLOTS_RBW, _SETTLING_RBW = (3, 4.5, 7, 11, 18, 30), 0.4
_LEAST_POINTS_A_SLOT = 4
_CELLS, _GAP, _COARSE_CELLS = 24, 6, 9
# A pattern advances by this share of the range, or these codes. Its coarse window spans 2.5 times
# as much, and the mixer, with no attenuation, bends a larger signal.
_ADVANCE_SHARE, _LEAST_ADVANCE = 1 / 64, 48
_MIXER_ROOM_DB = 6.0
# The lowest cell stays this many times above the noise in the filter, so that it reads linearly.
_ABOVE_NOISE = 5
_SHORTEST_SWEEP_S = 2e-3
# The third harmonic is a small correction, so it gets this share of the carrier's periods.
_THIRD_SHARE = 0.25
# A third harmonic that is this much noisier than the carrier, for each LSB, corrects nothing.
_MOST_THIRD_NOISE = 25
# A trial sweep holds so many independent looks at the noise.
_TRIAL_LOOKS = 200
_TRIAL_CYCLES = 16


class ZeroSpan(Receiver):
    def __init__(self, instruments: Instruments, setup: Setup) -> None:
        super().__init__(instruments, setup)
        assert instruments.analyzer is not None
        self._analyzer, self._limits = instruments.analyzer, instruments.analyzer.limits
        self._least_db = setup.attenuation_db

    def layouts(self) -> list[Layout]:
        setup, limits = self.setup, self._limits
        advance = max(_ADVANCE_SHARE * 2**setup.bits, _LEAST_ADVANCE)
        widest = Layout(0, 0, _CELLS, _GAP, math.ceil(2 * advance / _CELLS), _COARSE_CELLS)
        rbws_hz = bandwidths_hz(limits)
        # Below the lowest, a pattern of one window would not fit the buffer.
        fewest_cycles = _SLOTS_RBW[0] * _CARRIER_RBWS * replace(widest, windows=1).slots
        lowest_hz = max(
            1.2 * limits.min_hz, fewest_cycles * setup.sample_rate_hz / self.most_points
        )
        highest_hz = min(
            limits.max_hz / 3, 4 * _CARRIER_RBWS * rbws_hz[-1], setup.sample_rate_hz / 4
        )
        found = []
        for samples in cycle_lengths(setup, lowest_hz, highest_hz):
            carrier_hz = setup.sample_rate_hz / samples
            for rbw_hz in [hz for hz in rbws_hz if hz <= carrier_hz / _CARRIER_RBWS][-2:]:
                for length in _SLOTS_RBW:
                    cycles = math.ceil(length * carrier_hz / rbw_hz)
                    most_slots = min(
                        self.most_points // (cycles * samples),
                        # Padding adds up to a twentieth.
                        int(limits.zero_span_points / _LEAST_POINTS_A_SLOT / 1.05 / SPARE_TIME),
                    )
                    timed = replace(
                        widest, cycle_samples=samples, slot_cycles=cycles, rbw_hz=rbw_hz
                    )
                    if layout := timed.holding(most_slots):
                        found.append(layout)
        return [layout for layout in found if self._longest_s(layout) >= _SHORTEST_SWEEP_S]

    def _most_periods(self, size: int, layout: Layout) -> int:
        slots = SPARE_TIME * size / (layout.cycle_samples * layout.slot_cycles)
        return max(int(self._limits.zero_span_points / _LEAST_POINTS_A_SLOT / slots), 1)

    def _longest_s(self, layout: Layout) -> float:
        return self._most_periods(layout.size, layout) * layout.size / self.setup.sample_rate_hz

    def _sweeps(self, size: int, layout: Layout, periods: int) -> tuple[int, float]:
        """How many sweeps hold these periods of a pattern of this size, and the length of each."""
        count = math.ceil(periods / self._most_periods(size, layout))
        period_s = size / self.setup.sample_rate_hz
        each_s = SPARE_TIME * math.ceil(periods / count) * period_s
        return count, max(each_s, _SHORTEST_SWEEP_S)

    def reading_time_s(self, layout: Layout, periods: int) -> float:
        plans = (self._sweeps(layout.size, layout, n) for n in (periods, _third_periods(periods)))
        return sum(count * self._analyzer.zero_span_time_s(each_s) for count, each_s in plans)

    @contextmanager
    def prepared(self, bench: GuardedBench) -> Iterator[None]:
        self._least_db = bench.least_attenuation_db
        with bench.tuned(purpose=KIND):
            yield

    def _attenuation_db(self, bench: GuardedBench, span_codes: int) -> float:
        """The least that suits a pattern over so many codes. The sine's is the most."""
        level_dbm = bench.full_scale_dbm + to_db(span_codes / 2**self.setup.bits) + _MIXER_ROOM_DB
        wanted_db = attenuation_for(max(level_dbm, -100), self._limits)
        return min(max(wanted_db, self._least_db), bench.setup.attenuation_db)

    def _sweep(self, bench: GuardedBench, frequency_hz: float, seconds: float) -> Floats:
        """Peak volts. Frequency and time are on the source's clock."""
        with driver_faults("analyzer"):
            bench.tune(bench.setup.attenuation_db, bench.setup.rbw_hz)
            bench.clock.charge(self._analyzer.zero_span_time_s(seconds))
            ratio = bench.clock_ratio
            reply = self._analyzer.zero_span(frequency_hz * ratio, seconds / ratio)
            levels_dbm = np.maximum(np.asarray(reply, dtype=float), -400)
        if levels_dbm.shape != (self._limits.zero_span_points,) or not (levels_dbm < 100).all():
            raise InstrumentError(
                f"the analyzer's zero_span must return {self._limits.zero_span_points} levels in "
                f"dBm, as limits.zero_span_points says, but gave "
                f"{np.array2string(levels_dbm, threshold=8)}"
            )
        return np.asarray(from_db(levels_dbm - 10))

    def _trial(self, bench: GuardedBench, layout: Layout, codes: list[int]) -> Floats:
        """The mean square volts at the carrier and its third harmonic. NaN if it is refused."""
        squares = np.full(2, np.nan)
        seconds = max(_TRIAL_LOOKS / layout.rbw_hz, 5 * _SHORTEST_SWEEP_S)

        def read() -> None:
            cycle = np.repeat(codes, layout.cycle_samples // 2)
            bench.play(TRIAL, np.tile(cycle, _TRIAL_CYCLES), CodePair(codes))
            for place, number in enumerate((1, 3)):
                volts = self._sweep(bench, number * layout.carrier_hz(self.setup), seconds)
                squares[place] = np.mean(volts**2)
            bench.keep("rms_v", np.sqrt(squares).tolist())

        attenuation_db = self._attenuation_db(bench, 3 * layout.windows * layout.cells // 2)
        with bench.tuned(attenuation_db=attenuation_db, rbw_hz=layout.rbw_hz):
            is_refused(read)
        return squares

    def survey(self, bench: GuardedBench, layouts: list[Layout]) -> Iterator[Option]:
        """Each carrier is heard with a square wave, and with none, in its widest filter."""
        # This place is clear of the rails and of the major carry.
        low = int(0.3 * 2**self.setup.bits)
        height = max(int(_ADVANCE_SHARE * 2**self.setup.bits), _LEAST_ADVANCE)
        widest = {each.cycle_samples: each for each in sorted(layouts, key=lambda x: x.rbw_hz)}
        for samples, tried in widest.items():
            noise_v2 = self._trial(bench, tried, [low, low])
            signal_v2 = self._trial(bench, tried, [low, low + height]) - noise_v2
            if not signal_v2[0] > 10 * noise_v2[0]:
                continue
            lsb_v = math.sqrt(signal_v2[0]) / height
            densities = noise_v2 / np.maximum(signal_v2, 1e-30) * height**2 / tried.rbw_hz
            reads_third = bool(densities[1] <= _MOST_THIRD_NOISE**2 * densities[0])
            for layout in (each for each in layouts if each.cycle_samples == samples):
                gap = math.ceil(_ABOVE_NOISE * math.sqrt(densities[0] * layout.rbw_hz))
                # Half of the noise moves the level, and the rest only turns the phase.
                sigma_lsb = math.sqrt(densities[0] / 2 / self._settled_s(layout))
                if gap <= _CELLS:
                    raised = replace(layout, gap=max(gap, _GAP))
                    yield Option(raised, lsb_v, sigma_lsb, reads_third)

    def _settled_s(self, layout: Layout) -> float:
        """How long a cell is heard for. The filter itself averages for about half of 1 / RBW."""
        slot_s = layout.slot_s(self.setup)
        point_s = min(self._longest_s(layout) / self._limits.zero_span_points, slot_s / 4)
        return slot_s - point_s - (2 * _SETTLING_RBW - 0.5) / layout.rbw_hz

    def read(
        self, bench: GuardedBench, option: Option, about: Staircases, periods: int
    ) -> tuple[list[Trace], list[Trace]]:
        layout, slot_s = option.layout, option.layout.slot_s(self.setup)

        def traces(number: int, periods: int) -> list[Trace]:
            count, each_s = self._sweeps(about.size, layout, periods)
            slots_a_point = each_s / self._limits.zero_span_points / slot_s
            settling = _SETTLING_RBW / layout.rbw_hz / slot_s + slots_a_point / 2
            frequency_hz = number * layout.carrier_hz(self.setup)
            sweeps = (self._sweep(bench, frequency_hz, each_s) for _ in range(count))
            return [Trace(volts, slots_a_point, settling) for volts in sweeps]

        usual = max(about.span_codes, 3 * layout.windows * layout.cells // 2)
        with bench.tuned(attenuation_db=self._attenuation_db(bench, usual), rbw_hz=layout.rbw_hz):
            bench.play(KIND, about.codes(), about)
            carrier = traces(1, periods)
            return carrier, traces(3, _third_periods(periods)) if option.reads_third else []


def _third_periods(periods: int) -> int:
    return max(math.ceil(_THIRD_SHARE * periods), LEAST_PERIODS)
