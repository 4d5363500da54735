"""The lines of small patterns in LSB, and the step and the glitch in a square wave's lines.

A glitch is a short pulse at each edge. The part of its area that reverses with the edge, G, is in
quadrature with the step s. Each odd harmonic h of a square wave at frequency f then gives a height

    height^2 = s^2 + (2 pi h f G)^2

A delay or a settling time adds only further terms in (h f)^2, since the power of any real response
is even in frequency. The part of the area that has one sign at both edges makes even harmonics
only, and leaves the odd ones alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from daclab.model.pattern import Frame
from daclab.model.readings import BLANK, Blank, Load, of_kind
from daclab.stages.harmonics.calibration import Calibration, Reading

# Noise alone reads this many times its mean power once in fifty readings.
_LEAK_OVER_NOISE = 4


class Lines:
    """Reads one station's small patterns. What leaked into their blanks counts as noise."""

    def __init__(self, calibration: Calibration, loads: list[Load]) -> None:
        self.calibration, self._anchors = calibration, of_kind(loads, "anchor")
        log_numbers = np.log(np.arange(1, len(calibration.gain)))
        self._log_gain = PchipInterpolator(log_numbers, np.log(calibration.gain[1:]))
        # A frame's last blank was played in the buffer that its patterns then used.
        self._blanks = {_frame_of(Blank(**load.about)): load for load in of_kind(loads, BLANK)}

    @property
    def compression(self) -> float:
        """The share by which a small square wave reads higher than the full-scale sine implies.

        The sine gives the LSB, but a transformer may compress it. An uneven curve adds to this.
        """
        shares = [
            self.calibration.in_lsb(*tone, amplitudes).level / abs(load.played_lsb[1]) - 1
            for load in self._anchors
            for tone, amplitudes in load.tones(("witness",)).items()
        ]
        return float(np.median(shares)) if shares else 0.0

    def frequency_hz(self, frame: Frame) -> float:
        return frame.frequency_hz(self.calibration.setup.sample_rate_hz)

    def of(self, load: Load, frame: Frame) -> dict[int, Reading]:
        """By harmonic number."""
        lines = self._in_lsb(load, frame)
        blank = self._in_lsb(self._blanks[frame], frame) if frame in self._blanks else {}
        for number in lines.keys() & blank.keys():
            if (leak := blank[number].level ** 2) > _LEAK_OVER_NOISE * blank[number].noise:
                level, variance, noise = lines[number]
                lines[number] = Reading(level, variance + leak / 2, noise + leak)
        return lines

    def _in_lsb(self, load: Load, frame: Frame) -> dict[int, Reading]:
        ratio = self.frequency_hz(frame) / self.calibration.setup.fundamental_hz
        lines = {}
        for tone, amplitudes in load.tones().items():
            number = tone.number * ratio
            level, variance, noise = self.calibration.in_lsb(number, *tone[1:], amplitudes)
            bend = 1.0 if self.calibration.setup.predates_format_3 else self._bend(number)
            lines[tone.number] = Reading(level / bend, variance / bend**2, noise / bend**2)
        return lines

    def _bend(self, number: float) -> float:
        """The path's gain over its straight interpolation, which is poor near a corner."""
        nodes = self._log_gain.x
        at = min(np.log(number), nodes[-1])
        return float(np.exp(self._log_gain(at) - np.interp(at, nodes, self._log_gain(nodes))))


def _frame_of(blank: Blank) -> Frame:
    return Frame(blank.size, blank.cycles)


class Squared(NamedTuple):
    """The square of a size in LSB, which noise can make negative, and the square's variance."""

    value: float
    variance: float

    @property
    def size(self) -> float:
        return float(np.sqrt(max(self.value, 0)))

    @property
    def size_variance(self) -> float:
        """Taken two sigmas towards zero, where the root is steeper."""
        sigma = np.sqrt(self.variance)
        return float(self.variance / (4 * max(self.value - 2 * sigma, 0) + sigma))


def squared(height: Reading) -> Squared:
    level, variance, noise = height
    return Squared(level**2 - noise, 4 * level**2 * variance + noise**2)


def step_and_glitch(heights: Mapping[int, Reading], frame: Frame) -> tuple[Squared, Squared]:
    """s and 2 pi f G, from a square wave's height as two or more odd harmonics give it."""
    numbers = np.array(list(heights))
    squares, variances = np.array([squared(height) for height in heights.values()]).T
    # The heights are corrected for the hold's droop. A glitch that lasts a sample has the same
    # droop, and a very short one has none. Its length is unknown, so take the middle.
    droop = np.sinc(numbers * frame.cycles / frame.size)
    design = np.c_[np.ones(len(numbers)), numbers**2 / droop]
    shape_sigmas, fitted = numbers**2 * (droop**-2 - 1) / 2, np.zeros(2)
    # The first pass finds the glitch's size, which the second needs for its weights.
    for _ in range(2):
        weights = (variances + (fitted[1] * shape_sigmas) ** 2 + 1e-24) ** -0.5
        inverse = np.linalg.pinv(design * weights[:, None])
        fitted = inverse @ (squares * weights)
    step, glitch = map(Squared, fitted.tolist(), np.sum(inverse**2, axis=1).tolist())
    return step, glitch
