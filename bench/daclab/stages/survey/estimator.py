"""What the survey found at each frequency."""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats, to_db
from daclab.model.readings import Load, Setup, Station, of_kind, stations
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.harmonics.levels import plain_levels, shift_lsb

PURPOSE = "survey"
#: The survey reads each harmonic once, against a floor from a few readings. Noise passes this
#: many sigmas in under one reading of a hundred.
CLEAR_SIGMAS = 4
# An analyzer's own flatness can account for a smaller loss.
_LEAST_LOSS_DB = 0.5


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
    #: H3 at the highest attenuation tried. Formats 1 and 2 did not read it.
    h3_lsb: float | None = None
    h3_sigma_lsb: float | None = None

    @property
    def low_orders_lsb(self) -> Floats:
        return np.array([self.h2_lsb, self.h3_lsb or 0.0])

    @property
    def low_sigmas_lsb(self) -> Floats:
        return np.array([self.h2_sigma_lsb, self.h3_sigma_lsb or 0.0])


def candidate(station: Station) -> Candidate:
    setup, calibration = station.setup, Calibration(*station)
    levels = plain_levels(calibration, of_kind(station.loads, "sine")[-1])
    second, extra_db = levels[2], max(levels[2])
    third = levels[3][max(levels[3])] if 3 in levels else None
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
        h3_lsb=float(third.level) if third else None,
        h3_sigma_lsb=float(third.sigma) if third else None,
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


def change_lsb(first: Candidate, second: Candidate) -> float:
    """How far H2 or H3 differs between these two, beyond what noise explains."""
    sigmas_lsb = np.hypot(first.low_sigmas_lsb, second.low_sigmas_lsb)
    return float(
        max(0, *(np.abs(first.low_orders_lsb - second.low_orders_lsb) - CLEAR_SIGMAS * sigmas_lsb))
    )


def loss_db(place: Candidate, candidates: list[Candidate]) -> float:
    """How much less of the tone the path passes here than at any higher frequency."""
    higher = [each for each in candidates if each.frequency_hz >= place.frequency_hz]
    return max(max(each.level_dbm for each in higher) - place.level_dbm, place.path_db)


def coupling_hz(candidates: list[Candidate]) -> float:
    """The corner under which the path rolls off, taken as one pole. 0 if no loss was seen."""
    lowest = min(candidates, key=lambda place: place.frequency_hz, default=None)
    if lowest is None or (lost_db := loss_db(lowest, candidates)) <= _LEAST_LOSS_DB:
        return 0.0
    return float(lowest.frequency_hz * np.sqrt(10 ** (lost_db / 10) - 1))
