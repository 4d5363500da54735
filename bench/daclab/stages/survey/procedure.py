"""Climb through the frequencies, reading the path, the floor and H2 at each."""

import numpy as np

from daclab.model.arrays import Z95
from daclab.model.readings import Setup
from daclab.procedure.guard import ATTEMPTS, STEP_DB, Noise
from daclab.procedure.plan import is_pinned
from daclab.stages.harmonics.calibration import DYNAMIC_LEFT
from daclab.stages.harmonics.rig import MAIN, RUNG, Rig
from daclab.stages.survey.estimator import (
    PURPOSE,
    Candidate,
    Choice,
    best_pair,
    candidate,
    dynamic_lsb_hz,
)

# Rungs below the planned frequency that a slow DAC may need.
_LOWER_RUNGS = 2


def _path_numbers(setup: Setup) -> set[int]:
    return {2, setup.harmonics}


def _read_sine(rig: Rig, attempts: int) -> None:
    bench, highest = rig.bench, rig.bench.setup.harmonics

    def read() -> Noise:
        extra_db = max(n * STEP_DB for n in (0, 1, 2) if not n or bench.can_attenuate(n * STEP_DB))
        bench.read([2])
        bench.read_floor(np.minimum([2, 2, 4, 6, 10, 15], highest))
        bench.read([2], extra_db=extra_db)
        if rig.config.analyzer.attenuation_db is not None:
            rig.guard.witness(extra_db)
        bench.read_floor([2, 2, 2], extra_db)
        rig.refuse_overload()
        return rig.noise()

    rig.guard.take(rig.pattern("sine", bench.setup.sine.cycle()), read, attempts=attempts)


def _try(rig: Rig, setup: Setup | None) -> Candidate | None:
    def take() -> None:
        rig.take_comb(_path_numbers(rig.bench.setup), attempts=2)
        _read_sine(rig, attempts=2)

    return candidate(rig.station()) if setup and rig.tries(setup, take) else None


def survey(rig: Rig, good_lsb: float) -> tuple[list[Candidate], Choice]:
    """Open the bench, and try frequencies until two promise a band of `good_lsb`."""
    bench, highest = rig.bench, min(rig.bench.setup.harmonics, MAIN)
    bench.setup = rig.at(bench.setup.fundamental_hz, highest, PURPOSE) or bench.setup
    rig.open(_path_numbers(bench.setup))
    _read_sine(rig, ATTEMPTS)
    found = [first := candidate(rig.station())]
    if is_pinned(rig.config):
        for ratio in (1 / RUNG, RUNG):
            setup = rig.at(first.frequency_hz * ratio, min(highest, 7), PURPOSE)
            if setup and not np.isclose(setup.fundamental_hz, first.frequency_hz):
                found += filter(None, [_try(rig, setup)])
        return found, best_pair(found, first)

    for rung in list(rig.rungs()):
        if best_pair(found).band_lsb < good_lsb:
            break
        found += filter(None, [_try(rig, rung)])
    for _ in range(_LOWER_RUNGS):
        left_lsb = 4 * Z95 * DYNAMIC_LEFT * dynamic_lsb_hz(found) * found[0].frequency_hz
        if len(found) > 1 and left_lsb < max(best_pair(found).band_lsb / 3, good_lsb):
            break
        if not (lower := _try(rig, rig.at(found[0].frequency_hz / RUNG, highest, PURPOSE))):
            break
        found.insert(0, lower)
    return found, best_pair(found)
