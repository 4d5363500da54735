"""The harmonics of a plain sine, as read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Floats, to_db
from daclab.model.estimate import Carrier, Harmonic, Notice, contradiction
from daclab.model.readings import Load, Station, Tone
from daclab.stages.harmonics.calibration import Calibration

UNSTEADY = contradiction("Repeated readings of one tone differ widely")
UNCHECKED_ANALYZER = Notice(
    "analyzer-distortion",
    "The attenuator could not be stepped, so the analyzer's own harmonics are counted as the "
    "DAC's. Give the driver a set_attenuation method, leave room for 10 dB more attenuation, or "
    "remove the fundamental with a notch.",
)
# How far H2's power may be from one pole's, and the least share of it that the top must pass.
_POLE_MISFIT, _LEAST_PASSED = 0.05, 0.1


class PlainLevel(NamedTuple):
    """In LSB: an amplitude with the noise's power taken out, its sigma, and the least it shows."""

    level: float
    sigma: float
    noise: float


def plain_level(calibration: Calibration, tone: Tone, amplitudes: Floats) -> PlainLevel:
    mean, variance, noise = calibration.in_lsb(*tone, amplitudes)
    power = np.mean(amplitudes**2) * (mean / amplitudes.mean()) ** 2
    # Averaged power shows a tone down to the noise over the root of the count.
    seen_noise = noise / np.sqrt(len(amplitudes))
    sigma = np.sqrt(max(variance, seen_noise / 2 * (power - noise < seen_noise)))
    sigma = np.hypot(sigma, mean * calibration.step_sigma(tone.attenuation_db))
    return PlainLevel(np.sqrt(max(power - noise, 0)), sigma, np.sqrt(seen_noise))


def plain_levels(calibration: Calibration, load: Load) -> dict[int, dict[float, PlainLevel]]:
    """By harmonic, then by decibels of extra attenuation, each at its narrowest bandwidth."""
    levels: dict[int, dict[float, PlainLevel]] = {}
    # Later entries win, so the widest bandwidth goes first.
    for tone, amplitudes in sorted(load.tones().items(), key=lambda item: -item[0].rbw_hz):
        if tone.number > 1:
            extra_db = tone.attenuation_db - calibration.setup.attenuation_db
            levels.setdefault(tone.number, {})[extra_db] = plain_level(
                calibration, tone, amplitudes
            )
    return {number: dict(sorted(levels[number].items())) for number in sorted(levels)}


def shift_lsb(first: PlainLevel, second: PlainLevel) -> float:
    """How far a harmonic moved; 0 if no more than noise explains."""
    shift = abs(first.level - second.level)
    return float(shift * (shift > 4 * np.hypot(first.sigma, second.sigma)))


def _best_gain(gain: Floats) -> float:
    """The path's highest gain. AC coupling may still be rising at the last harmonic.

    For one pole, 1 / gain^2 is a straight line against 1 / number^2, and so shows where it ends.
    """
    top = int(gain[1:].argmax()) + 1
    if top < max(0.9 * (len(gain) - 1), 3):
        return float(gain[top])
    slope = (1 - gain[top] ** -2) / (1 - top**-2)
    end = 1 - slope
    is_one_pole = abs(gain[2] ** 2 * (end + slope / 4) - 1) < _POLE_MISFIT
    return float(end**-0.5 if is_one_pole and end * gain[top] ** 2 > _LEAST_PASSED else gain[top])


def carrier_of(main: Station, others: list[Station]) -> Carrier:
    """The tone at the main station. The others help to find the path's best level."""
    calibrations = [Calibration(*station) for station in (main, *others)]
    level_dbm = calibrations[0].level_dbm
    best_dbm = max(each.level_dbm + float(to_db(_best_gain(each.gain))) for each in calibrations)
    headroom_db = float(to_db(main.setup.sine.middle / main.setup.sine.amplitude))
    return Carrier(main.setup.fundamental_hz, level_dbm, best_dbm + headroom_db)


def located(harmonic: Harmonic, calibration: Calibration) -> Harmonic:
    """The harmonic with its frequency and the path's gain there."""
    return replace(
        harmonic,
        frequency_hz=harmonic.number * calibration.setup.fundamental_hz,
        path_db=float(to_db(calibration.gain[harmonic.number])),
    )
