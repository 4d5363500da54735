"""Patterns over a few codes: short, quick to load, and read with little attenuation.

Whatever the source does once in each pass of its buffer, such as a sync marker, leaks into the
output as lines at multiples of the buffer's rate. Its k-th line is at most 1/k of its height. A
pattern that is repeated in a longer buffer keeps its frequency but lies on a higher line, where
the leak is weaker. A *blank*, which has no lines of its own there, shows what is left.
"""

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np

from daclab.model.arrays import Floats, Ints
from daclab.model.pattern import Frame, short_frame, spread
from daclab.model.readings import BLANK, Blank
from daclab.procedure.bench import Bench

#: Patterns up to this share of full scale are small: they are 30 dB under a full-scale sine.
SMALL_SHARE = 1 / 32
# Many sources refuse a shorter pattern.
_LEAST_SIZE = 256
# A Gaussian filter rejects a tone this many bandwidths away completely.
_APART_RBWS = 6
# Noise alone reads this many times its mean power once in a thousand readings.
_LEAK_OVER_NOISE = 7
# Each try lengthens the buffer this much, which cuts a marker's power to a sixteenth or less.
_LENGTHENING = 4


class Frames:
    """Frames at frequencies just above the setup's, in turn, so a stale pattern has no tone."""

    def __init__(self, bench: Bench, least_size: int = _LEAST_SIZE, count: int = 2) -> None:
        setup, limits = bench.setup, bench.instruments.source.limits
        self._bench, self._random = bench, np.random.default_rng(0)
        self._most_size = max(min(limits.max_points, limits.safe_points), 2**setup.k)
        self.frames: list[Frame] = []
        frequency_hz = setup.fundamental_hz
        for _ in range(count):
            period = setup.sample_rate_hz / (frequency_hz + _APART_RBWS * setup.rbw_hz)
            if bench.has_wrap_gap:
                # The clock was followed with patterns of full length, whose gap it includes.
                least_size = int((setup.cycles - 0.5) * period)
            self.frames.append(short_frame(period, max(least_size, _LEAST_SIZE), self._most_size))
            frequency_hz = self.frames[-1].frequency_hz(setup.sample_rate_hz)
        self._repeats = dict.fromkeys(self.frames, 1)
        self._turns = cycle(self.frames)

    def __next__(self) -> Frame:
        return next(self._turns)

    def codes(self, one_cycle: Ints, frame: Frame) -> Ints:
        """The buffer for this cycle. It starts at a random place, so a leak adds as noise does."""
        rotated = np.roll(spread(one_cycle, frame.cycles), self._random.integers(frame.size))
        return np.tile(rotated, self._repeats[frame])

    @property
    def load_time_s(self) -> float:
        return max(self._bench.load_time_s(f.size * n) for f, n in self._repeats.items())

    def avoid_leaks(
        self, numbers: Sequence[int], noise_mw: Callable[[int], float], extra_db: float
    ) -> float:
        """Lengthen each frame's buffer until a blank reads as noise at these harmonics.

        Returns the power of the strongest leak that is left, in milliwatts, or 0.
        """
        least_mw = _LEAK_OVER_NOISE * np.array([noise_mw(number) for number in numbers])
        left_mw = []
        for frame in self.frames:
            most, before_mw = self._most_repeats(frame), np.inf
            while True:
                read_mw = self._read_blank(frame, numbers, extra_db)
                leak_mw = float(np.max(read_mw * (read_mw > least_mw)))
                # A line that a longer buffer does not weaken comes from elsewhere.
                if not 0 < leak_mw < before_mw / 2 or self._repeats[frame] == most:
                    break
                before_mw = leak_mw
                self._repeats[frame] = min(_LENGTHENING * self._repeats[frame], most)
            left_mw.append(leak_mw)
        return max(left_mw)

    def _most_repeats(self, frame: Frame) -> int:
        """A power of two that fits the buffer, and at most doubles the time of a load and reading.

        An even count puts the pattern on the nulls of a marker that is high for half the buffer.
        """
        bench, repeats = self._bench, 1
        reading_s = bench.reading_time_s(np.array([bench.setup.fundamental_hz]))
        most_s = 2 * bench.load_time_s(frame.size) + reading_s
        while (size := 2 * repeats * frame.size) <= self._most_size and not bench.has_wrap_gap:
            if repeats > 1 and bench.load_time_s(size) > most_s:
                break
            repeats *= 2
        return repeats

    def _read_blank(self, frame: Frame, numbers: Sequence[int], extra_db: float) -> Floats:
        """The lowest bit changes with every sample, since some sources refuse a constant."""
        bench, repeats = self._bench, self._repeats[frame]
        codes = 2 ** (bench.setup.bits - 1) + np.arange(frame.size * repeats) % 2
        bench.play(BLANK, codes, Blank(frame.size, frame.cycles, repeats), extra_db)
        lines_hz = np.array(numbers) * frame.frequency_hz(bench.setup.sample_rate_hz)
        return 10 ** (bench.read_at("tone", list(numbers), lines_hz, extra_db) / 10)
