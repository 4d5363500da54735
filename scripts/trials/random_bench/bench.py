"""One drawn bench: its drivers, its clock and its truth."""

from dataclasses import replace

import numpy as np

import daclab
from daclab_drivers import SourceLimits
from trials.plain_drivers import PlainSource
from trials.random_bench.analyzer import SweptAnalyzer
from trials.random_bench.digitizer import Recorder
from trials.random_bench.draw import SWEPT, Draw
from trials.random_bench.meter import IntegratingMeter
from trials.random_bench.part import Part
from trials.random_bench.signal import Path, Signal

# So many benches have a meter that they could do without.
_SPARE_METERS = 0.1


class RandomBench:
    """Whatever is left as None, the seed decides.

    `effects` lists names from `EFFECTS`, or maps them to sizes, where 1 is the usual one.
    With `typical`, sizes and error figures keep their usual values. `part` replaces the drawn one.
    """

    def __init__(
        self,
        seed,
        effects=None,
        *,
        instrument=None,
        speed=None,
        bits=12,
        meter=None,
        typical=False,
        sample_rate_hz=None,
        max_points=None,
        zero_span_points=None,
        part=None,
    ):
        self._draw = draw = Draw(seed, effects, instrument, speed, typical)
        self.bits, self.effects, self.instrument = bits, draw.sizes, draw.instrument
        self.sample_rate_hz = sample_rate_hz or self._drawn_rate_hz()
        self.time_s, self.signal, self._started_s = 0.0, None, 0.0
        self.part = part or Part(draw, bits)
        #: The truth: where each code settles, in end-point LSB.
        self.levels_lsb = self.part.levels_lsb

        self.source = PlainSource(self)
        max_points = max_points or 2 ** int(draw.random("buffer").integers(16, 19))
        self.source.limits = SourceLimits(max_points=max_points)
        self.analyzer = (SweptAnalyzer if draw.instrument in SWEPT else Recorder)(self, draw)
        if zero_span_points is not None:
            self.analyzer.limits = replace(self.analyzer.limits, zero_span_points=zero_span_points)
        coupling_hz = self.analyzer.coupling_hz
        self.path = Path(draw, self.part.full_scale_v, self.sample_rate_hz, coupling_hz)
        #: The lowest tone that the source can loop, and the path and the instrument pass.
        self.lowest_hz = max(
            self.sample_rate_hz / max_points, self.path.lowest_hz, self.analyzer.limits.min_hz
        )
        if meter is None:
            is_slow = self.part.slowest_hz < self.lowest_hz or "self-heating" in self.effects
            meter = is_slow or draw.random("has meter").random() < _SPARE_METERS
        self.meter = IntegratingMeter(self, draw, self.part.full_scale_v) if meter else None

    def _drawn_rate_hz(self):
        if self._draw.speed == "fast":
            return float(self._draw.random("rate").choice([20e6, 50e6, 100e6]))
        return 1e6 if self.instrument in SWEPT else 200e3

    def __str__(self):
        effects = ", ".join(f"{name} x{size:.2g}" for name, size in self.effects.items())
        return (
            f"{self.instrument}{' and meter' if self.meter else ''}, {self._draw.speed} part at "
            f"{self.sample_rate_hz / 1e6:g} MSa/s, from {self.lowest_hz:.0f} Hz: "
            f"{effects or 'no effect'}"
        )

    def run(self, method="signed", out=None, **sections):
        """Each keyword is a section of the configuration."""
        needed = {
            "dut": {"bits": self.bits},
            "source": {"sample_rate_hz": self.sample_rate_hz},
            "measure": {"method": method},
            "meter": {"driver": f"{IntegratingMeter.__module__}:IntegratingMeter"}
            if self.meter
            else {},
        }
        config = sections | {name: keys | sections.get(name, {}) for name, keys in needed.items()}
        return daclab.run(config, out, source=self.source, analyzer=self.analyzer, meter=self.meter)

    def play(self, codes, sample_rate_hz):
        if np.min(codes) < 0 or len(codes) > self.source.limits.max_points:
            raise ValueError("a code is negative, or the pattern does not fit the buffer")
        self.time_s += self.source.load_time_s(len(codes))
        if size := self._draw.size("wrap-gap"):
            codes = np.pad(codes, (0, max(round(2 * size), 1)), mode="edge")
        self._started_s = self.time_s
        self.signal = Signal(self.part.play(codes, sample_rate_hz, self.time_s), self.path)

    @property
    def output_on(self):
        return self.signal is not None

    @output_on.setter
    def output_on(self, is_on):
        self.signal = self.signal if is_on else None

    def mean_level(self, start_s, stop_s):
        if not self.signal:
            return 0.0
        mean = self.signal.output.mean(start_s - self._started_s, stop_s - self._started_s)
        return mean + self.part.unsettled(start_s, stop_s)
