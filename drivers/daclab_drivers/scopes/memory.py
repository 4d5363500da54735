"""Which memory depth and time base hold a capture, and what it costs. No I/O."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

#: Volts and seconds a division go in these steps.
STEPS_1_2_5 = tuple(float(f"{digit}e{power}") for power in range(-9, 3) for digit in (1, 2, 5))
# The usual pace of an oscilloscope's network port.
_BYTE_S = 1e-6


class Timing(NamedTuple):
    depth: int
    division_s: float


@dataclass(frozen=True)
class Memory:
    """How a family records with one channel on."""

    #: Ascending, each ten times the last, so that all can have the same sample rate.
    depths: tuple[int, ...]
    divisions: int = 10
    sample_bytes: int = 1
    #: How many times as long as the screen a record usually is.
    overrun: float = 1.0
    #: Part of a record can be read alone.
    paged: bool = True
    #: Arming, and the commands of one capture.
    overhead_s: float = 0.07

    def timing(self, seconds: float, rate_hz: float) -> Timing:
        """The shortest record that lasts this long. Only beyond the deepest does the rate fall."""
        timings = [self._at_rate(depth, rate_hz) for depth in self.depths]
        deepest = timings[-1]
        timings += [Timing(deepest.depth, s) for s in STEPS_1_2_5 if s > deepest.division_s]
        return next(timing for timing in timings if self.screen_s(timing) >= seconds)

    def screen_s(self, timing: Timing) -> float:
        return self.divisions * timing.division_s

    def rate_hz(self, timing: Timing) -> float:
        """What to expect. The oscilloscope has the last word."""
        return timing.depth / (self.overrun * self.screen_s(timing))

    def longest(self, rate_hz: float) -> Timing:
        return self._at_rate(self.depths[-1], rate_hz)

    def capture_time_s(self, seconds: float, rate_hz: float) -> float:
        timing = self.timing(seconds, rate_hz)
        samples = seconds * self.rate_hz(timing) if self.paged else timing.depth
        transfer_s = _BYTE_S * self.sample_bytes * samples
        return self.overhead_s + self.overrun * self.screen_s(timing) + transfer_s

    def _at_rate(self, depth: int, rate_hz: float) -> Timing:
        """The time base that spreads this depth over the screen at this rate, or the next above."""
        division_s = depth / rate_hz / self.divisions
        return Timing(depth, max(s for s in STEPS_1_2_5 if s <= 1.001 * division_s))
