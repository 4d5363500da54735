"""What the survey found at each frequency, and which two will give the narrowest band."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from daclab.model.arrays import Z95, to_db
from daclab.model.readings import Load, Setup, Station, of_kind, stations
from daclab.stages.harmonics.calibration import DYNAMIC_LEFT, Calibration
from daclab.stages.harmonics.levels import plain_levels, shift_lsb

PURPOSE = "survey"
# About how many readings a run takes of a low harmonic at each frequency, and of a high one.
_LOW_READINGS, _HIGH_READINGS = 20, 10
# Further apart than this, the dynamic part may not be in proportion to frequency.
_WIDEST_RATIO = 11


@dataclass(frozen=True)
class Candidate:
    """One frequency. Each noise is that of one reading, with the path taken out."""

    frequency_hz: float
    attenuation_db: float
    level_dbm: float
    #: The path's gain at the highest harmonic surveyed, against the fundamental's.
    path_db: float
    #: Beside H2 and H3 at 10 dB more attenuation, and beside the harmonics above them.
    low_noise_lsb: float
    high_noise_lsb: float
    #: Beside H2, scaled to no attenuation. It is the most that a pattern with no carrier has.
    bare_noise_lsb: float
    #: H2 at the highest attenuation tried, and how far it moved from that at the lowest.
    h2_lsb: float
    h2_sigma_lsb: float
    analyzer_h2_lsb: float


def candidate(station: Station) -> Candidate:
    setup, calibration = station.setup, Calibration(*station)
    second = plain_levels(calibration, of_kind(station.loads, "sine")[-1])[2]
    extra_db = max(second)
    moved_lsb = shift_lsb(second[0.0], second[extra_db])
    plain_lsb, stepped_lsb = calibration.noise_lsb(), calibration.noise_lsb(extra_db)[2]
    left_lsb = moved_lsb * setup.product_share(2, extra_db)
    return Candidate(
        setup.fundamental_hz,
        setup.attenuation_db,
        calibration.level_dbm,
        path_db=float(to_db(calibration.gain[-1])),
        low_noise_lsb=float(np.sqrt(plain_lsb[2] * stepped_lsb)),
        high_noise_lsb=float(np.sqrt(np.mean(plain_lsb[min(4, setup.harmonics) :] ** 2))),
        bare_noise_lsb=float(stepped_lsb * 10 ** (-(setup.attenuation_db + extra_db) / 20)),
        h2_lsb=float(second[extra_db].level),
        h2_sigma_lsb=float(np.hypot(second[extra_db].sigma, left_lsb)),
        analyzer_h2_lsb=moved_lsb,
    )


def surveyed(setup: Setup, loads: list[Load]) -> list[Station]:
    """The stations at which the sine was read, from the lowest frequency up."""
    found = [each for each in stations(setup, loads, PURPOSE) if of_kind(each.loads, "sine")]
    return sorted(found, key=lambda station: station.setup.cycles)


def dynamic_lsb_hz(candidates: list[Candidate]) -> float:
    """How fast H2 surely changes with frequency. A true slope shows best at the highest."""
    top = max(candidates, key=lambda place: place.frequency_hz)
    changes_lsb = [
        abs(top.h2_lsb - low.h2_lsb) - 3 * np.hypot(top.h2_sigma_lsb, low.h2_sigma_lsb)
        for low in candidates
    ]
    return float(max(0, *changes_lsb) / top.frequency_hz)


def expected_band_lsb(main: Candidate, check: Candidate, slope_lsb_hz: float) -> float:
    """The median band from measuring at these two, roughly.

    With x = c + d f at each, c = (f2 x1 - f1 x2) / (f2 - f1). That multiplies the noise of the low
    harmonics, and the error of reading a large dynamic part. The high ones rest on `main`.
    """
    first_hz, second_hz = main.frequency_hz, check.frequency_hz
    weights = np.array([second_hz, first_hz]) / abs(second_hz - first_hz)
    noise_lsb = (
        1.5 * np.array([main.low_noise_lsb, check.low_noise_lsb]) / np.sqrt(2 * _LOW_READINGS)
    )
    dynamic_lsb = slope_lsb_hz * np.array([first_hz, second_hz])
    low = np.sum(weights**2 * (noise_lsb**2 + (0.01 * dynamic_lsb) ** 2))
    # The slope is only the least that the survey could be sure of.
    low += (2 * DYNAMIC_LEFT * dynamic_lsb.min()) ** 2
    high = main.high_noise_lsb**2 / (2 * _HIGH_READINGS) + (0.01 * dynamic_lsb[0]) ** 2
    return float(2 * Z95 * np.sqrt(2.2 * low + 14 * high))


@dataclass(frozen=True)
class Choice:
    main: Candidate
    check: Candidate | None
    band_lsb: float


def best_pair(candidates: list[Candidate], pinned: Candidate | None = None) -> Choice:
    """Noise is known only roughly, so a higher frequency must be clearly better to be chosen."""
    slope = dynamic_lsb_hz(candidates)
    choices = [
        Choice(main, check, expected_band_lsb(main, check, slope))
        for main, check in permutations(candidates, 2)
        if pinned in (None, main)
        and 1 / _WIDEST_RATIO < check.frequency_hz / main.frequency_hz < _WIDEST_RATIO
    ]
    if not choices:
        return Choice(pinned or min(candidates, key=lambda c: c.high_noise_lsb), None, np.inf)
    return min(choices, key=lambda choice: choice.band_lsb * choice.main.frequency_hz**0.15)
