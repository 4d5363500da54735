"""The few DC readings that go with a spectral run. They are guarded as a meter's sweep is."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from daclab.model.arrays import GOLDEN, Ints
from daclab.model.readings import Setup
from daclab.procedure.bench import Bench
from daclab.procedure.instruments import Instruments
from daclab.stages.volts.cross_check import PURPOSE
from daclab.stages.volts.sweeps import Cost, cost_of, sweep_on
from daclab_drivers.base import Step

_INNER_CODES, _RECHECKS = 15, 6


def _codes(setup: Setup) -> Ints:
    """Both ends, and inner codes whose uneven places favour no pattern of bits."""
    top = 2**setup.bits - 1
    index = np.arange(_INNER_CODES)
    shares = (index + 0.2 + 0.6 * (index * GOLDEN % 1)) / _INNER_CODES
    least, most = max(setup.margin, setup.lowest_code + 1), top - max(setup.margin, 1)
    inner = np.rint(least + shares * (most - least))
    return np.unique([setup.lowest_code, *inner, top]).astype(np.int64)


def cost(instruments: Instruments) -> Cost:
    return cost_of(instruments, _INNER_CODES, blocks=2, checks=_RECHECKS)


def check_step(bench: Bench) -> Step:
    def visit() -> object:
        with bench.tuned(purpose=PURPOSE):
            sweep = sweep_on(bench, *_codes(bench.setup)[[0, -1]])
            return next(sweep.check_steps(tests_bits=False))[1]()

    return "read the end codes with the meter", visit


@contextmanager
def spot_readings(bench: Bench) -> Iterator[None]:
    """Read the ends before the spectra and after, so that no change between them goes unseen."""
    codes = _codes(bench.setup)
    sweep = sweep_on(bench, *codes[[0, -1]])
    with bench.tuned(purpose=PURPOSE):
        sweep.begin(tests_bits=False)
        # The inner codes come now too, so that a run that adapts to its time knows what is left.
        sweep.read(codes[1:-1])
    yield
    with bench.tuned(purpose=PURPOSE):
        sweep.read(codes[:0])
