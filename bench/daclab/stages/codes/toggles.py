"""Signed steps from toggles.

A toggle nests two square waves: a reference span R for half the cycle, and the step s for a
quarter. Apart from known factors,

    H1 = |R + s/sqrt(2)|      H2 = |s|      H3 = |R - s/sqrt(2)|

so H2 gives the step's size, and H1 - H3 its sign against the reference's, which is known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.readings import Load, of_kind
from daclab.stages.harmonics.calibration import Calibration, Reading


@dataclass(frozen=True)
class Toggle:
    """About the pattern of one toggle."""

    #: The reference's far end, then the step's two codes.
    codes: list[int]
    size: int
    reference_sign: int
    held_out: bool
    cycles: int = 1


@dataclass(frozen=True)
class Span:
    """A measured f(to_code) - f(from_code), in LSB."""

    from_code: int
    to_code: int
    value_lsb: float
    variance: float


class Toggled(NamedTuple):
    step: Span
    reference: Span
    #: How many sigmas H2 lies from what H1 and H3 say of the step.
    discord: float


def readings_of(calibration: Calibration, load: Load, size: int, cycles: int) -> dict[int, Reading]:
    """By harmonic number, for a small pattern of this size and so many cycles."""
    setup = calibration.setup
    ratio = cycles * setup.sample_rate_hz / size / setup.fundamental_hz
    return {
        tone.number: calibration.in_lsb(tone.number * ratio, *tone[1:], amplitudes)
        for tone, amplitudes in load.tones().items()
    }


def _as_height(reading: Reading, number: int, size: int) -> Reading:
    """The height of the pulse behind a harmonic: a quarter of the cycle for H2, else a half."""
    share = 0.25 if number == 2 else 0.5
    unit = 2 * abs(np.sin(np.pi * number * share)) / (size * np.sin(np.pi * number / size))
    return Reading(reading.level / unit, reading.variance / unit**2, reading.noise / unit**2)


def _signed_step(alone: Reading, signed: float, signed_variance: float) -> tuple[float, float]:
    """Mean and variance. Near zero both signs stay plausible, and the mixture's spread says so."""
    size_lsb = np.sqrt(max(alone.level**2 - alone.noise / 2, 0))
    guesses, total = np.array([size_lsb, -size_lsb]), alone.variance + signed_variance
    # The variance comes from few readings, so its tails are taken to be longer than it says.
    log_weights = -((guesses - signed) ** 2) / (4 * total)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    means = (guesses * signed_variance + signed * alone.variance) / total
    step = weights @ means
    return step, alone.variance * signed_variance / total + weights @ (means - step) ** 2


def read_toggle(calibration: Calibration, load: Load) -> Toggled:
    about = Toggle(**load.about)
    read = readings_of(calibration, load, about.size, about.cycles)
    first, alone, third = (_as_height(read[number], number, about.size) for number in (1, 2, 3))
    # The path's gain at H3 against H1 is itself a reading, and its error scales with the reference.
    variance = first.variance + third.variance + (third.level * calibration.gain_sigma[3]) ** 2

    # The smaller of the two changes sign once the step outweighs the reference.
    turned = (
        (first.level, -third.level) if first.level > third.level else (-first.level, third.level)
    )
    upper, lower = min(
        [(first.level, third.level), turned],
        key=lambda pair: abs(abs(pair[0] - pair[1]) / np.sqrt(2) - alone.level),
    )
    signed = (upper - lower) / np.sqrt(2)
    step, step_variance = _signed_step(alone, signed, variance / 2)
    allowed = np.sqrt(variance / 2 + alone.variance + (0.005 * upper) ** 2)
    side, (reference_code, from_code, to_code) = about.reference_sign, about.codes
    return Toggled(
        Span(from_code, to_code, side * step, step_variance),
        Span(reference_code, from_code, side * (upper + lower) / 2, variance / 4),
        float(abs(abs(signed) - alone.level) / allowed),
    )


def all_spans(calibration: Calibration, loads: list[Load]) -> list[Span]:
    """Step, reference, step, reference... in the order measured."""
    return [
        span for load in of_kind(loads, "toggle") for span in read_toggle(calibration, load)[:2]
    ]
