"""Which of the surveyed frequencies to measure at."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from daclab.model.arrays import Z95, from_db
from daclab.stages.harmonics.calibration import DYNAMIC_LEFT
from daclab.stages.survey.estimator import (
    CLEAR_SIGMAS,
    Candidate,
    change_lsb,
    coupling_hz,
    dynamic_lsb_hz,
    loss_db,
)

#: Most DACs are static here, and most analyzers are as quiet as they are for a decade above.
USUAL_HZ = 10e3
# About how many readings a run takes of a low harmonic at each frequency, and of a high one.
_LOW_READINGS, _HIGH_READINGS = 20, 10
# At the median code, the variance of INL over that of one harmonic: H2 and H3, and H4 to H15.
_LOW_WEIGHT, _HIGH_WEIGHT = 2.2, 14
# Noise is known only roughly, so a frequency ten times higher must promise 30 % less to be chosen.
_LOWER_IS_SAFER = 0.15
# Where the lowest frequency is read as well, the same need only break a tie: 5 % for a decade.
_LOWER_BREAKS_TIES = 0.02
# Further apart than this, the dynamic part may not be in proportion to frequency.
_WIDEST_RATIO = 11
# With this loss at the tone, H2 has lost 14 dB. The path no longer passes such a frequency.
_MOST_LOSS_DB = 20.0
# A harmonic this large, and so many times its size at a higher frequency, is no working DAC's.
_GROSS_DBC, _GROSS_RATIO = -62.0, 3.0
# A core still distorts this far above its corner.
_CORE_REACH = 30.0
# A lower frequency is worth this much more noise, and any noise or band under the second figure.
_NOISE_RATIO, _HARMLESS_LSB = 1.4, 0.1
# Of the change that H2 and H3 show at a frequency, each higher order may have this share.
_HIGH_SHARE = 0.25
# The station this far above the lowest shows best how much dynamic distortion the lowest has.
_CHECK_RATIO = 5.0


@dataclass(frozen=True)
class Choice:
    """`main` gets every harmonic, `low` the low ones, and `check` only H2 and H3."""

    main: Candidate
    low: Candidate | None = None
    check: Candidate | None = None
    #: The median band to expect, roughly.
    band_lsb: float = np.inf


def is_transformers(place: Candidate, candidates: list[Candidate], amplitude_lsb: float) -> bool:
    """Whether gross distortion grows towards this frequency, near where the path rolls off."""
    higher = [each for each in candidates if each.frequency_hz > place.frequency_hz]
    if not higher or place.frequency_hz > _CORE_REACH * coupling_hz(candidates):
        return False
    least_lsb = np.min([each.low_orders_lsb + 2 * each.low_sigmas_lsb for each in higher], axis=0)
    gross_lsb = np.maximum(_GROSS_RATIO * least_lsb, amplitude_lsb * from_db(_GROSS_DBC))
    return bool((place.low_orders_lsb - CLEAR_SIGMAS * place.low_sigmas_lsb > gross_lsb).any())


def usable(candidates: list[Candidate], amplitude_lsb: float) -> list[Candidate]:
    """Ascending, those that the path passes and does not itself distort. The top one always is."""
    ascending = sorted(candidates, key=lambda place: place.frequency_hz)
    unfit = [
        index
        for index, place in enumerate(ascending[:-1])
        if loss_db(place, ascending) > _MOST_LOSS_DB
        or is_transformers(place, ascending, amplitude_lsb)
    ]
    return ascending[max(unfit, default=-1) + 1 :]


def lowest_worth_reading(ascending: list[Candidate]) -> Candidate:
    """Go down from the usual frequency while that costs little noise, or the harmonics change."""
    start = max(sum(place.frequency_hz <= 1.5 * USUAL_HZ for place in ascending) - 1, 0)
    lowest = ascending[start]
    allowed_lsb = max(_NOISE_RATIO * lowest.low_noise_lsb, _HARMLESS_LSB)
    for index in range(start - 1, -1, -1):
        place, above = ascending[index], ascending[index + 1 : index + 3]
        # What changes between these two is, by any law, still partly there at the lower.
        left_lsb = max(change_lsb(above[0], other) for other in (place, above[-1]))
        if place.low_noise_lsb > allowed_lsb + 2 * left_lsb:
            break
        lowest = place
    return lowest


def _low_variance(place: Candidate) -> float:
    # Parting a harmonic from the analyzer's own raises its noise by about half.
    return (1.5 * place.low_noise_lsb) ** 2 / (2 * _LOW_READINGS)


def _band_lsb(low_variance: float, high_variance: float) -> float:
    return float(2 * Z95 * np.sqrt(_LOW_WEIGHT * low_variance + _HIGH_WEIGHT * high_variance))


def down_to_the_lowest(
    ascending: list[Candidate], pinned: Candidate | None = None, above: Sequence[Candidate] = ()
) -> Choice:
    """Three frequencies: the lowest, a quiet one for the high orders, and one to check by.

    Those `above` leave no room for the high orders.
    """
    lowest = lowest_worth_reading(ascending)
    places = ascending[ascending.index(lowest) :]

    def band_lsb(main: Candidate) -> float:
        dynamic_lsb = max(change_lsb(main, place) for place in places[: places.index(main) + 1])
        # A change that shows only at the top is taken to be in proportion to frequency.
        share = main.frequency_hz / places[-1].frequency_hz
        dynamic_lsb = max(dynamic_lsb, share * change_lsb(main, places[-1]))
        high = main.high_noise_lsb**2 / (2 * _HIGH_READINGS) + (_HIGH_SHARE * dynamic_lsb) ** 2
        # H2 and H3 rest on the lowest frequency, but the others bound how they change.
        return _band_lsb(_low_variance(lowest) + _low_variance(main) / 2, high)

    def score(main: Candidate) -> float:
        return max(band_lsb(main), _HARMLESS_LSB) * main.frequency_hz**_LOWER_BREAKS_TIES

    def distance(place: Candidate) -> float:
        return abs(np.log(place.frequency_hz / lowest.frequency_hz / _CHECK_RATIO))

    best = min(places, key=score)
    main = pinned or best
    others = [*sorted((place for place in places[1:] if place is not main), key=distance), *above]
    low, check, *_ = [*([] if main is lowest else [lowest]), *others, None, None]
    return Choice(main, low, check, band_lsb(best))


def _pair_band_lsb(main: Candidate, check: Candidate, slope_lsb_hz: float) -> float:
    """The median band from measuring at these two, roughly.

    With x = c + d f at each, c = (f2 x1 - f1 x2) / (f2 - f1). That multiplies the noise of the low
    harmonics, and the error of reading a large dynamic part. The high ones rest on `main`.
    """
    first_hz, second_hz = main.frequency_hz, check.frequency_hz
    weights = np.array([second_hz, first_hz]) / abs(second_hz - first_hz)
    variances = np.array([_low_variance(main), _low_variance(check)])
    dynamic_lsb = slope_lsb_hz * np.array([first_hz, second_hz])
    # A large dynamic part is read only to about 1 %.
    low = np.sum(weights**2 * (variances + (0.01 * dynamic_lsb) ** 2))
    # The slope is only the least that the survey could be sure of.
    low += (2 * DYNAMIC_LEFT * dynamic_lsb.min()) ** 2
    high = main.high_noise_lsb**2 / (2 * _HIGH_READINGS) + (0.01 * dynamic_lsb[0]) ** 2
    return _band_lsb(low, high)


def best_pair(candidates: list[Candidate], pinned: Candidate | None = None) -> Choice:
    """The two that give the narrowest band, if distortion is in proportion to frequency."""
    slope = dynamic_lsb_hz(candidates)
    choices = [
        Choice(main, low, band_lsb=_pair_band_lsb(main, low, slope))
        for main, low in permutations(candidates, 2)
        if pinned in (None, main)
        and 1 / _WIDEST_RATIO < low.frequency_hz / main.frequency_hz < _WIDEST_RATIO
    ]
    if not choices:
        return Choice(pinned or min(candidates, key=lambda place: place.high_noise_lsb))
    return min(choices, key=lambda each: each.band_lsb * each.main.frequency_hz**_LOWER_IS_SAFER)
