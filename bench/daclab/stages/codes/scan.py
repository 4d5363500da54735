"""A search of every code for defects that the fit does not know of.

A full-scale sine spends almost no time on any one code. A small sine over a *window* of W codes
spends 2 / (pi W) of its time or more on each, and has no strong carrier to raise the noise. So a
defect of h LSB over w codes adds about 4 h w / (pi W) to its harmonics. Those are compared with
what the fitted curve predicts. The analyzer makes H2 and H3 itself, so H4 to H6 are used: no place
in the window is near a null of all three.

A glitch of area G at frequency f adds up to 4 f G to each of them. That much is allowed for, and
counts in the smallest defect that the scan would see.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Floats
from daclab.model.pattern import Frame, harmonics_of, window_cycle
from daclab.model.readings import Load, Setup
from daclab.stages.codes.glitch import Areas, order_of
from daclab.stages.codes.lines import Lines
from daclab.stages.probing.observations import rice_mean

#: The fundamental is among them, to show that the signal was there.
NUMBERS = (4, 5, 1, 6)
# A scan has up to some thousands of readings, and chance puts none this far out.
_SIGMAS = 5.0
# A defect that lies this many sigmas past that threshold is seen 98 times in 100.
_SPARE_SIGMAS = 2.0
# Formats 1 and 2 were judged with this in place of `_level_error`.
_FORMER_LEVEL_ERROR = 0.04
# The sigma of a normal distribution, over its median magnitude.
_SIGMA_OF_MEDIAN = 1.48


@dataclass(frozen=True)
class Window:
    """About the pattern of one window. Neighbours share an end code, so no step falls between."""

    low_code: int
    high_code: int
    size: int
    cycles: int

    @property
    def steps(self) -> int:
        return self.high_code - self.low_code


class Misses(NamedTuple):
    """In LSB, for each of `NUMBERS`: reading less prediction, its sigma, and the prediction."""

    window: Window
    miss: Floats
    sigma: Floats
    predicted: Floats
    #: The share by which a level may be off, and the most that a glitch adds to one.
    level_error: float
    glitch_lsb: float


def _level_error(setup: Setup) -> float:
    """A line and the sine that gave the LSB lie at two places on the scale, and two frequencies."""
    if setup.predates_format_3:
        return _FORMER_LEVEL_ERROR
    return (
        2 * setup.errors.largest("scale_db") + setup.errors.largest("flatness_db")
    ) * NEPER_PER_DB


def glitch_lines_lsb(areas: Areas, frequency_hz: float) -> Floats:
    """By its order, the most that one carry's glitch adds to a line of a window."""
    return 4 * frequency_hz * areas.total_lsb_s


def misses_of(lines: Lines, areas: Areas, load: Load, levels_lsb: Floats) -> Misses:
    window = Window(**load.about)
    read = lines.of(load, frame := Frame(window.size, window.cycles))
    level, variance, noise = np.array([read[number] for number in NUMBERS]).T
    cycle = window_cycle(window.size, window.low_code, window.high_code)
    predicted = np.abs(harmonics_of(levels_lsb[cycle], max(NUMBERS)))[list(NUMBERS)]
    order = order_of(window.low_code, window.high_code)
    return Misses(
        window,
        level - rice_mean(predicted**2, noise),
        np.sqrt(variance),
        predicted,
        _level_error(lines.calibration.setup),
        float(glitch_lines_lsb(areas, lines.frequency_hz(frame))[order]),
    )


def detectable_defect(
    sigma_lsb: Floats, steps: Floats | int, glitch_lsb: Floats | float = 0.0
) -> Floats:
    """The least height times width, in LSB and codes, that a window of so many steps shows.

    At the worst place, the best of the three harmonics gets over half of a defect.
    """
    return ((_SIGMAS + _SPARE_SIGMAS) * sigma_lsb + glitch_lsb) * np.pi * steps / 2


class Scan:
    """The windows against one fit. What is usual among the widest sets the threshold for all."""

    def __init__(self, misses: list[Misses]) -> None:
        self.misses = misses
        self._steps = max(each.window.steps for each in misses)
        widest = [each for each in misses if each.window.steps > self._steps / 2]
        harmonic = np.array(NUMBERS) > 1
        usual_lsb = _SIGMA_OF_MEDIAN * np.median([np.abs(each.miss[harmonic]) for each in widest])
        self._noise_lsb = float(np.median([each.sigma[harmonic] for each in widest]))
        self._rough_lsb = float(np.sqrt(max(usual_lsb**2 - self._noise_lsb**2, 0)))
        self._glitch_lsb = max(each.glitch_lsb for each in widest)

    @property
    def code_sigma_lsb(self) -> float:
        """The error of single codes that would explain the usual miss."""
        return self._rough_lsb * np.sqrt(self._steps) / 2

    @property
    def smallest_defect_lsb_codes(self) -> float:
        sigma_lsb = np.hypot(self._noise_lsb, self._rough_lsb)
        return float(detectable_defect(sigma_lsb, self._steps, self._glitch_lsb))

    @property
    def smallest_step_lsb(self) -> float:
        """A single bad step raises the rest of its window, which is half of it as a rule."""
        return self.smallest_defect_lsb_codes / (self._steps / 2)

    def height_lsb(self, misses: Misses) -> float:
        """The most that a code in this window may be off, or 0 if it reads as predicted."""
        steps = misses.window.steps
        sigma = np.hypot(misses.sigma, self._rough_lsb * np.sqrt(self._steps / steps))
        sizes = np.abs(misses.miss)
        sizes *= sizes > _SIGMAS * sigma + misses.level_error * misses.predicted + misses.glitch_lsb
        # A wrong fundamental is a wrong slope. A wrong harmonic could all be due to one code.
        return float(np.max(sizes * np.where(np.array(NUMBERS) > 1, np.pi * steps / 4, 2)))

    def unresolved_lsb(self, toggled: np.ndarray) -> Floats:
        """For each untoggled step, `height_lsb` of the narrowest window that it was in."""
        heights_lsb = np.zeros(len(toggled))
        for misses in sorted(self.misses, key=lambda each: -each.window.steps):
            heights_lsb[misses.window.low_code : misses.window.high_code] = self.height_lsb(misses)
        return heights_lsb * ~toggled
