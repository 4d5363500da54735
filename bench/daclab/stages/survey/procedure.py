"""Climb through the frequencies, reading the path, the floor and H2 at each."""

import numpy as np

from daclab.model.arrays import Z95
from daclab.model.readings import Setup
from daclab.procedure.guard import ATTEMPTS, Noise
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.plan import is_pinned
from daclab.stages.harmonics.calibration import DYNAMIC_LEFT
from daclab.stages.harmonics.comb import find_tone, take_comb
from daclab.stages.harmonics.frequencies import RATIO, higher_setups, setup_at
from daclab.stages.harmonics.patterns import (
    MAIN,
    noise_of,
    plain_sine,
    refuse_overload,
    station_of,
)
from daclab.stages.survey.estimator import (
    PURPOSE,
    Candidate,
    Choice,
    best_pair,
    candidate,
    dynamic_lsb_hz,
)

# Rungs below the planned frequency that a slow DAC may need.
_LOWER_RATIOS = 2


def _path_numbers(setup: Setup) -> set[int]:
    return {2, setup.harmonics}


def _read_sine(bench: GuardedBench, attempts: int) -> None:
    highest = bench.setup.harmonics

    def read() -> Noise:
        extra_db = bench.attenuator.steps_db(most=2)[-1]
        bench.read([2])
        bench.read_floor(np.minimum([2, 2, 4, 6, 10, 15], highest))
        bench.read([2], extra_db=extra_db)
        if bench.config.analyzer.attenuation_db is not None:
            bench.guard.witness(extra_db)
        bench.read_floor([2, 2, 2], extra_db)
        refuse_overload(bench)
        return noise_of(bench)

    bench.guard.take(plain_sine(bench), read, attempts=attempts)


def _try(bench: GuardedBench, setup: Setup | None) -> Candidate | None:
    def take() -> None:
        take_comb(bench, _path_numbers(bench.setup), attempts=2)
        _read_sine(bench, attempts=2)
        found.append(candidate(station_of(bench)))

    found: list[Candidate] = []
    return found[0] if setup and bench.tries(setup, take) else None


def survey(bench: GuardedBench, good_lsb: float) -> tuple[list[Candidate], Choice]:
    """Open the bench, and try frequencies until two promise a band of `good_lsb`."""
    highest = min(bench.setup.harmonics, MAIN)
    with bench.tuned(setup_at(bench, bench.setup.fundamental_hz, highest, PURPOSE)):
        first = find_tone(bench, _path_numbers(bench.setup))
    with bench.tuned(first):
        return _survey_from_here(bench, good_lsb)


def _survey_from_here(bench: GuardedBench, good_lsb: float) -> tuple[list[Candidate], Choice]:
    highest = bench.setup.harmonics
    bench.test_data_path()
    _read_sine(bench, ATTEMPTS)
    found = [first := candidate(station_of(bench))]
    if is_pinned(bench.config):
        for ratio in (1 / RATIO, RATIO):
            setup = setup_at(bench, first.frequency_hz * ratio, min(highest, 7), PURPOSE)
            if setup and not np.isclose(setup.fundamental_hz, first.frequency_hz):
                found += filter(None, [_try(bench, setup)])
        return found, best_pair(found, first)

    for rung in list(higher_setups(bench)):
        if best_pair(found).band_lsb < good_lsb:
            break
        found += filter(None, [_try(bench, rung)])
    for _ in range(_LOWER_RATIOS):
        left_lsb = 4 * Z95 * DYNAMIC_LEFT * dynamic_lsb_hz(found) * found[0].frequency_hz
        if len(found) > 1 and left_lsb < max(best_pair(found).band_lsb / 3, good_lsb):
            break
        if not (
            lower := _try(bench, setup_at(bench, found[0].frequency_hz / RATIO, highest, PURPOSE))
        ):
            break
        found.insert(0, lower)
    return found, best_pair(found)
