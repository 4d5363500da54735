"""Read a few distances again, far more slowly, to show that the staircases' steps are static.

A reference that sags in 20 us moves the steps, and a carrier of 100 kHz shows none of it. So pairs
of codes are read by the meter, or else as square waves at the lowest quiet frequency.
"""

from functools import partial

import numpy as np

from daclab.model.arrays import from_db
from daclab.model.pattern import pulse_cycle, spread
from daclab.model.readings import Setup
from daclab.procedure.guarded import GuardedBench
from daclab.stages.codes.staircases.pairs import KIND, Pair
from daclab.stages.harmonics.frequencies import setup_at
from daclab.stages.shape.procedure import can_measure_shape
from daclab.stages.survey.estimator import Candidate

#: About what the check takes.
CHECK_S = 30.0
# Odd, so that the lowest bit differs too.
_DISTANCE = 7
_PLAIN_PAIRS, _CARRIES = 7, (1 / 4, 1 / 2, 5 / 8, 3 / 4, 15 / 16)
# The lowest frequency with less noise than the first figure is used. Over the second, none is.
_QUIET_LSB, _USELESS_LSB = 0.04, 0.2
# A part that is vouched for up to here has no error that is slow enough to hide from a carrier.
_VOUCHED_HZ = 50e3
_HELD_POINTS = 256


def _pairs(setup: Setup) -> list[tuple[int, int]]:
    """Across large carries, and anywhere else."""
    count, random = 2**setup.bits, np.random.default_rng(0)
    lows = [int(share * count) - _DISTANCE // 2 - 1 for share in _CARRIES]
    lows += (
        count * (np.arange(_PLAIN_PAIRS) + random.random(_PLAIN_PAIRS)) // _PLAIN_PAIRS
    ).tolist()
    chosen = np.unique(np.clip(lows, setup.lowest_code, count - 1 - _DISTANCE)).astype(int)
    return [(low, low + _DISTANCE) for low in chosen.tolist()]


def _by_meter(bench: GuardedBench, low_code: int, high_code: int) -> None:
    """The first reading only gives a part that heats itself time to settle."""
    for code, readings in ((low_code, 2), (high_code, 1)):
        bench.play(KIND, np.full(_HELD_POINTS, code), Pair(low_code, high_code, code))
        for _ in range(readings):
            bench.read_volts()


def _by_square_wave(bench: GuardedBench, low_code: int, high_code: int) -> None:
    setup = bench.setup
    cycle = pulse_cycle(2**setup.k, 2**setup.k // 2, low_code, high_code)
    is_small = 2**setup.bits >= 32 * _DISTANCE and not setup.digitized
    extra_db = (bench.least_attenuation_db - setup.attenuation_db) * is_small
    bench.play(KIND, spread(cycle, setup.cycles), Pair(low_code, high_code), extra_db)
    bench.read([1], extra_db=extra_db)


def _both_ways(bench: GuardedBench, by_meter: bool) -> None:
    pairs = _pairs(bench.setup)
    for pair in pairs + pairs[::-1]:
        (_by_meter if by_meter else _by_square_wave)(bench, *pair)


def check_slowly(bench: GuardedBench, candidates: list[Candidate]) -> None:
    if can_measure_shape(bench.instruments):
        with bench.tuned(purpose=KIND):
            _both_ways(bench, by_meter=True)
        return
    least_db = bench.setup.attenuation_db if bench.setup.digitized else bench.least_attenuation_db
    noises_lsb = [place.bare_noise_lsb * float(from_db(least_db)) for place in candidates]
    if (bench.setup.static_to_hz or 0) >= _VOUCHED_HZ or min(noises_lsb, default=1) > _USELESS_LSB:
        return
    enough_lsb = max(_QUIET_LSB, 2 * min(noises_lsb))
    quiet = [place for place, lsb in zip(candidates, noises_lsb, strict=True) if lsb <= enough_lsb]
    if setup := setup_at(bench, min(place.frequency_hz for place in quiet), 2, KIND):
        bench.tries(setup, partial(_both_ways, bench, by_meter=False))
