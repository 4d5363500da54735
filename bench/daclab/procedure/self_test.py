"""A test of the data path: each bit must have about its weight, and its sign.

It reads the distance between pairs of codes. A carry across four bits, such as 0111 to 1000, is
worth 8 - 4 - 2 - 1 of the lowest, and nearly any fault among them changes that. A poor DAC changes
it too, so such a group is then tried bit by bit. A fault reads the same at every place in the
range, and a rough curve does not.

An analyzer reads each distance as a square wave's fundamental, which a glitch also adds to. So a
fault must show again with the glitches taken out, by means of the third harmonic.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Floats, from_db
from daclab.model.pattern import pulse_cycle
from daclab.model.readings import Setup
from daclab.model.wiring import HEAVIEST, LIGHTEST, likely_cause
from daclab.procedure.bench import Bench
from daclab.procedure.cost import Work
from daclab.procedure.guard import Spoiled, retaken
from daclab.procedure.small_patterns import SMALL_SHARE, Frames
from daclab_drivers import OverloadError

KIND = "self-test"
# Where the other bits stand, as shares of full scale. All are clear of the rails.
_PLACES = (0.53, 0.29, 0.71, 0.41, 0.63)
# Bits to a carry. In a longer one, a sound DAC's own errors could hide a fault.
_GROUP = 4
# A step counts as seen from this many times the noise.
_SEEN_SIGMAS = 4
# A poor DAC's lowest bits may be off by this much, but one under the second figure is dead.
_POOR_LSB, _DEAD_LSB = 0.75, 0.05
# The error in power of a third harmonic against its fundamental: 1 dB, as on an older analyzer.
_POWER_ERROR = 0.25

#: Returns the size of the step between two codes, in any one unit.
ReadSpan = Callable[[int, int], float]


@dataclass(frozen=True)
class CodePair:
    """About a pattern of the self-test."""

    codes: list[int]


class _Move(NamedTuple):
    """Masks of the bits that are set, and cleared, in going from one code to another."""

    rising: int
    falling: int = 0

    @property
    def size(self) -> int:
        return self.rising - self.falling


class _Tester:
    def __init__(self, setup: Setup, read: ReadSpan, per_lsb: float, noise: float) -> None:
        self._setup, self._read = setup, read
        self._per_lsb, self._noise_lsb = per_lsb, noise / per_lsb

    def _pairs(self, move: _Move) -> Iterator[tuple[int, int]]:
        """A move that would leave the sine's own range is not made."""
        setup = self._setup
        lowest, top = max(setup.margin, setup.lowest_code), 2**setup.bits - 1 - setup.margin
        for place in _PLACES:
            rest = int(place * 2**setup.bits) & ~(move.rising | move.falling)
            if lowest <= rest | move.falling and rest | move.rising <= top:
                yield rest | move.falling, rest | move.rising

    def _size_lsb(self, move: _Move) -> float:
        pair = next(self._pairs(move), None)
        return self._read(*pair) / self._per_lsb if pair else move.size

    def _is_off(self, move: _Move, least_lsb: float, most_lsb: float) -> bool:
        """Whether the move lies outside these sizes, wherever it is made."""
        sizes_lsb: list[float] = []
        for pair in self._pairs(move):
            sizes_lsb.append(self._read(*pair) / self._per_lsb)
            spread_lsb = 2 * np.std(sizes_lsb) if len(sizes_lsb) > 1 else 0
            # Noise lifts a size that is near zero, so the least is judged on the high side.
            low_lsb = min(max(least_lsb, 2 * self._noise_lsb), move.size - 4 * self._noise_lsb)
            mean_lsb = np.mean(sizes_lsb)
            if (
                low_lsb <= mean_lsb + spread_lsb
                and mean_lsb - spread_lsb <= most_lsb + 6 * self._noise_lsb
            ):
                return False
        return len(sizes_lsb) > 1

    def _weighs_wrong(self, bit: int, slack_lsb: float = 0.0) -> bool:
        least_lsb = max(LIGHTEST * 2**bit - slack_lsb, _DEAD_LSB)
        return self._is_off(_Move(1 << bit), least_lsb, HEAVIEST * 2**bit + slack_lsb)

    def _is_opposed(self, bit: int) -> bool:
        """Two bits together are worth three of the lower, or one if they are opposed."""
        both, upper = _Move(3 << bit), _Move(2 << bit)
        return self._is_off(both, 1.3 * 2**bit, np.inf) and self._size_lsb(both) < self._size_lsb(
            upper
        )

    def _is_out_of_order(self, bit: int) -> bool:
        lower, own, upper = (self._size_lsb(_Move(1 << near)) for near in (bit - 1, bit, bit + 1))
        # A swap makes a lower bit twice the one above, so 1.5 leaves room for a poor DAC.
        return lower > 1.5 * own or own > 1.5 * upper

    def _group_is_faulty(self, bits: range) -> bool:
        carry = _Move(1 << bits[-1], (1 << bits[-1]) - (1 << bits[0]))
        # A fault changes the carry by its whole size or more, and mismatch seldom by 60 %.
        return self._is_off(carry, 0.4 * carry.size, 1.6 * carry.size) and (
            any(self._weighs_wrong(bit, _POOR_LSB) for bit in bits)
            or any(self._is_opposed(bit) for bit in bits[:-1])
        )

    def finds_a_fault(self) -> bool:
        count = self._setup.bits
        starts = sorted({min(start, count - _GROUP) for start in range(0, count - 1, _GROUP - 1)})
        # A carry does not show that two of its lower bits have changed places.
        return any(self._group_is_faulty(range(s, s + _GROUP)) for s in starts) or any(
            self._weighs_wrong(bit) and self._is_out_of_order(bit)
            for bit in range(1, count - 1, _GROUP - 1)
        )

    def cause(self) -> str | None:
        bits = range(self._setup.bits)
        weights = np.array([self._size_lsb(_Move(1 << bit)) for bit in bits])
        if weights.max() < _SEEN_SIGMAS * self._noise_lsb + 0.1:
            raise Spoiled(
                "the signal was lost during the self-test. Check the cable and the source"
            )
        pairs = np.array([self._size_lsb(_Move(3 << bit)) for bit in bits[:-1]])
        larger = np.maximum(weights[1:], weights[:-1])
        opposed = np.flatnonzero(pairs < larger - 2 * self._noise_lsb).tolist()
        return likely_cause(weights, opposed, self._noise_lsb)


def self_test_work(bits: int) -> Work:
    """For a sound data path."""
    loads = 4 + 2 * (bits // 3 + 1)
    return Work(small_loads=loads, readings=loads + 5)


def alternating_codes(setup: Setup) -> tuple[int, int]:
    """0101... and 1010...: a third of the range apart, and far apart however they are wired."""
    low = 2**setup.bits // 3
    return max(low, setup.margin), 2**setup.bits - 1 - max(low, setup.margin)


def check_data_path(
    bench: Bench, read: ReadSpan, noise: float, read_again: ReadSpan | None = None
) -> None:
    """Raise Spoiled, with the likely cause, if the codes do not arrive as they were sent.

    `read_again` is a slower and more exact way to read, with which a fault is confirmed.
    """
    low, high = alternating_codes(bench.setup)

    def once() -> None:
        nonlocal read
        whole = read(low, high)
        if whole <= 10 * noise:
            raise Spoiled("the output does not follow the code. Check the cable and the source")
        tester = _Tester(bench.setup, read, whole / (high - low), noise)
        if cause := tester.cause() if tester.finds_a_fault() else None:
            # A change of 2 dB is far beyond drift, and could itself have looked like a wrong bit.
            if not 0.8 < read(low, high) / whole < 1.25:
                raise Spoiled("the level changed during the self-test. Check the cable")
            read = read_again or read
            raise Spoiled(f"the self-test of the data path failed: {cause}")

    # A loose cable can pose as any fault, but hardly twice.
    retaken(bench, once, attempts=2, may_attenuate=True)


class _SquareWaves:
    """Reads the distance between two codes as a square wave's fundamental, in root milliwatts."""

    def __init__(self, bench: Bench, least_db: float) -> None:
        self._bench, self._least_db, self._frames = bench, least_db, Frames(bench)
        self._whole = alternating_codes(bench.setup)
        #: The fundamental for each LSB, and the path's gain at H3, from the alternating codes.
        self.per_lsb, self._third_gain = 0.0, 1.0
        self.noise = self._read_noise()

    @property
    def _small_db(self) -> float:
        return self._least_db - self._bench.setup.attenuation_db

    def _read_noise(self) -> float:
        """With whatever leaks into the output and cannot be avoided."""
        setup = self._bench.setup
        middle = 2 ** (setup.bits - 1)
        self.size(middle, middle + 1)
        # These ratios keep off the pattern's harmonics.
        beside_hz = setup.fundamental_hz * np.array([1.13, 1.21, 1.31, 1.43, 1.57])
        noise_mw = self._bench.read_noise_mw(beside_hz, self._small_db)
        leak_mw = self._frames.avoid_leaks([1], lambda number: noise_mw, self._small_db)
        return float(np.sqrt(noise_mw + leak_mw))

    def _lines(self, low: int, high: int, numbers: list[int]) -> Floats:
        bench, frame = self._bench, next(self._frames)
        is_small = high - low <= SMALL_SHARE * 2**bench.setup.bits
        extra_db = self._small_db if is_small else 0.0
        codes = self._frames.codes(pulse_cycle(frame.size, frame.size // 2, low, high), frame)
        bench.play(KIND, codes, CodePair([low, high]), extra_db)
        lines_hz = np.array(numbers) * frame.frequency_hz(bench.setup.sample_rate_hz)
        try:
            lines = from_db(bench.read_at("tone", numbers, lines_hz, extra_db))
        except OverloadError:
            # A small step that is not small is what the test is for.
            if not extra_db:
                raise
            self._least_db = bench.setup.attenuation_db
            return self._lines(low, high, numbers)
        if (low, high) == self._whole:
            self.per_lsb = lines[0] / (high - low)
        return lines

    def size(self, low: int, high: int) -> float:
        return float(self._lines(low, high, [1])[0])

    def size_without_glitch(self, low: int, high: int) -> float:
        """Of the sizes that H1 and H3 allow, the one nearest to what the codes should give.

        With a step s and a glitch g in quadrature, H1^2 = s^2 + g^2 and (3 H3)^2 = s^2 + 9 g^2.
        """
        first, third = self._lines(low, high, [1, 3]) * [1, 3]
        if (low, high) == self._whole:
            self._third_gain = third / first
        third_square = (third / self._third_gain) ** 2
        glitch_square = (third_square - first**2) / 8
        error = _POWER_ERROR * third_square / 8
        if glitch_square < error + (_SEEN_SIGMAS * self.noise) ** 2:
            return float(first)
        least, most = np.sqrt(np.maximum(first**2 - glitch_square + np.array([-error, error]), 0))
        return float(np.clip((high - low) * self.per_lsb, least, most))


def check_by_analyzer(bench: Bench, least_db: float) -> float:
    """Test with square waves. Returns the smallest step, in LSB, that it could have seen."""
    waves = _SquareWaves(bench, least_db)
    read_again = waves.size_without_glitch if bench.setup.harmonics >= 3 else None
    # Five readings may show only two thirds of the noise's amplitude.
    check_data_path(bench, waves.size, 1.5 * waves.noise, read_again)
    return _SEEN_SIGMAS * waves.noise / waves.per_lsb
