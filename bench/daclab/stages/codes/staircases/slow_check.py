"""Read a few distances again, far more slowly, to show that the staircases' steps are static.

A reference that sags in 20 us moves the steps, and a carrier of 100 kHz shows none of it. So pairs
of codes are read by the meter, or else as square waves at the lowest quiet frequency. All pairs are
equally far apart, so the reading needs no calibration.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Floats, from_db
from daclab.model.pattern import pulse_cycle, spread
from daclab.model.readings import Load, Setup, of_kind
from daclab.procedure.guarded import GuardedBench
from daclab.stages.codes.weights import UnseenTest
from daclab.stages.harmonics.frequencies import setup_at
from daclab.stages.shape.procedure import can_measure_shape
from daclab.stages.survey.estimator import Candidate

KIND = "pair"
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
# Chance gives a dozen pairs this rms score about once in three hundred runs.
_SURE_RMS_SCORE, _SURE_WORST_SCORE = 2.4, 6.0
# The worst of all steps lies this far beyond the rms, and the worst, of a dozen.
_OF_RMS, _OF_WORST = 3.5, 1.5
# A miss under this is of no account, however quiet the bench.
_HARMLESS_LSB = 0.01


@dataclass(frozen=True)
class Pair:
    """About a square wave between two codes, or a meter's reading of the one that is `held`."""

    low_code: int
    high_code: int
    held: int | None = None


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


def _distances(loads: list[Load]) -> dict[tuple[int, int], list[float]]:
    """For each pair, its two readings in any unit."""
    found: dict[tuple[int, int], list[float]] = {}
    low_v = 0.0
    for load in of_kind(loads, KIND):
        low_code, high_code, held = vars(Pair(**load.about)).values()
        if held == low_code:
            low_v = load.volts[-1]
            continue
        size = abs(load.volts[-1] - low_v) if load.volts else from_db(load.batches[0].levels_dbm[0])
        found.setdefault((low_code, high_code), []).append(float(size))
    return found


def slow_error(
    setup: Setup, loads: list[Load], levels_lsb: Floats, variances: Floats
) -> tuple[UnseenTest | None, float]:
    """How the staircases predicted the pairs, and the most that a step may therefore be off."""
    if not (found := _distances(loads)):
        return None, 0.0
    (lows, highs), readings = np.array(list(found)).T, np.array(list(found.values()))
    predicted_lsb = np.abs(levels_lsb[highs] - levels_lsb[lows])
    unit = np.median(readings) / np.median(predicted_lsb)
    if not unit:
        return None, 0.0
    read_lsb = readings / unit
    misses_lsb = read_lsb.mean(axis=1) - predicted_lsb
    misses_lsb -= np.median(misses_lsb) * predicted_lsb / np.median(predicted_lsb)
    splits_lsb = np.diff(read_lsb, axis=1)[:, 0] / 2
    # A passing fault spoils one reading of one pair, which then speaks for its own noise.
    noise = np.maximum((1.48 * np.median(np.abs(splits_lsb))) ** 2, splits_lsb**2)
    noise += variances[lows] + variances[highs] + _HARMLESS_LSB**2
    if not of_kind(loads, KIND)[0].volts:
        # A scale that ripples every 10 dB has this slope, which matters as far as pairs differ.
        slope = 2 * np.pi / 10 * setup.errors.largest("scale_db")
        noise += (slope * (predicted_lsb - np.median(predicted_lsb))) ** 2
        noise += (setup.errors.largest("resolution_db") * NEPER_PER_DB * predicted_lsb) ** 2 / 12
    scores = np.abs(misses_lsb) / np.sqrt(noise)
    rms_lsb, rms_score = (float(np.sqrt(np.mean(each**2))) for each in (misses_lsb, scores))
    test = UnseenTest(len(scores), rms_lsb, rms_score, float(scores.max()))
    if rms_score < _SURE_RMS_SCORE and test.worst_score < _SURE_WORST_SCORE:
        return test, 0.0
    sure_lsb = np.abs(misses_lsb) * (scores > 1.5)
    return test, float(max(_OF_RMS * np.sqrt(np.mean(sure_lsb**2)), _OF_WORST * sure_lsb.max()))
