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
from daclab_drivers.base import Step

CODES_PER_VISIT = 128
READINGS_PER_VISIT = 4
PATTERN_POINTS = 64
# The ends may drift by this share of their span from one visit to the next.
_MOST_DRIFT = 0.02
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


def hold(bench: Bench, kind: str, code: int, repeats: int = 1) -> list[float]:
    bench.play(kind, np.full(PATTERN_POINTS, code, dtype=np.int64), Level(int(code)))
    return [bench.read_volts() for _ in range(repeats)]


def check_by_meter(bench: Bench, noise_v: float) -> None:
    def read(low: int, high: int) -> float:
        return abs(hold(bench, self_test.KIND, high)[0] - hold(bench, self_test.KIND, low)[0])

    self_test.check_data_path(bench, read, 2 * noise_v)


class Sweep:
    def __init__(self, bench: Bench, codes: Ints) -> None:
        self._bench, self._first, self._last = bench, int(codes[0]), int(codes[-1])
        self._errors_lsb: deque[float] = deque([0.0], maxlen=32)
        self._by_carry_lsb: dict[int, float] = {}

    def visit_ends(self) -> _Ends:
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

    def first_visit(self, tests_bits: bool) -> _Ends:
        ends = self.visit_ends()
        if tests_bits:
            check_by_meter(self._bench, ends.noise_v)
            ends = self._revisit(ends)
        if abs(ends.span_v) <= 100 * ends.noise_v:
            raise Spoiled(
                "the meter read the same level at both ends of the range. Check the wiring"
            )
        return ends

    def _revisit(self, before: _Ends) -> _Ends:
        ends = self.visit_ends()
        moved_v = max(abs(ends.low_v - before.low_v), abs(ends.high_v - before.high_v))
        if moved_v > _MOST_DRIFT * abs(before.span_v) + 6 * max(ends.noise_v, before.noise_v):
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

    def block(self, codes: Ints, before: _Ends) -> _Ends:
        bench, lsb_v = self._bench, before.span_v / (self._last - self._first)
        if bench.spoiled:
            before = self._revisit(before)
        noise_lsb = max(before.noise_v / abs(lsb_v), 0.01)
        earlier: tuple[int, float] | None = None
        for code in codes.tolist():
            (volts,) = hold(bench, "level", code)
            # The block's first code has no neighbour, so only a second reading can confirm it.
            step_lsb = error_lsb = 0.0
            if earlier:
                step_lsb = (volts - earlier[1]) / lsb_v
                error_lsb = self._surprise_lsb(earlier[0], code, step_lsb)
            doubted_lsb = max(_DOUBTED_LSB, 5 * float(np.median(self._errors_lsb)), 8 * noise_lsb)
            if bench.effort.spare_loads and (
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


def _tests_bits(bench: Bench, codes: Ints) -> bool:
    """Codes outside a chosen range may be unsafe, and the self-test would play them."""
    spans_all = codes[0] <= bench.setup.lowest_code and codes[-1] == 2**bench.setup.bits - 1
    return bool(spans_all and bench.effort.spare_loads)


def meter_steps(bench: Bench, codes: Ints) -> Iterator[Step]:
    sweep, visits = Sweep(bench, codes), []

    def visit() -> str:
        visits.append(sweep.visit_ends())
        if visits[0].span_v == 0 or abs(visits[0].span_v) <= 5 * visits[0].noise_v:
            raise Spoiled("the level did not follow the code; check the wiring")
        return f"{visits[0].low_v:.6f} V to {visits[0].high_v:.6f} V"

    yield "see the level change", visit
    if _tests_bits(bench, codes):
        yield "test each bit of the data path", lambda: check_by_meter(bench, visits[0].noise_v)


def measure_meter(bench: Bench, codes: Ints) -> None:
    sweep, inner = Sweep(bench, codes), codes[1:-1]
    ends = retaken(bench, partial(sweep.first_visit, _tests_bits(bench, codes)))
    # Three visits or more show whether the drift is straight between them.
    for block in np.array_split(inner, max(len(inner) // CODES_PER_VISIT, 2)):
        ends = retaken(bench, partial(sweep.block, block, ends))
