"""A test of the data path: each bit must have about its weight, and its sign.

It reads the distance between pairs of codes. A carry across four bits, such as 0111 to 1000, is
worth 8 - 4 - 2 - 1 of the lowest, and nearly any fault among them changes that. A poor DAC changes
it too, so such a group is then tried bit by bit. A fault reads the same at every place in the
range, and a rough curve does not.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import from_db
from daclab.model.pattern import pulse_cycle, spread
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
_GROUP = 4
_SURE_SIGMAS = 4
# A poor DAC's lowest bits may be off by this much, but one under the second figure is dead.
_POOR_LSB, _DEAD_LSB = 0.75, 0.05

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
        return lower > 1.5 * own or own > 1.5 * upper

    def _group_is_faulty(self, bits: range) -> bool:
        carry = _Move(1 << bits[-1], (1 << bits[-1]) - (1 << bits[0]))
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
        if weights.max() < _SURE_SIGMAS * self._noise_lsb + 0.1:
            raise Spoiled(
                "the signal was lost during the self-test. Check the cable and the source"
            )
        pairs = np.array([self._size_lsb(_Move(3 << bit)) for bit in bits[:-1]])
        larger = np.maximum(weights[1:], weights[:-1])
        opposed = np.flatnonzero(pairs < larger - 2 * self._noise_lsb).tolist()
        return likely_cause(weights, opposed, self._noise_lsb)


def self_test_work(bits: int) -> Work:
    """For a sound data path."""
    loads = 2 + 2 * (bits // 3 + 1)
    return Work(small_loads=loads, readings=loads + 5)


def alternating_codes(setup: Setup) -> tuple[int, int]:
    """0101... and 1010...: a third of the range apart, and far apart however they are wired."""
    low = 2**setup.bits // 3
    return max(low, setup.margin), 2**setup.bits - 1 - max(low, setup.margin)


def check_data_path(bench: Bench, read: ReadSpan, noise: float) -> None:
    """Raise Spoiled, with the likely cause, if the codes do not arrive as they were sent."""
    low, high = alternating_codes(bench.setup)

    def once() -> None:
        whole = read(low, high)
        if whole <= 10 * noise:
            raise Spoiled("the output does not follow the code. Check the cable and the source")
        tester = _Tester(bench.setup, read, whole / (high - low), noise)
        if cause := tester.cause() if tester.finds_a_fault() else None:
            if not 0.8 < read(low, high) / whole < 1.25:
                raise Spoiled("the level changed during the self-test. Check the cable")
            raise Spoiled(f"the self-test of the data path failed: {cause}")

    # A loose cable can pose as any fault, but hardly twice.
    retaken(bench, once, attempts=2, may_attenuate=True)


def check_by_analyzer(bench: Bench, least_db: float) -> float:
    """Test with square waves. Returns the smallest step, in LSB, that it could have seen."""
    setup, frames = bench.setup, Frames(bench)
    sizes: list[float] = []

    def read(low: int, high: int) -> float:
        nonlocal least_db
        small_db = least_db - bench.setup.attenuation_db
        frame, extra_db = next(frames), small_db * (high - low <= SMALL_SHARE * 2**setup.bits)
        codes = spread(pulse_cycle(frame.size, frame.size // 2, low, high), frame.cycles)
        bench.play(KIND, codes, CodePair([low, high]), extra_db)
        tone_hz = np.array([frame.frequency_hz(setup.sample_rate_hz)])
        try:
            sizes.append(from_db(bench.read_at("tone", [1], tone_hz, extra_db))[0])
        except OverloadError:
            # A small step that is not small is what the test is for.
            if not extra_db:
                raise
            least_db = bench.setup.attenuation_db
            return read(low, high)
        return sizes[-1]

    middle = 2 ** (setup.bits - 1)
    read(middle, middle + 1)
    beside_hz = setup.fundamental_hz * np.array([1.13, 1.21, 1.31, 1.43, 1.57])
    noise = bench.read_noise_mw(beside_hz, least_db - bench.setup.attenuation_db) ** 0.5
    sizes.clear()
    check_data_path(bench, read, 1.5 * noise)
    low, high = alternating_codes(setup)
    return _SURE_SIGMAS * noise * (high - low) / sizes[0]
