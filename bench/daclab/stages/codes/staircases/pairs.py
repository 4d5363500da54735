"""Compare the staircases with the pairs of codes that `slow_check` read.

All pairs are equally far apart, so their readings need no calibration.
"""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Floats, from_db
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.codes.weights import UnseenTest

KIND = "pair"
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
    # Misses within 1.5 sigmas are mostly noise, and would inflate the bound.
    sure_lsb = np.abs(misses_lsb) * (scores > 1.5)
    return test, float(max(_OF_RMS * np.sqrt(np.mean(sure_lsb**2)), _OF_WORST * sure_lsb.max()))
