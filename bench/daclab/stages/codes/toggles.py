"""Signed steps from toggles.

A toggle nests two square waves: a reference span R for half the cycle, and the step s for a
quarter. Apart from known factors,

    H1 = |R + s/sqrt(2)|      H2 = |s|      H3 = |R - s/sqrt(2)|

so H2 gives the step's size, and H1 - H3 its sign against the reference's, which is known.

Glitches add to all three lines. Where that matters, the toggle is played as three square waves,
one for each pair of its codes. They give |R|, |R + s| and |s|, each free of its glitch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.pattern import Frame
from daclab.model.readings import Load, of_kind
from daclab.stages.codes.lines import Lines, Squared, step_and_glitch
from daclab.stages.harmonics.calibration import Reading

KIND = "toggle"
#: The harmonics that are read of nested square waves, and of a single one.
NESTED_NUMBERS, SQUARE_NUMBERS = (1, 2, 3), (1, 3)
#: Which two of a toggle's codes each square wave joins.
PAIRS = ((0, 1), (0, 2), (1, 2))
# Two strong lines of one pattern agree to about this share (0.04 dB) on a working bench.
_AGREEMENT = 0.005


@dataclass(frozen=True)
class Toggle:
    """About the pattern of one toggle."""

    #: The reference's far end, then the step's two codes.
    codes: list[int]
    size: int
    reference_sign: int
    held_out: bool
    cycles: int = 1
    #: The index in `PAIRS` of a single square wave, or None for nested ones.
    pair: int | None = None

    @property
    def frame(self) -> Frame:
        return Frame(self.size, self.cycles)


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
    #: How many sigmas apart the readings of the step's size alone, and of the signed step, lie.
    disagreement: float
    held_out: bool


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


def _toggled(
    about: Toggle, alone: Reading, signed: tuple[float, float], reference: tuple[float, float]
) -> Toggled:
    """`signed` and `reference` are means and variances, with the reference taken as positive."""
    step, step_variance = _signed_step(alone, *signed)
    allowed = np.sqrt(signed[1] + alone.variance + (_AGREEMENT * reference[0]) ** 2)
    side, (reference_code, from_code, to_code) = about.reference_sign, about.codes
    return Toggled(
        Span(from_code, to_code, side * step, step_variance),
        Span(reference_code, from_code, side * reference[0], reference[1]),
        float(abs(abs(signed[0]) - alone.level) / allowed),
        about.held_out,
    )


def _read_nested(lines: Lines, load: Load) -> Toggled:
    about, calibration = Toggle(**load.about), lines.calibration
    read = lines.of(load, about.frame)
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
    return _toggled(about, alone, (signed, variance / 2), ((upper + lower) / 2, variance / 4))


def _read_square(lines: Lines, load: Load) -> tuple[Squared, Squared]:
    about, calibration = Toggle(**load.about), lines.calibration
    heights = {}
    for number, line in lines.of(load, about.frame).items():
        level, variance, noise = _as_height(line, number, about.size)
        # These lines are subtracted from one another, so no error of scale or path cancels.
        share = np.hypot(
            calibration.setup.errors.scale_sigma, calibration.gain_sigma[number] * (number > 1)
        )
        heights[number] = Reading(level, variance + (share * level) ** 2, noise)
    return step_and_glitch(heights, about.frame)


def _read_squares(lines: Lines, loads: list[Load]) -> Toggled:
    (near, far, own), glitches = zip(*(_read_square(lines, load) for load in loads), strict=True)
    # The far span changes sign once the step outweighs the reference.
    signed = min(
        (far.size - near.size, -far.size - near.size), key=lambda step: abs(abs(step) - own.size)
    )
    found = _toggled(
        Toggle(**loads[0].about),
        Reading(own.size, own.size_variance, 0.0),
        (signed, near.size_variance + far.size_variance),
        (near.size, near.size_variance),
    )
    # A glitch only ever adds to H3. One that seems to take from it is a bad reading.
    deficit = max(-glitch.value / np.sqrt(glitch.variance) for glitch in glitches)
    return found._replace(disagreement=max(found.disagreement, deficit))


def read_toggle(lines: Lines, loads: list[Load]) -> Toggled:
    """From one load of nested square waves, or from one load for each of `PAIRS`."""
    return _read_nested(lines, *loads) if len(loads) == 1 else _read_squares(lines, loads)


def all_toggles(lines: Lines, loads: list[Load]) -> list[Toggled]:
    """In the order measured. Single square waves replace the nested ones of the same codes."""
    groups: dict[tuple[int, ...], list[Load]] = {}
    for load in of_kind(loads, KIND):
        about = Toggle(**load.about)
        if not about.pair:
            groups[tuple(about.codes)] = []
        groups[tuple(about.codes)].append(load)
    return [read_toggle(lines, group) for group in groups.values()]


def spans_of(toggles: list[Toggled]) -> list[Span]:
    """Step, reference, step, reference... as a fit takes them."""
    return [span for toggle in toggles for span in (toggle.step, toggle.reference)]
