"""What `method: meter` does and costs: a sweep of given codes, or of those that tell most."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.readings import of_kind
from daclab.procedure.bench import Bench
from daclab.procedure.instruments import Instruments
from daclab.procedure.self_test import self_test_work
from daclab.stages.volts.choosing import most_telling_codes, opening_codes, spread_codes
from daclab.stages.volts.estimator import TEST, metered
from daclab.stages.volts.inference import band_width_lsb
from daclab.stages.volts.procedure import CODES_PER_VISIT, READINGS_PER_VISIT, Sweep, points_to_hold
from daclab.stages.volts.typed import OPENING_READINGS, TypedSweep
from daclab_drivers.base import Step

# A choice of codes opens with this share of them, and keeps the second share for the test.
_OPENING_SHARE, _TEST_SHARE = 0.4, 0.1
# It chooses again this many times. An opening or a test of more codes than these gains little.
_ROUNDS, _MOST_OPENING, _MOST_TESTS = 3, 160, 64
_LEAST_TESTS = 6


class Cost(NamedTuple):
    loads: int
    readings: int
    time_s: float


def _is_typed(instruments: Instruments) -> bool:
    return instruments.meter is not None and instruments.meter.by_hand


def sweep_on(bench: Bench, first: int, last: int) -> Sweep | TypedSweep:
    return (TypedSweep if _is_typed(bench.instruments) else Sweep)(bench, first, last)


def cost_of(instruments: Instruments, inner: int, blocks: int, checks: int = 0) -> Cost:
    """Of so many codes between the ends, in so many blocks, with so many readings as checks."""
    assert instruments.meter is not None
    source, visits = instruments.source, 2 * (blocks + 1)
    loads, readings = inner + checks + visits, inner + checks + visits * READINGS_PER_VISIT
    if _is_typed(instruments):
        loads = readings = inner + 2 * blocks + OPENING_READINGS
    time_s = loads * source.load_time_s(points_to_hold(source))
    return Cost(loads, readings, time_s + readings * instruments.meter.reading_time_s())


def sweep_cost(instruments: Instruments, bits: int, inner: int) -> Cost:
    blocks = max(inner // CODES_PER_VISIT, 1 if _is_typed(instruments) else 2)
    return cost_of(instruments, inner, blocks, 2 * (blocks + 1 + self_test_work(bits).small_loads))


def _tests_bits(bench: Bench, first: int, last: int) -> bool:
    """Codes outside a chosen range may be unsafe, and the self-test would play them."""
    spans_all = first <= bench.setup.lowest_code and last == 2**bench.setup.bits - 1
    return bool(spans_all and bench.effort.automatic_loads)


def meter_steps(bench: Bench, first: int, last: int) -> Iterator[Step]:
    return sweep_on(bench, first, last).check_steps(_tests_bits(bench, first, last))


def measure_codes(bench: Bench, codes: Ints) -> None:
    first, last = codes[[0, -1]]
    sweep, inner = sweep_on(bench, first, last), codes[1:-1]
    sweep.begin(_tests_bits(bench, first, last))
    # Three visits or more show whether the drift is straight between them.
    has_three = len(inner) >= 2 * CODES_PER_VISIT or isinstance(sweep, TypedSweep)
    for part in np.array_split(inner, 1 if has_three else 2):
        sweep.read(part)


@dataclass(frozen=True)
class Choice:
    """How many codes to read between the ends at most, and what may end the choice sooner."""

    count: int
    band_lsb: float | None
    max_time_s: float | None
    max_readings: int | None

    @property
    def opening(self) -> int:
        return min(round(_OPENING_SHARE * self.count), _MOST_OPENING)

    @property
    def tests(self) -> int:
        return min(max(round(_TEST_SHARE * self.count), _LEAST_TESTS), _MOST_TESTS)

    def rounds(self) -> Ints:
        """How many codes have been fitted after each round. Later rounds are longer."""
        totals = np.geomspace(self.opening, self.count - self.tests, _ROUNDS + 1)
        return np.rint(totals[1:]).astype(np.int64)

    def cost(self, instruments: Instruments, bits: int) -> Cost:
        blocks = max(_ROUNDS + 2, self.count // CODES_PER_VISIT)
        # Each block rechecks a few codes, and the self-test ends with a visit to the ends.
        checks = 4 * blocks + 2 * (self_test_work(bits).small_loads + READINGS_PER_VISIT)
        return cost_of(instruments, self.count, blocks, checks)


def _affordable_codes(bench: Bench, choice: Choice) -> float:
    """A rough DAC needs more rechecks than were planned, and a bench may be slower than it said."""
    taken = sum(len(load.volts) for load in bench.loads + bench.spoiled)
    left = choice.max_readings - taken if choice.max_readings else np.inf
    if choice.max_time_s:
        left = taken * (choice.max_time_s / bench.clock.elapsed_s - 1)
    rechecks, levels = (len(of_kind(bench.loads, kind)) for kind in ("recheck", "level"))
    # Two more visits to the ends are to come, and chosen codes are rechecked twice as often.
    return (left - 4 * READINGS_PER_VISIT) / (1 + 2 * rechecks / levels)


def measure_chosen_codes(bench: Bench, choice: Choice) -> None:
    """Each round starts from the readings that there are, so a typed run can resume anywhere."""
    setup = bench.setup
    first, last = setup.lowest_code, 2**setup.bits - 1
    tests, sweep = spread_codes(first, last, choice.tests, seed=1), sweep_on(bench, first, last)
    sweep.begin(_tests_bits(bench, first, last))
    sweep.read(np.setdiff1d(opening_codes(first, last, choice.opening), tests))
    for total in choice.rounds():
        read = metered(setup, bench.loads).readings
        count = total - len(of_kind(bench.loads, "level"))
        if isinstance(sweep, Sweep):
            count = int(min(count, _affordable_codes(bench, choice) - choice.tests))
        if count <= 0 or read.is_test.any():
            continue
        fit = read.fit(rough=True)
        bench.band_lsb = band_width_lsb(read, fit)
        if bench.band_lsb <= (choice.band_lsb or 0):
            break
        if len(codes := most_telling_codes(fit, first, last, count, np.r_[read.codes, tests])):
            sweep.read(codes)
    sweep.read(tests, TEST)
