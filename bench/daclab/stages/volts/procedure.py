"""`method: meter`: hold each code and read its volts, returning to the ends to follow drift.

A lost signal, a stale code or a change of gain shows as a step of the wrong size, or in the ends.
A wrong step may also be the DAC's own, so both its codes are read again before it is believed.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.readings import Level
from daclab.procedure import self_test
from daclab.procedure.bench import Bench
from daclab.procedure.guard import Spoiled, retaken
from daclab_drivers.base import Source, Step
from daclab_drivers.static import LevelLost, StaticSource

CODES_PER_VISIT = 128
READINGS_PER_VISIT = 4
PATTERN_POINTS = 64
#: The ends may drift by this share of their span from one visit to the next.
MOST_DRIFT = 0.02
# A step is doubted when it is this far from the last with the same carry, and five times as far
# as is usual.
_DOUBTED_LSB = 0.2


class _Ends(NamedTuple):
    low_v: float
    high_v: float
    noise_v: float

    @property
    def span_v(self) -> float:
        return self.high_v - self.low_v


def points_to_hold(source: Source) -> int:
    """A source that can hold one code needs no pattern."""
    return 1 if isinstance(source, StaticSource) else PATTERN_POINTS


def hold(bench: Bench, kind: str, code: int, repeats: int = 1) -> list[float]:
    points = points_to_hold(bench.instruments.source)
    try:
        bench.play(kind, np.full(points, code, dtype=np.int64), Level(int(code)))
        return [bench.read_volts() for _ in range(repeats)]
    except LevelLost as error:
        raise Spoiled(str(error)) from error


def check_by_meter(bench: Bench, noise_v: float) -> None:
    def read(low: int, high: int) -> float:
        return abs(hold(bench, self_test.KIND, high)[0] - hold(bench, self_test.KIND, low)[0])

    self_test.check_data_path(bench, read, 2 * noise_v)


class Sweep:
    """Reads codes between `first` and `last`, and takes again any block that a fault spoils."""

    def __init__(self, bench: Bench, first: int, last: int) -> None:
        self._bench, self._first, self._last = bench, int(first), int(last)
        self._errors_lsb: deque[float] = deque([0.0], maxlen=32)
        self._by_carry_lsb: dict[int, float] = {}

    def begin(self, tests_bits: bool) -> None:
        self._ends = retaken(self._bench, partial(self._first_visit, tests_bits))

    def read(self, codes: Ints, kind: str = "level") -> None:
        """Read these codes in ascending order, and then the ends. With no codes, only the ends."""
        for block in np.array_split(codes, max(len(codes) // CODES_PER_VISIT, 1)):
            self._ends = retaken(self._bench, partial(self._block, block, kind, self._ends))

    def check_steps(self, tests_bits: bool) -> Iterator[Step]:
        def visit() -> str:
            ends = self._ends = self._visit_ends()
            if abs(ends.span_v) <= 5 * ends.noise_v:
                raise Spoiled("the level did not follow the code; check the wiring")
            return f"{ends.low_v:.6f} V to {ends.high_v:.6f} V"

        yield "see the level change", visit
        if tests_bits:
            name = "test each bit of the data path"
            yield name, lambda: check_by_meter(self._bench, self._ends.noise_v)

    def _visit_ends(self) -> _Ends:
        ends_v = np.array(
            [
                hold(self._bench, "end", code, READINGS_PER_VISIT)
                for code in (self._first, self._last)
            ]
        )
        # The middle gap between sorted readings is the noise, even if some of them are wild.
        noise_v = 2 * float(np.median(np.diff(np.sort(ends_v))))
        ends = _Ends(np.median(ends_v[0]), np.median(ends_v[1]), noise_v)
        lsb_v = abs(ends.span_v) / (self._last - self._first)
        if np.ptp(ends_v, axis=1).max() > 20 * noise_v + lsb_v:
            raise Spoiled("repeated readings of one code differ widely. Check the cable")
        return ends._replace(noise_v=float(np.sqrt(ends_v.var(axis=1, ddof=1).mean())))

    def _first_visit(self, tests_bits: bool) -> _Ends:
        ends = self._visit_ends()
        if tests_bits:
            check_by_meter(self._bench, ends.noise_v)
            ends = self._revisit(ends)
        if abs(ends.span_v) <= 100 * ends.noise_v:
            raise Spoiled(
                "the meter read the same level at both ends of the range. Check the wiring"
            )
        return ends

    def _revisit(self, before: _Ends) -> _Ends:
        ends = self._visit_ends()
        moved_v = max(abs(ends.low_v - before.low_v), abs(ends.high_v - before.high_v))
        if moved_v > MOST_DRIFT * abs(before.span_v) + 6 * max(ends.noise_v, before.noise_v):
            raise Spoiled(
                f"the end codes read {ends.low_v:.6g} and {ends.high_v:.6g} V, where they had read "
                f"{before.low_v:.6g} and {before.high_v:.6g} V. Check the cable and the source"
            )
        return ends

    def _surprise_lsb(self, low: int, high: int, step_lsb: float) -> float:
        carry, dnl_lsb = (low ^ high).bit_length(), step_lsb - (high - low)
        expected_lsb = self._by_carry_lsb.get(carry, 0.0)
        self._by_carry_lsb[carry] = dnl_lsb
        return abs(dnl_lsb - expected_lsb)

    def _block(self, codes: Ints, kind: str, before: _Ends) -> _Ends:
        bench, lsb_v = self._bench, before.span_v / (self._last - self._first)
        if bench.spoiled:
            before = self._revisit(before)
        noise_lsb = max(before.noise_v / abs(lsb_v), 0.01)
        earlier: tuple[int, float] | None = None
        for code in codes.tolist():
            (volts,) = hold(bench, kind, code)
            # The block's first code has no neighbour, so only a second reading can confirm it.
            step_lsb = error_lsb = 0.0
            if earlier:
                step_lsb = (volts - earlier[1]) / lsb_v
                error_lsb = self._surprise_lsb(earlier[0], code, step_lsb)
            doubted_lsb = max(_DOUBTED_LSB, 5 * float(np.median(self._errors_lsb)), 8 * noise_lsb)
            if bench.effort.automatic_loads and (
                error_lsb > doubted_lsb or abs(step_lsb) < min(6 * noise_lsb, 0.3)
            ):
                for again, first_v in filter(
                    None, (earlier or (self._first, before.low_v), (code, volts))
                ):
                    moved_lsb = (hold(bench, "recheck", again)[0] - first_v) / lsb_v
                    # The end was read longer ago, and from further away.
                    if abs(moved_lsb) > 10 * noise_lsb + (0.3 if again == self._first else 0.1):
                        raise Spoiled(
                            f"code {again} read otherwise when it was held again. Check the cable"
                        )
            self._errors_lsb.append(error_lsb)
            earlier = code, volts
        return self._revisit(before)
