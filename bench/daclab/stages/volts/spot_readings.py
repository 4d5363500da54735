"""The few DC readings that go with a spectral run. They are guarded as a meter's sweep is."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.readings import Setup
from daclab.procedure.bench import Bench
from daclab.procedure.guard import retaken
from daclab.procedure.instruments import Instruments
from daclab.stages.volts.cross_check import PURPOSE
from daclab.stages.volts.procedure import PATTERN_POINTS, READINGS_PER_VISIT, Sweep
from daclab_drivers.base import Step

_INNER_CODES = 15
_VISITS, _RECHECKS = 3, 6
_GOLDEN = (5**0.5 - 1) / 2


class Cost(NamedTuple):
    loads: int
    readings: int
    time_s: float


def _codes(setup: Setup) -> Ints:
    """Both ends, and inner codes whose uneven places favour no pattern of bits."""
    top = 2**setup.bits - 1
    index = np.arange(_INNER_CODES)
    shares = (index + 0.2 + 0.6 * (index * _GOLDEN % 1)) / _INNER_CODES
    least, most = max(setup.margin, setup.lowest_code + 1), top - max(setup.margin, 1)
    inner = np.rint(least + shares * (most - least))
    return np.unique([setup.lowest_code, *inner, top]).astype(np.int64)


def cost(instruments: Instruments) -> Cost:
    assert instruments.meter is not None
    inner, visits = _INNER_CODES + _RECHECKS, 2 * _VISITS
    loads, readings = inner + visits, inner + visits * READINGS_PER_VISIT
    time_s = loads * instruments.source.load_time_s(PATTERN_POINTS)
    return Cost(loads, readings, time_s + readings * instruments.meter.reading_time_s())


def check_step(bench: Bench) -> Step:
    def visit() -> str:
        with bench.tuned(purpose=PURPOSE):
            ends = Sweep(bench, _codes(bench.setup)).first_visit(tests_bits=False)
        return f"{ends.low_v:.6f} V to {ends.high_v:.6f} V"

    return "read the end codes with the meter", visit


@contextmanager
def spot_readings(bench: Bench) -> Iterator[None]:
    """Read the ends before the spectra and after, so that no change between them goes unseen."""
    codes = _codes(bench.setup)
    sweep = Sweep(bench, codes)
    with bench.tuned(purpose=PURPOSE):
        ends = retaken(bench, partial(sweep.first_visit, False))
        # The inner codes come now too, so that a run that adapts to its time knows what is left.
        ends = retaken(bench, partial(sweep.block, codes[1:-1], ends))
    yield
    with bench.tuned(purpose=PURPOSE):
        retaken(bench, partial(sweep.block, codes[:0], ends))
